"""The centre of symmetric data, by the ranks of its distances from the null. Zeros do not count.

With a last checkpoint the statistic is Wilcoxon's W+ with mid-ranks, and the boundary is simulated
on the nominal p-value scale. Ties change W+'s distribution, so the p-value uses the less extreme of
W+ and a version whose ties are broken by pseudo-random keys, which has the untied distribution.

Without a last checkpoint, the test bets on each value's sign, weighted by its rank among the latest
values. Given all the distances, the null makes each sign a fair coin.
"""

import math
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr

from monitor.boundaries.boundary import Boundary
from monitor.boundaries.calibrator import Calibrator
from monitor.boundaries.checkpoints import Checkpoints
from monitor.boundaries.shapes import Shape
from monitor.boundaries.simulated import simulated_bound
from monitor.boundaries.union import union_bound
from monitor.compiled import Codes, Floats, Ints, kernel
from monitor.stats.base import (
    DETAIL,
    ESTIMATE,
    STATISTIC,
    VALUE,
    Conditions,
    Definition,
    Interval,
    N,
    SequentialTest,
    columns,
)
from monitor.stats.kinds import betting
from monitor.stats.kinds.betting import STAKES, bet_by_direction
from monitor.stats.kinds.calibrated import BOUNDARY_KEYS, CalibratedTest, wants_calibration
from monitor.stats.kinds.martingale import MartingaleTest
from monitor.stats.kinds.student import normal_score
from monitor.stats.parameters import Parameters

_LARGEST_RANKED = 2_000
_LARGEST_TABULATED = 200
_WINDOW = 64
_TIE_KEYS = np.random.RandomState(0).random_sample(_LARGEST_RANKED)

_COUNT, _ZEROS, _MID_RANKED, _TIES_BROKEN, _HISTORY = range(5)
_LOOK_TIES_BROKEN, _LOOK_ZEROS = DETAIL, DETAIL + 1


@kernel
def _on_paper(value: float, null: float) -> float:
    """value - null to 12 digits, so that decimals which tie on paper tie here too."""
    difference = value - null
    if abs(difference) < 1e-280:
        return difference
    places = min(
        11 - math.floor(math.log10(abs(difference))),
        14 - math.floor(math.log10(max(abs(value), abs(null)))),
    )
    return float(np.rint(difference * 10.0**places) / 10.0**places)


@kernel
def _update_ranks(
    state: Floats, slots: Codes, values: Floats, looks: Floats, null: float, keys: Floats
) -> None:
    """W+ counts the pairs i <= j with x_i + x_j > 0, and half of those with a sum of zero."""
    for i in range(len(slots)):
        stream = state[slots[i]]
        x, n = _on_paper(values[i, VALUE], null), int(stream[_COUNT])
        if x == 0 or _HISTORY + n == len(stream):
            stream[_ZEROS] += x == 0
            looks[i, N] = 0
            continue
        history = stream[_HISTORY : _HISTORY + n + 1]
        history[n] = x
        above = tied = tied_above = 0
        for j in range(n + 1):
            above += history[j] > -x
            if history[j] == -x:
                tied += 1
                tied_above += (keys[n] > keys[j]) == (x > 0)
        stream[_COUNT] = n + 1
        stream[_MID_RANKED] += above + tied / 2
        stream[_TIES_BROKEN] += above + tied_above
        looks[i, N] = n + 1
        looks[i, STATISTIC] = stream[_MID_RANKED]
        looks[i, ESTIMATE] = math.nan
        looks[i, _LOOK_TIES_BROKEN] = stream[_TIES_BROKEN]
        looks[i, _LOOK_ZEROS] = stream[_ZEROS]


@kernel
def _null_statistics(draws: Floats, sizes: Floats) -> Floats:
    """W+ at each checkpoint, for each row of continuous draws."""
    statistics = np.empty((len(draws), len(sizes)))
    for path in range(len(draws)):
        x, total, look = draws[path], 0, 0
        for n in range(len(x)):
            mirrored = -x[n]
            for j in range(n + 1):
                total += x[j] > mirrored
            if n + 1 == sizes[look]:
                statistics[path, look] = total
                look += 1
    return statistics


@kernel
def _update_bets(
    state: Floats,
    slots: Codes,
    values: Floats,
    looks: Floats,
    null: float,
    sign: int,
    stakes: Floats,
) -> None:
    for i in range(len(slots)):
        stream = state[slots[i]]
        log_wealth, window = stream[3 : 3 + 2 * STAKES], stream[3 + 2 * STAKES :]
        x, n = _on_paper(values[i, VALUE], null), int(stream[_COUNT])
        if x == 0:
            stream[_ZEROS] += 1
            looks[i, N] = 0
            continue
        held, rank = min(n, _WINDOW), 1.0
        for j in range(held):
            rank += (window[j] < abs(x)) + 0.5 * (window[j] == abs(x))
        window[n % _WINDOW] = abs(x)
        payoff = math.copysign(rank / (held + 1), x)
        stream[_COUNT] = n + 1
        stream[2] += x
        looks[i, N] = n + 1
        looks[i, STATISTIC] = bet_by_direction(log_wealth, stakes, stakes, payoff, -payoff, sign)
        looks[i, ESTIMATE] = null + stream[2] / (n + 1 + stream[_ZEROS])


class _SignedRank(SequentialTest):
    assumptions = "independent observations from one distribution, symmetric under the null"

    def __init__(
        self, parameters: Parameters, checkpoints: Checkpoints, calibrator: Calibrator
    ) -> None:
        super().__init__(parameters, checkpoints, calibrator)
        self.null = parameters.number("null", "the null centre", default=0.0)
        parameters.effect(self.null)

    def draw(self, normals: Floats, truth: float, conditions: Conditions) -> Floats:
        return columns(truth + (conditions.sd or 1.0) * normals)


class CalibratedSignedRank(_SignedRank, CalibratedTest):
    guarantee = "simulated"
    method = "simulation"
    statistic_name = "W+"
    detail_size = 2

    def __init__(
        self, parameters: Parameters, checkpoints: Checkpoints, calibrator: Calibrator
    ) -> None:
        super().__init__(parameters, checkpoints, calibrator)
        self.state_size = _HISTORY + int(checkpoints.sizes[-1])

    def update(self, state: Floats, slots: Codes, values: Floats, looks: Floats) -> None:
        _update_ranks(state, slots, values, looks, self.null, _TIE_KEYS)

    def scores(self, looks: Floats) -> Floats:
        n, mid_ranked, broken = looks[:, N], looks[:, STATISTIC], looks[:, _LOOK_TIES_BROKEN]
        positive = np.minimum(np.ceil(mid_ranked), broken)
        negative = n * (n + 1) / 2 - np.maximum(np.floor(mid_ranked), broken)
        directed = {1: positive, -1: negative}.get(self.sign, np.maximum(positive, negative))
        return self._nominal_scores(directed, n)

    def _nominal_scores(self, w: Floats, n: Floats) -> Floats:
        scores = (w - 0.5 - n * (n + 1) / 4) / np.sqrt(n * (n + 1) * (2 * n + 1) / 24)
        starts, table = self._exact_scores
        small = n <= _LARGEST_TABULATED
        scores[small] = table[starts[n[small].astype(np.int64)] + w[small].astype(np.int64)]
        return scores

    @cached_property
    def _exact_scores(self) -> tuple[Ints, Floats]:
        """The score of each W+ at each small checkpoint, end to end, and where each n starts."""
        starts = np.zeros(_LARGEST_TABULATED + 1, dtype=np.int64)
        tables, chances = [np.empty(0)], np.ones(1)
        for n in range(1, min(_LARGEST_TABULATED, int(self.checkpoints.sizes[-1])) + 1):
            chances = (np.pad(chances, (0, n)) + np.pad(chances, (n, 0))) / 2
            if n in self.checkpoints.sizes:
                starts[n] = sum(map(len, tables))
                tables.append(normal_score(np.cumsum(chances[::-1])[::-1]))
        return starts, np.concatenate(tables)

    def attainable(self, scores: Floats) -> Floats:
        starts, table = self._exact_scores
        raised = scores.copy()
        for look, n in enumerate(self.checkpoints.sizes.astype(np.int64).tolist()):
            if n <= _LARGEST_TABULATED:
                possible = table[starts[n] : starts[n] + n * (n + 1) // 2 + 1]
                raised[look] = possible[possible >= scores[look]].min(initial=np.inf)
        return raised

    def highest_scores(self) -> Floats:
        n = self.checkpoints.sizes
        return self._nominal_scores(n * (n + 1) / 2, n)

    def calibrate(self, shape: Shape) -> Boundary:
        sizes = shape.sizes

        def null_scores(random: np.random.RandomState, paths: int) -> Floats:
            draws = random.uniform(-1, 1, (paths, int(sizes[-1])))
            w, n = _null_statistics(draws, sizes).ravel(), np.tile(sizes, paths)
            directed = w if self.sign else np.maximum(w, n * (n + 1) / 2 - w)
            return self._nominal_scores(directed, n).reshape(paths, len(sizes))

        def log_tail(scores: Floats) -> Floats:
            hoeffding = -0.5 * np.maximum(scores, 0) ** 2
            return np.where(sizes <= _LARGEST_TABULATED, log_ndtr(-scores), hoeffding)

        cost = len(sizes) + sizes[-1] / 4 + sizes[-1] ** 2 / 400
        simulated = simulated_bound("signed-rank", shape, null_scores, cost, self.calibrator)
        return Boundary(shape, simulated, union_bound(shape, log_tail))

    def _walsh_averages(self, look: Floats, state: Floats) -> Floats:
        history = state[_HISTORY : _HISTORY + int(look[N])]
        first, second = np.triu_indices(len(history))
        return self.null + np.sort(history[first] + history[second]) / 2

    def estimate(self, look: Floats, state: Floats) -> float:
        """Hodges and Lehmann's estimate, from the values that count."""
        return float(np.median(self._walsh_averages(look, state)))

    def interval(self, look: Floats, state: Floats, level: float) -> Interval | None:
        if look[_LOOK_ZEROS]:
            return None  # Without the zeros, the rest are no longer a sample of the data.
        averages = self._walsh_averages(look, state)
        possible = np.arange(len(averages) + 1, dtype=np.float64)
        scores = self._nominal_scores(possible, np.full(len(possible), look[N]))
        critical = np.searchsorted(scores, self.boundary.critical_score(level, look[N]))
        if not 0 < critical <= len(averages):
            return None
        low, high = averages[len(averages) - critical], averages[critical - 1]
        return (-math.inf if self.sign < 0 else low, math.inf if self.sign > 0 else high)


class BettingSignedRank(_SignedRank, MartingaleTest):
    method = "betting on signed sequential ranks"
    statistic_name = "log wealth"
    state_size = 3 + 2 * STAKES + _WINDOW
    _stakes = betting.stakes(smallest=0.005)

    def update(self, state: Floats, slots: Codes, values: Floats, looks: Floats) -> None:
        _update_bets(state, slots, values, looks, self.null, self.sign, self._stakes)

    def smallest_p(self) -> float:
        return betting.smallest_p(self._stakes, 1.0, self.checkpoints.last, self.parameters.sides)


def _build(
    parameters: Parameters, checkpoints: Checkpoints, calibrator: Calibrator
) -> SequentialTest:
    obstacle = None
    if (checkpoints.last or 0) > _LARGEST_RANKED:
        obstacle = f"ranking more than {_LARGEST_RANKED:,} values is slow. End the test sooner"
    if wants_calibration(parameters, checkpoints, obstacle):
        return CalibratedSignedRank(parameters, checkpoints, calibrator)
    return BettingSignedRank(parameters, checkpoints, calibrator)


DEFINITION = Definition(
    "signed-rank", BOUNDARY_KEYS | {"direction", "null", "alternative"}, _build, has_location=True
)
