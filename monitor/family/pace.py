"""The two paces: when a look becomes evidence, and when that evidence can matter.

A scan passes over looks in arrival order and stops at the first that could decide something.
"""

from typing import Any

import numpy as np

from monitor.compiled import Codes, Floats, Ints, kernel, lean_kernel, unsigned
from monitor.family.catalog import Catalog
from monitor.family.looks import (
    BETWEEN,
    LAST_CHECKPOINT,
    NOT_COUNTED,
    PAST_THE_END,
    Looks,
    copy_look,
)
from monitor.family.observations import Fate, Fates
from monitor.family.tables import (
    ACTIVE,
    AT_HORIZON,
    FIRST_HELD,
    INSTANCE,
    LAST_HELD,
    NEWEST_ROW,
    NONE,
    OVER,
    READY,
    SAMPLE_SIZE,
    SAMPLING,
    SIBLING,
    SLOT,
    STATUS,
    Growing,
)
from monitor.stats.base import P_ALTERNATIVE, N, P

_USED, _UNUSED, _ZERO, _NEXT_ROUND = map(int, (Fate.USED, Fate.UNUSED, Fate.ZERO, Fate.NEXT_ROUND))


class Independent:
    """Each look becomes evidence at once."""

    moves_together = False

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        # An acceptance rule needs the latest evidence. Otherwise the best so far stays valid.
        self._keep_smallest = not catalog.plan.procedure.beta

    def stored_tables(self) -> dict[str, Growing[Any]]:
        return {}

    def prepare(self, looks: Looks) -> None:
        """Make room for a batch."""

    def scan(self, start: int, rows: Codes, looks: Looks, fates: Fates) -> int:
        """Give the position of the next look that needs the driver, or the batch's length."""
        return _scan_independent(
            start, rows, looks.table, looks.kinds, fates, *self._tables(), self._keep_smallest
        )

    def advance(self, instance: int) -> bool:
        """After decisions, move on to any further checkpoint that needs the driver."""
        return False

    def close(self, row: int, status: int) -> None:
        marks = self._catalog.marks.rows
        if marks[row, STATUS] == ACTIVE and marks[row, SLOT] != NONE:
            self._catalog.instances.rows[marks[row, INSTANCE], SAMPLING] -= 1
        marks[row, STATUS] = status

    def _tables(self) -> tuple[Codes, Floats, Ints, Floats]:
        catalog = self._catalog
        return catalog.marks.rows, catalog.evidence.rows, catalog.instances.rows, catalog.gates.rows


class Lockstep(Independent):
    """A look waits in its stream's queue until every sampling stream has one for that n.

    The queues share one pool. Its row 0 holds no look: it heads the list of free rows.
    """

    moves_together = True

    def __init__(self, catalog: Catalog) -> None:
        super().__init__(catalog)
        self._held = Growing(catalog.plan.look_width, np.float64)
        self._links = Growing(1, np.int32)
        self._held.append(1)
        self._links.append(1, NONE)
        self._last = float(catalog.plan.checkpoints.last or 0)

    def stored_tables(self) -> dict[str, Growing[Any]]:
        return {"held": self._held, "links": self._links}

    def prepare(self, looks: Looks) -> None:
        lacking = _lacking(self._links.rows, int((looks.kinds > BETWEEN).sum()))
        if lacking:
            self._held.append(lacking)
            new = self._links.append(lacking)
            links = self._links.rows[:, 0]
            links[new] = new + 1
            links[new[-1]], links[0] = links[0], new[0]

    def scan(self, start: int, rows: Codes, looks: Looks, fates: Fates) -> int:
        return _scan_lockstep(
            start, rows, looks.table, looks.kinds, fates, *self._tables(), *self._pool()
        )

    def advance(self, instance: int) -> bool:
        return _advance(instance, *self._tables(), *self._pool())

    def close(self, row: int, status: int) -> None:
        super().close(row, status)
        mark, links = self._catalog.marks.rows[row], self._links.rows[:, 0]
        if mark[FIRST_HELD] != NONE:
            self._catalog.instances.rows[mark[INSTANCE], READY] -= 1
            links[mark[LAST_HELD]], links[0] = links[0], mark[FIRST_HELD]
            mark[FIRST_HELD] = NONE

    def _pool(self) -> tuple[Floats, Codes, float]:
        return self._held.rows, self._links.rows, self._last


@lean_kernel
def _fate(over: int, status: int, kind: int) -> int:
    if over:
        return _NEXT_ROUND
    if status != ACTIVE or kind == PAST_THE_END:
        return _UNUSED
    return _ZERO if kind == NOT_COUNTED else _USED


@lean_kernel
def _scan_independent(
    start: int,
    rows: Codes,
    looks: Floats,
    kinds: Fates,
    fates: Fates,
    marks: Codes,
    evidence: Floats,
    instances: Ints,
    gates: Floats,
    keep_smallest: bool,
) -> int:
    instance, over, gate, alternative_gate = NONE, 0, 0.0, 0.0
    for i in range(max(start, 0), len(rows)):  # The compiler can then see that i is not negative.
        row, look, kind = unsigned(rows[i]), looks[i], kinds[i]
        if marks[row, INSTANCE] != instance:
            instance = marks[row, INSTANCE]
            over = instances[instance, OVER]
            gate, alternative_gate = gates[instance, 0], gates[instance, 1]
        held = evidence[row]
        fates[i] = fate = _fate(over, marks[row, STATUS], kind)
        if fate != _USED:
            continue
        held[SAMPLE_SIZE] = look[N]
        if kind == BETWEEN:
            continue
        before, alternative = held[P], min(look[P_ALTERNATIVE], held[P_ALTERNATIVE])
        p = min(before, look[P]) if keep_smallest else look[P]
        copy_look(look, held)
        held[P] = p
        if kind == LAST_CHECKPOINT:
            marks[row, STATUS] = AT_HORIZON
            instances[instance, SAMPLING] -= 1
            if instances[instance, SAMPLING] == 0:
                return i
        if min(p, before) <= gate and p != before:
            return i
        if alternative <= alternative_gate:
            return i
    return len(rows)


@kernel
def _scan_lockstep(
    start: int,
    rows: Codes,
    looks: Floats,
    kinds: Fates,
    fates: Fates,
    marks: Codes,
    evidence: Floats,
    instances: Ints,
    gates: Floats,
    held: Floats,
    links: Codes,
    last: float,
) -> int:
    for i in range(start, len(rows)):
        row = rows[i]
        instance = marks[row, INSTANCE]
        fates[i] = _fate(instances[instance, OVER], marks[row, STATUS], kinds[i])
        if fates[i] != _USED:
            continue
        evidence[row, SAMPLE_SIZE] = looks[i, N]
        if kinds[i] == BETWEEN:
            continue
        place = links[0, 0]
        links[0, 0], links[place, 0] = links[place, 0], NONE
        copy_look(looks[i], held[place])
        if marks[row, FIRST_HELD] == NONE:
            marks[row, FIRST_HELD] = place
            instances[instance, READY] += 1
        else:
            links[marks[row, LAST_HELD], 0] = place
        marks[row, LAST_HELD] = place
        if instances[instance, READY] == instances[instance, SAMPLING] and _advance(
            instance, marks, evidence, instances, gates, held, links, last
        ):
            return i
    return len(rows)


@kernel
def _advance(
    instance: int,
    marks: Codes,
    evidence: Floats,
    instances: Ints,
    gates: Floats,
    held: Floats,
    links: Codes,
    last: float,
) -> bool:
    matters = False
    while not matters and instances[instance, READY] == instances[instance, SAMPLING] > 0:
        row = instances[instance, NEWEST_ROW]
        while row != NONE:
            place = marks[row, FIRST_HELD]
            if place != NONE:
                copy_look(held[place], evidence[row])
                marks[row, FIRST_HELD] = links[place, 0]
                links[place, 0], links[0, 0] = links[0, 0], place
                instances[instance, READY] -= marks[row, FIRST_HELD] == NONE
                if held[place, N] == last:
                    marks[row, STATUS] = AT_HORIZON
                    instances[instance, SAMPLING] -= 1
                    matters = True
                matters |= held[place, P] <= gates[instance, 0]
                matters |= held[place, P_ALTERNATIVE] <= gates[instance, 1]
            row = marks[row, SIBLING]
    return matters


@kernel
def _lacking(links: Codes, needed: int) -> int:
    place = links[0, 0]
    while needed and place != NONE:
        needed -= 1
        place = links[place, 0]
    return needed
