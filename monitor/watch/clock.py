"""Places each observation in its stream's event time, and gives it its share of the budget.

With a `step`, a stream has one observation in each. A second one, or an earlier one, is refused.
One date that leapt ahead is forgiven as soon as the next observation falls back behind it.

Under a `budget`, an observation spends a stretch of its stream's time: one step or, with no steps,
the usual gap between observations, so far as that much time has passed. Its level is that
stretch's part of the budget, divided by the number of live streams.
"""

from monitor.compiled import Codes, Floats, lean_kernel
from monitor.family.observations import Fate
from monitor.stats.base import VALUE, WEIGHT
from monitor.watch.looks import TIME
from monitor.watch.records import Record, record

MOST_CYCLES = 3
FATE, THRESHOLD, STEPS, ELAPSED, MARK, HOLIDAY, PHASES = range(7)
TICK_WIDTH = PHASES + MOST_CYCLES
"""Columns of a tick. STEPS and ELAPSED are since the stream's last observation, in steps and in
microseconds. MARK is the time in steps. From PHASES on is the part that has passed of each cycle
in event time."""

CLOCK = record(
    "count",
    "time",
    "mark",
    "leapt_from",  # The mark before the last, or the last itself once that is beyond doubt.
    "value",
    "weight",
    "reached",  # The latest time that two observations in a row have reached.
    "unspent",
    "usual_gap",
)
SETTINGS = record(
    "step",  # In microseconds, or 0.
    "spacing",  # The mean time between this hypothesis's false alarms, or 0 with no `budget`.
    "most_streams",
)

LOOSEST, STRICTEST = 2.0, 1e18
"""Thresholds under a budget stay within these: a test at level 1 or 0 would be no test."""
_GAPS_REMEMBERED = 64
_USED, _DUPLICATE, _LATE = map(float, (Fate.USED, Fate.DUPLICATE, Fate.LATE))


@lean_kernel
def advance(
    clocks: Record,
    slots: Codes,
    values: Floats,
    ticks: Floats,
    all_settings: Record,
    live: Floats,
    owners: Codes,
) -> None:
    """`live` counts each instance's streams, and `owners` gives each observation's instance."""
    settings = all_settings[0]
    for i in range(len(slots)):
        clock, tick, time = clocks[slots[i]], ticks[i], values[i, TIME]
        if clock.count == 0:
            clock.time = clock.reached = time
            clock.mark = clock.leapt_from = tick[MARK] - 1
            live[owners[i], 0] += 1
        if settings.step:
            tick[FATE] = _take_step(clock, tick, values[i, VALUE], values[i, WEIGHT])
            if tick[FATE] != _USED:
                continue
        if settings.spacing:
            # A stream's first observation cannot know how many others share its step.
            sharing = max(live[owners[i], 0], 1.0) if clock.count else settings.most_streams
            stretch = settings.step if settings.step else _spend(clock, time)
            tick[THRESHOLD] = min(max(sharing * settings.spacing / stretch, LOOSEST), STRICTEST)
        tick[ELAPSED], clock.time = time - clock.time, time
        clock.count += 1


@lean_kernel
def _take_step(clock: Record, tick: Floats, value: float, weight: float) -> float:
    """Rounding the distance, and not the times, lets them stray by up to half a step."""
    steps = round(tick[MARK] - clock.mark)
    if steps == 0:
        return _DUPLICATE if value == clock.value and weight == clock.weight else _LATE
    if steps < 0 and clock.count > 1 and round(tick[MARK] - clock.leapt_from) <= 0:
        return _LATE
    clock.leapt_from = clock.mark if steps > 1 else tick[MARK]
    tick[STEPS], clock.mark, clock.value, clock.weight = steps, tick[MARK], value, weight
    return _USED


@lean_kernel
def _spend(clock: Record, time: float) -> float:
    if clock.count == 1:  # A wrong first date must not leave the stream with nothing to spend.
        clock.reached = min(time, clock.time)
    gap = max(min(time, clock.time) - clock.reached, 0.0)
    clock.reached += gap
    clock.usual_gap += (gap - clock.usual_gap) / min(max(clock.count - 1, 1), _GAPS_REMEMBERED)
    spent: float = min(clock.unspent + gap, clock.usual_gap)
    clock.unspent += gap - spent
    return spent
