"""A family's hypotheses as a list to filter and sort, with those nearest to a decision first."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from monitor.compiled import Floats, Ints
from monitor.family import tables
from monitor.family.base import BaseMachine
from monitor.family.design import Hypothesis
from monitor.family.tables import INSTANCE, NONE, NUMBER, OVER, ROUND, SAMPLE_SIZE, SLOT, STATUS
from monitor.history.band import score
from monitor.stats.base import ESTIMATE, P_ALTERNATIVE, SMALLEST_P, N, P
from monitor.watch.clock import STRICTEST
from monitor.watch.looks import EXPECTED, NEEDED, OBSERVED, PHASE, SPREAD, WARMING_UP
from monitor.web.page.index import index_of

_MOST_ROUNDS_ASKED = 200
_NO_ROWS = np.zeros(0, np.int64)
STATES = (
    *("alarm", "rejected", "silent", "warming up", "no data", "waiting", "watching", "testing"),
    *("passed", "accepted", "inconclusive", "retired"),
)


class Stream(NamedTuple):
    hypothesis: str
    stream: str | None
    instance: str | None
    stated: Hypothesis
    round: int
    state: str
    n: int
    p_value: float | None
    level: float | None
    closeness: float | None
    """The share of the evidence needed, on the log scale."""
    observed: float | None
    expected: float | None
    size: float | None
    """Under `watch`, how many sds lie between those two."""
    estimate: float | None


class Listing(NamedTuple):
    streams: list[Stream]
    rows: Ints
    """All that match."""
    before: int
    counts: dict[str, int]
    """By state, of those that match but for their state."""


def listing(
    machine: BaseMachine, query: Mapping[str, str], skip: int, limit: int, silent: Ints = _NO_ROWS
) -> Listing:
    rows = matching(machine, query)
    states = _states(machine, rows, silent)
    counts = {k: v for k, v in zip(STATES, np.bincount(states).tolist(), strict=False) if v}
    if (state := query.get("state")) in STATES:
        rows, states = rows[states == STATES.index(state)], states[states == STATES.index(state)]
    skip = min(skip, max(0, len(rows) - 1) // limit * limit)
    keys = index_of(machine).rank[rows], -_importance(machine, rows, states, query.get("sort"))
    shown = rows[np.lexsort(keys)[skip : skip + limit]]
    return Listing(described(machine, shown, silent), rows, skip, counts)


def matching(machine: BaseMachine, query: Mapping[str, str]) -> Ints:
    index, kept = index_of(machine), machine.catalog.marks.rows[:, STATUS] != tables.VACANT
    for word in query.get("q", "")[:200].casefold().split()[:4]:
        kept &= index.containing(word)
    for key, column in index.columns.items():
        if query.get(key):
            kept &= column.having(query[key])
    first, _, last = query.get("part", "").partition("-")
    if first.isdecimal() and last.isdecimal() and len(first + last) < 19:
        kept &= (index.rank >= int(first)) & (index.rank <= int(last))
    return np.flatnonzero(kept)


def _importance(machine: BaseMachine, rows: Ints, states: Ints, sort: str | None) -> Floats:
    if sort == "name":
        return np.zeros(len(rows))
    if sort == "observations":
        return np.asarray(machine.catalog.evidence.rows[:, SAMPLE_SIZE][rows])
    watching = machine.design.procedure == "watch"
    sizes = np.abs(np.nan_to_num(_sizes(machine, rows))) if watching else np.zeros(len(rows))
    if sort == "size" and watching:
        return sizes
    # Open alarms lead. A final rejection needs less attention than a stream that is nearing one.
    return np.select(
        [states == STATES.index("alarm"), states == STATES.index("rejected")],
        [2 + sizes + np.where(index_of(machine).is_group[rows], 1e9, 0), -1.0],
        np.where(states >= STATES.index("passed"), -2.0, _closeness(machine, rows)),
    )


def _sizes(machine: BaseMachine, rows: Ints) -> Floats:
    evidence, stated = machine.catalog.evidence.rows, machine.design.hypotheses
    value, expected, sd = (evidence[:, column][rows] for column in (OBSERVED, EXPECTED, SPREAD))
    are_counts = np.array([each.test == "poisson" for each in stated])
    entries = machine.catalog.marks.rows[rows, NUMBER] % len(stated)
    return score(value, expected, sd, are_counts[entries])


def _states(machine: BaseMachine, rows: Ints, silent: Ints) -> Ints:
    """Places in STATES."""
    marks, evidence = machine.catalog.marks.rows, machine.catalog.evidence.rows
    watching, stated = machine.design.procedure == "watch", machine.design.hypotheses
    status, n = marks[:, STATUS][rows], evidence[:, SAMPLE_SIZE][rows]
    has_margin = np.array([h.margin is not None for h in stated])[marks[rows, NUMBER] % len(stated)]
    cases = {
        "alarm" if watching else "rejected": status == tables.REJECTED,
        "retired": status == tables.RETIRED,
        "passed": (status == tables.ACCEPTED) & has_margin,
        "accepted": status == tables.ACCEPTED,
        "inconclusive": status == tables.INCONCLUSIVE,
        "silent": np.isin(rows, silent),
        "waiting": (marks[:, SLOT][rows] == NONE) | (_levels(machine, rows) == 0),
        "no data": n == 0,
    }
    if watching:
        cases["warming up"] = evidence[:, PHASE][rows] == WARMING_UP
    codes = [STATES.index(each) for each in (*cases, "watching" if watching else "testing")]
    return np.select(list(cases.values()), codes[:-1], codes[-1])


def described(machine: BaseMachine, rows: Ints, silent: Ints = _NO_ROWS) -> list[Stream]:
    catalog, watching = machine.catalog, machine.design.procedure == "watch"
    sizes = _sizes(machine, rows) if watching else np.full(len(rows), np.nan)
    columns = rows, _states(machine, rows, silent), _closeness(machine, rows), sizes
    found = []
    for row, code, closeness, size in zip(*(each.tolist() for each in columns), strict=True):
        mark, evidence = catalog.marks.rows[row].tolist(), catalog.evidence.rows[row].tolist()
        tested, n, state = mark[SLOT] != NONE, int(evidence[SAMPLE_SIZE]), STATES[code]
        is_running = state in ("watching", "testing", "no data", "silent")
        level = machine.level_of(row) if is_running else None
        has_estimate = not watching and evidence[N] and math.isfinite(evidence[ESTIMATE])
        found.append(
            Stream(
                *catalog.names_of(row),
                stated=machine.design.hypotheses[mark[NUMBER] % len(machine.design.hypotheses)],
                round=catalog.rounds_before + int(catalog.instances.rows[mark[INSTANCE], ROUND]),
                state=state,
                n=n,
                p_value=max(evidence[P], SMALLEST_P) if tested and n else None,
                level=level or None,
                closeness=closeness if level else None,
                observed=evidence[OBSERVED] if watching and n else None,
                expected=evidence[EXPECTED] if watching and n else None,
                size=size if n and math.isfinite(size) else None,
                estimate=evidence[ESTIMATE] if has_estimate else None,
            )
        )
    return found


def awaited(machine: BaseMachine, limit: int) -> list[Stream]:
    """In lockstep, the streams that have yet to reach a checkpoint that others have reached."""
    marks, instances = machine.catalog.marks.rows, machine.catalog.instances.rows
    behind = (marks[:, STATUS] == tables.ACTIVE) & (marks[:, tables.FIRST_HELD] == NONE)
    behind &= (marks[:, SLOT] != NONE) & (instances[marks[:, INSTANCE], tables.READY] > 0)
    return described(machine, np.flatnonzero(behind)[:limit])


def _closeness(machine: BaseMachine, rows: Ints) -> Floats:
    evidence = machine.catalog.evidence.rows

    def share(column: int, levels: Floats | float) -> Floats:
        p = np.maximum(evidence[:, column][rows], SMALLEST_P)
        return np.asarray(np.abs(np.log(p) / np.log(np.maximum(levels, SMALLEST_P))))

    closeness = share(P, _levels(machine, rows))
    if machine.design.acceptance_bound:
        closeness = np.maximum(closeness, share(P_ALTERNATIVE, machine.plan.opening_gates(1)[1]))
    return np.minimum(closeness, 1.0)


def _levels(machine: BaseMachine, rows: Ints) -> Floats | float:
    """Each row's level now or, among too many instances to ask each, a level typical of it."""
    if machine.design.procedure == "watch":
        needed = machine.catalog.evidence.rows[:, NEEDED][rows]
        return 1 / np.where(needed > 0, needed, STRICTEST)  # With no data, it is nowhere near.
    marks, width = machine.catalog.marks.rows, len(machine.design.hypotheses)
    owners, entries = marks[:, INSTANCE][rows], marks[:, NUMBER][rows] % width
    _, first, group = np.unique(
        owners.astype(np.int64) * width + entries, return_index=True, return_inverse=True
    )
    if len(np.unique(owners[first])) > _MOST_ROUNDS_ASKED:
        typical = [machine.plan.opening_levels.get(entry, math.nan) for entry in range(width)]
        return np.array(typical)[entries]
    over = machine.catalog.instances.rows[owners[first], OVER]
    levels = (
        0.0 if done else machine.level_of(row) for row, done in zip(rows[first], over, strict=True)
    )
    return np.array([machine.design.alpha if each is None else each for each in levels])[group]
