"""The family under `watch`. Alarms re-arm and never end a round, so it needs no driver."""

from collections.abc import Iterator
from datetime import datetime
from itertools import pairwise
from operator import itemgetter
from typing import Any

import numpy as np
from msgspec import structs

from monitor.compiled import Bools, Codes, Floats, Ints, lean_kernel
from monitor.family.base import BaseMachine
from monitor.family.decision import Decision
from monitor.family.looks import CHECKPOINT, copy_look
from monitor.family.observations import (
    NO_TIME,
    Fate,
    Fates,
    Observations,
    Outcome,
    Seen,
    to_microseconds,
)
from monitor.family.tables import (
    ACTIVE,
    INSTANCE,
    REJECTED,
    RETIRED,
    SAMPLE_SIZE,
    SLOT,
    STATUS,
    Growing,
    slots_of,
)
from monitor.stats.base import VALUE, N
from monitor.watch import maintenance
from monitor.watch.archive import Archive
from monitor.watch.arrivals import Arrivals, Stray, arriving, held_at_gates, through_gates
from monitor.watch.bucketed import Bucketed
from monitor.watch.buckets import Rewound
from monitor.watch.change_test import ChangeTest, Tables, Terms
from monitor.watch.clock import FATE, LIVE, SHARED_WIDTH
from monitor.watch.looks import (
    ALARM,
    EPISODE,
    EVENT,
    EXPECTED,
    NEEDED,
    OPEN,
    PHASE,
    PRIMING,
    RECOVERED,
    TIME,
)
from monitor.watch.maintenance import Window
from monitor.watch.plan import WatchPlan
from monitor.watch.reports.alarms import describe
from monitor.watch.reports.desk import Early
from monitor.watch.roster import Roster
from monitor.watch.telling import decision_of, ending_of
from monitor.watch.timeline.gate import RESTARTED
from monitor.watch.timeline.passes import Batch
from monitor.watch.together.cohort import Cohort
from monitor.watch.together.cohort import Stored as StoredCohort
from monitor.watch.together.front import NEVER
from monitor.watch.together.pacing import in_step

_LARGEST_PASS = 8_192
_NO_OWNERS = np.zeros(_LARGEST_PASS, dtype=np.int32)
_USED, _UNUSED, _ZERO = map(int, (Fate.USED, Fate.UNUSED, Fate.ZERO))
_Tested = tuple[Fates, list[tuple[int, Decision]]]
"""What became of each observation, and the decisions after their positions."""


class WatchMachine(BaseMachine):
    plan: WatchPlan
    catalog: Roster

    def __init__(self, plan: WatchPlan, roster: Roster | None = None) -> None:
        super().__init__(plan, roster or Roster(plan))
        self.tests = {e: test for e, test in plan.tests.items() if isinstance(test, ChangeTest)}
        self._live = {entry: Growing(SHARED_WIDTH, np.float64) for entry in self.tests}
        self._pools = {e: Growing(test.pool_size, np.float64) for e, test in self.tests.items()}
        self._looks, self._overtaken = np.zeros((2, _LARGEST_PASS, plan.look_width))
        self.bucketed = {
            entry: Bucketed(self.catalog, entry, test)
            for entry, test in self.tests.items()
            if test.almanac.is_bucketed
        }
        self.desks = {e: each.desk for e, each in self.bucketed.items() if each.desk}
        self.archives = {entry: Archive() for entry in self.tests}
        self.windows: list[Window] = []
        """Those that an operator has added."""
        self._crowding: dict[int, float] = {}
        self.catalog.on_vacated.append(lambda rows: self._crowding.clear())
        self.cohorts: dict[int, Cohort] = {}
        for entry, hypothesis in enumerate(plan.design.hypotheses):
            if hypothesis.groups is not None or hypothesis.expire_after:
                self._add_cohort(entry)

    def _add_cohort(self, entry: int) -> None:
        buckets = self.bucketed[entry].buckets if entry in self.bucketed else None
        cohort = Cohort(self.catalog, entry, self._live[entry], self.duplicates, buckets)
        cohort.groups.detectors.archive = self.archives[entry]
        self.cohorts[entry] = cohort

    def resume_cohort(self, entry: int, stored: StoredCohort) -> None:
        """Once a hypothesis has had one, it keeps it, so that no id repeats."""
        if entry not in self.cohorts:
            self._add_cohort(entry)
        self.cohorts[entry].resume(stored)

    def tables_by_kind(self, entry: int) -> dict[str, Growing[Any]]:
        """Those that a hypothesis has beside the catalogue's."""
        tables = {"live": self._live[entry], "pools": self._pools[entry]}
        if entry in self.desks:
            tables["reports"] = self.desks[entry].table
        if cohort := self.cohorts.get(entry):
            tables |= cohort.tables()
        return tables

    def stored_tables(self) -> dict[str, Growing[Any]]:
        return self.catalog.stored_tables() | {
            f"{kind} {entry}": table
            for entry in self.tests
            for kind, table in self.tables_by_kind(entry).items()
        }

    def tables_of(self, entry: int) -> Tables:
        live, pools = self._live[entry], self._pools[entry]
        for table in (live, pools):
            table.append(len(self.catalog.instances) - len(table))
        return Tables(self.catalog.states[entry][0].rows, live.rows, pools.rows)

    def level_of(self, row: int) -> float:
        entry = self.catalog.entry_of(row)
        return float(1 / (self.catalog.evidence.rows[row, NEEDED] or self.tests[entry].strictest))

    def feed(self, observations: Observations) -> Outcome:
        if not self.cohorts:
            return self._take(observations, self._resolve(observations))
        outcome = in_step(observations, self.catalog, self.cohorts, self._resolve, self._take)
        self._show_groups()
        return outcome

    def end_steps(self) -> list[Decision]:
        """No more is to come, so groups look at the members that they have."""
        made = [
            decision
            for groups in (cohort.groups for cohort in self.cohorts.values())
            for owner in list(groups.stored.waiting)
            for decision in groups.end_all_steps(owner, False)
        ]
        self._show_groups()
        return made

    def _show_groups(self) -> None:
        for groups in (cohort.groups for cohort in self.cohorts.values()):
            for seen in groups.seen:
                for observe in self.observers:
                    observe(seen)
            groups.seen.clear()

    def _take(self, observations: Observations, rows: Codes) -> Outcome:
        self._show_groups()
        fates = np.zeros(len(observations), dtype=np.int8)
        fates[rows < 0] = -rows[rows < 0]
        placed: list[tuple[int, Decision]] = []
        strays: list[Stray] = []
        for entry, test in self.tests.items():
            ours = observations.entry == entry
            if entry in self.bucketed and ours.any():
                made = self._count(entry, observations, np.flatnonzero(ours), rows, fates, strays)
                placed += [(len(fates), decision) for decision in made]
                continue
            ours &= rows >= 0
            if not ours.any():
                continue
            here = slice(None) if ours.all() else np.flatnonzero(ours)  # A slice copies nothing.
            arrivals = arriving(
                test, rows[here], observations.values[here], observations.time[here]
            )
            if "gate" in test.timeline.parts:
                fates[here], found = self._test_gated(entry, arrivals, observations, here, strays)
            else:
                fates[here], found = self._test(entry, arrivals, observations.priming)
            placed += [(at if isinstance(here, slice) else int(here[at]), d) for at, d in found]
        decisions = [decision for _, decision in sorted(placed, key=itemgetter(0))]
        return Outcome(decisions, fates, [each.observation(self.catalog) for each in strays])

    def held(self) -> list[Observations]:
        """The records whose times are still in doubt, one in each."""
        held = [stray for each in self.bucketed.values() for stray in each.held()]
        for entry, test in self.tests.items():
            if "gate" in test.timeline.parts:
                held += held_at_gates(
                    test, self.tables_of(entry).state, self.catalog.rows_in(entry)
                )
        return [each.observation(self.catalog) for each in held]

    def _resolve(self, observations: Observations) -> Codes:
        real = np.isfinite(observations.values[:, VALUE])
        if len(real) and real.all():
            return self._rows_for(observations)
        rows = np.full(len(observations), -Fate.SIGN_OF_LIFE, dtype=np.int32)
        if real.any():
            rows[real] = self._rows_for(observations.take(np.flatnonzero(real)))
        return rows

    def _count(
        self,
        entry: int,
        observations: Observations,
        here: Ints,
        rows: Codes,
        fates: Fates,
        strays: list[Stray],
    ) -> Iterator[Decision]:
        bucketed, priming = self.bucketed[entry], observations.priming
        cohort = self.cohorts.get(entry)
        if entry in self.desks:
            self.desks[entry].crowding, placed = self._crowding_of(entry), here[rows[here] >= 0]
            times = observations.time if observations.happened is None else observations.happened
            if (paused := self._paused(entry, rows[placed], times[placed])) is not None:
                fates[placed[paused]] = Fate.MAINTENANCE  # Or open buckets would test them.
        for closed in bucketed.count(observations, here, rows, fates, strays):
            if cohort and isinstance(closed, Rewound):
                cohort.groups.reopen(0, NEVER + 1)
            elif cohort and entry in self.desks and not isinstance(closed, Rewound):
                # No row may be added while the desk is at work.
                cohort.begin(
                    np.append(closed.rows, np.array(bucketed.buckets.stored.known, np.int32))
                )
            for due in bucketed.take(closed, priming):
                if isinstance(due, Arrivals):
                    yield from map(itemgetter(1), self._test(entry, due, priming)[1])
                    yield from cohort.groups.end_all_steps(0, priming) if cohort else ()
                else:
                    yield self.in_its_incident(due.row, self._early_decision(*due))

    def in_its_incident(self, row: int, decision: Decision) -> Decision:
        cohort = self.cohorts.get(self.catalog.entry_of(row))
        return cohort.groups.with_incident(row, decision) if cohort else decision

    def _paused(self, entry: int, rows: Codes, times: Ints) -> Bools | None:
        if not (windows := [*self.plan.windows, *self.windows]):
            return None
        length = self.tests[entry].almanac.step * (entry in self.bucketed)
        return maintenance.paused(windows, self.catalog, entry, rows, times, length)

    def _crowding_of(self, entry: int) -> float:
        """Streams that were there before `max_streams` was lowered still share its part."""
        if entry not in self._crowding:
            crowding = self.catalog.most_streams(entry) / self.plan.procedure.sizes[entry]
            self._crowding[entry] = 1.0 if self.design.budget else max(crowding, 1.0)
        return self._crowding[entry]

    def _early_decision(self, row: int, early: Early, time: int, noticed: int) -> Decision:
        latest = self.catalog.evidence.rows[row]
        describe(early.stream, latest)
        self.catalog.marks.rows[row, STATUS] = REJECTED if early.event == ALARM else ACTIVE
        look = latest.copy()
        look[EVENT], look[N], look[EXPECTED] = early.event, early.n, early.stream["expected"]
        return decision_of(self.catalog, row, look, time, noticed)

    def _test_gated(
        self,
        entry: int,
        arrivals: Arrivals,
        observations: Observations,
        here: Ints | slice,
        strays: list[Stray],
    ) -> _Tested:
        test, tables, marks = self.tests[entry], self.tables_of(entry), self.catalog.marks.rows
        places = None if observations.place is None else observations.place[here]
        fates, positions, admitted = through_gates(
            test, tables, arrivals, marks, places, observations.origin.partition, strays
        )
        found: list[tuple[int, Decision]] = []
        restarts = np.flatnonzero(admitted.turns == RESTARTED).tolist()
        for start, end in pairwise([0, *restarts, len(positions)]):
            part = admitted.part(slice(start, end))
            if end > start and part.turns[0] == RESTARTED:
                # Groups may have added rows, and so have moved the table.
                test.timeline.restart(self.tables_of(entry).state, marks[part.rows[0], SLOT])
            theirs, made = self._test(entry, part, observations.priming)
            arrived_now = part.turns == 0
            fates[positions[start:end][arrived_now]] = theirs[arrived_now]
            found += [(int(positions[start + at]), decision) for at, decision in made]
        return fates, found

    def _test(self, entry: int, arrivals: Arrivals, priming: bool) -> _Tested:
        catalog, test, (rows, values, times, known, turns) = (
            self.catalog,
            self.tests[entry],
            arrivals,
        )
        values[:, TIME], values[:, PRIMING] = np.where(times == NO_TIME, np.nan, times), priming
        fates, found = np.empty(len(rows), dtype=np.int8), []
        if cohort := self.cohorts.get(entry):
            cohort.begin(rows)
        tables, marks = self.tables_of(entry), catalog.marks.rows
        for start in range(0, len(rows), _LARGEST_PASS):
            part = slice(start, start + _LARGEST_PASS)
            looks = self._looks[: len(rows[part])]
            looks.fill(0)
            owners = marks[rows[part], INSTANCE] if self.design.max_instances else _NO_OWNERS
            batch = Batch(
                slots_of(rows[part], marks), owners, values[part], times[part], turns[part]
            )
            terms = Terms(
                self._crowding_of(entry),
                cohort.groups.inherited(rows[part]) if cohort else None,
                self._paused(entry, rows[part], times[part]),
            )
            ticks, footprints = test.watch(tables, batch, looks, self._overtaken, terms)
            if desk := self.desks.get(entry):
                desk.pass_on_marks(tables.state, batch.slots, batch.times, looks)
                desk.merge(batch.slots, batch.times, looks, self._overtaken, priming)
            if cohort:
                before = cohort.episodes_before(rows[part])
                looks[:, EPISODE] += before
                self._overtaken[: len(looks), EPISODE] += before
            for each in footprints:
                at = each["at"]
                self.archives[entry].add(int(rows[start + at]), int(looks[at, EPISODE]), each)
            _absorb(rows[part], looks, marks, catalog.evidence.rows, fates[part])
            if test.timeline.parts or terms.paused is not None:
                refused = (ticks[:, FATE] > 0) & (fates[part] == _ZERO)
                fates[part][refused] = ticks[refused, FATE]
            broken = self._check(entry, batch, fates[part])
            steps = cohort.note(arrivals.part(part), looks, fates[part]) if cohort else times
            eventful = looks[:, EVENT]
            if entry in self.desks:  # There, one alarm may be overtaken by one that is not news.
                eventful = eventful + self._overtaken[: len(looks), EVENT]
            for index in np.flatnonzero(eventful != 0).tolist():
                at, ended = start + index, self._overtaken[index]
                if fates[at] == _USED:
                    row, when = int(rows[at]), (int(times[at]), int(max(times[at], known[at])))
                    for look in (look for look in (ended, looks[index]) if look[EVENT]):
                        made = decision_of(catalog, row, look, *when, int(broken[index]))
                        due = cohort.groups.hold(row, int(steps[index]), made) if cohort else made
                        found += [(at, due)] if due else []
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

    def _check(self, entry: int, batch: Batch, fates: Fates) -> Floats:
        """The assumptions of a stated baseline that are broken after each observation."""
        broken = np.zeros(len(fates))
        if checker := self.plan.checkers.get(entry):
            table = self.catalog.checks[entry].rows
            slots = np.where(fates == _USED, batch.slots, np.int32(len(table)))
            checker.update(table, slots, batch.values, broken)
        return broken

    def wind_up(self, time: datetime | None) -> tuple[list[Decision], int]:
        made = self.release_decisions()
        for row in np.flatnonzero(self.catalog.marks.rows[:, STATUS] == REJECTED).tolist():
            made.append(self.retire_row(row, time)[0])
        ended = (n for each in self.cohorts.values() for n in each.stored.last_episodes.values())
        episodes = int(self.catalog.evidence.rows[:, EPISODE].max(initial=max(ended, default=0)))
        # A retired stream's acceptance took the number after its last alarm.
        return made, self.catalog.rounds_before + episodes + 1

    def release_decisions(self) -> list[Decision]:
        """Those that wait for their groups to look."""
        return [each for cohort in self.cohorts.values() for each in cohort.groups.release_all()]

    def retire_row(self, row: int, time: datetime | None) -> list[Decision]:
        """An open alarm is resolved first, so that nothing is left waiting for its end."""
        mark, look = self.catalog.marks.rows[row], self.catalog.evidence.rows[row]
        if mark[STATUS] == RETIRED:
            return []
        last = ending_of(self.catalog, row, RECOVERED, to_microseconds(time) if time else NO_TIME)
        last, made = structs.replace(last, reason="operator"), self.release_decisions()
        if mark[STATUS] == REJECTED:
            made.append(self.in_its_incident(row, last))
        mark[STATUS] = RETIRED
        if self.design.budget and look[N] and not self.catalog.is_group(row):
            self.tables_of(self.catalog.entry_of(row)).live[mark[INSTANCE], LIVE] -= 1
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
