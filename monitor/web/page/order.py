"""Which hypotheses wait for which, as tiers from left to right."""

from typing import NamedTuple

import numpy as np

from monitor.family import tables
from monitor.family.base import BaseMachine
from monitor.family.tables import NUMBER, STATUS
from monitor.procedures.base import Procedure
from monitor.procedures.closed import Closed
from monitor.procedures.graph import Graph
from monitor.procedures.in_order import InOrder
from monitor.web.page.streams import described

_MOST_HYPOTHESES = 200


class Step(NamedTuple):
    name: str
    state: str
    relation: str
    others: list[str]
    has_streams: bool


def tiers(machine: BaseMachine, instance: str | None) -> list[list[Step]]:
    """Empty if nothing waits, or if there are too many hypotheses to take in."""
    procedure, catalog, declared = (
        machine.plan.procedure,
        machine.catalog,
        machine.design.hypotheses,
    )
    if len(declared) > _MOST_HYPOTHESES or instance not in catalog.instance_ids:
        return []
    before = [_before(procedure, entry) for entry in range(len(declared))]
    if not any(before) or not len(rows := catalog.rows_of(catalog.instance_ids[instance])):
        return []
    marks = catalog.marks.rows[rows]
    entries = marks[:, NUMBER] % len(declared)
    rejected = np.bincount(entries[marks[:, STATUS] == tables.REJECTED], minlength=len(declared))

    def step(entry: int) -> Step:
        hypothesis = declared[entry]
        state = f"{rejected[entry]:,} of {procedure.sizes[entry]:,} rejected"
        if not hypothesis.max_streams:
            state = described(machine, rows[entries == entry][:1].astype(np.int64))[0].state
        standing = {e for e in before[entry] if rejected[e] < max(1, procedure.sizes[e])}
        relation = "waits for" if standing else "came after"
        if isinstance(procedure, Graph):
            relation = "gets alpha from"
        others = [declared[e].name for e in sorted(standing or before[entry])]
        return Step(hypothesis.name, state, relation, others, bool(hypothesis.max_streams))

    result, placed = [], set[int]()
    while waiting := [entry for entry in range(len(declared)) if entry not in placed]:
        tier = [entry for entry in waiting if before[entry] <= placed]
        # A graph may have cycles. Then whatever the placed ones can reach comes next.
        tier = tier or [entry for entry in waiting if before[entry] & placed] or waiting
        result.append([step(entry) for entry in tier])
        placed.update(tier)
    return result


def _before(procedure: Procedure, entry: int) -> set[int]:
    before = set(procedure.implied_by.get(entry, ()))
    if isinstance(procedure, Closed):
        before |= procedure.waits_for[entry]
    elif isinstance(procedure, InOrder):
        for earlier, stage in zip(procedure.stages, procedure.stages[1:], strict=False):
            before.update(earlier if entry in stage else ())
    elif isinstance(procedure, Graph) and not procedure.weights[entry]:
        before.update(j for j, edges in enumerate(procedure.transitions) if edges[entry])
    return before
