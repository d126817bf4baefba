"""The two tests of one binomial or Poisson stream: the maxSPRT, and a conjugate mixture."""

import numpy as np

from monitor.boundaries.boundary import Boundary
from monitor.boundaries.calibrator import Calibrator
from monitor.boundaries.checkpoints import Checkpoints
from monitor.boundaries.discrete import POISSON, Walk, grouped_bound
from monitor.boundaries.shapes import Shape
from monitor.boundaries.union import union_bound
from monitor.compiled import Bools, Codes, Floats
from monitor.errors import ConfigError
from monitor.stats.base import STATISTIC, Conditions, Interval, SequentialTest
from monitor.stats.kinds import counts
from monitor.stats.kinds.calibrated import MOST_LOOKS, CalibratedTest, wants_calibration
from monitor.stats.kinds.counts import COUNT, TOTAL_WEIGHT, CountModel
from monitor.stats.kinds.martingale import MartingaleTest
from monitor.stats.parameters import Parameters, checked

_NO_EVIDENCE = -100.0


class CountTest(SequentialTest):
    state_size, detail_size = counts.STATE_SIZE, counts.DETAIL_SIZE

    def __init__(
        self,
        model: CountModel,
        parameters: Parameters,
        checkpoints: Checkpoints,
        calibrator: Calibrator,
    ) -> None:
        super().__init__(parameters, checkpoints, calibrator)
        self.model, self.null = model, model.null
        self.assumptions, self.domain = model.assumptions, model.domain
        self.possible_truths = 0.0, min(model.upper_limit, 1e6 * model.null)
        self.method = self.method.format(prior=model.prior)
        self.effect = parameters.effect(model.null, above=0, below=model.upper_limit)
        self.min_events = parameters.min_events or 0
        if parameters.min_events is not None:
            checked("min_events", parameters.min_events, above=0, below=10**6)
            if self.sign <= 0:
                raise ConfigError('"min_events" needs direction "greater". Set that, or remove it.')

    def update(self, state: Floats, slots: Codes, values: Floats, looks: Floats) -> None:
        self.model.update(state, slots, values, looks)
        looks[:, STATISTIC] = self.model.maximised_log_ratio(
            looks[:, COUNT], looks[:, TOTAL_WEIGHT]
        )

    def admits(self, values: Floats) -> Bools:
        return self.model.admits(values)

    def draw(self, normals: Floats, truth: float, conditions: Conditions) -> Floats:
        return self.model.draw(normals, truth, conditions)

    def interval(self, look: Floats, state: Floats, level: float) -> Interval | None:
        return self.model.interval(look, self.sign, self.effect, level)

    def extremes(self, n: Floats) -> list[Floats]:
        """The lowest and highest total counts that matter, after n observations."""
        weight = n * self.model.weight
        return [weight * 0, np.minimum(weight * self.model.upper_limit, weight * self.null + 1e12)]


class MaxSprt(CountTest, CalibratedTest):
    method = "exact recursion"
    statistic_name = "maximised log likelihood ratio"

    def scores(self, looks: Floats) -> Floats:
        return self._scores(looks[:, COUNT], looks[:, TOTAL_WEIGHT])

    def _scores(self, count: Floats, weight: Floats) -> Floats:
        side = np.sign(count - self.null * weight)
        roots = np.sqrt(2 * self.model.maximised_log_ratio(count, weight))
        directed = roots * side * self.sign if self.sign else roots
        return np.where(count >= self.min_events, directed, _NO_EVIDENCE)

    def highest_scores(self) -> Floats:
        sizes = self.checkpoints.sizes
        scores = [self._scores(count, sizes * self.model.weight) for count in self.extremes(sizes)]
        return np.asarray(np.maximum(*scores))

    def calibrate(self, shape: Shape) -> Boundary:
        weights = shape.sizes * self.model.weight
        label = (
            f"{self.parameters.test} test of {self.null!r} with {self.model.weight!r} to a record, "
            f"sign {self.sign}, {self.min_events} events or more"
        )
        exact = grouped_bound(
            label,
            shape,
            walk_of(self.model, self.checkpoints),
            lambda count, look: self._scores(count, np.full(len(count), weights[look])),
            self.calibrator,
        )
        chernoff = union_bound(shape, lambda scores: -0.5 * np.maximum(scores, 0) ** 2)
        return Boundary(shape, exact, chernoff)

    def score_of(self, critical_value: float) -> float:
        return float(np.sqrt(2 * checked("critical_value", critical_value, above=0)))

    def describe(self, scores: Floats) -> tuple[str, Floats]:
        return f"{self.statistic_name} >=", scores**2 / 2


class CountMixture(CountTest, MartingaleTest):
    method = "{prior} mixture"
    statistic_name = "log of the mixture likelihood ratio"

    def log_evidence(self, looks: Floats) -> Floats:
        return self._log_evidence(looks[:, COUNT], looks[:, TOTAL_WEIGHT])

    def _log_evidence(self, count: Floats, weight: Floats) -> Floats:
        mixture = self.model.mixture_log_ratio(count, weight, self.sign, self.effect)
        return np.where(count >= self.min_events, mixture, 0.0)

    def smallest_p(self) -> float:
        if not (self.model.weight and self.checkpoints.last):
            return super().smallest_p()
        last = np.array([float(self.checkpoints.last)])
        best = max(self._log_evidence(x, last * self.model.weight)[0] for x in self.extremes(last))
        return float(np.exp(-max(best, 0)))


def walk_of(model: CountModel, checkpoints: Checkpoints) -> Walk:
    chance = model.null if model.upper_limit == 1 else POISSON
    return Walk(checkpoints.sizes * model.weight * model.null, chance)


def one_stream_test(
    model: CountModel, parameters: Parameters, checkpoints: Checkpoints, calibrator: Calibrator
) -> CountTest:
    obstacle = None
    if not model.weight:
        obstacle = f"{model.weight_key} varies by record. {model.mend_for_varying_weight}"
    elif (checkpoints.count or np.inf) <= MOST_LOOKS and not walk_of(
        model, checkpoints
    ).is_tractable:
        obstacle = "the counts are too large for the exact recursion. Use fewer checkpoints"
    kind = MaxSprt if wants_calibration(parameters, checkpoints, obstacle) else CountMixture
    return kind(model, parameters, checkpoints, calibrator)
