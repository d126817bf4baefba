"""The paper's recursion (4) at one checkpoint: apply rho until nothing more falls."""

from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

from monitor.procedures.base import Decided, Procedure, PValues

Evidence = Callable[[float], PValues]
"""Gives the p-values of the active hypotheses, leaving out any above the stated level at will."""


class Verdict(NamedTuple):
    hypothesis: int
    decision: Literal["reject", "accept"]
    reason: Literal["boundary", "horizon", "implied", "operator"]
    p_value: float | None = None
    level: float | None = None


def decide(
    procedure: Procedure,
    rejected: Decided,
    accepted: Decided,
    against_null: Evidence,
    against_alternative: Evidence,
) -> Iterator[Verdict]:
    """Grow `rejected` and `accepted` to their fixed point, yielding each step.

    An acceptance never enables a rejection, so the two recursions can run one after the other.
    """

    def as_declared(hypothesis: int) -> tuple[int, int]:
        return hypothesis % len(procedure.sizes), hypothesis

    while True:
        p = procedure.with_combined(against_null(procedure.largest_level(rejected)))
        levels = procedure.reject(rejected, accepted, p) if p else {}
        step = [
            Verdict(j, "reject", "boundary", p[j], levels[j] if procedure.has_levels else None)
            for j in sorted(levels, key=as_declared)
        ]
        step += [Verdict(j, "reject", "implied") for j in procedure.imply(rejected, accepted)]
        if not step:
            break
        for verdict in step:
            rejected.add(verdict.hypothesis)
        yield from step

    while level := procedure.acceptance_level(accepted):
        p = against_alternative(level)
        step = [
            Verdict(j, "accept", "boundary", p[j], level)
            for j in sorted(p, key=as_declared)
            if p[j] <= level and j not in rejected and j not in accepted
        ]
        if not step:
            break
        for verdict in step:
            accepted.add(verdict.hypothesis)
        yield from step
