"""Files each bucket of reports under the buckets in which its cases happened.

A bucket stays open until it is `horizon` buckets old. Then it is complete, and goes to the
detector, and a case that comes later still is a correction to it.
"""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import msgspec
import numpy as np

from monitor.compiled import Codes, Floats, Ints
from monitor.durations import DAY
from monitor.watch.calendar import Calendar
from monitor.watch.records import Record
from monitor.watch.reports.marks import Marks

_LEAST_HORIZON, _LEAST_HORIZON_IN_WEEKS = 28, 8
MOST_HORIZON = 1_000
_PLAUSIBLE_SILENCE = 10.0
"""In expected cases. Chance gives none, where so many are due, once in 22,000 times."""


def horizon_of(calendar: Calendar, lateness: int) -> int:
    least = _LEAST_HORIZON if calendar.length < 7 * DAY else _LEAST_HORIZON_IN_WEEKS
    return max(least, -(-lateness // calendar.length))


class Stored(msgspec.Struct):
    starts: list[int] = []
    """Of the open buckets, newest first."""
    whole: int = 0
    """How many of the newest began after reporting had. The others lack their first reports."""
    reports: float = 0.0
    buckets: int = 0
    """These two give the source's usual rate."""
    marks: Marks = {}
    """Those that wait for open buckets."""


class Cases(NamedTuple):
    slots: Codes
    delays: Ints
    counts: Floats


class Complete(NamedTuple):
    start: int
    slots: Codes
    counts: Floats
    is_whole: bool


class Triangle:
    """A stream's `cases` are by age, and `known_for` counts its buckets, from its first case."""

    def __init__(self, calendar: Calendar, horizon: int, stored: Stored) -> None:
        self._calendar, self.horizon, self.stored = calendar, horizon, stored

    def moves_to(self, start: int, streams: Record) -> list[int]:
        """The buckets to open, oldest first. At the start, or after an outage, it begins afresh."""
        stored = self.stored
        gap = round((start - stored.starts[0]) / self._calendar.length) if stored.starts else 0
        due = gap * stored.reports / max(stored.buckets, 1)
        if gap <= 0 or (gap > self.horizon and not 0 < due < _PLAUSIBLE_SILENCE):
            stored.starts, stored.whole, gap = self._back_from(start, self.horizon + 2)[1:], 0, 1
            streams["cases"] = streams["means"] = 0
        return self._back_from(start, gap)[::-1]

    def open(self, start: int, streams: Record) -> None:
        stored = self.stored
        stored.starts, stored.buckets = [start, *stored.starts[:-1]], stored.buckets + 1
        stored.whole = min(stored.whole + 1, len(stored.starts))
        streams["known_for"] += streams["known_for"] > 0
        for name in ("cases", "means"):
            streams[name][:, 1:], streams[name][:, 0] = streams[name][:, :-1].copy(), 0

    def file(self, cases: Cases, ages: Ints, streams: Record) -> None:
        """Those whose ages are those of open buckets."""
        here = (ages >= 0) & (ages <= self.horizon)
        np.add.at(streams["cases"], (cases.slots[here], ages[here]), cases.counts[here])
        np.maximum.at(streams["known_for"], cases.slots[here], ages[here] + 1)

    def complete(self, streams: Record) -> Complete:
        slots = np.flatnonzero(streams["known_for"] > self.horizon).astype(np.int32)
        is_whole = self.stored.whole > self.horizon
        return Complete(self.stored.starts[-1], slots, streams["cases"][slots, -1], is_whole)

    def overdue(self, cases: Cases, ages: Ints) -> Iterator[tuple[int, int, float]]:
        """The start, slot and count of those whose buckets are complete, oldest first."""
        late, found = ages > self.horizon, Counter[tuple[int, int]]()
        length = self._calendar.length
        middles = self.stored.starts[0] + length // 2 - ages[late] * length
        starts = self._calendar.bounds(middles)[0].tolist()
        slots, counts = cases.slots[late].tolist(), cases.counts[late].tolist()
        for start, slot, count in zip(starts, slots, counts, strict=True):
            found[start, slot] += count
        return ((*key, count) for key, count in sorted(found.items()))

    def _back_from(self, start: int, count: int) -> list[int]:
        """A local day is never half a day off its usual length."""
        length = self._calendar.length
        middles = start + length // 2 - np.arange(count) * length
        starts: list[int] = self._calendar.bounds(middles)[0].tolist()
        return starts
