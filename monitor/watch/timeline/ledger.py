"""Remembers a stream's latest steps, so that each has one value, however often it is sent.

| A record for a step that | Is |
|---|---|
| is new, or is recent and has no value | an observation |
| has the same value | a duplicate |
| has another value, or is older and has none | a correction |
| is no longer remembered | passed over |
| lies before the stream began | late |
"""

import math

from monitor.compiled import Codes, Floats, lean_kernel
from monitor.family.observations import Fate, Fates
from monitor.stats.base import VALUE, WEIGHT
from monitor.watch.clock import FATE, MARK
from monitor.watch.looks import ALARM, EVENT, OPEN, PHASE
from monitor.watch.records import Record, record
from monitor.watch.timeline.gate import RETURNED

LEDGER = record(
    "mark",  # Of the newest step.
    index="u4",  # Of the same, counting the first as 1.
    before_first="u1",  # How many steps before that have been filled since.
    pending="?",  # The detector has yet to see one of its observations.
)
EMPTY, ORDINARY, ALARMING, IN_ALARM, UNKNOWN = range(5)
"""A step's state. A baseline learns from an alarm's first step, and from none of the rest."""
_UNDER_REVIEW = 8

ENTRY = record("previous", "previous_weight", kept_until="i8", age="i4", state="i1", recent="?")
"""What a correction replaced. `kept_until` is the index of the step that will take a record's place
in the ring, or 0 if it was not entered."""
SETTINGS = record(
    recent="i8",
    weighted="?",  # Each record brings its own weight.
    adds="?",  # A record for a past step adds to its value.
)

CORRECTION = float(Fate.CORRECTION)
_DUPLICATE, _LATE, _PASSED = map(float, (Fate.DUPLICATE, Fate.LATE, Fate.PASSED))
_LONGEST_MOVE = 2**20


@lean_kernel
def enter(
    ledgers: Record,
    pages: tuple[Floats, Floats, Fates],
    slots: Codes,
    values: Floats,
    ticks: Floats,
    turns: Fates,
    entries: Record,
    all_settings: Record,
) -> int:
    """Gives how many it took. It stops at a correction that must wait for the detector.

    `pages` holds each stream's ring of values, weights and states.
    """
    settings, size = all_settings[0], pages[0].shape[1]
    for i in range(len(slots)):
        slot, tick, entry = slots[i], ticks[i], entries[i]
        ledger, states = ledgers[slot], pages[2][slot]
        entry.kept_until = 0
        if turns[i] == RETURNED:
            ledger.mark, ledger.index = tick[MARK] - 1, ledger.index + _LONGEST_MOVE
            states[:] = UNKNOWN
        if tick[FATE]:
            continue
        ahead = round(tick[MARK] - ledger.mark) if ledger.index else 1
        if ahead > 0:
            ledger.mark, ledger.index = tick[MARK], ledger.index + min(ahead, _LONGEST_MOVE)
            for back in range(min(ahead, size)):
                states[(int(ledger.index) - back) % size] = EMPTY
        age = max(-ahead, 0)
        index = int(ledger.index) - age
        at, began = index % size, index + int(ledger.before_first) > 0
        is_new = age < settings.recent and states[at] == EMPTY and not (settings.adds and age)
        if is_new:
            states[at], ledger.pending = ORDINARY, True
            ledger.before_first = max(int(ledger.before_first), 1 - index)
        elif not began or age >= size or states[at] == UNKNOWN:
            tick[FATE] = _PASSED if began else _LATE
            continue
        else:
            filled = states[at] != EMPTY
            entry.previous = pages[0][slot, at] if filled else math.nan
            weighted = filled and settings.weighted
            entry.previous_weight = pages[1][slot, at] if weighted else values[i, WEIGHT]
            same = values[i, VALUE] == entry.previous and values[i, WEIGHT] == entry.previous_weight
            if not filled if settings.adds else same:
                tick[FATE] = _DUPLICATE if filled else _PASSED
                continue
            if ledger.pending or states[at] & _UNDER_REVIEW:
                return i
            values[i, VALUE] += entry.previous if settings.adds else 0.0
            tick[FATE], entry.age, entry.recent = CORRECTION, age, age < settings.recent
            entry.state = max(states[at], ORDINARY)
            states[at] = entry.state | _UNDER_REVIEW
        entry.kept_until, pages[0][slot, at] = index + size, values[i, VALUE]
        if settings.weighted:
            pages[1][slot, at] = values[i, WEIGHT]
    return len(slots)


@lean_kernel
def settle(
    ledgers: Record, all_states: Fates, slots: Codes, entries: Record, looks: Floats
) -> None:
    """Note what the detector made of each."""
    size = all_states.shape[1]
    for i in range(len(slots)):
        ledger, index = ledgers[slots[i]], entries[i].kept_until
        if not index:
            continue
        ledger.pending = False
        if int(ledger.index) < index:
            states = all_states[slots[i]]
            states[index % size] &= ~_UNDER_REVIEW
            if looks[i, PHASE] == OPEN:
                states[index % size] = ALARMING if looks[i, EVENT] == ALARM else IN_ALARM
