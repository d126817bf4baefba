"""Counts against `expected`. The tested parameter is their ratio, and its null is 1 by default.

With `max_expected` a stream ends when its expected counts add up to that. The boundary is then the
maxSPRT's for watching without pause, which holds however the counts are grouped into records.
"""

from functools import cached_property

import numpy as np

from monitor.boundaries.boundary import Boundary
from monitor.boundaries.calibrator import Calibrator
from monitor.boundaries.checkpoints import Checkpoints
from monitor.boundaries.discrete import continuous_bound, continuous_walk
from monitor.boundaries.shapes import Shape
from monitor.compiled import Bools, Floats
from monitor.errors import ConfigError
from monitor.stats.base import Definition, SequentialTest
from monitor.stats.kinds.calibrated import BOUNDARY_KEYS
from monitor.stats.kinds.count_tests import MaxSprt, one_stream_test
from monitor.stats.kinds.counts import TOTAL_WEIGHT, PoissonModel
from monitor.stats.parameters import Parameters

_ROUNDING = 1e-9


class ContinuousMaxSprt(MaxSprt):
    can_expire = True

    @cached_property
    def limit(self) -> float:
        return self.parameters.number("max_expected", "the total expected count", above=0)

    @cached_property
    def boundary(self) -> Boundary:
        steps = continuous_bound(
            self.limit * self.null, self.sign, self.min_events, self.calibrator
        )
        return Boundary(Shape("constant", np.ones(1), self.parameters.sides), steps)

    def expired(self, looks: Floats) -> Bools:
        return looks[:, TOTAL_WEIGHT] >= self.limit * (1 - _ROUNDING)

    def p_values(self, looks: Floats) -> Floats:
        # A record that overshoots the limit lies outside what the boundary covers.
        covered = looks[:, TOTAL_WEIGHT] <= self.limit * (1 + _ROUNDING)
        return np.where(covered, super().p_values(looks), 1.0)

    def highest_scores(self) -> Floats:
        weight = np.array([self.limit])
        return self._scores(weight * 0 if self.sign < 0 else weight * self.null + 1e12, weight)


def _build(
    parameters: Parameters, checkpoints: Checkpoints, calibrator: Calibrator
) -> SequentialTest:
    model = PoissonModel(parameters)
    if parameters.max_expected is None:
        return one_stream_test(model, parameters, checkpoints, calibrator)
    test = ContinuousMaxSprt(model, parameters, checkpoints, calibrator)
    if parameters.boundary not in (None, "constant"):
        raise ConfigError('"max_expected" has only the constant boundary. Remove one of them.')
    if not continuous_walk(test.limit * test.null).is_tractable:
        raise ConfigError(
            '"max_expected" is too large for the exact recursion. Lower it to a few thousand '
            "events, or remove it to use the anytime-valid test."
        )
    if model.weight * checkpoints.first > test.limit * (1 + _ROUNDING):
        raise ConfigError('"max_expected" is passed before the first checkpoint. Raise it.')
    return test


DEFINITION = Definition(
    "poisson",
    BOUNDARY_KEYS | {"direction", "null", "alternative", "expected", "max_expected", "min_events"},
    _build,
)
