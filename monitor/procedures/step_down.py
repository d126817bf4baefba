"""Bartroff and Lai's step-down procedure (paper, 3.1.1).

    rho(R, A, n) = {active H: p <= alpha / (k - |R|)}

Accepted hypotheses still count in k.
"""

from monitor.procedures.base import Decided, Procedure


class StepDown(Procedure):
    def level(self, entry: int, rejected: Decided) -> float:
        return self.largest_level(rejected)

    def largest_level(self, rejected: Decided) -> float:
        return self.alpha / max(1, self.k - rejected.tested)
