"""Counts raw events into event-time buckets, which then become a watched stream's observations.

A bucket closes when the watermark passes its end. The watermark is the event time that every
partition of the source has reached, less the allowed lateness. A partition that has been read to
its end and gone idle does not hold it back. A bucket in which the source sent anything at all gives
a zero for each known stream that had no event. A bucket in which it sent nothing is skipped.
"""

from collections.abc import Iterator
from typing import NamedTuple

import msgspec
import numpy as np

from monitor.compiled import Bools, Codes, Floats, Ints, kernel
from monitor.family.observations import NO_TIME, Origin
from monitor.watch.calendar import Calendar

_SUSPECT_JUMP = 100
"""In buckets. One mistyped date must not make all that follows it late."""


class Closed(NamedTuple):
    start: int
    rows: Codes
    sums: Floats
    """For each row: the sum of the values, the sum of the weights, and the number of records."""


class Stored(msgspec.Struct):
    reached: dict[int, tuple[int, int]] = {}
    """By partition: the event time that it has reached, and that of its last record."""
    idle: list[int] = []
    closed_until: int = NO_TIME
    open: dict[int, dict[int, list[float]]] = {}
    """By start, then by the stream's row."""
    known: list[int] = []
    """The rows that get zeros."""
    gaps: int = 0
    last_closed: int = NO_TIME


class Buckets:
    def __init__(self, calendar: Calendar, lateness: int, stored: Stored) -> None:
        self._calendar, self._lateness, self.stored = calendar, lateness, stored

    def lateness_of(self, times: Ints, origin: Origin) -> tuple[Ints, Bools]:
        """Each record's bucket, and whether that had closed before it came. This moves time on."""
        stored = self.stored
        stored.idle = [each for each in stored.idle if each != origin.partition]
        reached, previous = stored.reached.get(origin.partition, (NO_TIME, NO_TIME))
        furthest = max((each for each, _ in stored.reached.values()), default=NO_TIME)
        marks = _advance(times, reached, previous, furthest, _SUSPECT_JUMP * self._calendar.length)
        stored.reached[origin.partition] = int(marks[-1]), int(times[-1])
        others = min(self._awaited(origin, but=origin.partition), default=np.iinfo(np.int64).max)
        watermarks = np.maximum(np.minimum(marks[:-1], others), NO_TIME + self._lateness)
        starts, ends = self._calendar.bounds(times)
        return starts, ends <= np.maximum(watermarks - self._lateness, stored.closed_until)

    def note_idle(self, partition: int) -> None:
        self.stored.idle = sorted({*self.stored.idle, partition})

    def touch(self, starts: Ints) -> None:
        """The source was alive in these buckets."""
        for start in np.unique(starts).tolist():
            self.stored.open.setdefault(start, {})

    def add(self, starts: Ints, rows: Codes, sums: Floats) -> None:
        cells, inverse = np.unique(np.column_stack([starts, rows]), axis=0, return_inverse=True)
        held = [self.stored.open[start].setdefault(row, [0.0] * 3) for start, row in cells.tolist()]
        totals = np.array(held).reshape(-1, 3)
        np.add.at(totals, inverse, sums)  # One at a time, so that batching changes no rounding.
        for cell, total in zip(held, totals.tolist(), strict=True):
            cell[:] = total

    def close(self, origin: Origin) -> Iterator[Closed]:
        stored = self.stored
        everyone = [reached for reached, _ in stored.reached.values()]
        reached = min(self._awaited(origin), default=max(everyone, default=NO_TIME))
        stored.closed_until = max(stored.closed_until, reached - self._lateness, NO_TIME)
        starts = np.array(sorted(stored.open), dtype=np.int64)
        for start in starts[self._calendar.bounds(starts)[1] <= stored.closed_until].tolist():
            if stored.last_closed != NO_TIME:
                stored.gaps += round((start - stored.last_closed) / self._calendar.length) - 1
            stored.last_closed = start
            sums = stored.open.pop(start)
            stored.known = sorted({*stored.known, *sums})
            table = np.array([sums.get(row, [0.0] * 3) for row in stored.known]).reshape(-1, 3)
            yield Closed(start, np.array(stored.known, dtype=np.int32), table)

    def _awaited(self, origin: Origin, but: int | None = None) -> list[int]:
        awaited = set(range(origin.partitions)) - {*self.stored.idle, but}
        return [self.stored.reached.get(each, (NO_TIME,))[0] for each in awaited]


@kernel
def _advance(times: Ints, reached: int, previous: int, furthest: int, jump: int) -> Ints:
    """The time reached before each record, and after the last. A leap needs a second record."""
    marks = np.empty(len(times) + 1, dtype=np.int64)
    marks[0] = reached
    for i in range(len(times)):
        plausible = times[i] - jump <= max(reached, furthest)
        reached = max(reached, times[i] if plausible else min(times[i], previous))
        marks[i + 1], previous = reached, times[i]
    return marks
