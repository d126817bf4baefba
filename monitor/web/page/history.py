"""The latest observations of each stream, for charts. They are only in memory, and bounded.

All of a family's streams share one budget, so each keeps fewer points as more appear. The stretch
around each recent alarm is copied aside, since it would soon leave a busy stream's ring.
"""

import numpy as np

from monitor.compiled import Codes, Floats, Ints, kernel, lean_kernel, unsigned
from monitor.family.base import BaseMachine
from monitor.family.looks import CHECKPOINT, LAST_CHECKPOINT
from monitor.family.observations import Fate, Fates, Seen
from monitor.stats.base import ARM, VALUE, WEIGHT, N, P
from monitor.watch.looks import ALARM, EPISODE, EVENT, EXPECTED, NEEDED, OBSERVED

ORDER, SIZE, TIME, SHOWN, BESIDE, P_VALUE = range(6)
"""Columns of a point. ORDER counts the family's observations, and SIZE the stream's. BESIDE is the
baseline under `watch`, and otherwise the weight or the arm. P_VALUE is NaN between checkpoints."""
THRESHOLD = ORDER
"""Under `watch` no stream waits for another, so that column holds the evidence needed."""
_WIDTH = 6
_COUNT, _LAST_ORDER, _LAST_SIZE, _ALARM_SLOT = range(4)
_ROW, _EPISODE, _LENGTH, _ROOM = range(4)

MOST_POINTS = 1_600_000  # 77 MB
MOST_ALARMS = 200
_DEEPEST, _SHALLOWEST = 500, 4
_BEFORE_ALARM, _AFTER_ALARM = 150, 50
_USED = int(Fate.USED)


class History:
    def __init__(self, machine: BaseMachine) -> None:
        self._catalog, design = machine.catalog, machine.design
        self._watching = design.procedure == "watch"
        self._most_rows = sum(max(1, size) for size in machine.plan.procedure.sizes)
        self._has_arms = np.array([h.arm is not None for h in design.hypotheses])
        self._clear()
        machine.observers.append(self._observe)

    def _clear(self) -> None:
        self._numbering = self._catalog.numbering
        self._rings = np.zeros((_DEEPEST, 0, _WIDTH))  # Streams in step then write side by side.
        self._streams = np.zeros((0, _ALARM_SLOT + 1), dtype=np.int64)
        alarms = MOST_ALARMS * self._watching
        self._stretches = np.zeros((alarms, _BEFORE_ALARM + _AFTER_ALARM, _WIDTH))
        self._alarms = np.full((alarms, _ROOM + 1), -1)
        self._totals = np.zeros(2, dtype=np.int64)  # Of observations, and of alarms.

    def is_of(self, machine: BaseMachine) -> bool:
        return self._catalog is machine.catalog

    def latest(self, row: int) -> Floats:
        if row >= len(self._streams) or self._numbering is not self._catalog.numbering:
            return np.zeros((0, _WIDTH))
        count, depth = self._streams[row, _COUNT], len(self._rings)
        return np.asarray(self._rings[np.arange(max(0, count - depth), count) % depth, row])

    def around_alarm(self, row: int, episode: int) -> Floats | None:
        matches = (self._alarms[:, _ROW] == row) & (self._alarms[:, _EPISODE] == episode)
        for slot in np.flatnonzero(matches):
            return np.array(self._stretches[slot, : self._alarms[slot, _LENGTH]])
        return None

    def last_orders(self, rows: Codes) -> Ints:
        """When each last took an observation, or 0 if that was before this history began."""
        known, orders = rows < len(self._streams), np.zeros(len(rows), dtype=np.int64)
        orders[known] = self._streams[rows[known], _LAST_ORDER]
        return orders

    def _observe(self, seen: Seen) -> None:
        if self._numbering is not self._catalog.numbering:
            self._clear()
        if len(self._streams) < min(len(self._catalog.marks), MOST_POINTS // _SHALLOWEST):
            self._grow()
        if self._watching:
            shown, beside = seen.looks[:, OBSERVED], seen.looks[:, EXPECTED]
        else:
            shown = beside = seen.values[:, VALUE]
            if seen.values.shape[1] > ARM:
                arms = self._has_arms[seen.entry]
                beside = np.where(arms, seen.values[:, ARM], seen.values[:, WEIGHT])
            elif seen.values.shape[1] > WEIGHT:
                beside = seen.values[:, WEIGHT]
        _record(
            np.ascontiguousarray(seen.rows),  # One layout, so that it is compiled only once.
            np.ascontiguousarray(seen.time),
            np.ascontiguousarray(shown),
            np.ascontiguousarray(beside),
            seen.looks,
            seen.kinds,
            seen.fates,
            self._rings,
            self._streams,
            self._stretches,
            self._alarms,
            self._totals,
        )

    def _grow(self) -> None:
        possible = self._most_rows * (self._catalog.max_instances or 1)
        size = min(len(self._catalog.marks) * 3 // 2, possible, MOST_POINTS // _SHALLOWEST)
        size = max(size, min(len(self._catalog.marks), MOST_POINTS // _SHALLOWEST))
        rings = np.zeros((min(_DEEPEST, MOST_POINTS // size), size, _WIDTH))
        _move(self._rings, rings, self._streams)
        self._rings = rings
        self._streams = np.pad(self._streams, ((0, size - len(self._streams)), (0, 0)))


@kernel
def _move(old: Floats, new: Floats, streams: Ints) -> None:
    for row in range(len(streams)):
        count = streams[row, _COUNT]
        for at in range(max(0, count - len(new)), count):
            for column in range(_WIDTH):
                new[at % len(new), row, column] = old[at % len(old), row, column]


@lean_kernel
def _record(
    rows: Codes,
    times: Ints,
    shown: Floats,
    beside: Floats,
    looks: Floats,
    kinds: Fates,
    fates: Fates,
    rings: Floats,
    streams: Ints,
    stretches: Floats,
    alarms: Ints,
    totals: Ints,
) -> None:
    depth = len(rings)
    for i in range(len(rows)):
        row = rows[i]
        if fates[i] != _USED or row >= len(streams):
            continue
        if looks[i, N] <= streams[row, _LAST_SIZE]:  # A new round has begun.
            streams[row, _COUNT] = 0
        totals[0] += 1
        at = unsigned(streams[row, _COUNT]) % unsigned(depth)
        streams[row, _COUNT] += 1
        streams[row, _LAST_ORDER], streams[row, _LAST_SIZE] = totals[0], looks[i, N]
        looked = kinds[i] == CHECKPOINT or kinds[i] == LAST_CHECKPOINT
        rings[at, row, ORDER], rings[at, row, SIZE] = totals[0], looks[i, N]
        rings[at, row, SHOWN], rings[at, row, BESIDE] = shown[i], beside[i]
        rings[at, row, TIME] = times[i]
        rings[at, row, P_VALUE] = looks[i, P] if looked else np.nan
        if not len(alarms):
            continue
        rings[at, row, THRESHOLD] = looks[i, NEEDED]
        slot = streams[row, _ALARM_SLOT]
        if alarms[slot, _ROW] == row and alarms[slot, _LENGTH] < alarms[slot, _ROOM]:
            for column in range(_WIDTH):
                stretches[slot, alarms[slot, _LENGTH], column] = rings[at, row, column]
            alarms[slot, _LENGTH] += 1
        if looks[i, EVENT] == ALARM:
            slot = streams[row, _ALARM_SLOT] = totals[1] % len(alarms)
            totals[1] += 1
            count = streams[row, _COUNT]
            length = min(count, depth, _BEFORE_ALARM)
            alarms[slot, _ROW], alarms[slot, _EPISODE] = row, looks[i, EPISODE]
            alarms[slot, _LENGTH], alarms[slot, _ROOM] = length, length + _AFTER_ALARM
            for j in range(length):
                for column in range(_WIDTH):
                    stretches[slot, j, column] = rings[(count - length + j) % depth, row, column]
