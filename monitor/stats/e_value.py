"""The user's own evidence, with Ville's bound.

By default each value is an e-value given the ones before it, and they are multiplied. With
model = "running", each value is already the whole stream's e-process.
"""

import math

import numpy as np

from monitor.boundaries.calibrator import Calibrator
from monitor.boundaries.checkpoints import Checkpoints
from monitor.compiled import Bools, Codes, Floats, kernel
from monitor.errors import ConfigError, unknown
from monitor.stats.base import ESTIMATE, STATISTIC, VALUE, Conditions, Definition, N, columns
from monitor.stats.kinds.martingale import MartingaleTest
from monitor.stats.parameters import Parameters

_ASSUMPTIONS = {
    "product": "values whose null mean, given the earlier ones, is at most 1",
    "running": "values that form an e-process: at any stopping time, a null mean of at most 1",
}
_SIMULATED_SHIFT = 0.5


@kernel
def _update(state: Floats, slots: Codes, values: Floats, looks: Floats, running: bool) -> None:
    for i in range(len(slots)):
        stream, x = state[slots[i]], values[i, VALUE]
        log_x = math.log(x) if x > 0 else -math.inf
        stream[0] += 1
        stream[1] = log_x if running else stream[1] + log_x
        looks[i, N], looks[i, STATISTIC], looks[i, ESTIMATE] = stream[0], stream[1], math.nan


class EValue(MartingaleTest):
    method = "Ville's inequality"
    statistic_name = "log e-value"
    domain = "a finite number, at least 0"
    state_size = 2
    null = 0.0

    def __init__(
        self, parameters: Parameters, checkpoints: Checkpoints, calibrator: Calibrator
    ) -> None:
        super().__init__(parameters, checkpoints, calibrator)
        model = parameters.model or "product"
        if model not in _ASSUMPTIONS:
            raise ConfigError(unknown("model", model, _ASSUMPTIONS))
        self.assumptions, self._running, self.sign = _ASSUMPTIONS[model], model == "running", 1

    def update(self, state: Floats, slots: Codes, values: Floats, looks: Floats) -> None:
        _update(state, slots, values, looks, self._running)

    def admits(self, values: Floats) -> Bools:
        return (values[:, VALUE] >= 0) & np.isfinite(values[:, VALUE])

    def draw(self, normals: Floats, truth: float, conditions: Conditions) -> Floats:
        """Likelihood ratios for a shift of half an sd, on normal data whose mean is `truth`."""
        logs = _SIMULATED_SHIFT * (normals + truth - _SIMULATED_SHIFT / 2)
        return columns(np.exp(np.minimum(logs.cumsum(axis=1) if self._running else logs, 700)))

    def hypothesis(self) -> str:
        return "against your own null"


DEFINITION = Definition("e-value", frozenset({"model"}), EValue)
