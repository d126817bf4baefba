"""A family's condition in a word and a sentence."""

import time
from typing import NamedTuple

from monitor.explain.verdict import Ledger, Verdict
from monitor.explain.wording import counted
from monitor.family.design import Design
from monitor.family.tables import NONE, ROUND, STATUS, TIER, VACANT
from monitor.ingest.source import SourcedFamily
from monitor.telemetry.view import FamilyView
from monitor.web.holding import Holding
from monitor.web.page.spending import Standing
from monitor.web.sources import Sources

_LATEST_INSTANCES = 5


class Condition(NamedTuple):
    word: str
    detail: str


class Family(NamedTuple):
    design: Design
    topics: list[str]
    view: FamilyView | None = None
    """None unless this instance runs it."""
    conditions: list[Condition] = []  # noqa: RUF012 (it is never changed)
    silence: float | None = None
    budget: Standing | None = None
    verdicts: list[Verdict] = []  # noqa: RUF012
    groups: int = 0
    owner: str | None = None

    @staticmethod
    def of(
        sources: Sources, configured: SourcedFamily, view: FamilyView | None, held: Holding | None
    ) -> "Family":
        design, topics = configured.design, sorted({s.topic for s in configured.sources.values()})
        if view is None or held is None:
            return Family(design, topics)
        silence = None if view.last_observation is None else time.time() - view.last_observation
        budget, spending = None, held.journal.casebook.spending
        if design.procedure == "watch" and spending.first_n is not None:
            budget = Standing.of(held.machine.design, spending, view.status.instances)
        groups = _groups_in(held) if design.procedure == "watch" else 0
        verdicts = _verdicts(sources, held) if design.has_margins and silence is not None else []
        return Family(
            design,
            topics,
            view,
            conditions(design, view, silence),
            silence,
            budget,
            verdicts,
            groups,
        )


def _groups_in(held: Holding) -> int:
    marks = held.machine.catalog.marks.rows
    return int(((marks[:, TIER] != NONE) & (marks[:, STATUS] != VACANT)).sum())


def _verdicts(sources: Sources, held: Holding) -> list[Verdict]:
    """Of its latest instances."""
    catalog, design, ledger = held.machine.catalog, held.machine.design, Ledger(sources.accounts)
    latest = catalog.instance_labels[-_LATEST_INSTANCES:][::-1]
    for decision, *_ in reversed(sources.register.newest_first()):
        if decision.family == design.name and decision.instance in latest:
            ledger.add(decision)
    rounds = catalog.rounds_before + catalog.instances.rows[::-1, ROUND]
    return [ledger.verdict(design, *each) for each in zip(latest, rounds.tolist(), strict=False)]


def conditions(design: Design, view: FamilyView, silence: float | None) -> list[Condition]:
    """The most urgent first. `silence` is None if there has never been data."""
    if silence is None:
        return [Condition("no data", "No observation has arrived yet.")]
    status = view.status
    watching, found = design.procedure == "watch", []
    finished = status.finished_instances == status.instances and not design.max_instances
    if status.rejected and watching:
        found.append(Condition("alarm", f"{counted(status.rejected, 'alarm')} open."))
    elif status.rejected:
        rejected = counted(status.rejected, "hypothesis", "hypotheses")
        found.append(Condition("rejected", f"{rejected} rejected."))
    if finished:
        return [*found, Condition("finished", "Everything is decided. Later data is not used.")]
    if status.holding_back:
        behind = f"Lockstep waits for {counted(status.holding_back, 'stream')} to catch up."
        found.append(Condition("stalled" if view.stalled else "waiting", behind))
    if view.silent:
        found.append(Condition("silent", f"{counted(view.silent, 'stream')} stopped sending."))
    if status.warming_up:
        learning = f"{counted(status.warming_up, 'stream')} still learning a baseline"
        found.append(Condition("warming up", f"{learning}, and unable to raise an alarm."))
    if watching:
        return found or [Condition("watching", "No alarm is open.")]
    if design.max_instances and status.finished_instances:
        finished_ones = counted(status.finished_instances, "instance")
        return found or [Condition("testing", f"{finished_ones} finished: see the decisions.")]
    return found or [Condition("testing", "Nothing is rejected.")]
