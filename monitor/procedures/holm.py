"""The sequential Holm procedure, which bounds both kinds of familywise error (paper, 3.1.2).

It rejects as step-down does. With p~ the p-value against the alternative, it accepts

    rho~(R, A, n) = {active H: p~ <= beta / (k - |A|)}
"""

from monitor.procedures.base import Decided
from monitor.procedures.step_down import StepDown


class Holm(StepDown):
    def acceptance_level(self, accepted: Decided) -> float:
        # Only acceptances at the boundary are evidence that a hypothesis is true.
        return self.beta / max(1, self.k - accepted.tested + accepted.retired)
