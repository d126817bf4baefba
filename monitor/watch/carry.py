"""Carries a running family over to a design that differs only in what may change live."""

import numpy as np

from monitor.compiled import Floats
from monitor.family.decision import Decision
from monitor.family.tables import INSTANCE, NONE, RETIRED, SAMPLE_SIZE, STATUS, TIER
from monitor.watch.change_test import ChangeTest
from monitor.watch.clock import LIVE
from monitor.watch.machine import WatchMachine
from monitor.watch.plan import WatchPlan
from monitor.watch.records import rows_as
from monitor.watch.roster import Roster


def carried_over(
    old: WatchMachine, plan: WatchPlan, time: int
) -> tuple[list[Decision], WatchMachine]:
    """`old` is used up. The decisions resolve the alarms of groups that are no longer watched."""
    names, roster = [each.name for each in plan.design.hypotheses], Roster(plan)
    entries = [names.index(each.name) for each in old.design.hypotheses]
    for was, entry in enumerate(entries):
        test = plan.tests[entry]
        assert isinstance(test, ChangeTest)
        roster.states[entry][0].replace(_relaid(old.tables_of(was).state, old.tests[was], test))
    made = old.release_decisions()
    roster.take_over(old.catalog, entries)
    new = WatchMachine(plan, roster)
    new.windows = old.windows
    new.duplicates.restore(old.duplicates.stored())
    for was, entry in enumerate(entries):
        new.archives[entry].restore(old.archives[was].stored())
        if was in old.cohorts:
            new.resume_cohort(entry, old.cohorts[was].stored)
        for kind, table in old.tables_by_kind(was).items():
            new.tables_by_kind(entry)[kind].replace(table.rows)
        if was in old.bucketed:
            new.bucketed[entry].buckets.stored = old.bucketed[was].buckets.stored
        if was in old.desks:
            new.desks[entry].triangle.stored = old.desks[was].triangle.stored
        _count_the_live(new, entry)
        if entry in new.cohorts:
            made += new.cohorts[entry].take_up(old.design.hypotheses[was], time)
    return made, new


def _relaid(state: Floats, old: ChangeTest, new: ChangeTest) -> Floats:
    """A part that only the new design has starts blank, as it does after an upgrade."""
    if old.layout == new.layout:
        return state
    relaid = np.zeros((len(state), new.state_size))
    for name in {*(old.layout.names or ())} & {*(new.layout.names or ())}:
        rows_as(new.layout, relaid)[name] = rows_as(old.layout, state)[name]
    return relaid


def _count_the_live(machine: WatchMachine, entry: int) -> None:
    if not machine.design.budget:
        return
    tables, roster = machine.tables_of(entry), machine.catalog
    rows = roster.rows_in(entry)
    is_live = (roster.evidence.rows[rows, SAMPLE_SIZE] > 0) & (
        roster.marks.rows[rows, TIER] == NONE
    )
    clocks = rows_as(machine.tests[entry].layout, tables.state)["clock"]
    clocks["live"] |= is_live
    shares = clocks["live"] & (roster.marks.rows[rows, STATUS] != RETIRED)
    tables.live[:, LIVE] = np.bincount(roster.marks.rows[rows, INSTANCE], shares, len(tables.live))
