"""The family under `watch`. Its streams never affect each other's levels, so it needs no driver."""

import math
from collections.abc import Iterator
from datetime import datetime
from operator import itemgetter
from typing import Any

import numpy as np
from msgspec import structs

from monitor.compiled import Codes, Floats, Ints, lean_kernel
from monitor.family.base import BaseMachine
from monitor.family.decision import Decision
from monitor.family.looks import CHECKPOINT, copy_look
from monitor.family.observations import (
    NO_TIME,
    TOTAL,
    Fate,
    Fates,
    Observations,
    Outcome,
    Seen,
    to_datetime,
    to_label,
)
from monitor.family.recorder import finite
from monitor.family.tables import (
    ACTIVE,
    INSTANCE,
    NONE,
    NUMBER,
    REJECTED,
    RETIRED,
    SAMPLE_SIZE,
    STATUS,
    Growing,
    slots_of,
)
from monitor.stats.base import ESTIMATE, STATISTIC, VALUE, WEIGHT, N, P
from monitor.watch.buckets import Buckets, Closed, Stored
from monitor.watch.calendar import Calendar
from monitor.watch.change_test import ChangeTest
from monitor.watch.detector import (
    ALARM,
    EPISODE,
    EVENT,
    EXPECTED,
    NEW_NORMAL,
    ONSET_N,
    ONSET_TIME,
    OPEN,
    PHASE,
    PRIMING,
    TIME,
)
from monitor.watch.layout import E_VALUE, LEVEL, RATE
from monitor.watch.plan import WatchPlan, lateness_of
from monitor.watch.pool import POOL_WIDTH

_LARGEST_PASS = 8_192
_USED, _UNUSED, _ZERO = map(int, (Fate.USED, Fate.UNUSED, Fate.ZERO))


class WatchMachine(BaseMachine):
    def __init__(self, plan: WatchPlan) -> None:
        super().__init__(plan)
        self._level = 1 / plan.procedure.threshold
        self.tests = {e: test for e, test in plan.tests.items() if isinstance(test, ChangeTest)}
        self._pools = Growing(POOL_WIDTH, np.float64)
        self._pools.append(len(self.tests))
        self.buckets = {
            entry: self._start_buckets(entry)
            for entry, h in enumerate(plan.design.hypotheses)
            if h.bucket
        }

    def _start_buckets(self, entry: int) -> Buckets:
        hypothesis = self.design.hypotheses[entry]
        labels = [*[TOTAL] * hypothesis.total, *filter(None, map(to_label, hypothesis.streams))]
        if hypothesis.max_streams:
            known = self.catalog.declare(entry, labels)[hypothesis.total :]
        else:
            known = [self.catalog.find(0, entry, None)]
        calendar = Calendar(hypothesis.bucket or "", hypothesis.timezone)
        return Buckets(calendar, lateness_of(hypothesis), Stored(known=known))

    def stored_tables(self) -> dict[str, Growing[Any]]:
        return self.catalog.stored_tables() | {"pools": self._pools}

    def level_of(self, row: int) -> float:
        return self._level

    def feed(self, observations: Observations) -> Outcome:
        fates = np.zeros(len(observations), dtype=np.int8)
        rows = self._resolve(observations)
        fates[rows < 0] = -rows[rows < 0]
        placed: list[tuple[int, Decision]] = []
        for entry in self.tests:
            ours = observations.entry == entry
            if entry in self.buckets and ours.any():
                made = self._count(entry, observations, np.flatnonzero(ours), rows, fates)
                placed += [(len(fates), decision) for decision in made]
                continue
            ours &= rows >= 0
            here = slice(None) if ours.all() else np.flatnonzero(ours)  # A slice copies nothing.
            values = self._values(entry, observations.values[here])
            fates[here], found = self._test(
                entry, rows[here], values, observations.time[here], observations.priming
            )
            placed += [(at if isinstance(here, slice) else int(here[at]), d) for at, d in found]
        return Outcome([decision for _, decision in sorted(placed, key=itemgetter(0))], fates)

    def _resolve(self, observations: Observations) -> Codes:
        real = ~np.isnan(observations.values[:, VALUE])
        if len(real) and real.all():
            return self._rows_for(observations)
        rows = np.full(len(observations), -Fate.SIGN_OF_LIFE, dtype=np.int32)
        if real.any():
            rows[real] = self._rows_for(observations.take(np.flatnonzero(real)))
        return rows

    def _values(self, entry: int, given: Floats) -> Floats:
        """As the detector reads them, but for the time."""
        values, weight = np.zeros((len(given), PRIMING + 1)), self.tests[entry].weight
        values[:, VALUE], values[:, WEIGHT] = (
            given[:, VALUE],
            given[:, WEIGHT] if weight is None else weight,
        )
        return values

    def _count(
        self, entry: int, observations: Observations, here: Ints, rows: Codes, fates: Fates
    ) -> Iterator[Decision]:
        buckets, origin = self.buckets[entry], observations.origin
        total = self.catalog.find(0, entry, TOTAL) if self.design.hypotheses[entry].total else NONE
        if origin.idle:
            buckets.note_idle(origin.partition)
        else:
            fates[here[(rows[here] == total) & (total != NONE)]] = Fate.TOO_MANY_STREAMS
            starts, late = buckets.lateness_of(observations.time[here], origin)
            fates[here[late & (fates[here] == Fate.USED)]] = Fate.LATE
            buckets.touch(starts[~late])
            used = fates[here] == Fate.USED
            sums = self._values(entry, observations.values[here[used]])[:, :3]
            sums[:, 2] = 1
            buckets.add(starts[used], rows[here[used]], sums)
        for closed in buckets.close(origin):
            tested, values = self._observations_of(entry, closed, total)
            times = np.full(len(tested), closed.start)
            yield from map(
                itemgetter(1), self._test(entry, tested, values, times, observations.priming)[1]
            )

    def _observations_of(self, entry: int, closed: Closed, total: int) -> tuple[Codes, Floats]:
        """A bucket of levels gives their mean, if it has any. One of counts gives their sum."""
        rows, sums, test = closed.rows, closed.sums, self.tests[entry]
        values = self._values(entry, sums)
        if test.kind == RATE:
            values[:, WEIGHT] = sums[:, WEIGHT]
        if test.kind == LEVEL:
            present = sums[:, 2] > 0
            rows, values = rows[present], values[present]
            values[:, VALUE] /= sums[present, 2]
        if total != NONE and len(rows) == len(closed.rows) > 0:
            rows, values = np.append(rows, np.int32(total)), np.vstack([values, values.sum(axis=0)])
        return rows, values

    def _test(
        self, entry: int, rows: Codes, values: Floats, times: Ints, priming: bool
    ) -> tuple[Fates, list[tuple[int, Decision]]]:
        catalog, test = self.catalog, self.tests[entry]
        values[:, TIME], values[:, PRIMING] = np.where(times == NO_TIME, np.nan, times), priming
        fates, found = np.empty(len(rows), dtype=np.int8), []
        for start in range(0, len(rows), _LARGEST_PASS):
            part = slice(start, start + _LARGEST_PASS)
            marks, state = catalog.marks.rows, catalog.states[entry][0].rows
            looks = np.zeros((len(rows[part]), self.plan.look_width))
            slots = slots_of(rows[part], marks)
            test.update(state, slots, values[part], looks, self._pools.rows[entry])
            _absorb(rows[part], looks, marks, catalog.evidence.rows, fates[part])
            for index in np.flatnonzero((looks[:, EVENT] > 0) & (fates[part] == _USED)).tolist():
                at = start + index
                found.append(
                    (at, self._decision(int(rows[at]), looks[index], to_datetime(int(times[at]))))
                )
            for observe in self.observers:
                entries, kinds = (
                    np.full(len(looks), entry, np.int32),
                    np.full(len(looks), CHECKPOINT, np.int8),
                )
                observe(
                    Seen(entries, rows[part], values[part], times[part], looks, kinds, fates[part])
                )
        return fates, found

    def _decision(self, row: int, look: Floats, time: datetime | None) -> Decision:
        mark, event = self.catalog.marks.rows[row], look[EVENT]
        entry, onset = mark[NUMBER] % len(self.tests), look[ONSET_TIME]
        return Decision(
            family=self.design.name,
            instance=self.catalog.instance_labels[mark[INSTANCE]],
            round=self.catalog.rounds_before + int(look[EPISODE]),
            hypothesis=self.design.hypotheses[entry].name,
            stream=self.catalog.stream_labels[row],
            decision="reject" if event == ALARM else "resolve",
            reason="horizon" if event == NEW_NORMAL else "boundary",
            n=int(look[N]),
            statistic=finite(look[STATISTIC]),
            p_value=float(look[P]),
            level=self._level,
            estimate=None if self.tests[entry].kind == E_VALUE else finite(look[ESTIMATE]),
            guarantee=self.tests[entry].guarantee,
            time=time,
            onset=None if math.isnan(onset) else to_datetime(int(onset)),
            onset_n=int(look[ONSET_N]),
            baseline=finite(look[EXPECTED]),
            new_normal=bool(event == NEW_NORMAL),
        )

    def wind_up(self, time: datetime | None) -> tuple[list[Decision], int]:
        alarmed = np.flatnonzero(self.catalog.marks.rows[:, STATUS] == REJECTED).tolist()
        resolutions = [self.retire_row(row, time)[0] for row in alarmed]
        # A retired stream's acceptance took the number after its last alarm.
        episodes = int(self.catalog.evidence.rows[:, EPISODE].max(initial=0))
        return resolutions, self.catalog.rounds_before + episodes + 1

    def retire_row(self, row: int, time: datetime | None) -> list[Decision]:
        """An open alarm is resolved first, so that nothing is left waiting for its end."""
        mark, look = self.catalog.marks.rows[row], self.catalog.evidence.rows[row]
        if mark[STATUS] == RETIRED:
            return []
        last = structs.replace(self._decision(row, look, time), reason="operator", new_normal=False)
        made = [structs.replace(last, decision="resolve")] if mark[STATUS] == REJECTED else []
        mark[STATUS] = RETIRED
        blank = {"onset": None, "onset_n": None, "estimate": None}
        return [*made, structs.replace(last, decision="accept", round=last.round + 1, **blank)]


@lean_kernel
def _absorb(rows: Codes, looks: Floats, marks: Codes, evidence: Floats, fates: Fates) -> None:
    for i in range(len(rows)):
        row = rows[i]
        if marks[row, STATUS] == RETIRED or looks[i, N] == 0:
            fates[i] = _UNUSED if marks[row, STATUS] == RETIRED else _ZERO
            continue
        fates[i] = _USED
        copy_look(looks[i], evidence[row])
        evidence[row, SAMPLE_SIZE] = looks[i, N]
        marks[row, STATUS] = REJECTED if looks[i, PHASE] == OPEN else ACTIVE
