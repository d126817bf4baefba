"""The baseline: reject H when p <= alpha / k, whatever has happened to the others."""

from monitor.procedures.base import Decided, Procedure


class Bonferroni(Procedure):
    def level(self, entry: int, rejected: Decided) -> float:
        return self.largest_level(rejected)

    def largest_level(self, rejected: Decided) -> float:
        return self.alpha / self.k
