"""What a watched family would have raised under other budgets, on the same observations."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from monitor.durations import parse_span
from monitor.engine.machines import machine_for
from monitor.engine.plans import plan_for
from monitor.errors import ConfigError
from monitor.family.base import BaseMachine
from monitor.family.decision import Decision
from monitor.family.design import Design
from monitor.watch.budget import Budget

_FACTORS = (0.1, 1 / 3, 3, 10, 30)
_SPANS = ("year", "month", "week", "day", "hour", "minute")
_MOST_IN_A_SPAN = 50
_MOST_INCIDENTS_KEPT = 20_000


@dataclass
class Trial:
    machine: BaseMachine
    alarms: int = 0
    incidents: int = 0
    kept: list[Decision] = field(default_factory=list)
    """The first alarms that joined no other."""
    endings: dict[str, Decision] = field(default_factory=dict)
    """Of those, by the alarm's id."""

    @property
    def setting(self) -> str:
        design = self.machine.design
        return f'budget = "{design.budget}"' if design.budget else f"period = {design.period}"

    def note(self, decisions: Iterable[Decision]) -> None:
        for each in decisions:
            self.alarms += each.decision == "reject"
            self.incidents += each.decision == "reject" and not each.incident
            if each.incident or len(self.kept) >= _MOST_INCIDENTS_KEPT:
                continue
            if each.decision == "reject":
                self.kept.append(each)
            elif each.decision == "resolve":
                self.endings[each.alarm_id] = each


def trials_beside(machine: BaseMachine) -> list[Trial]:
    """Strictest first. A budget that its design cannot have is left out."""
    design, trials = machine.design, []
    if design.procedure != "watch":
        return []
    for factor in _FACTORS:
        try:
            trials.append(
                Trial(machine_for(plan_for(_scaled(design, factor), machine.plan.calibrator)))
            )
        except ConfigError:
            continue
    return trials


def _scaled(design: Design, factor: float) -> Design:
    """In round numbers, as someone would write them."""
    if design.budget is None:
        assert design.period
        return replace(design, period=round(float(f"{design.period / factor:.2g}")))
    budget = Budget.parse(design.budget)
    count, span = budget.alarms * factor, budget.span
    if not 0.5 <= count <= _MOST_IN_A_SPAN:
        rates = {each: factor * parse_span("span", each) / budget.spacing for each in _SPANS}
        span = next((each for each in _SPANS if rates[each] <= _MOST_IN_A_SPAN), _SPANS[-1])
        count = rates[span]
    return replace(design, budget=f"{float(f'{count:.1g}'):g} per {span}")
