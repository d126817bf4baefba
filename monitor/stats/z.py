"""The mean of normal data whose standard deviation is known: z = sqrt(n) (mean - null) / sd.

With a last checkpoint the boundary comes from numerical integration. Without one, the test is
Robbins's mixture of likelihood ratios over a normal prior for the effect.
"""

import math
from functools import lru_cache

import numpy as np

from monitor.boundaries.boundary import Boundary
from monitor.boundaries.calibrator import Calibrator
from monitor.boundaries.checkpoints import Checkpoints
from monitor.boundaries.normal import can_integrate, normal_boundary
from monitor.boundaries.shapes import Shape
from monitor.compiled import Codes, Floats, kernel, lean_kernel, unsigned
from monitor.stats.base import (
    ESTIMATE,
    STATISTIC,
    VALUE,
    Conditions,
    Definition,
    Interval,
    N,
    SequentialTest,
    around,
    columns,
)
from monitor.stats.kinds.calibrated import (
    BOUNDARY_KEYS,
    MOST_LOOKS,
    CalibratedTest,
    wants_calibration,
)
from monitor.stats.kinds.martingale import MartingaleTest, growing_threshold, reaching
from monitor.stats.parameters import Parameters, checked

DEFAULT_PRIOR_SIZE = 4.0
"""The prior's precision, in observations. Four expects effects of about half an sd."""


@lean_kernel
def _update(
    state: Floats, slots: Codes, values: Floats, looks: Floats, null: float, sd: float
) -> None:
    latest = spread = 0.0
    for i in range(len(slots)):
        slot = unsigned(slots[i])
        n = state[slot, 0] + 1
        total = state[slot, 1] + (values[i, VALUE] - null)
        state[slot, 0], state[slot, 1] = n, total
        if n != latest:
            latest, spread = n, sd * math.sqrt(n)
        looks[i, N] = n
        looks[i, STATISTIC] = total / spread
        looks[i, ESTIMATE] = null + total / n


@kernel
def mixture_log_evidence(z: float, n: float, prior_size: float, sign: int) -> float:
    """One-sided, the prior is the half of the normal that lies on the tested side."""
    return _log_evidence(z, n / (n + prior_size), math.log1p(n / prior_size), sign)


@lean_kernel
def _log_evidence(z: float, shrinkage: float, penalty: float, sign: int) -> float:
    log_e = 0.5 * (shrinkage * z * z - penalty)
    if sign == 0:
        return log_e
    if sign * z < 0:
        return -math.inf  # Every likelihood ratio is below 1, so the p-value is 1 anyway.
    return log_e + math.log(math.erfc(-sign * z * math.sqrt(shrinkage / 2)))


@kernel
def _mixture_p_values(looks: Floats, prior_size: float, sign: int) -> Floats:
    promising, logs, count = np.empty(len(looks), dtype=np.uintp), np.empty(len(looks)), 0
    n = shrinkage = penalty = 0.0
    for i in range(len(looks)):
        if looks[i, N] != n:  # Streams often move in step, and the logarithm is the main cost.
            n = looks[i, N]
            shrinkage, penalty = n / (n + prior_size), math.log1p(n / prior_size)
        log_e = _log_evidence(looks[i, STATISTIC], shrinkage, penalty, sign)
        # Listed with no branch, as one that follows the data would be mispredicted too often.
        promising[unsigned(count)], logs[unsigned(count)] = i, log_e
        count += log_e > 0
    p = np.ones(len(looks))
    for place in range(count):
        p[promising[place]] = math.exp(-logs[place])
    return p


@lru_cache(1_024)  # The decisions of one burst mostly share their n.
def mixture_critical_z(n: float, prior_size: float, sign: int, level: float) -> float:
    return reaching(lambda z: mixture_log_evidence(z, float(n), prior_size, abs(sign)), level)


class _Z(SequentialTest):
    assumptions = "independent normal observations with the stated sd"
    statistic_name = "z"
    state_size = 2

    def __init__(
        self, parameters: Parameters, checkpoints: Checkpoints, calibrator: Calibrator
    ) -> None:
        super().__init__(parameters, checkpoints, calibrator)
        self.null = parameters.number("null", "the null mean", default=0.0)
        self.sd = parameters.number(
            "sd", 'the known standard deviation, or use test "t" to estimate it', above=0
        )
        effect = parameters.effect(self.null)
        self.prior_size = (
            DEFAULT_PRIOR_SIZE if effect is None else prior_size_for(effect - self.null, self.sd)
        )

    def update(self, state: Floats, slots: Codes, values: Floats, looks: Floats) -> None:
        _update(state, slots, values, looks, self.null, self.sd)

    def draw(self, normals: Floats, truth: float, conditions: Conditions) -> Floats:
        return columns(truth + (conditions.sd or self.sd) * normals)

    def _interval(self, look: Floats, critical_z: float) -> Interval:
        return around(look[ESTIMATE], critical_z * self.sd / math.sqrt(look[N]), self.sign)


def prior_size_for(effect: float, sd: float) -> float:
    return float(np.clip(sd / abs(effect), 1e-6, 1e6)) ** 2


class CalibratedZ(_Z, CalibratedTest):
    method = "numerical integration"

    def scores(self, looks: Floats) -> Floats:
        return self.sign * looks[:, STATISTIC] if self.sign else np.abs(looks[:, STATISTIC])

    def calibrate(self, shape: Shape) -> Boundary:
        return normal_boundary(shape, self.calibrator)

    def score_of(self, critical_value: float) -> float:
        return checked("critical_value", critical_value, above=0)

    def describe(self, scores: Floats) -> tuple[str, Floats]:
        return {1: "z >=", -1: "-z >=", 0: "|z| >="}[self.sign], scores

    def interval(self, look: Floats, state: Floats, level: float) -> Interval:
        return self._interval(look, self.boundary.critical_score(level, look[N]))


class MixtureZ(_Z, MartingaleTest):
    method = "normal mixture"

    def p_values(self, looks: Floats) -> Floats:
        return _mixture_p_values(looks, self.prior_size, self.sign)

    def interval(self, look: Floats, state: Floats, level: float) -> Interval:
        return self._interval(look, mixture_critical_z(look[N], self.prior_size, self.sign, level))

    def threshold(self, level: float) -> str:
        return growing_threshold(
            "z", lambda n: mixture_critical_z(n, self.prior_size, self.sign, level), self
        )


def _build(parameters: Parameters, checkpoints: Checkpoints, calibrator: Calibrator) -> _Z:
    dense = (checkpoints.count or np.inf) <= MOST_LOOKS and not can_integrate(checkpoints.sizes)
    obstacle = "the checkpoints are too close together. Space them further apart" if dense else None
    kind = CalibratedZ if wants_calibration(parameters, checkpoints, obstacle) else MixtureZ
    return kind(parameters, checkpoints, calibrator)


DEFINITION = Definition(
    "z", BOUNDARY_KEYS | {"direction", "null", "alternative", "sd"}, _build, has_location=True
)
