"""Closed testing (paper, 3.2.2).

    rho(R, A, n) = {active H: p <= alpha, and everything that H waits for is in R}

Under Marcus's rule H waits for the hypotheses that imply it. Under the paper's, it waits for every
hypothesis of higher dimension. An intersection with no test of its own takes the Bonferroni
p-value of its members.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from monitor.procedures.base import Decided, Procedure, PValues


@dataclass(frozen=True, kw_only=True)
class Closed(Procedure):
    waits_for: tuple[frozenset[int], ...]
    members: Mapping[int, frozenset[int]]
    """The tested members of each intersection that has no test of its own."""

    def level(self, entry: int, rejected: Decided) -> float:
        return self.alpha if self.waits_for[entry] <= rejected else 0.0

    def with_combined(self, p: PValues) -> PValues:
        bonferroni = {
            j: min(1.0, len(members) * min(p.get(member, 1.0) for member in members))
            for j, members in self.members.items()
        }
        return {**p, **bonferroni}


def waiting_sets(
    conditions: Sequence[frozenset[int]], by_dimension: bool
) -> tuple[frozenset[int], ...]:
    """Each hypothesis is given as the set of elementary conditions that it asserts.

    One that asserts none takes no part in the closure.
    """
    return tuple(
        frozenset(
            i
            for i, other in enumerate(conditions)
            if own and (len(other) > len(own) if by_dimension else other > own)
        )
        for own in conditions
    )
