"""Fisher's exact test of the odds ratio between two arms. The statistic shown is the pooled z."""

import math

import numpy as np
from scipy.special import binom

from monitor.compiled import Bools, Codes, Floats, kernel
from monitor.stats.base import ARM, ESTIMATE, STATISTIC, VALUE, WEIGHT, Conditions, Interval, N
from monitor.stats.kinds.counts import BinomialModel
from monitor.stats.kinds.martingale import reaching
from monitor.stats.kinds.two_arms import COMPARED, SCHEDULE, SHARE, Comparison, share_due
from monitor.stats.parameters import Parameters

_CELLS = 4
"""A table: control's successes and failures, then treatment's."""
_LOWER_TAIL, _UPPER_TAIL, _TABLE = COMPARED, COMPARED + 1, COMPARED + 2
_LATEST = SCHEDULE + _CELLS
_KEPT = _TABLE + _CELLS - STATISTIC
_CERTAIN = 1e290
_FURTHEST_LOG_ODDS = 60.0


@kernel
def _beyond(losing: float, also_losing: float, gaining: float, also: float, odds: float) -> float:
    """The weight of all the tables on one side of the observed one, whose own weight is 1."""
    total, term, moved = 0.0, 1.0, 0.0
    while moved < min(losing, also_losing) and total < _CERTAIN and term > 1e-18 * total:
        term *= odds * (losing - moved) * (also_losing - moved)
        moved += 1
        term /= (gaining + moved) * (also + moved)
        total += term
    return min(total, _CERTAIN)


@kernel
def _tails(table: Floats, odds: float) -> tuple[float, float]:
    """The chance of as few treatment successes, and of as many, given the table's margins."""
    above = _beyond(table[0], table[3], table[1], table[2], odds)
    below = _beyond(table[1], table[2], table[0], table[3], 1 / odds)
    return (1 + below) / (1 + below + above), (1 + above) / (1 + below + above)


@kernel
def _update(
    state: Floats,
    slots: Codes,
    values: Floats,
    looks: Floats,
    at: Floats,
    always: bool,
    null: float,
    trials: float,
) -> None:
    for i in range(len(slots)):
        stream, look = state[slots[i]], looks[i]
        table, row = stream[SCHEDULE:_LATEST], 2 * int(values[i, ARM])
        table[row] += values[i, VALUE]
        table[row + 1] += (trials if trials else values[i, WEIGHT]) - values[i, VALUE]
        control, treatment = table[0] + table[1], table[2] + table[3]
        share = share_due(stream, control, treatment, at, always)
        if share:
            margins = control * treatment * (table[0] + table[2]) * (table[1] + table[3])
            excess = table[2] * table[1] - table[0] * table[3]
            look[STATISTIC] = excess * math.sqrt((control + treatment) / margins) if margins else 0
            look[ESTIMATE] = table[2] * table[1] / (table[0] * table[3])
            look[SHARE] = share
            look[_LOWER_TAIL], look[_UPPER_TAIL] = _tails(table, null)
            look[_TABLE : _TABLE + _CELLS] = table
            stream[_LATEST:] = look[STATISTIC : STATISTIC + _KEPT]
        look[STATISTIC : STATISTIC + _KEPT] = stream[_LATEST:]
        look[N] = stream[0]
        if not look[SHARE]:
            look[ESTIMATE] = math.nan


class Fisher(Comparison):
    name = "Fisher's exact test"
    assumptions = "independent trials, with one chance of success in each arm"
    statistic_name = "z"
    parameter = "the odds ratio of treatment to control"
    state_size = _LATEST + _KEPT
    detail_size = 2 + _CELLS
    possible_truths = 0.0, 1e6

    def __init__(self, parameters: Parameters) -> None:
        self.null = parameters.number("null", "the null odds ratio", 1.0, above=1e-6, below=1e6)
        parameters.effect(self.null, above=0)
        self._model = BinomialModel(parameters, null=0.5)
        self.domain = self._model.domain

    def update(
        self, state: Floats, slots: Codes, values: Floats, looks: Floats, at: Floats, always: bool
    ) -> None:
        _update(state, slots, values, looks, at, always, self.null, self._model.weight)

    def tails(self, looks: Floats, sign: int) -> Floats:
        lower, upper = looks[:, _LOWER_TAIL], looks[:, _UPPER_TAIL]
        return upper if sign > 0 else lower if sign < 0 else np.minimum(lower, upper)

    def smallest_tails(self, n: Floats) -> Floats:
        trials = n * self._model.weight
        if not self._model.weight or self.null != 1:
            return np.zeros(len(n))
        half = np.floor(trials / 2)
        return np.asarray(1 / binom(trials, half))

    def bounds(self, look: Floats, tail: float) -> Interval | None:
        table = np.ascontiguousarray(look[_TABLE : _TABLE + _CELLS])
        centre = float(np.log(table + 0.5) @ [-1, 1, 1, -1])

        def end(side: int) -> float:
            def against(distance: float) -> float:
                odds = math.exp(centre + side * min(distance, _FURTHEST_LOG_ODDS))
                return -math.log(_tails(table, odds)[side < 0])

            return math.exp(centre + side * reaching(against, tail))

        return end(-1), end(1)

    def admits(self, values: Floats) -> Bools:
        return self._model.admits(values)

    def draw(self, normals: Floats, treated: Floats, truth: float, given: Conditions) -> Floats:
        odds = truth * given.control_rate / (1 - given.control_rate)
        arms = np.broadcast_to(treated, normals.shape).ravel()
        control, treatment = (
            self._model.draw(normals, rate, given)
            for rate in (given.control_rate, odds / (1 + odds))
        )
        return np.column_stack([np.where(arms[:, None] > 0, treatment, control), arms])
