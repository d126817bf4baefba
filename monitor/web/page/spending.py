"""A family's alarms against the false ones that its promise allows."""

from typing import NamedTuple

from scipy.special import pdtrc

from monitor.explain.wording import counted, duration, number
from monitor.family.design import Design
from monitor.history.casebook import Spending

_UNLIKELY, _LIKELY = 0.025, 0.25


class Standing(NamedTuple):
    spending: Spending
    allowed: float
    span: str

    @staticmethod
    def of(design: Design, spending: Spending, instances: int) -> "Standing":
        span = duration(spending.seconds) if design.budget else counted(spending.steps, "step")
        return Standing(spending, spending.allowed(design, instances), span)

    @property
    def is_overspent(self) -> bool:
        return self._chance_of(self.spending.false) < _UNLIKELY

    def _chance_of(self, count: int) -> float:
        """So many false alarms or more. They are taken as Poisson's, which is only a guide."""
        return float(pdtrc(count - 1, self.allowed)) if count else 1.0

    @property
    def account(self) -> str:
        spent = self.spending
        joined = f", {spent.joined:,} of them under another's incident" * bool(spent.joined)
        marks = f" Marked: {spent.real:,} real, {spent.false:,} false." * bool(
            spent.real + spent.false
        )
        return (
            f"{counted(spent.alarms, 'alarm')} in {self.span}{joined}. The budget allows "
            f"{number(self.allowed, 2)} false in that time.{marks}"
        )

    @property
    def judgement(self) -> str:
        spent = self.spending
        if self.is_overspent:
            return "More are marked false than the budget allows."
        if (unexplained := spent.alarms - spent.real) <= spent.false:
            return ""
        if (chance := self._chance_of(unexplained)) < _UNLIKELY:
            return "Chance should not give so many, so expect most to be real."
        return "Chance alone could well give so many." * (chance > _LIKELY)
