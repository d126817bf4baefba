"""Watches a hypothesis with `reported`, one bucket of reports at a time.

    reports --> triangle --+--> open buckets --> nowcast ---+--> alarms
                           +--> complete buckets --> detector

The two tests have half of the level each, so their false alarms add up to at most the budget.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from monitor.compiled import Codes, Floats, Ints
from monitor.family.tables import Growing
from monitor.stats.base import N
from monitor.watch.calendar import Calendar
from monitor.watch.change_test import ChangeTest
from monitor.watch.looks import EPISODE, EVENT, OPEN, PHASE
from monitor.watch.records import Record, record, rows_as, width_of
from monitor.watch.reports import alarms, nowcast
from monitor.watch.reports.triangle import Cases, Stored, Triangle, horizon_of


class Counts(NamedTuple):
    """For the detector."""

    slots: Codes
    counts: Floats
    times: Ints


class Early(NamedTuple):
    slot: int
    event: int
    n: int
    stream: Record


class Desk:
    def __init__(self, test: ChangeTest, calendar: Calendar, lateness: int) -> None:
        self._test, self.triangle = (
            test,
            Triangle(calendar, horizon_of(calendar, lateness), Stored()),
        )
        ages = self.triangle.horizon + 1
        self._layout = record(
            "known_for", "n", *alarms.FIELDS, cases=("f8", (ages,)), **nowcast.parts(ages)
        )
        self.table = Growing(width_of(self._layout), np.float64)

    def streams(self, count: int = 0) -> Record:
        """By slot. There are then at least so many."""
        if (known := len(self.table)) < count:
            self.table.append(count - known)
            new = rows_as(self._layout, self.table.rows)[known:]
            new["covered_until"], new["warm"] = -np.inf, self._test.learner is None
        return rows_as(self._layout, self.table.rows)

    def take(self, start: int, cases: Cases, declared: Codes, state: Floats) -> Iterator[Counts]:
        """File a bucket of reports. The caller tests what is given, before the next is made."""
        streams, triangle = self.streams(len(state)), self.triangle
        moves = triangle.moves_to(start, streams)
        triangle.stored.reports += len(cases.slots)
        for to_come, opened in zip(range(len(moves) - 1, -1, -1), moves, strict=True):
            triangle.open(opened, streams)
            streams["known_for"][declared] = np.maximum(streams["known_for"][declared], 1)
            ages = cases.delays - to_come
            if opened == moves[0]:
                triangle.file(cases, ages, streams)
                if overdue := list(triangle.overdue(cases, ages)):
                    times, slots, counts = map(np.array, zip(*overdue, strict=True))
                    tested = streams["n"][slots] > 0
                    yield Counts(slots[tested].astype(np.int32), counts[tested], times[tested])
            else:
                triangle.file(cases, np.where(ages == 0, 0, -1), streams)
            self._forecast(streams, state)
            if to_come:
                yield self.complete()

    def complete(self) -> Counts:
        start, slots, counts, is_whole = self.triangle.complete(self.streams())
        if not is_whole:
            tested = (counts > 0) & (not self._test.needs_whole_buckets)
            slots, counts = slots[tested], counts[tested]
        return Counts(slots, counts, np.full(len(slots), start))

    def _forecast(self, streams: Record, state: Floats) -> None:
        test, stored = self._test, self.triangle.stored
        assert test.weight is not None
        if test.learner is None:
            streams["means"][:, : stored.whole] = test.null * test.weight
            return
        found = test.forecasts(state, stored.starts[0])
        streams["means"][:, 0], made = found[:, 0], found[:, 0] > 0
        for column, name in enumerate(("dispersion", "doubt", "warm"), 1):
            streams[name][made] = found[made, column]

    def look_early(self, watched: Codes, priming: bool) -> Iterator[Early]:
        """`watched` are the slots that have not been retired."""
        streams, starts = self.streams(), self.triangle.stored.starts
        watched = watched[streams["known_for"][watched] > 0]
        if self._test.sign < 0 or not len(watched):
            return
        is_stated, needed = self._test.learner is None, self._test.threshold_among(len(watched))
        seen, was_open = nowcast.look(streams, is_stated), streams["open_for"] > 0
        nowcast.learn(streams, seen, ~was_open & (streams["known_for"] > 0), is_stated)
        notable = was_open | (seen.p_values.min(axis=1) * needed <= 1)
        for slot in watched[notable[watched]].tolist():
            stream, own = streams[slot], nowcast.Nowcast(*(each[slot] for each in seen))
            event = alarms.follow(stream, own, starts, needed, is_stated, priming)
            n = int(stream["n"] + min(stream["known_for"], len(starts)))
            if stream["open_for"] == 1:
                stream["onset_n"] = max(n - stream["window"] + 1, 1)
            if event:
                yield Early(slot, event, n, stream)

    def merge(
        self, slots: Codes, times: Ints, looks: Floats, overtaken: Floats, priming: bool
    ) -> None:
        """Rewrite the detector's looks, so that they tell of the alarms that are announced."""
        streams, starts = self.streams(), self.triangle.stored.starts
        tested = looks[:, N] > 0
        np.maximum.at(streams["n"], slots, looks[:, N])
        notable = (looks[:, EVENT] > 0) | (looks[:, PHASE] == OPEN)
        busy = (streams["announced"] > 0) | (streams["complete_open"] > 0)
        busy[slots[notable]] = True
        looks[:, EPISODE] = streams["rounds"][slots]
        for i in np.flatnonzero(tested & busy[slots]).tolist():
            stream = streams[slots[i]]
            alarms.merge(stream, looks[i], overtaken[i], int(times[i]), starts, priming)
            looks[i, EPISODE] = stream["rounds"]
