"""Wald's log likelihood ratio of `alternative` against `null`, with Ville's bound: p = 1 / LR.

The bound also holds for every parameter beyond the null, on the side away from the alternative.
"""

import math
from dataclasses import replace

import numpy as np

from monitor.boundaries.calibrator import Calibrator
from monitor.boundaries.checkpoints import Checkpoints
from monitor.compiled import Bools, Codes, Floats
from monitor.errors import ConfigError, unknown
from monitor.stats.base import STATISTIC, Conditions, Definition, Interval, N, SequentialTest
from monitor.stats.kinds import counts
from monitor.stats.kinds.counts import COUNT, TOTAL_WEIGHT, BinomialModel, CountModel, PoissonModel
from monitor.stats.kinds.martingale import MartingaleTest
from monitor.stats.parameters import Parameters
from monitor.stats.z import MixtureZ

_KEY_OF_MODEL = {"normal": "sd", "bernoulli": "trials", "poisson": "expected"}


class _LikelihoodRatio(MartingaleTest):
    method = "Ville's inequality"
    statistic_name = "log likelihood ratio"

    def _aim(self, null: float, above: float = -math.inf, below: float = math.inf) -> None:
        self.null = null
        self.alternative = self.parameters.number(
            "alternative", "the value to tell apart from the null", above=above, below=below
        )
        self.parameters.effect(null)
        self.sign = 1 if self.alternative > null else -1
        self.parameters = replace(self.parameters, direction="greater" if self.sign > 0 else "less")


class NormalLikelihoodRatio(_LikelihoodRatio):
    assumptions = MixtureZ.assumptions
    state_size = MixtureZ.state_size

    def __init__(
        self, parameters: Parameters, checkpoints: Checkpoints, calibrator: Calibrator
    ) -> None:
        super().__init__(parameters, checkpoints, calibrator)
        self._aim(parameters.number("null", "the null mean", default=0.0))
        self._z = MixtureZ(self.parameters, checkpoints, calibrator)

    def update(self, state: Floats, slots: Codes, values: Floats, looks: Floats) -> None:
        self._z.update(state, slots, values, looks)
        drift = (self.alternative - self.null) / self._z.sd * np.sqrt(looks[:, N])
        looks[:, STATISTIC] = drift * (looks[:, STATISTIC] - drift / 2)

    def draw(self, normals: Floats, truth: float, conditions: Conditions) -> Floats:
        return self._z.draw(normals, truth, conditions)

    def interval(self, look: Floats, state: Floats, level: float) -> Interval:
        return self._z.interval(look, state, level)


class CountLikelihoodRatio(_LikelihoodRatio):
    state_size, detail_size = counts.STATE_SIZE, counts.DETAIL_SIZE

    def __init__(
        self, parameters: Parameters, checkpoints: Checkpoints, calibrator: Calibrator
    ) -> None:
        super().__init__(parameters, checkpoints, calibrator)
        self._model: CountModel
        if parameters.model == "poisson":
            self._model = PoissonModel(parameters)
        else:
            null = parameters.number("null", "the null chance of success", above=0, below=1)
            self._model = BinomialModel(parameters, null)
        self._aim(self._model.null, above=0, below=self._model.upper_limit)
        self.possible_truths = 0.0, min(self._model.upper_limit, 1e6 * self.null)
        self.assumptions, self.domain = self._model.assumptions, self._model.domain

    def update(self, state: Floats, slots: Codes, values: Floats, looks: Floats) -> None:
        self._model.update(state, slots, values, looks)
        looks[:, STATISTIC] = self._model.log_ratio(
            self.alternative, looks[:, COUNT], looks[:, TOTAL_WEIGHT]
        )

    def admits(self, values: Floats) -> Bools:
        return self._model.admits(values)

    def draw(self, normals: Floats, truth: float, conditions: Conditions) -> Floats:
        return self._model.draw(normals, truth, conditions)

    def smallest_p(self) -> float:
        weight = np.array([self._model.weight * (self.checkpoints.last or 0)])
        extreme = weight * self._model.upper_limit if weight[0] and self.sign > 0 else weight * 0
        if not weight[0] or math.isinf(extreme[0]):
            return super().smallest_p()
        return math.exp(-self._model.log_ratio(self.alternative, extreme, weight)[0])

    def interval(self, look: Floats, state: Floats, level: float) -> Interval | None:
        return self._model.interval(look, 0, self.alternative, level)


def _build(
    parameters: Parameters, checkpoints: Checkpoints, calibrator: Calibrator
) -> SequentialTest:
    model = parameters.model or "normal"
    if model not in _KEY_OF_MODEL:
        raise ConfigError(unknown("model", model, _KEY_OF_MODEL))
    for other, key in _KEY_OF_MODEL.items():
        if other != model and key != "sd" and getattr(parameters, key) is not None:
            raise ConfigError(f'"{key}" needs model = "{other}". Set that, or remove it.')
    kind = NormalLikelihoodRatio if model == "normal" else CountLikelihoodRatio
    return kind(parameters, checkpoints, calibrator)


DEFINITION = Definition(
    "likelihood-ratio",
    frozenset({"null", "alternative", "model", *_KEY_OF_MODEL.values()}),
    _build,
)
