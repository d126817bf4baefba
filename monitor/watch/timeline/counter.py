"""Turns the readings of a running total into its increases. One that is not known is not tested.

- A fall is a reset or a downward correction. It leaves that step's increase unknown.
- The fall may also have been a wrong reading, so the one that regains the old total is in doubt.
  Only its rise above that total is sure, and that can serve a test of rises alone.
- An increase over several steps is compared with that many steps of the baseline, provided that
  the baseline is steady over them, or that the same gap comes in every cycle.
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

_READING = record(
    "mark",
    "time",
    "total",
    "trials",
    "peak",  # The total before a fall, until it is regained.
    "gap_at",  # The mark of the last reading that followed a gap.
    gap="f4",  # Its length in steps or, with no step, the usual time between readings.
    known="?",
    fell="?",
    below_peak="?",
)
COUNTER = record(latest=_READING, earlier=_READING)
SETTINGS = record(
    "kind",
    "sign",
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
        latest, earlier = counter.latest, counter.earlier
        if turns[i]:  # Resets may hide in a long gap, and its length is in doubt.
            latest.known = False
        ahead = round(tick[MARK] - latest.mark) if settings.step and latest.known else 1
        if ahead < 0:
            tick[FATE] = _PASSED
            if given[TIME] == earlier.time:  # The latest total may be about to be corrected too.
                earlier.total, earlier.trials = given[VALUE], given[WEIGHT]
        elif ahead == 0 and (given[TIME] != latest.time or not earlier.known):
            tick[FATE] = _DUPLICATE
            if given[TIME] == latest.time:
                latest.total, latest.trials = given[VALUE], given[WEIGHT]
        else:
            if ahead:
                _copy(latest, earlier)
            _read(earlier, latest, given, tick[MARK], settings)
            if not _increase(earlier, latest, given, settings):
                tick[FATE] = _UNTESTED if ahead else _DUPLICATE


@lean_kernel
def _copy(reading: Record, to: Record) -> None:
    to.mark, to.time, to.known = reading.mark, reading.time, reading.known
    to.total, to.trials, to.peak = reading.total, reading.trials, reading.peak
    to.gap_at, to.gap = reading.gap_at, reading.gap
    to.fell, to.below_peak = reading.fell, reading.below_peak


@lean_kernel
def _read(earlier: Record, latest: Record, given: Floats, mark: float, settings: Record) -> None:
    _copy(earlier, latest)
    latest.mark, latest.time, latest.known = mark, given[TIME], True
    latest.total, latest.trials = given[VALUE], given[WEIGHT]
    fewer_trials = settings.kind == RATE and latest.trials < earlier.trials
    latest.fell = earlier.known and (latest.total < earlier.total or fewer_trials)
    if latest.fell and not earlier.fell:
        latest.peak = earlier.total
    still_below = earlier.known and earlier.below_peak and latest.total < latest.peak
    latest.below_peak = latest.fell or still_below


@lean_kernel
def _increase(earlier: Record, latest: Record, given: Floats, settings: Record) -> bool:
    if not earlier.known:
        return False
    span = _steps(earlier, latest, settings) if settings.step else _usual_gaps(earlier, latest)
    regained = earlier.below_peak and not latest.below_peak
    if not span or latest.fell or (regained and (settings.sign <= 0 or settings.kind == RATE)):
        return False
    increase = latest.total - (latest.peak if regained else earlier.total)
    if settings.kind == LEVEL:
        given[VALUE] = _rounded(increase, max(abs(latest.total), abs(earlier.total))) / span
    elif settings.kind == COUNT:
        given[VALUE], given[WEIGHT] = increase, given[WEIGHT] * span
    else:
        given[VALUE], given[WEIGHT] = increase, latest.trials - earlier.trials
    return bool(settings.kind != RATE or given[VALUE] <= given[WEIGHT])


@lean_kernel
def _rounded(increase: float, total: float) -> float:
    """A total's last digits are only rounding, which would pass for noise."""
    unit = 10.0 ** (_DIGITS - math.ceil(math.log10(max(total, 1e-100))))
    return float(round(increase * unit) / unit) if unit > 1 else increase


@lean_kernel
def _steps(earlier: Record, latest: Record, settings: Record) -> float:
    """How many steps the increase stands for, or 0 if it cannot be tested."""
    span = float(round(latest.mark - earlier.mark))
    if span == 1:
        return span
    latest.gap, latest.gap_at = span, latest.mark
    recurs = span == earlier.gap and round(latest.mark - earlier.gap_at) == settings.cycle
    return span if span <= settings.steady_for or recurs else 0.0


@lean_kernel
def _usual_gaps(earlier: Record, latest: Record) -> float:
    """The same with no step, where times, if there are any, can only show that it is not 1."""
    gap = latest.time - earlier.time
    if not gap >= 0:
        return 0.0 if gap < 0 else 1.0
    most = _LONG_GAP * earlier.gap + SECOND if earlier.gap else math.inf
    latest.gap += (min(gap, most) - earlier.gap) / (_GAPS_REMEMBERED if earlier.gap else 1)
    return 1.0 if gap <= most else 0.0
