"""A decision's account and its plot, for Python."""

import math
from dataclasses import dataclass, field
from html import escape
from typing import TYPE_CHECKING

from monitor.errors import InputError
from monitor.explain.account import Account
from monitor.family.decision import Decision
from monitor.history import ranges
from monitor.history.trace import Trace

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Explanation:
    headline: str
    facts: dict[str, str]
    """By label, in reading order."""
    _decision: Decision = field(repr=False)
    _trace: Trace | None = field(repr=False, compare=False)

    def __str__(self) -> str:
        return f"{self.headline}\n{Account(self.headline, self.facts).description}"

    def _repr_html_(self) -> str:
        rows = (f"<dt>{escape(k)}</dt><dd>{escape(v)}</dd>" for k, v in self.facts.items())
        return f"<p><b>{escape(self.headline)}</b></p><dl>{''.join(rows)}</dl>"

    def plot(self) -> "Figure":
        """Its stream's values and evidence, as a Matplotlib figure."""
        if self._trace is None:
            raise InputError(
                "the observations behind this decision are not kept. A snapshot holds none, and a "
                "family that may have over 10,000 streams keeps them only with `charts=True`."
            )
        try:
            from monitor.history.figure import figure_of
        except ModuleNotFoundError as error:
            raise ModuleNotFoundError(
                f'{error}. In a clone, install it with: pip install ".[plot]"', name=error.name
            ) from None
        decision = self._decision
        last = decision.n if decision.decision == "resolve" else math.inf
        return figure_of(ranges.usual(self._trace, decision, last), decision, self.headline)
