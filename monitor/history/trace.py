"""What the charts of one stream show: its points, with what was expected and needed at each."""

from dataclasses import dataclass, fields, replace

import numpy as np

from monitor.compiled import Bools, Floats, Ints
from monitor.explain.account import measure_of, model_of, tolerated
from monitor.family import tables
from monitor.family.base import BaseMachine
from monitor.family.decision import Decision
from monitor.family.design import Hypothesis
from monitor.family.observations import NO_TIME, to_microseconds
from monitor.family.tables import INSTANCE, NONE, NUMBER, ROUND, SAMPLE_SIZE, SLOT, STATUS
from monitor.history.band import band
from monitor.history.points import TESTED
from monitor.history.rings import History
from monitor.procedures.base import Decided
from monitor.procedures.driver import decide
from monitor.stats.base import N, P
from monitor.watch.clock import STRICTEST
from monitor.watch.records import Record
from monitor.watch.rulings import Alarm

_MOST_REJECTIONS_REPLAYED = 1_000


@dataclass(frozen=True)
class Trace:
    """Its numbers are NaN where there is nothing to show."""

    n: Floats
    time: Ints
    values: Floats
    expected: Floats
    low: Floats
    high: Floats
    p_values: Floats
    levels: Floats
    """There is none during a warm-up, or while the hypothesis waits for others."""
    stated: Hypothesis
    watching: bool
    is_timed: bool = False
    """Whether event time tells its points apart."""
    arms: Floats | None = None
    estimates: Floats | None = None

    @property
    def xs(self) -> Floats:
        return self.time.astype(np.float64) if self.is_timed else self.n

    @property
    def way(self) -> Floats:
        """The share of the evidence needed, on the log scale."""
        return np.asarray(np.abs(np.log(self.p_values) / np.log(self.levels)))

    @property
    def references(self) -> dict[str, list[float]]:
        """What its estimate is judged against."""
        null = measure_of(self.stated)[1]
        return {"no difference": [] if null is None else [null], "margin": tolerated(self.stated)}

    def place_of(self, decision: Decision) -> float:
        """An operator's time is the clock's, and not the data's."""
        if not self.is_timed:
            return decision.n
        if decision.time and decision.reason != "operator":
            return to_microseconds(decision.time)
        order = np.argsort(self.n)
        return float(np.interp(decision.n, self.n[order], self.xs[order], left=-np.inf))

    def onset_of(self, decision: Decision) -> float:
        if self.is_timed and decision.onset:
            return to_microseconds(decision.onset)
        return self.place_of(decision) if self.is_timed else decision.onset_n or decision.n

    def take(self, which: Bools | Ints) -> "Trace":
        columns = {each.name: getattr(self, each.name) for each in fields(self)}
        return replace(self, **{k: v[which] for k, v in columns.items() if hasattr(v, "dtype")})


def trace_of_row(machine: BaseMachine, history: History, row: int) -> Trace | None:
    points = history.of(row)
    # A new round that has no data yet still has the last one's points.
    if not len(points) or not machine.catalog.evidence.rows[row, SAMPLE_SIZE]:
        return None
    stated = machine.design.hypotheses[machine.catalog.entry_of(row)]
    if history.watching:
        return _watched(stated, points)
    return _tested(machine, history, row, points.view(TESTED))


def trace_of(machine: BaseMachine, history: History, decision: Decision) -> Trace | None:
    """Of its stream, if the observations that led to it are still held."""
    catalog, own_round = machine.catalog, decision.round - machine.catalog.rounds_before
    row = catalog.row_named(decision.hypothesis, decision.stream, decision.instance)
    # It may have been made under an earlier revision, or in an earlier round.
    is_current = row != NONE and own_round >= 1
    if is_current and not history.watching:
        is_current = catalog.instances.rows[catalog.marks.rows[row, INSTANCE], ROUND] == own_round
    trace = trace_of_row(machine, history, row) if is_current else None
    if trace and _has_seen(trace, decision):
        return trace
    stated = [each for each in machine.design.hypotheses if each.name == decision.hypothesis]
    kept = history.around(Alarm.of(decision))
    return _watched(stated[0], kept) if stated and len(kept) else None


def _has_seen(trace: Trace, decision: Decision) -> bool:
    """A stream that expired may have left its name to another, which began later."""
    if trace.is_timed and decision.time:
        return bool(trace.time.min() <= to_microseconds(decision.time))
    return bool(trace.n[0] <= decision.n)


def are_apart(times: Ints) -> bool:
    """Records with no time of their own get that of their arrival, which many may share."""
    return bool(times.min() != NO_TIME and 2 * len(np.unique(times)) > max(len(times), 2))


def _watched(stated: Hypothesis, points: Record) -> Trace:
    spread = np.where(np.isfinite(points["spread"]), points["spread"], np.nan)
    expected = points["expected"] + 0 * spread
    needed = points["needed"].astype(np.float64)
    # An observation that had none of the budget to spend has no boundary worth drawing.
    levels = 1 / np.where((needed > 1) & (needed < 0.99 * STRICTEST), needed, np.nan)
    return Trace(
        points["n"],
        points["time"],
        points["value"],
        expected,
        *band(expected, spread, stated.test),
        points["p"].astype(np.float64),
        levels,
        stated,
        watching=True,
        is_timed=are_apart(points["time"]),
    )


def _tested(machine: BaseMachine, history: History, row: int, points: Record) -> Trace:
    entry = machine.catalog.entry_of(row)
    stated, model = machine.design.hypotheses[entry], model_of(machine.design.hypotheses[entry])
    values, beside, p = points["value"], points["beside"].astype(np.float64), points["p"]
    expected = np.full(len(points), machine.plan.tests[entry].null)
    sd = np.full(len(points), stated.sd or np.nan)
    given = stated.trials if stated.expected is None else stated.expected
    weight = beside if isinstance(given, str) else given or 1.0
    if stated.arm or stated.test == "e-value":
        expected = expected * np.nan
    elif model == "poisson":
        sd = np.sqrt(expected := expected * weight)
    elif model == "binomial":
        trials = np.maximum(weight, 1)
        values, sd = values / trials, np.sqrt(expected * (1 - expected) / trials)
    is_estimated = np.isfinite(p) & np.isfinite(points["estimate"])
    return Trace(
        points["n"],
        points["time"],
        values,
        expected,
        *band(expected, sd, model),
        p.astype(np.float64),
        _levels(machine, history, row, points),
        stated,
        watching=False,
        arms=beside if stated.arm else None,
        estimates=np.where(is_estimated, points["estimate"], np.nan) if stated.arm else None,
    )


def _levels(machine: BaseMachine, history: History, row: int, points: Record) -> Floats:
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
    clock = points["n" if in_lockstep else "order"]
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
