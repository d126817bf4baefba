"""Tells a running total, whose increases matter, from a level that happens to grow."""

import numpy as np

from monitor.compiled import Bools, Floats
from monitor.draft import names
from monitor.durations import DAY

_FEWEST_MOVES, _FEWEST_RISES_UNNAMED = 5, 20
_MOST_RESETS, _MOST_CORRECTIONS, _FEWEST_FALLS_OF_A_LEVEL = 0.15, 0.1, 0.3
"""As shares of the moves."""
_LONGEST_COUNTED_STEP = 7 * DAY


def only_rises(values: Floats) -> bool | None:
    """For one stream, allowing for resets and small corrections. None if it shows too little."""
    moves = np.diff(values)
    if (moving := np.count_nonzero(moves)) < _FEWEST_MOVES:
        return None
    resets = _resets(values)
    corrections = -moves[(moves < 0) & ~resets]
    if (
        values.min() >= 0
        and resets.sum() <= _MOST_RESETS * moving
        and len(corrections) <= _MOST_CORRECTIONS * moving
        and corrections.sum() <= _MOST_CORRECTIONS * moves[moves > 0].sum()
    ):
        return True
    return False if (moves < 0).sum() >= _FEWEST_FALLS_OF_A_LEVEL * moving else None


def _resets(values: Floats) -> Bools:
    """Falls to no more than a few steps could have added since."""
    moves = np.diff(values)
    usual = np.quantile(moves[moves > 0], 0.9) if (moves > 0).any() else 0
    return np.asarray((values[1:] < values[:-1] / 2) & (values[1:] <= 3 * usual))


def is_running_total(name: str, streams: list[Floats], step: float | None) -> bool:
    """For streams that only rise."""
    if names.of_a_stock(name) and not names.words(name).endswith("total"):
        return False
    if names.of_a_population(name):
        return False
    if names.of_a_running_total(name) or names.of_a_count(name):
        return True
    rises = [np.diff(values)[np.diff(values) >= 0] for values in streams]
    if sum(map(np.count_nonzero, rises)) < _FEWEST_RISES_UNNAMED:
        return False
    if any(_resets(values).any() for values in streams):
        return True
    votes = [_accumulates(values, own, step) for values, own in zip(streams, rises, strict=True)]
    return bool(np.mean(votes) > 0.5)


def _accumulates(values: Floats, rises: Floats, step: float | None) -> bool:
    """A total's noise is in each increase. A level's is around its trend, or there is none."""
    capped = np.minimum(rises, np.quantile(rises, 0.95))
    centred = capped - capped.mean()
    if not centred.any() or centred[1:] @ centred[:-1] < -0.35 * (centred @ centred):
        return False  # What one reading gains by chance, the next loses.
    if step and step < DAY:
        return True
    noise = float(np.mean(np.diff(capped) ** 2)) / 2
    is_whole, mean = not (values % 1).any(), capped.mean()
    starts_at_nothing = values[0] <= 3 * rises[:10].max()
    if step and step <= _LONGEST_COUNTED_STEP:
        is_rough = noise > 0.3 * mean if is_whole else noise > (0.1 * mean) ** 2
        return bool(starts_at_nothing or is_rough)
    # Economies and populations are measured by the month or the year, and often with no dates.
    return bool(is_whole and 0.3 * mean < noise < (100 if starts_at_nothing else 5) * mean)


def increases(values: Floats) -> Floats:
    """NaN for the first, and wherever the total fell."""
    moves = np.diff(values, prepend=np.nan)
    return np.where(moves >= 0, moves, np.nan)
