"""How a sample's streams move through time: their step, their weekly cycle and their bursts."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from monitor.compiled import Codes, Floats, Ints
from monitor.durations import DAY, MONTH

_STREAMS_EXAMINED = 50
_BLOCK = 96
_BURSTY = 5.0
"""A block's largest move over its median move. Normal noise gives 4, and t(4) noise 6."""
_FEWEST_WEEKS, _BY_CHANCE = 2, 0.001
_MATTERS = 0.6
"""A weekly cycle costs a week of warm-up, so it must move days by this much of the whole sd."""


@dataclass(frozen=True)
class Cadence:
    step: float | None = None
    """The usual time between a stream's rows, in microseconds, if they come regularly."""
    span: float = 0.0
    one_a_step: bool = False
    """Whether each stream's rows are in time order, and no two share a step."""
    in_time_order: bool = False
    """Whether the whole file is, to within a step."""


def cadence(times: Ints, codes: Codes) -> Cadence:
    def gaps(order: Ints) -> Ints:
        return np.asarray(np.diff(times[order])[np.diff(codes[order]) == 0])

    steps = gaps(np.lexsort((times, codes)))
    usual = float(np.median(steps)) if len(steps) else 0.0
    span = float(np.ptp(times)) if len(times) else 0.0
    if not (usual > 0 and np.mean(np.abs(steps / usual - 1) < 0.15) > 0.7):
        return Cadence(span=span)
    months = round(usual / MONTH)
    step = months * MONTH if months and abs(usual / (months * MONTH) - 1) < 0.05 else usual
    # A calendar step holds one row only if no two share a day, a week or a month.
    closest = 0.9 if step >= DAY else 0.5
    one_a_step = bool(gaps(np.argsort(codes, kind="stable")).min() > closest * step)
    behind = np.maximum.accumulate(times) - times
    return Cadence(step, span, one_a_step, bool(behind.max() <= step))


def _streams(values: Floats, codes: Codes) -> Iterator[Ints]:
    for code in np.unique(codes)[:_STREAMS_EXAMINED]:
        yield np.flatnonzero((codes == code) & ~np.isnan(values))


def is_bursty(values: Floats, codes: Codes, step: float | None) -> bool:
    """Whether large moves are routine in a third of the streams, and no cycle explains them."""
    lags = [round(cycle / step) for cycle in (DAY, 7 * DAY) if step and cycle > 2 * step]
    votes = []
    for rows in _streams(values, codes):
        moves = np.diff(values[rows])
        unexplained = [moves[lag:] - moves[:-lag] for lag in lags if len(moves) > 2 * lag + _BLOCK]
        votes.append(min(map(_burstiness, [moves, *unexplained])) > _BURSTY)
    return bool(np.mean(votes) >= 1 / 3)


def _burstiness(moves: Floats) -> float:
    """Going by blocks keeps a few incidents from deciding it."""
    blocks = np.abs(moves[: len(moves) // _BLOCK * _BLOCK]).reshape(-1, _BLOCK)
    ratios = [block.max() / np.median(block[block > 0]) for block in blocks if block.any()]
    return float(np.quantile(ratios, 0.5, method="lower")) if ratios else 0.0


def has_weekly_cycle(values: Floats, codes: Codes, times: Ints) -> bool:
    """Whether half the streams' daily means differ by weekday, in an analysis of variance."""
    votes = []
    for rows in _streams(values, codes):
        weeks = _whole_weeks(values[rows], times[rows])
        if len(weeks) < _FEWEST_WEEKS:
            continue
        weeks = weeks - weeks.mean(axis=1, keepdims=True)
        shape, freedom = weeks.mean(axis=0), 6 * (len(weeks) - 1)
        between, within = len(weeks) * (shape @ shape) / 6, ((weeks - shape) ** 2).sum() / freedom
        differ = fdtrc(6, freedom, between / max(within, 1e-100 * between, 1e-300)) < _BY_CHANCE
        votes.append(differ and np.ptp(shape) > _MATTERS * values[rows].std())
    return bool(votes) and bool(np.mean(votes) >= 0.5)


def _whole_weeks(values: Floats, times: Ints) -> Floats:
    """Daily means, with a row for each week that has all seven."""
    days, which = np.unique(times // DAY, return_inverse=True)
    means = np.bincount(which, values) / np.bincount(which)
    week = (days - days[:1]) // 7
    return np.asarray(means[np.bincount(week)[week] == 7].reshape(-1, 7))
