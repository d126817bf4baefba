"""A replay as one self-contained HTML file."""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

from monitor.config.schema import Config
from monitor.explain.account import Accounts
from monitor.family.base import BaseMachine
from monitor.family.decision import Decision
from monitor.web.page import order, streams
from monitor.web.page.chart import charts
from monitor.web.page.history import History
from monitor.web.page.html import render
from monitor.web.page.trace import latest_trace, row_of, trace_of

_MOST_LISTED, _MOST_EXPLAINED = 1_000, 50
_NEAREST, _NEAREST_DRAWN = 10, 3


class Report:
    def __init__(self, config: Config, machines: Mapping[str, BaseMachine]) -> None:
        """Make it before the machines are fed."""
        self._accounts, self._machines = Accounts(config.families), machines
        self._histories = {name: History(machine) for name, machine in machines.items()}
        self._decisions: deque[Decision] = deque(maxlen=_MOST_LISTED)
        self._rejections: deque[Decision] = deque(maxlen=_MOST_EXPLAINED)
        self._made = self._rejected = 0

    def add(self, decisions: Sequence[Decision]) -> None:
        rejections = [decision for decision in decisions if decision.decision == "reject"]
        self._decisions += decisions
        self._rejections += rejections
        self._made += len(decisions)
        self._rejected += len(rejections)

    def html(self, title: str, summary: Sequence[str]) -> str:
        return render(
            "report",
            title=title,
            summary=summary,
            made=self._made,
            rejected=self._rejected,
            decisions=self._decisions,
            explained=[self._explained(decision) for decision in self._rejections],
            anchors={decision.id for decision in self._rejections},
            families=[self._family(name) for name in self._machines],
            account_of=self._accounts.of,
        )

    def _explained(self, decision: Decision) -> dict[str, Any]:
        def alarm(each: Decision) -> tuple[object, ...]:
            return each.family, each.instance, each.hypothesis, each.stream, each.round

        ends = [
            d for d in self._decisions if d.decision == "resolve" and alarm(d) == alarm(decision)
        ]
        trace = trace_of(
            self._machines[decision.family], self._histories[decision.family], decision
        )
        drawn = charts(trace, [decision, *ends]) if trace else []
        return {"decision": decision, "ends": ends, "charts": drawn}

    def _family(self, name: str) -> dict[str, Any]:
        """With no rejection to explain, the nearest streams show what the test saw."""
        machine = self._machines[name]
        listing, drawn = streams.listing(machine, "", 0, _NEAREST), []
        if not any(decision.family == name for decision in self._rejections):
            for each in listing.streams[:_NEAREST_DRAWN]:
                row = row_of(machine, each.hypothesis, each.stream, each.instance)
                if trace := latest_trace(machine, self._histories[name], row):
                    drawn.append((each, charts(trace, ())))
        tiers = order.tiers(machine, None)
        return {"design": machine.design, "listing": listing, "tiers": tiers, "drawn": drawn}
