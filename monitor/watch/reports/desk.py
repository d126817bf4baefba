"""Watches a hypothesis with `reported`, one bucket of reports at a time.

    reports --> triangle --+--> open buckets --> nowcast ---+--> alarms
                           +--> complete buckets --> detector

The two tests have half of the level each, so their false alarms add up to at most the budget.
"""

from bisect import bisect_left
from collections.abc import Iterator
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from monitor.compiled import Bools, Codes, Floats, Ints
from monitor.family.tables import Growing
from monitor.stats.base import N
from monitor.watch.calendar import Calendar
from monitor.watch.change_test import ChangeTest
from monitor.watch.looks import EPISODE, EVENT, OPEN, PHASE
from monitor.watch.records import Record, record, rows_as, width_of
from monitor.watch.reports import alarms, marks, nowcast
from monitor.watch.reports.triangle import Cases, Stored, Triangle, horizon_of


class Counts(NamedTuple):
    """For the detector."""

    slots: Codes
    counts: Floats
    times: Ints


class Early(NamedTuple):
    slot: int
    case: int
    """Which of a bucket's cases brought it about, or -1 for its end."""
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
        self.crowding = 1.0
        self.table = Growing(width_of(self._layout), np.float64)

    def streams(self, count: int = 0) -> Record:
        """By slot. There are then at least so many."""
        if (known := len(self.table)) < count:
            self.table.append(count - known)
            new = rows_as(self._layout, self.table.rows)[known:]
            new["covered_until"], new["warm"] = -np.inf, self._test.learner is None
        return rows_as(self._layout, self.table.rows)

    def take(self, start: int, cases: Cases, declared: Codes, state: Floats) -> Iterator[Counts]:
        """Move on to a bucket of reports. The caller tests each of these before the next."""
        streams, triangle = self.streams(len(state)), self.triangle
        moves = [] if self.is_at(start) else triangle.moves_to(start, streams)
        triangle.stored.reports += float(cases.counts.sum())
        for to_come, opened in zip(range(len(moves) - 1, -1, -1), moves, strict=True):
            triangle.open(opened, streams)
            streams["known_for"][declared] = np.maximum(streams["known_for"][declared], 1)
            ages = cases.delays - to_come
            if opened == moves[0]:
                yield from self._file(cases, ages)
            else:
                triangle.file(cases, np.where(ages == 0, 0, -1), streams)
            if self._test.learner:
                self._forecast(streams, state)
            if to_come:
                yield self.complete()
        if not moves:
            yield from self._file(cases, cases.delays)
        if self._test.learner is None:
            streams["means"][:, : triangle.stored.whole] = self._test.null * (
                self._test.weight or 1
            )

    def is_at(self, start: int) -> bool:
        return self.triangle.stored.starts[:1] == [start]

    def _file(self, cases: Cases, ages: Ints) -> Iterator[Counts]:
        streams = self.streams()
        self.triangle.file(cases, ages, streams)
        if overdue := list(self.triangle.overdue(cases, ages)):
            times, slots, counts = map(np.array, zip(*overdue, strict=True))
            tested = streams["n"][slots] > 0
            yield Counts(slots[tested].astype(np.int32), counts[tested], times[tested])

    def complete(self) -> Counts:
        start, slots, counts, is_whole = self.triangle.complete(self.streams())
        if not is_whole:
            tested = (counts > 0) & (not self._test.needs_whole_buckets)
            slots, counts = slots[tested], counts[tested]
        return Counts(slots, counts, np.full(len(slots), start))

    def _forecast(self, streams: Record, state: Floats) -> None:
        found = self._test.forecasts(state, self.triangle.stored.starts[0])
        streams["means"][:, 0], made = found[:, 0], found[:, 0] > 0
        for column, name in enumerate(("dispersion", "doubt", "warm"), 1):
            streams[name][made] = found[made, column]

    def share_out(self, watched: Codes) -> Codes:
        """Set the evidence that an early alarm needs. `watched` are the slots not yet retired."""
        streams = self.streams()
        watched = (
            watched[streams["known_for"][watched] > 0] if self._test.sign >= 0 else watched[:0]
        )
        streams["needed_now"] = 0
        streams["needed_now"][watched] = self._test.threshold_among(len(watched)) * self.crowding
        return watched

    def glance(self, cases: Cases, slots_in_all: int, priming: bool) -> list[Early]:
        """File cases of the bucket that is under way, and find any that completes an alarm.

        The counts only grow, so this merely brings forward what the bucket's end would find.
        """
        streams, slots = self.streams(slots_in_all), np.unique(cases.slots)
        slots = slots[(streams["needed_now"][slots] > 0) & (streams["open_for"][slots] == 0)]
        before, found = streams[slots], []
        self.triangle.stored.reports += float(cases.counts.sum())
        self.triangle.file(cases, cases.delays, streams)
        for index in np.flatnonzero(self._alarming(streams[slots])).tolist():
            slot = int(slots[index])
            theirs = np.flatnonzero(cases.slots == slot)
            last, then = self._first_alarming(before[index : index + 1], cases, theirs)
            seen = nowcast.look(then, self._test.learner is None)
            early = self._follow(slot, seen, 0, then["known_for"][0], priming)
            found += [early._replace(case=int(theirs[last]))] * bool(early.event)
        return sorted(found, key=attrgetter("case"))

    def _first_alarming(self, before: Record, cases: Cases, theirs: Ints) -> tuple[int, Record]:
        """Which of one stream's cases that is, and a copy of the stream as it was then."""

        def after(last: int) -> Record:
            stream, some = before.copy(), theirs[: last + 1]
            alone = Cases(np.zeros(len(some), np.int32), cases.delays[some], cases.counts[some])
            self.triangle.file(alone, alone.delays, stream)
            return stream

        last = bisect_left(range(len(theirs) - 1), True, key=lambda k: self._alarming(after(k))[0])
        return last, after(last)

    def _alarming(self, streams: Record) -> Bools:
        seen, starts = (
            nowcast.look(streams, self._test.learner is None),
            self.triangle.stored.starts,
        )
        evidence = alarms.evidence_of(seen, streams["covered_until"][:, None], starts)
        return np.asarray(evidence.max(axis=1) >= streams["needed_now"])

    def look_early(self, watched: Codes, priming: bool) -> Iterator[Early]:
        """At the end of a bucket of reports."""
        streams, is_stated = self.streams(), self._test.learner is None
        if not len(watched := self.share_out(watched)):
            return
        seen, was_open = nowcast.look(streams, is_stated), streams["open_for"] > 0
        nowcast.learn(streams, seen, ~was_open & (streams["known_for"] > 0), is_stated)
        notable = was_open | (seen.p_values.min(axis=1) * streams["needed_now"] <= 1)
        for slot in watched[notable[watched]].tolist():
            early = self._follow(slot, seen, slot, streams["known_for"][slot], priming)
            if early.event:
                yield early

    def _follow(
        self, slot: int, seen: nowcast.Nowcast, index: int, known_for: float, priming: bool
    ) -> Early:
        stream, starts = self.streams()[slot], self.triangle.stored.starts
        own = nowcast.Nowcast(*(each[index] for each in seen))
        event = alarms.follow(stream, own, starts, self._test.learner is None, priming)
        n = int(stream["n"] + min(known_for, len(starts)))
        if stream["open_for"] == 1:
            stream["onset_n"] = max(n - stream["window"] + 1, 1)
        return Early(slot, -1, event, n, stream)

    def hold_mark(self, slot: int, mark: int) -> bool:
        stored = self.triangle.stored
        return marks.hold(stored.marks, slot, self.streams()[slot], mark, stored.starts)

    def pass_on_marks(self, state: Floats, slots: Codes, times: Ints, looks: Floats) -> None:
        """Before the detector's looks are rewritten."""
        stored, learner = self.triangle.stored, self._test.learner
        if not (stored.marks and learner):
            return
        for slot, mark in marks.due(
            stored.marks, self.streams(), slots, times, looks, stored.starts
        ):
            if (pupil := learner.pupil(state, slot)).is_in_alarm:
                pupil.mark_open_alarm(mark)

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
