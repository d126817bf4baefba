"""Watching without end: on average, at most alpha false alarms per `period` observations of each.

    rho = {H: R >= k * period / alpha}

R is a stream's evidence, and its p-value is 1 / R. A rejected stream passes its
share of alpha to its own successor, so the level never steps down.
"""

from dataclasses import dataclass

from monitor.procedures.base import Decided, Procedure


@dataclass(frozen=True, kw_only=True)
class Watch(Procedure):
    period: float

    @property
    def threshold(self) -> float:
        threshold = self.k * self.period / self.alpha
        return threshold if threshold > 1 else 2.0  # A test at level 1 would be no test.

    def level(self, entry: int, rejected: Decided) -> float:
        return self.largest_level(rejected)

    def largest_level(self, rejected: Decided) -> float:
        return 1 / self.threshold
