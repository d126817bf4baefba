"""What operators have said of a family's alarms, and how many it has raised against its budget."""

from collections.abc import Iterable
from datetime import datetime
from typing import Literal

import msgspec

from monitor.family.base import BaseMachine
from monitor.family.decision import Decision
from monitor.family.design import Design
from monitor.family.observations import NO_TIME, Fate, Seen, to_microseconds
from monitor.stats.base import N
from monitor.watch.budget import Budget
from monitor.watch.looks import PRIMING

MOST_MARKS = 2_000
_USED = int(Fate.USED)

Label = Literal["real", "false"]


class Mark(msgspec.Struct, frozen=True):
    acknowledged: bool = False
    label: Label | None = None
    by: str | None = None
    note: str | None = None
    at: datetime | None = None
    """These three are of the latest action that gave them."""


class Spending(msgspec.Struct):
    """Since the family's promise was last changed."""

    promise: str = ""
    alarms: int = 0
    joined: int = 0
    """Those of them that came under another's incident."""
    real: int = 0
    false: int = 0
    first_time: int = NO_TIME
    last_time: int = NO_TIME
    first_n: int | None = None
    last_n: int = 0

    @property
    def seconds(self) -> float:
        return 0.0 if self.first_time == NO_TIME else max(self.last_time - self.first_time, 0) / 1e6

    @property
    def steps(self) -> int:
        return 0 if self.first_n is None else self.last_n - self.first_n

    def allowed(self, design: Design, instances: int = 1) -> float:
        """The false alarms that its promise allows over that span."""
        if design.budget:
            return instances * self.seconds * 1e6 / Budget.parse(design.budget).spacing
        return instances * design.alpha * self.steps / (design.period or 1)


class Casebook(msgspec.Struct):
    marks: dict[str, Mark] = {}
    """By the alarm's id, with the latest last."""
    spending: Spending = msgspec.field(default_factory=Spending)

    def follow(self, machine: BaseMachine) -> None:
        design = machine.design
        if design.procedure != "watch":
            return
        promise = f"{design.budget} {design.alpha} {design.period} {machine.catalog.rounds_before}"
        if promise != self.spending.promise:
            self.spending = Spending(promise)
        machine.observers.append(self._observe)

    def _observe(self, seen: Seen) -> None:
        used, spending = seen.fates == _USED, self.spending
        if not used.any() or seen.values[0, PRIMING]:
            return
        sizes, times = seen.looks[:, N], seen.time[used]
        if spending.first_n is None:
            spending.first_n = int(sizes[used][0]) - 1
        spending.last_n = max(spending.last_n, int(sizes.max()))
        # Not the latest ever, which one wrong date would move for good.
        spending.last_time = int(times.max())
        if spending.first_time == NO_TIME:
            spending.first_time = int(times.min())

    def count(self, decisions: Iterable[Decision]) -> None:
        for alarm in (each for each in decisions if each.decision == "reject"):
            self.spending.alarms += 1
            self.spending.joined += alarm.incident is not None

    def note(self, alarm: Decision, mark: Mark) -> list[str]:
        """Gives the ids of the marks that made room."""
        former, spending = self.marks.pop(alarm.id, Mark()), self.spending
        self.marks[alarm.id] = mark
        if alarm.time is None or to_microseconds(alarm.time) >= spending.first_time:
            for each, sign in ((former, -1), (mark, 1)):
                spending.real = max(spending.real + sign * (each.label == "real"), 0)
                spending.false = max(spending.false + sign * (each.label == "false"), 0)
        dropped = list(self.marks)[:-MOST_MARKS]
        for identity in dropped:
            del self.marks[identity]
        return dropped
