"""Keeps one wrong date from costing more than its own record.

A record that lies far from its stream's time may follow a real gap, or be mistyped. It is held
until the stream's next record sides with it, and releases it, or with the old time, which makes it
a stray. With a step, it need not wait if the other streams have just reached the same time.

Two wrong dates in a row do move the stream. So for as long as a leap is longer than what followed
it, two records in a row inside the gap bring the stream back. The steps that it visited meanwhile
stay shut, so that none is counted twice.
"""

import math

from monitor.compiled import Codes, Floats, Ints, lean_kernel
from monitor.durations import DAY, SECOND
from monitor.family.observations import Fate, Fates
from monitor.stats.base import VALUE, WEIGHT
from monitor.watch.clock import PRESENT
from monitor.watch.records import Record, record

STRAYED, LEAPT, RETURNED, RESTARTED = range(4)
"""How a held record leaves. After RESTARTED, what the stream learned before it is forgotten."""

GATE = record(
    "value",  # These five are the held record's.
    "weight",
    time="i8",
    place="i8",
    partition="i2",
    holding="u1",  # LEAPT, RETURNED or 0.
    count="u1",
    stride="f4",  # The longest of its recent gaps that were not in doubt.
    reached="i8",
    landed="i8",  # Where its last leap ended, or where it began.
    shut_from="i8",
    shut_for="f4",
    leap="f4",  # The length of that leap, or infinity.
)
RELEASE = record("value", "weight", time="i8", place="i8", partition="i8", position="i8", turn="i8")
"""A record that was held. `position` is that of the one that settled it."""
SETTINGS = record("step", "least_reach", learns="?")

YOUNG = 8
"""In records. So few can have raised no alarm on a learned baseline."""
REACH_WITHOUT_STEP = 3_600 * SECOND
_FIRST_REACH = 32 * DAY
"""With no step, until the stream has shown a gap. A learned baseline is in no hurry, and waits."""
_LEAST_RESTART = 7 * DAY
"""With no step."""
_STRIDES_IN_REACH, _STRIDES_REMEMBERED = 4, 8
_FAR_LONGER = 8
_HELD, _DUPLICATE, _PASSED = map(int, (Fate.HELD, Fate.DUPLICATE, Fate.PASSED))


@lean_kernel
def admit(
    gates: Record,
    present: Floats,
    slots: Codes,
    owners: Codes,
    values: Floats,
    times: Ints,
    places: Ints,
    partition: int,
    all_settings: Record,
    fates: Fates,
    known: Ints,
    releases: Record,
) -> int:
    """Gives the number of releases. `known` is the latest time that each one's stream had seen.

    `present` has, for each instance, the time to which one of its streams last moved on.
    """
    settings, count = all_settings[0], 0
    for i in range(len(slots)):
        gate, time = gates[slots[i]], times[i]
        value, weight = values[i, VALUE], values[i, WEIGHT]
        if gate.count == 0:
            gate.reached, gate.landed, gate.leap = time, time, math.inf
        if 0 <= time - gate.shut_from < gate.shut_for:
            fates[i] = _PASSED
            if 0 < time - gate.reached <= _reach(gate, settings):
                gate.reached = time
            continue
        if gate.holding and settings.step and time == gate.time:
            fates[i] = _DUPLICATE  # A correction too, but the record cannot vouch for itself.
            gate.value, gate.weight = value, weight
            continue
        turn = _turn_to(gate, time, settings)
        # With a step, a record of the past is part of a resend, and says nothing of the present.
        if gate.holding and (turn or time > gate.reached or not settings.step):
            release = releases[count]
            release.value, release.weight, release.time = gate.value, gate.weight, gate.time
            release.place, release.partition, release.position = gate.place, gate.partition, i
            release.turn = _settle(gate, time, turn, settings)
            count, turn = count + 1, _turn_to(gate, time, settings)
        gate.count = min(gate.count + 1, 255)
        if turn == LEAPT and settings.step and gate.count > (YOUNG if settings.learns else 2):
            turn *= abs(time - present[owners[i], PRESENT]) > settings.least_reach
        if turn:
            gate.value, gate.weight, gate.time, gate.holding = value, weight, time, turn
            gate.place, gate.partition, fates[i] = places[i], partition, _HELD
        elif time > gate.reached:
            _move_on(gate, time, settings)
            present[owners[i], PRESENT] = time
        known[i] = gate.reached
    return count


@lean_kernel
def _reach(gate: Record, settings: Record) -> float:
    if not (settings.step or gate.stride or settings.learns):
        return _FIRST_REACH
    return float(max(settings.least_reach, _STRIDES_IN_REACH * gate.stride))


@lean_kernel
def _turn_to(gate: Record, time: int, settings: Record) -> int:
    ahead, reach = time - gate.reached, _reach(gate, settings)
    if ahead > reach:
        return LEAPT
    if not settings.step:
        return RETURNED if -ahead > reach else 0
    into_gap, since = gate.landed - time, gate.reached - gate.landed
    if -ahead < settings.least_reach or not 0 < into_gap < gate.leap - settings.step / 2:
        return 0
    if gate.leap < math.inf:
        return RETURNED if since < gate.leap else 0
    return RETURNED if gate.count <= YOUNG or since * _FAR_LONGER**2 < into_gap else 0


@lean_kernel
def _move_on(gate: Record, time: int, settings: Record) -> None:
    gap = time - gate.reached
    usual = gap if gap <= _reach(gate, settings) else 0
    gate.stride = max(gate.stride - gap / _STRIDES_REMEMBERED, usual)
    if gap > settings.least_reach and settings.step:
        gate.landed, gate.leap = time, gap
    gate.reached = time


@lean_kernel
def _settle(gate: Record, time: int, turn: int, settings: Record) -> int:
    """What becomes of the held record, given the next one."""
    held, gate.holding = gate.holding, 0
    # Going back takes records in order, or a feed that is newest first would never stop.
    slack = 0.0 if held == RETURNED and settings.step else _reach(gate, settings)
    if turn != held or time < gate.time - slack:
        return STRAYED
    leap, young = gate.time - gate.reached, settings.learns and gate.count <= YOUNG
    usual = max(time - gate.time, settings.step) or DAY
    least = 3 * _reach(gate, settings) if settings.step else _LEAST_RESTART
    if young and (leap < 0 or leap > max(least, _FAR_LONGER * usual)):
        held, gate.leap, gate.stride = RESTARTED, math.inf, 0
    elif held == LEAPT:
        # A gap that recurs is usual.
        other = gate.leap if gate.leap < math.inf else (time - gate.time) * young
        gate.stride = max(gate.stride, min(leap, other))
        gate.leap = leap
    else:
        _shut_visited(gate, settings)
        gate.leap = gate.stride = 0
    gate.reached = gate.landed = gate.time
    return int(held)


@lean_kernel
def _shut_visited(gate: Record, settings: Record) -> None:
    if settings.step:
        start = gate.landed - int(settings.step / 2)
        adjoins = 0 <= start - gate.shut_from <= gate.shut_for + settings.least_reach
        gate.shut_from = gate.shut_from if adjoins and gate.shut_for else start
        gate.shut_for = gate.reached + settings.step / 2 - gate.shut_from
