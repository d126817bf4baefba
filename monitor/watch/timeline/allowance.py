"""Gives each observation its share of the budget.

Under a `budget`, an observation spends a stretch of its stream's time: one step or, with no steps,
the usual gap between observations, so far as that much time has passed. Its level is that
stretch's part of the budget, divided by the number of live streams.

A recent correction is tested on credit: at a step's whole level if the stream owes nothing, and at
less as its debt nears the limit. New steps repay that with up to half of their own levels. So a
stream's levels never add up to more than those of its steps, and of so many more as the limit.
"""

from monitor.compiled import Codes, Floats, lean_kernel
from monitor.family.observations import Fates
from monitor.watch.clock import FATE, LIVE, LOOSEST, STRICTEST, THRESHOLD
from monitor.watch.looks import TIME
from monitor.watch.records import Record, record
from monitor.watch.timeline.ledger import CORRECTION

PURSE = record(
    "count",
    "time",
    "reached",  # The latest time that two observations in a row have reached.
    "unspent",
    "usual_gap",
)
SETTINGS = record(
    "step",  # In microseconds, or 0.
    "spacing",  # The mean time between this hypothesis's false alarms, or 0 with no `budget`.
    "most_streams",
)

_GAPS_REMEMBERED = 64
_MOST_DEBT, _MOST_REPAID = 8.0, 0.5


@lean_kernel
def by_step(
    clocks: Record,
    slots: Codes,
    ticks: Floats,
    entries: Record,
    all_settings: Record,
    live: Floats,
    owners: Codes,
) -> None:
    """`live` counts each instance's streams, and `owners` gives each observation's instance."""
    settings = all_settings[0]
    for i in range(len(slots)):
        clock, tick = clocks[slots[i]], ticks[i]
        if not tick[FATE]:
            share = 1 - min(clock.debt, _MOST_REPAID)
            clock.debt -= 1 - share
        elif tick[FATE] == CORRECTION and entries[i].recent:
            share = 1 - clock.debt / _MOST_DEBT
            clock.debt += share
        else:
            continue
        if settings.spacing:
            tick[THRESHOLD] = _threshold(clock, live[owners[i]], settings.step, settings)
        tick[THRESHOLD] = tick[THRESHOLD] / share if share else STRICTEST


@lean_kernel
def by_gap(
    clocks: Record,
    purses: Record,
    slots: Codes,
    values: Floats,
    ticks: Floats,
    turns: Fates,
    all_settings: Record,
    live: Floats,
    owners: Codes,
) -> None:
    for i in range(len(slots)):
        purse, time = purses[slots[i]], values[i, TIME]
        if turns[i] or not purse.count:
            # Nothing was watched in a long gap, and its length is in doubt, so it earns little.
            purse.unspent += min(max(time - purse.reached, 0.0), 2 * purse.usual_gap)
            purse.time = purse.reached = time
        stretch = _spend(purse, time)
        if not ticks[i, FATE]:
            ticks[i, THRESHOLD] = _threshold(
                clocks[slots[i]], live[owners[i]], stretch, all_settings[0]
            )


@lean_kernel
def _threshold(clock: Record, live: Floats, stretch: float, settings: Record) -> float:
    # A stream's first observation cannot know how many others share its step.
    sharing = max(live[LIVE], 1.0) if clock.live else settings.most_streams
    live[LIVE] += not clock.live
    clock.live = True
    return float(min(max(sharing * settings.spacing / stretch, LOOSEST), STRICTEST))


@lean_kernel
def _spend(purse: Record, time: float) -> float:
    if purse.count == 1:  # A wrong first date must not leave the stream with nothing to spend.
        purse.reached = min(time, purse.time)
    gap = max(min(time, purse.time) - purse.reached, 0.0)
    purse.reached += gap
    if purse.count == 2 and time > purse.time:  # Nor with too much.
        gap = min(gap, time - purse.time)
    purse.usual_gap += (gap - purse.usual_gap) / min(max(purse.count - 1, 1), _GAPS_REMEMBERED)
    spent: float = min(purse.unspent + gap, purse.usual_gap)
    purse.unspent += gap - spent
    purse.time = time
    purse.count += 1
    return spent
