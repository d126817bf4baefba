"""What the charts of one stream show: its points, with the baseline and the level at each."""

from dataclasses import dataclass

import numpy as np

from monitor.compiled import Floats
from monitor.explain.account import model_of
from monitor.family import tables
from monitor.family.base import BaseMachine
from monitor.family.decision import Decision
from monitor.family.tables import INSTANCE, NONE, NUMBER, ROUND, SAMPLE_SIZE, SLOT, STATUS
from monitor.procedures.base import Decided
from monitor.procedures.driver import decide
from monitor.stats.base import N, P
from monitor.watch.clock import STRICTEST
from monitor.web.page.history import BESIDE, ORDER, P_VALUE, SHOWN, SIZE, THRESHOLD, TIME, History

_MOST_REJECTIONS_REPLAYED = 1_000


@dataclass(frozen=True)
class Trace:
    n: Floats
    time: Floats
    values: Floats
    baseline: Floats
    arms: Floats | None
    p_values: Floats
    levels: Floats
    """NaN where there is no boundary, as while the hypothesis waits for others."""
    watching: bool


def row_of(machine: BaseMachine, hypothesis: str, stream: str | None, instance: str | None) -> int:
    names = [declared.name for declared in machine.design.hypotheses]
    if hypothesis not in names or instance not in machine.catalog.instance_ids:
        return NONE
    owner = machine.catalog.instance_ids[instance]
    return machine.catalog.find(owner, names.index(hypothesis), stream)


def latest_trace(machine: BaseMachine, history: History, row: int) -> Trace | None:
    points = history.latest(row)
    # A new round that has no data yet still has the last one's points.
    if not len(points) or not machine.catalog.evidence.rows[row, SAMPLE_SIZE]:
        return None
    return _trace(machine, history, row, points)


def trace_of(machine: BaseMachine, history: History, decision: Decision) -> Trace | None:
    """The stretch that led to a decision, if it is still held."""
    row = row_of(machine, decision.hypothesis, decision.stream, decision.instance)
    if row == NONE:
        return None
    if (own_round := decision.round - machine.catalog.rounds_before) < 1:
        return None  # It was made under an earlier revision of the family.
    candidates = [history.latest(row)]
    if machine.design.procedure == "watch":
        kept = history.around_alarm(row, own_round)
        candidates = candidates if kept is None else [kept, *candidates]
    else:
        owner = machine.catalog.marks.rows[row, INSTANCE]
        if machine.catalog.instances.rows[owner, ROUND] != own_round:
            return None
    for points in candidates:
        if decision.n in points[:, SIZE]:
            return _trace(machine, history, row, points)
    return None


def _trace(machine: BaseMachine, history: History, row: int, points: Floats) -> Trace:
    entry = int(machine.catalog.marks.rows[row, NUMBER]) % len(machine.design.hypotheses)
    stated, watching = machine.design.hypotheses[entry], machine.design.procedure == "watch"
    values, beside, arms = points[:, SHOWN], points[:, BESIDE], None
    baseline = np.full(len(points), machine.plan.tests[entry].null)
    if watching:
        # An observation that had none of the budget to spend has no boundary worth drawing.
        needed = points[:, THRESHOLD]
        baseline, levels = (
            beside,
            1 / np.where((needed > 0) & (needed != STRICTEST), needed, np.nan),
        )
    else:
        given = stated.trials if stated.expected is None else stated.expected
        weight = beside if isinstance(given, str) else given or 1.0
        if stated.arm:
            arms, baseline = beside, baseline * np.nan
        elif model_of(stated) == "poisson":
            baseline = baseline * weight
        elif model_of(stated) == "binomial":
            values = values / np.maximum(weight, 1)
        elif stated.test == "e-value":
            baseline = baseline * np.nan
        levels = _levels(machine, history, row, points)
    p_values = points[:, P_VALUE]
    return Trace(
        points[:, SIZE], points[:, TIME], values, baseline, arms, p_values, levels, watching
    )


def _levels(machine: BaseMachine, history: History, row: int, points: Floats) -> Floats:
    """Replays the round's rejections. Each could fall only once its last evidence was in."""
    catalog, marks = machine.catalog, machine.catalog.marks.rows
    owner, own = int(marks[row, INSTANCE]), int(marks[row, NUMBER])
    procedure = machine.plan.procedure_for(int(catalog.instances.rows[owner, ROUND]))
    levels = np.full(len(points), np.nan)
    if not procedure.has_levels:
        return levels
    rows = catalog.rows_of(owner)
    rows = rows[(marks[rows, STATUS] == tables.REJECTED) & (marks[rows, SLOT] != NONE)]
    in_lockstep = machine.design.pace == "lockstep"
    clock = points[:, SIZE if in_lockstep else ORDER]
    when = catalog.evidence.rows[rows, N] if in_lockstep else history.last_orders(rows)
    order = np.argsort(when, kind="stable")
    rows, when = rows[order], when[order]
    skipped = max(0, len(rows) - _MOST_REJECTIONS_REPLAYED)
    numbers = marks[rows, NUMBER].tolist()
    rejected, accepted = Decided(procedure.sizes, numbers[:skipped]), Decided(procedure.sizes)
    entry, pending = own % len(procedure.sizes), dict[int, float]()
    levels[clock >= (when[skipped - 1] if skipped else 0)] = procedure.level(entry, rejected)
    for at in range(skipped, len(rows)):
        pending[numbers[at]] = float(catalog.evidence.rows[rows[at], P])
        for verdict in decide(procedure, rejected, accepted, lambda _: pending, lambda _: {}):
            pending.pop(verdict.hypothesis, None)
            if verdict.hypothesis == own:
                levels[clock >= min(when[at], clock[-1])] = verdict.level or np.nan
                return np.where(levels > 0, levels, np.nan)
        levels[clock >= when[at]] = procedure.level(entry, rejected)
    return np.where(levels > 0, levels, np.nan)
