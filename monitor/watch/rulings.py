"""An operator's word on an alarm: close it, or mark it as real or false.

Closing starts a stream's evidence again from nothing, as a recovery does. The budget already pays
for a test at every step, so the steps that an early end adds cannot overspend it.
"""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from msgspec import structs

from monitor.family.decision import Decision, id_of
from monitor.family.tables import ACTIVE, INSTANCE, NONE, REJECTED, STATUS
from monitor.stats.base import ESTIMATE, STATISTIC, P
from monitor.watch import stated
from monitor.watch.learned.footprint import FALSE, REAL
from monitor.watch.learned.lessons import Pupil
from monitor.watch.looks import EPISODE, PHASE, RECOVERED, WATCHING
from monitor.watch.machine import WatchMachine
from monitor.watch.records import rows_as
from monitor.watch.reports import alarms
from monitor.watch.telling import ending_of

Ruling = Literal["close", "real", "false"]
_MARKS = {"real": REAL, "false": FALSE}


class Alarm(NamedTuple):
    """As its decision names it."""

    hypothesis: str
    stream: str | None
    instance: str | None
    round: int

    @staticmethod
    def of(decision: Decision) -> "Alarm":
        return Alarm(decision.hypothesis, decision.stream, decision.instance, decision.round)


class Ruled(NamedTuple):
    decisions: list[Decision]
    closed: int
    taught: int
    """How many baselines took note, or will once their buckets are complete."""


def rule(
    machine: WatchMachine,
    alarm: Alarm,
    ruling: Ruling,
    time: int,
    members: Sequence[Alarm] | None = None,
) -> Ruled:
    """A false alarm is closed too. With `members`, which are those that joined it and are over,
    the ruling is also on them, and on all that are open under it."""
    roster = machine.catalog
    made, closed, taught = machine.release_decisions(), 0, 0
    incident = id_of(machine.design.name, *alarm)
    rows = [] if members is None else _joined(machine, alarm.hypothesis, incident)
    targets = [(row, int(roster.evidence.rows[row, EPISODE])) for row in rows]
    for named in (*(members or ()), alarm):
        targets.append((roster.row_named(*named[:3]), named.round - roster.rounds_before))
    for row, episode in dict.fromkeys(each for each in targets if each[0] != NONE):
        stream = _Stream(machine, row, episode)
        was_open = stream.is_open
        taught += ruling != "close" and stream.teach(_MARKS[ruling])
        if was_open and ruling != "real":
            made.append(stream.close(time))
            closed += 1
    return Ruled(made, closed, taught)


def _joined(machine: WatchMachine, hypothesis: str, incident: str) -> list[int]:
    """Those under a smaller group's alarm come before it."""
    found: list[int] = []
    for entry, cohort in machine.cohorts.items():
        if machine.design.hypotheses[entry].name == hypothesis:
            stored = cohort.groups.stored.incidents
            for row in sorted(row for row, id_ in stored.joined.items() if id_ == incident):
                if row in stored.alarms:
                    found += _joined(machine, hypothesis, stored.alarms[row])
                found.append(row)
    return found


class _Stream:
    """Or a group, at one of its alarms."""

    def __init__(self, machine: WatchMachine, row: int, episode: int) -> None:
        self._machine, self._row, self._episode = machine, row, episode
        roster = machine.catalog
        self._mark, self._look = roster.marks.rows[row], roster.evidence.rows[row]
        self._entry = entry = roster.entry_of(row)
        self._is_latest = self._look[EPISODE] == episode
        self.is_open = bool(self._is_latest and self._mark[STATUS] == REJECTED)
        self._pupil: Pupil | None = None
        if roster.is_group(row):
            self._pupil = machine.cohorts[entry].groups.detectors.pupil(row)
        elif learner := machine.tests[entry].learner:
            self._pupil = learner.pupil(machine.tables_of(entry).state, roster.slot(row))

    def teach(self, mark: int) -> bool:
        if (pupil := self._pupil) is None:
            return False
        roster, desk = self._machine.catalog, self._machine.desks.get(self._entry)
        is_held = False
        if desk and self._is_latest and not roster.is_group(self._row):
            is_held = desk.hold_mark(roster.slot(self._row), mark)
        return self._teach_now(pupil, mark) or is_held

    def _teach_now(self, pupil: Pupil, mark: int) -> bool:
        if self.is_open and pupil.is_in_alarm:
            pupil.mark_open_alarm(mark)
            return True
        if self._is_latest and pupil.is_dismissed:  # It is still going on, in silence.
            if mark == FALSE:
                return True
            self._archive(pupil)
        footprint = self._machine.archives[self._entry].find(self._row, self._episode)
        if footprint is not None:
            pupil.learn(footprint, mark)
        return footprint is not None

    def _archive(self, pupil: Pupil) -> None:
        self._machine.archives[self._entry].add(self._row, self._episode, pupil.close())

    def close(self, time: int) -> Decision:
        machine, entry, row, pupil = self._machine, self._entry, self._row, self._pupil
        roster, look = machine.catalog, self._look
        last = structs.replace(ending_of(roster, row, RECOVERED, time), reason="operator")
        if pupil and pupil.is_in_alarm and not pupil.is_dismissed:
            self._archive(pupil)
        if roster.is_group(row):
            is_dismissed = bool(pupil and pupil.is_dismissed)
            machine.cohorts[entry].groups.note_closed(int(self._mark[INSTANCE]), row, is_dismissed)
        else:
            if pupil is None:
                rows = rows_as(machine.tests[entry].layout, machine.tables_of(entry).state)
                stated.start_again(rows["stream"][roster.slot(row)])
            if desk := machine.desks.get(entry):
                alarms.close(desk.streams()[roster.slot(row)], desk.triangle.stored.starts)
        self._mark[STATUS], look[PHASE] = ACTIVE, WATCHING
        look[P], look[STATISTIC], look[ESTIMATE] = 1, 0, math.nan
        return machine.in_its_incident(row, last)
