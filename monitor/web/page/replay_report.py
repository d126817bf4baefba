"""A replay as one self-contained HTML file."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

from monitor.config.schema import Config
from monitor.explain.account import Accounts, promise_of
from monitor.family.base import BaseMachine
from monitor.family.decision import Decision
from monitor.history import ranges
from monitor.history.backtest import Trial, trials_beside
from monitor.history.journal import Journal
from monitor.history.trace import trace_of, trace_of_row
from monitor.web.page import order, streams
from monitor.web.page.backtest import backtest
from monitor.web.page.chart import Flag, charts
from monitor.web.page.html import render
from monitor.web.register import place_of

_MOST_LISTED, _MOST_EXPLAINED = 1_000, 50
_NEAREST, _NEAREST_DRAWN = 10, 3


class Report:
    def __init__(self, config: Config, machines: Mapping[str, BaseMachine]) -> None:
        """Make it before the machines are fed."""
        self._accounts, self._machines = Accounts(config.families), machines
        points = config.service.max_history_points
        self._journals = {name: Journal(machine, points) for name, machine in machines.items()}
        self.trials = {name: trials_beside(machine) for name, machine in machines.items()}
        """They must be fed all that their family is."""
        self._chosen = {name: Trial(machines[name]) for name, of in self.trials.items() if of}
        self._decisions: deque[Decision] = deque(maxlen=_MOST_LISTED)
        self._rejections: deque[Decision] = deque(maxlen=_MOST_EXPLAINED)
        self._made = self._rejected = 0

    def add(self, decisions: Sequence[Decision]) -> None:
        rejections = [decision for decision in decisions if decision.decision == "reject"]
        self._decisions += decisions
        self._rejections += rejections
        self._made += len(decisions)
        self._rejected += len(rejections)
        for name, chosen in self._chosen.items():
            chosen.note(each for each in decisions if each.family == name)

    def html(self, title: str, summary: Sequence[str]) -> str:
        spendings = {name: each.casebook.spending for name, each in self._journals.items()}
        endings = {d.alarm_id: d for d in self._decisions if d.decision == "resolve"}
        return render(
            "report",
            title=title,
            summary=summary,
            backtests=[
                backtest(chosen, self.trials[name], spendings[name], self._accounts)
                for name, chosen in self._chosen.items()
                if spendings[name].steps
            ],
            made=self._made,
            rejected=self._rejected,
            decisions=self._decisions,
            explained=[self._explained(decision, endings) for decision in self._rejections],
            anchors={decision.id for decision in self._rejections},
            families=[self._family(name) for name in self._machines],
            accounts=self._accounts,
        )

    def _explained(self, decision: Decision, endings: Mapping[str, Decision]) -> dict[str, Any]:
        name, end, drawn = decision.family, endings.get(decision.id), []
        if trace := trace_of(self._machines[name], self._journals[name].history, decision):
            flags = [
                Flag(each, endings.get(each.id), None, False, self._accounts.of(each).headline)
                for each in self._decisions
                if each.decision == "reject" and place_of(each) == place_of(decision)
                if each != decision
            ]
            shown = ranges.usual(trace, decision, end.n if end else math.inf)
            drawn = charts(shown, [*flags, Flag(decision, end)])
        return {"decision": decision, "end": end, "charts": drawn}

    def _family(self, name: str) -> dict[str, Any]:
        """With no rejection to explain, the nearest streams show what the test saw."""
        machine = self._machines[name]
        listing, drawn = streams.listing(machine, {}, 0, _NEAREST), []
        if not any(decision.family == name for decision in self._rejections):
            for each in listing.streams[:_NEAREST_DRAWN]:
                row = machine.catalog.row_named(each.hypothesis, each.stream, each.instance)
                if trace := trace_of_row(machine, self._journals[name].history, row):
                    drawn.append((each, charts(trace)))
        return {
            "design": machine.design,
            "promise": promise_of(machine.plan),
            "listing": listing,
            "tiers": order.tiers(machine, None),
            "drawn": drawn,
        }
