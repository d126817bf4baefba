"""The family under `watch`. No alarm affects another stream's level, so it needs no driver."""

import math
from collections.abc import Iterator
from datetime import datetime
from operator import itemgetter
from typing import Any

import numpy as np
from msgspec import structs

from monitor.compiled import Codes, Floats, Ints, lean_kernel
from monitor.family.base import BaseMachine
from monitor.family.decision import Decision, Reason
from monitor.family.looks import CHECKPOINT, copy_look
from monitor.family.names import labels_of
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
from monitor.watch.change_test import Batch, ChangeTest, Tables
from monitor.watch.clock import FATE
from monitor.watch.laws import E_VALUE, LEVEL, RATE
from monitor.watch.looks import (
    ALARM,
    CHANGE,
    CHANGES,
    EPISODE,
    EVENT,
    EXPECTED,
    NEEDED,
    NEW_NORMAL,
    ONSET_N,
    ONSET_TIME,
    OPEN,
    OVERTAKEN,
    PHASE,
    PRIMING,
    TIME,
)
from monitor.watch.plan import WatchPlan, lateness_of

_LARGEST_PASS = 8_192
_NO_OWNERS = np.zeros(_LARGEST_PASS, dtype=np.int32)
_REASONS: dict[int, Reason] = {NEW_NORMAL: "horizon", OVERTAKEN: "implied"}
_USED, _UNUSED, _ZERO = map(int, (Fate.USED, Fate.UNUSED, Fate.ZERO))


class WatchMachine(BaseMachine):
    def __init__(self, plan: WatchPlan) -> None:
        super().__init__(plan)
        self.tests = {e: test for e, test in plan.tests.items() if isinstance(test, ChangeTest)}
        self._live = {entry: Growing(1, np.float64) for entry in self.tests}
        self._pools = {e: Growing(test.pool_size, np.float64) for e, test in self.tests.items()}
        self._looks, self._overtaken = np.zeros((2, _LARGEST_PASS, plan.look_width))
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
        live = {f"live {entry}": table for entry, table in self._live.items()}
        pools = {f"pools {entry}": table for entry, table in self._pools.items()}
        return self.catalog.stored_tables() | live | pools

    def tables_of(self, entry: int) -> Tables:
        live, pools = self._live[entry], self._pools[entry]
        for table in (live, pools):
            table.append(len(self.catalog.instances) - len(table))
        return Tables(self.catalog.states[entry][0].rows, live.rows, pools.rows)

    def level_of(self, row: int) -> float:
        entry = int(self.catalog.marks.rows[row, NUMBER]) % len(self.tests)
        return float(1 / (self.catalog.evidence.rows[row, NEEDED] or self.tests[entry].strictest))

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
        tables, marks = self.tables_of(entry), catalog.marks.rows
        for start in range(0, len(rows), _LARGEST_PASS):
            part = slice(start, start + _LARGEST_PASS)
            looks = self._looks[: len(rows[part])]
            looks.fill(0)
            owners = marks[rows[part], INSTANCE] if self.design.max_instances else _NO_OWNERS
            batch = Batch(slots_of(rows[part], marks), owners, values[part], times[part])
            ticks = test.watch(tables, batch, looks, self._overtaken)
            _absorb(rows[part], looks, marks, catalog.evidence.rows, fates[part])
            if test.timed:
                refused = (ticks[:, FATE] > 0) & (fates[part] == _ZERO)
                fates[part][refused] = ticks[refused, FATE]
            for index in np.flatnonzero(looks[:, EVENT]).tolist():
                at, ended = start + index, self._overtaken[index]
                made = [ended, looks[index]] if ended[EVENT] else [looks[index]]
                if fates[at] == _USED:
                    time = to_datetime(int(times[at]))
                    found += [(at, self._decision(int(rows[at]), look, time)) for look in made]
                ended[EVENT] = 0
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
        hypothesis, stream = self.design.hypotheses[entry], self.catalog.stream_labels[row]
        return Decision(
            family=self.design.name,
            instance=self.catalog.instance_labels[mark[INSTANCE]],
            round=self.catalog.rounds_before + int(look[EPISODE]),
            hypothesis=hypothesis.name,
            stream=stream,
            decision="reject" if event == ALARM else "resolve",
            reason=_REASONS.get(int(event), "boundary"),
            n=int(look[N]),
            statistic=finite(look[STATISTIC]),
            p_value=float(look[P]),
            level=float(1 / (look[NEEDED] or self.tests[entry].strictest)),
            estimate=None if self.tests[entry].kind == E_VALUE else finite(look[ESTIMATE]),
            guarantee=self.tests[entry].guarantee,
            time=time,
            onset=None if math.isnan(onset) else to_datetime(int(onset)),
            onset_n=int(look[ONSET_N]),
            baseline=finite(look[EXPECTED]),
            new_normal=bool(event == NEW_NORMAL),
            change=CHANGES[int(look[CHANGE])],
            labels=labels_of(hypothesis.by_fields, stream),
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
        if self.design.budget and look[N]:
            self.tables_of(int(mark[NUMBER]) % len(self.tests)).live[mark[INSTANCE]] -= 1
        blank = {"onset": None, "onset_n": None, "estimate": None, "change": None}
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
