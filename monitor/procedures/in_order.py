"""Testing hypotheses in order (paper, 3.2.1).

    rho(R, A, n) = {active H: p <= alpha, and every earlier stage is a subset of R}

The full alpha needs the stages to be sequentially exclusive, which only the user can vouch for.
Without that claim, a stage S steps down within itself: p <= alpha / |S \\ R|.
"""

from dataclasses import dataclass

from monitor.procedures.base import Decided, Procedure


@dataclass(frozen=True, kw_only=True)
class InOrder(Procedure):
    stages: tuple[tuple[int, ...], ...]
    exclusive: bool

    def level(self, entry: int, rejected: Decided) -> float:
        for stage in self.stages:
            if entry in stage:
                return self._level_within(stage, rejected)
            if not rejected.covers(stage):
                break
        return 0.0

    def largest_level(self, rejected: Decided) -> float:
        for stage in self.stages:
            if not rejected.covers(stage):
                return self._level_within(stage, rejected)
        return 0.0

    def _level_within(self, stage: tuple[int, ...], rejected: Decided) -> float:
        if self.exclusive:
            return self.alpha
        left = sum(self.sizes[e] - rejected.per_entry[e] for e in stage if self.sizes[e])
        return self.alpha / max(1, left)
