"""The mean of values in a known range, by betting. It assumes no distribution and no independence.

A bet on a rise pays (x - null) / (null - low), which is at least -1 and has a mean of at most zero
under the null, so the wealth is a supermartingale. A bet on a fall mirrors it.
"""

import math

import numpy as np
from scipy.special import betaincinv, ndtr

from monitor.boundaries.calibrator import Calibrator
from monitor.boundaries.checkpoints import Checkpoints
from monitor.compiled import Bools, Codes, Floats, kernel
from monitor.errors import ConfigError
from monitor.stats.base import (
    DETAIL,
    ESTIMATE,
    LARGEST_VALUE,
    STATISTIC,
    VALUE,
    Conditions,
    Definition,
    Interval,
    N,
    columns,
)
from monitor.stats.kinds import betting
from monitor.stats.kinds.betting import STAKES, bet_by_direction
from monitor.stats.kinds.martingale import MartingaleTest
from monitor.stats.kinds.student import MOMENTS, add_to_moments
from monitor.stats.parameters import Parameters

_SQUARES = DETAIL


@kernel
def _update(
    state: Floats,
    slots: Codes,
    values: Floats,
    looks: Floats,
    limits: tuple[float, float, float],
    sign: int,
    up: Floats,
    down: Floats,
) -> None:
    low, null, high = limits
    for i in range(len(slots)):
        stream, x = state[slots[i]], values[i, VALUE]
        add_to_moments(stream, x)
        rise, fall = (x - null) / (null - low), (null - x) / (high - null)
        looks[i, N] = stream[0]
        looks[i, STATISTIC] = bet_by_direction(stream[MOMENTS:], up, down, rise, fall, sign)
        looks[i, ESTIMATE] = stream[1] + stream[2]
        looks[i, _SQUARES] = stream[3]


class BoundedMean(MartingaleTest):
    method = "betting"
    assumptions = "values in the range whose mean, given the past, is the null's"
    statistic_name = "log wealth"
    state_size = MOMENTS + 2 * STAKES
    detail_size = 1

    def __init__(
        self, parameters: Parameters, checkpoints: Checkpoints, calibrator: Calibrator
    ) -> None:
        super().__init__(parameters, checkpoints, calibrator)
        if parameters.range is None:
            raise ConfigError('test "bounded-mean" needs "range". Set it to [lowest, highest].')
        self.low, self.high = low, high = parameters.range
        if not -LARGEST_VALUE <= low < high <= LARGEST_VALUE:
            raise ConfigError(f"range must be [lowest, highest] and finite, not [{low}, {high}].")
        self.null = parameters.number("null", "the null mean", above=low, below=high)
        self.domain = f"a number from {low:g} to {high:g}"
        self.possible_truths = low, high
        self._up = self._down = betting.stakes()
        if (effect := parameters.effect(self.null, low, high)) is not None:
            # The best stake is smallest when the values sit at the ends of the range.
            shift = abs(effect - self.null)
            self._up = betting.stakes(shift / (high - self.null) / 2)
            self._down = betting.stakes(shift / (self.null - low) / 2)

    def update(self, state: Floats, slots: Codes, values: Floats, looks: Floats) -> None:
        limits = self.low, self.null, self.high
        _update(state, slots, values, looks, limits, self.sign, self._up, self._down)

    def admits(self, values: Floats) -> Bools:
        return (values[:, VALUE] >= self.low) & (values[:, VALUE] <= self.high)

    def draw(self, normals: Floats, truth: float, conditions: Conditions) -> Floats:
        """Beta with the stated sd, or else the widest there is: only the two ends."""
        width = self.high - self.low
        mean = (truth - self.low) / width
        size = mean * (1 - mean) * (width / conditions.sd) ** 2 - 1 if conditions.sd else 0
        if size <= 0:
            return columns(np.where(ndtr(-normals) < mean, self.high, self.low))
        scaled = betaincinv(size * mean, size * (1 - mean), ndtr(normals))
        return columns(np.minimum(self.low + width * scaled, self.high))

    def smallest_p(self) -> float:
        odds, last = (self.high - self.null) / (self.null - self.low), self.checkpoints.last
        sides = self.parameters.sides
        rising = betting.smallest_p(self._up, odds, last, sides) if self.sign >= 0 else 1.0
        falling = betting.smallest_p(self._down, 1 / odds, last, sides) if self.sign <= 0 else 1.0
        return min(rising, falling)

    def interval(self, look: Floats, state: Floats, level: float) -> Interval:
        mean, share = float(look[ESTIMATE]), level / self.parameters.sides
        low = mean - _refuted_distance(look, mean - self.low, share) if self.sign >= 0 else self.low
        high = (
            mean + _refuted_distance(look, self.high - mean, share) if self.sign <= 0 else self.high
        )
        return max(self.low, low), min(self.high, high)


def _refuted_distance(look: Floats, room: float, level: float) -> float:
    """A distance from the sample mean at which betting against that mean reaches 1 / level.

    The wealth grows with the distance. It is bounded below without any history, by
    log(1 + s y) >= s y + (log(1 - s) + s) y^2 for y >= -1.
    """
    n, stakes = look[N], betting.stakes()[:, None]
    nearest, furthest = 0.0, room
    for _ in range(3 if room > 1e-100 else 0):
        distances = np.linspace(nearest, furthest, 65)[1:-1]
        scales = room - distances
        squares = (look[_SQUARES] + n * distances**2) / scales**2
        gains = stakes * n * distances / scales + (np.log1p(-stakes) + stakes) * squares
        refuted = np.logaddexp.reduce(gains) >= math.log(STAKES / level)
        first = int(np.argmax(refuted)) if refuted.any() else len(distances)
        nearest, furthest = np.concatenate([[nearest], distances, [furthest]])[first : first + 2]
    return float(furthest)


DEFINITION = Definition(
    "bounded-mean", frozenset({"direction", "null", "alternative", "range"}), BoundedMean
)
