"""A user's own rejection function, in plain Python."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import overload

from monitor.errors import MonitorError, quoted
from monitor.procedures.base import Decided, Procedure, PValues

Names = frozenset[str]
Rule = Callable[[Names, Names, Mapping[str, float], float], Iterable[str]]


@dataclass(frozen=True)
class RejectionFunction:
    rule: Rule
    independent: bool
    possible: Callable[[Names], bool] | None

    def __call__(
        self, rejected: Names, accepted: Names, p: Mapping[str, float], alpha: float
    ) -> Names:
        name = getattr(self.rule, "__name__", "the rejection function")
        try:
            falling = frozenset(self.rule(rejected, accepted, p, alpha))
        except Exception as error:
            raise MonitorError(f"{name} failed: {error!r}. Mend its code.") from error
        if strangers := falling - rejected - accepted - p.keys():
            raise MonitorError(f"{name} gave {quoted(map(str, strangers))}, not in the family.")
        return falling - rejected - accepted


@overload
def rejection_function(rule: Rule, /) -> RejectionFunction: ...
@overload
def rejection_function(
    *, independent: bool = False, possible: Callable[[Names], bool] | None = None
) -> Callable[[Rule], RejectionFunction]: ...
def rejection_function(
    rule: Rule | None = None,
    /,
    *,
    independent: bool = False,
    possible: Callable[[Names], bool] | None = None,
) -> RejectionFunction | Callable[[Rule], RejectionFunction]:
    """Mark `rule(rejected, accepted, p, alpha)` as the paper's rho, so that a design can name it.

    `p` maps each active hypothesis to its sequential p-value, and the rule gives those to reject.
    Set `independent` if it is valid only for independent streams. If logic rules out some sets of
    true hypotheses, `possible` says which sets remain.
    """

    def mark(function: Rule) -> RejectionFunction:
        return RejectionFunction(function, independent, possible)

    return mark if rule is None else mark(rule)


@dataclass(frozen=True, kw_only=True)
class Custom(Procedure):
    function: RejectionFunction
    names: Mapping[int, str]
    """Of the tested hypotheses."""

    has_levels = False

    def level(self, entry: int, rejected: Decided) -> float:
        return self.alpha

    def largest_level(self, rejected: Decided) -> float:
        return 1.0

    def reject(self, rejected: Decided, accepted: Decided, p: PValues) -> dict[int, float]:
        decided = (
            frozenset(self.names[j] for j in each & self.names.keys())
            for each in (rejected, accepted)
        )
        active = {
            j: name for j, name in self.names.items() if j not in rejected and j not in accepted
        }
        evidence = {name: p.get(j, 1.0) for j, name in active.items()}
        falling = self.function(next(decided), next(decided), evidence, self.alpha)
        return {j: self.alpha for j, name in active.items() if name in falling}
