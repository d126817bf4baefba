"""The observations of a family's streams, for charts, within a bound on their number.

All its streams share that bound, so each keeps fewer points as more appear.
"""

import numpy as np

from monitor.compiled import Codes, Ints
from monitor.config.schema import Service
from monitor.family.base import BaseMachine
from monitor.family.observations import Seen
from monitor.family.tables import NONE
from monitor.history import points
from monitor.history.points import (
    AFTER_ALARM,
    ALARMS,
    AT,
    BEFORE_ALARM,
    BLOCK,
    COUNT,
    KEPT,
    LAST_ORDER,
    LENGTH,
    POINT,
    ROW,
    STREAM_WIDTH,
    STRETCH_WIDTH,
    ring_edges,
)
from monitor.pieces import Arrays
from monitor.stats.base import ARM, VALUE, WEIGHT
from monitor.watch.looks import EPISODE
from monitor.watch.records import Record
from monitor.watch.roster import Roster
from monitor.watch.rulings import Alarm

MOST_ALARMS = 400
_DEEPEST, _SHALLOWEST = 8_192, 4
_WHOLE_POINT = np.dtype((np.void, POINT.itemsize))
"""NumPy copies a record field by field, which is many times slower."""
_POINTS_AT_ONCE = 2**13
"""More would need fresh pages from the system, while decisions wait."""
_ARRAYS = ("rings", "streams", "stretches", "table", "totals")


class History:
    def __init__(self, machine: BaseMachine, most_points: int = Service.max_history_points) -> None:
        self._most_points, self.watching = most_points, machine.design.procedure == "watch"
        self.rings = np.zeros((_DEEPEST, 0), POINT)  # Streams in step then write side by side.
        self._streams = np.zeros((0, STREAM_WIDTH), np.int64)
        alarms = MOST_ALARMS if self.watching and most_points else 0
        self._stretches = np.zeros((alarms, BEFORE_ALARM + AFTER_ALARM), POINT)
        self._table = np.full((alarms, STRETCH_WIDTH), NONE, np.int64)
        self._totals = np.zeros(2, np.int64)
        self.alarms: list[Alarm | None] = [None] * alarms
        """That of each stretch. It outlasts its stream."""
        self._catalog = machine.catalog
        self.follow(machine)

    def follow(self, machine: BaseMachine) -> None:
        """A family keeps its rows through a live change, and loses them with its last round."""
        if machine.catalog.rounds_before != self._catalog.rounds_before:
            self._renumber(np.zeros(0, np.int64))
        self._catalog, design = machine.catalog, machine.design
        self._most_rows = sum(max(1, size) for size in machine.plan.procedure.sizes)
        self._has_arms = np.array([h.arm is not None for h in design.hypotheses])
        if self._most_points:
            machine.observers.append(self._observe)
            machine.catalog.on_renumbered.append(self._renumber)
            if isinstance(machine.catalog, Roster):
                machine.catalog.on_vacated.append(self._forget)

    def arrays(self) -> Arrays:
        arrays = self.rings, self._streams, self._stretches, self._table, self._totals
        return dict(zip(_ARRAYS, arrays, strict=True))

    def resume(self, arrays: Arrays, alarms: list[Alarm | None]) -> None:
        """The bound may have changed since."""
        if self._most_points:
            self.rings, self._streams, self._stretches, self._table, self._totals = (
                arrays[name] for name in _ARRAYS
            )
            self.alarms = alarms
            self._resize(min(len(self._streams), self._most_points // _SHALLOWEST))

    def of(self, row: int) -> Record:
        """All that is held of a stream, in its order."""
        if not 0 <= row < len(self._streams):
            return np.zeros(0, POINT)
        slots = np.flatnonzero(self._table[:, ROW] == row).tolist()
        found = np.concatenate([self.rings[:, row], *map(self._stretch, slots)])
        found = found[found["n"] > 0]
        return found[np.unique(found["n"], return_index=True)[1]]

    def around(self, alarm: Alarm) -> Record:
        found = self._stretch(self.alarms.index(alarm)) if alarm in self.alarms else self.of(NONE)
        return found[found["n"] > 0]

    def _stretch(self, slot: int) -> Record:
        return self._stretches[slot, : self._table[slot, LENGTH]]

    def counts(self, rows: Ints) -> Ints:
        return np.asarray(self._streams[rows, COUNT])

    def latest(self, rows: Ints) -> Record:
        return self.rings[(self.counts(rows) - 1) % ring_edges(len(self.rings))[1], rows]

    def last_orders(self, rows: Codes) -> Ints:
        """When each last took an observation, or 0 if that was before this history began."""
        known, orders = rows < len(self._streams), np.zeros(len(rows), dtype=np.int64)
        orders[known] = self._streams[rows[known], LAST_ORDER]
        return orders

    def _observe(self, seen: Seen) -> None:
        most = self._most_points // _SHALLOWEST
        if len(self._streams) < (rows := min(len(self._catalog.marks), most)):
            possible = self._most_rows * (self._catalog.max_instances or 1)
            self._resize(max(rows, min(rows * 5 // 4, possible, most)))
        values = beside = seen.values[:, VALUE]
        if not self.watching and seen.values.shape[1] > WEIGHT:
            beside = seen.values[:, WEIGHT]
            if seen.values.shape[1] > ARM:
                beside = np.where(self._has_arms[seen.entry], seen.values[:, ARM], beside)
        before, edges = int(self._totals[ALARMS]), ring_edges(len(self.rings))
        points.file(
            np.ascontiguousarray(seen.rows),  # One layout, so that it is compiled only once.
            np.ascontiguousarray(seen.time),
            np.ascontiguousarray(values),
            np.ascontiguousarray(beside),
            seen.looks,
            seen.kinds,
            seen.fates,
            self.watching,
            (self.rings, edges, self._streams, self._stretches, self._table, self._totals),
        )
        for count in range(before, self._totals[ALARMS])[-MOST_ALARMS:]:
            row, at = self._table[count % MOST_ALARMS, [ROW, AT]].tolist()
            number = self._catalog.rounds_before + int(seen.looks[at, EPISODE])
            self.alarms[count % MOST_ALARMS] = Alarm(*self._catalog.names_of(row), number)

    def _resize(self, size: int) -> None:
        depth = min(_DEEPEST, self._most_points // max(size, 1))
        if (depth, size) == self.rings.shape:
            return
        rings, kept = np.zeros((depth, size), POINT), min(size, len(self._streams))
        old, new = ring_edges(len(self.rings)), ring_edges(depth)
        counts, rows = self._streams[:kept, COUNT], np.arange(kept)
        source, target = self.rings.view(_WHOLE_POINT), rings.view(_WHOLE_POINT)
        for ring in range(min(len(old), len(new)) - 1):
            was, now = old[ring + 1] - old[ring], new[ring + 1] - new[ring]
            ages = np.arange(min(was, now, counts.max(initial=0)))[:, None]
            for some in np.array_split(ages, 1 + len(ages) * kept // _POINTS_AT_ONCE):
                ats = counts - 1 - some
                target[new[ring] + ats % now, rows] = source[old[ring] + ats % was, rows]
            counts = counts // BLOCK * KEPT
        self.rings = rings
        self._streams = np.pad(self._streams[:kept], ((0, size - kept), (0, 0)))

    def _forget(self, rows: Codes) -> None:
        rows = rows[rows < len(self._streams)]
        self.rings["n"][:, rows], self._streams[rows] = 0, 0
        self._table[np.isin(self._table[:, ROW], rows), ROW] = NONE

    def _renumber(self, former: Ints) -> None:
        """Only a family with no stretches, or with no rows left, is renumbered."""
        former = former[former < len(self._streams)]
        self.rings, self._streams = np.take(self.rings, former, axis=1), self._streams[former]
        self._table[:, ROW] = NONE
