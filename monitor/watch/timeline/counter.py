"""Turns the readings of a running total into its increases. One that is not known is not tested.

- A fall is a reset or a downward correction. It leaves that step's increase unknown.
- The fall may also have been a wrong reading, so the one that regains the old total is in doubt.
- An increase over several steps is compared with that many steps of the baseline, provided that
  the baseline is steady over them, or that the same gap comes in every cycle.
- What is added to the latest total shows in the next increase, since it too may be a wrong reading.
  If earlier totals were revised with it, it is history, and shows in none.
"""

import math

from monitor.compiled import Codes, Floats, lean_kernel
from monitor.durations import SECOND
from monitor.family.observations import Fate, Fates
from monitor.stats.base import VALUE, WEIGHT
from monitor.watch.clock import FATE, MARK
from monitor.watch.laws import COUNT, LEVEL, RATE
from monitor.watch.looks import TIME
from monitor.watch.records import Record, record

COUNTER = record(
    "mark",  # These four are the latest reading's.
    "time",
    "total",
    "trials",
    "earlier_time",
    "earlier_total",
    "peak",  # The total before a fall, until it is regained.
    "gap_at",  # The mark of the last reading that followed a gap.
    gap="f4",  # Its length in steps or, with no step, the usual time between readings.
    known="?",
    fell="?",
    below_peak="?",
    revised="?",  # An earlier total has changed since the latest came.
)
SETTINGS = record(
    "kind",
    "learns",
    "step",
    "steady_for",  # The most steps over which the baseline hardly moves.
    "cycle",  # The shortest season, in steps, or 0.
)

_LONG_GAP, _GAPS_REMEMBERED = 1.5, 8
_DIGITS = 14
_UNTESTED, _DUPLICATE, _PASSED = map(float, (Fate.NO_INCREASE, Fate.DUPLICATE, Fate.PASSED))


@lean_kernel
def increases(
    counters: Record,
    slots: Codes,
    values: Floats,
    ticks: Floats,
    turns: Fates,
    all_settings: Record,
) -> None:
    """Overwrites each reading in `values`."""
    settings = all_settings[0]
    for i in range(len(slots)):
        counter, tick, given = counters[slots[i]], ticks[i], values[i]
        if turns[i]:  # Resets may hide in a long gap, and its length is in doubt.
            counter.known = counter.below_peak = False
        ahead = round(tick[MARK] - counter.mark) if settings.step and counter.known else 1
        if ahead < 0:
            tick[FATE] = _PASSED
            counter.revised |= given[VALUE] > counter.total
            if given[TIME] == counter.earlier_time and given[VALUE] != counter.earlier_total:
                counter.revised, counter.earlier_total = True, given[VALUE]
        elif ahead == 0:
            tick[FATE] = _DUPLICATE
            if given[TIME] == counter.time:
                tick[FATE] = _DUPLICATE if given[VALUE] == counter.total else _UNTESTED
                _correct(counter, given, settings)
        elif not _take(counter, given, tick[MARK], settings):
            tick[FATE] = _UNTESTED


@lean_kernel
def _correct(counter: Record, given: Floats, settings: Record) -> None:
    is_lower = given[VALUE] < counter.total
    if is_lower and not (counter.revised or counter.below_peak):
        counter.peak, counter.below_peak = counter.total, True
    if is_lower or counter.revised or counter.fell or settings.kind == RATE:
        counter.total, counter.trials = given[VALUE], given[WEIGHT]
    counter.revised = False


@lean_kernel
def _take(counter: Record, given: Floats, mark: float, settings: Record) -> bool:
    """Gives whether `given` is now an increase that can be tested."""
    total, trials, span = given[VALUE], given[WEIGHT], 0.0
    if counter.known and settings.step:
        span = _steps(counter, mark, settings)
    elif counter.known:
        span = _usual_gaps(counter, given[TIME] - counter.time, settings)
    increase, more_trials = total - counter.total, trials - counter.trials
    fell = counter.known and (increase < 0 or (settings.kind == RATE and more_trials < increase))
    regained = counter.below_peak and total >= counter.peak
    if fell and not counter.fell:
        counter.peak = counter.total
    counter.fell, counter.below_peak = fell, fell or (counter.below_peak and not regained)
    counter.earlier_time, counter.earlier_total = counter.time, counter.total
    counter.mark, counter.time, counter.total, counter.trials = mark, given[TIME], total, trials
    counter.known, counter.revised = True, False
    if fell or regained or not span:
        return False
    if settings.kind == LEVEL:
        given[VALUE] = _rounded(increase, max(abs(total), abs(counter.earlier_total))) / span
    else:
        given[VALUE] = increase
        given[WEIGHT] = trials * span if settings.kind == COUNT else more_trials
    return True


@lean_kernel
def _rounded(increase: float, total: float) -> float:
    """A total's last digits are only rounding, which would pass for noise."""
    unit = 10.0 ** (_DIGITS - math.ceil(math.log10(max(total, 1e-100))))
    return float(round(increase * unit) / unit) if unit > 1 else increase


@lean_kernel
def _steps(counter: Record, mark: float, settings: Record) -> float:
    """How many steps the increase stands for, or 0 if it cannot be tested."""
    span = float(round(mark - counter.mark))
    if span == 1:
        return span
    recurs = span == counter.gap and round(mark - counter.gap_at) == settings.cycle
    counter.gap, counter.gap_at = span, mark
    return span if span <= settings.steady_for or recurs else 0.0


@lean_kernel
def _usual_gaps(counter: Record, gap: float, settings: Record) -> float:
    """The same with no step, where times, if there are any, can only show that it is not 1."""
    if not gap >= 0:
        return 0.0 if gap < 0 else 1.0
    most = _LONG_GAP * counter.gap + SECOND
    if not counter.gap:  # There is nothing to compare it with, and a baseline would start from it.
        counter.gap = gap
        return 0.0 if settings.learns and gap > most else 1.0
    counter.gap += (min(gap, most) - counter.gap) / _GAPS_REMEMBERED
    return 1.0 if gap <= most else 0.0
