"""Dates a change that a view has found, and adds up its excess since then."""

import math

from monitor.compiled import lean_kernel
from monitor.watch.learned.views.names import LENGTHS, NOISIER, SHORT_WINDOWS, STUCK, WINDOWS
from monitor.watch.records import Record, record

RECENT = 8
STRETCH = record("length", "excess", "time")
"""Some observations up to the latest: how many, their total excess, and when the first came."""
_RUNS = _RISE, _FALL, _LOUD, _QUIET, _EQUAL = range(5)
TRAIL = record(
    pages=("f4", len(_RUNS)),
    residuals=("f4", RECENT),
    excesses=("f8", RECENT),
    times=("f8", RECENT),
    stretches=(STRETCH, len(_RUNS)),
)
"""The latest observations, and Page's statistic for each kind of slow change, with the stretch
since it was last at zero."""

_SMALL_SHIFT = 0.5
"""In sds: about the least that the long windows find."""
_LARGEST_RESIDUAL = 4.0


@lean_kernel
def for_spread(squared: float, side: float) -> float:
    """The log likelihood ratio of a doubled sd, or of a halved one."""
    return 3 / 8 * squared - math.log(2) if side > 0 else math.log(2) - 3 / 2 * squared


@lean_kernel
def follow(trail: Record, views: Record, excess: float, time: float) -> None:
    at = views.seen % RECENT
    trail.residuals[at], trail.excesses[at], trail.times[at] = views.residual, excess, time
    residual = min(max(views.residual, -_LARGEST_RESIDUAL), _LARGEST_RESIDUAL)
    _extend(trail, _RISE, residual - _SMALL_SHIFT / 2, excess, time)
    _extend(trail, _FALL, -residual - _SMALL_SHIFT / 2, excess, time)
    _extend(trail, _LOUD, for_spread(views.squared_jump, 1), excess, time)
    _extend(trail, _QUIET, for_spread(views.squared_jump, -1), excess, time)
    trail.pages[_EQUAL] = views.runs.length
    _extend(trail, _EQUAL, 0.0, excess, time)


@lean_kernel
def _extend(trail: Record, run: int, gain: float, excess: float, time: float) -> None:
    stretch, goes_on = trail.stretches[run], trail.pages[run] > 0
    # With no branch, since this is as hard to predict as a coin.
    stretch.length = goes_on * stretch.length + 1
    stretch.excess = goes_on * stretch.excess + excess
    stretch.time = (time, stretch.time)[int(goes_on)]
    trail.pages[run] = max(trail.pages[run] + gain, 0.0)


@lean_kernel
def date(trail: Record, seen: int, view: int, side: float, found: Record) -> None:
    """A short view's change began where the residuals since have the largest sum over its sd."""
    best, total, excess = -math.inf, 0.0, 0.0
    for back in range(min(RECENT, seen)):
        at = (seen - back) % RECENT
        total, excess = total + side * trail.residuals[at], excess + trail.excesses[at]
        if total / math.sqrt(back + 1) > best:
            best = total / math.sqrt(back + 1)
            found.length, found.excess, found.time = back + 1, excess, trail.times[at]
    run = _EQUAL if view == STUCK else _LOUD + view - NOISIER if view >= NOISIER else int(side < 0)
    stretch = trail.stretches[run]
    if view < NOISIER:
        is_long = SHORT_WINDOWS <= view < WINDOWS or found.length >= LENGTHS[SHORT_WINDOWS - 1]
        of_stretch = (trail.pages[run] + stretch.length * _SMALL_SHIFT / 2) / math.sqrt(
            stretch.length
        )
        if not (is_long and of_stretch > best):
            return
    found.length, found.excess, found.time = stretch.length, stretch.excess, stretch.time


@lean_kernel
def clear(trail: Record) -> None:
    trail.pages[:] = 0
    trail.residuals[:] = 0
