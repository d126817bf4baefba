"""Decisions as aligned text. Lines are never wrapped or cut, so they can be searched and piped."""

import math
import textwrap
from collections.abc import Callable, Iterable, Sequence

import typer
from rich.cells import cell_len

from monitor.explain.account import is_overtaken, word_for
from monitor.explain.wording import moment, number, printable, strength
from monitor.family.decision import Decision

_NUMERIC = {"round", "n", "statistic", "p-value", "level", "estimate", "baseline"}
_ALWAYS = {"family", "hypothesis", "decision", "n"}
_ENDINGS = {"boundary": "recovered", "horizon": "silent", "implied": "overtaken"}


def _interval(decision: Decision) -> str:
    match decision.interval:
        case None | (None, None):
            return ""
        case (low, None):
            return f">= {number(low)}"
        case (None, high):
            return f"<= {number(high)}"
        case (low, high):
            return f"{number(low)} to {number(high)}"


def _decision(decision: Decision) -> str:
    if is_overtaken(decision):  # The next column says how.
        return "resolved"
    return word_for(decision) if decision.is_watched else decision.decision


def _reason(decision: Decision) -> str:
    if not decision.is_watched or decision.reason == "operator":
        return decision.reason
    if decision.decision == "reject":
        return "its members" if decision.reason == "implied" else ""
    return "new normal" if decision.new_normal else _ENDINGS[decision.reason]


def _evidence(decision: Decision) -> str:
    if (decision.is_watched, decision.decision, decision.reason) != (True, "reject", "boundary"):
        return ""
    return "{} ({})".format(*strength((decision.statistic or math.inf) * (decision.level or 1)))


def _of_a_test(value: float | None, decision: Decision, digits: int = 3) -> str:
    return "" if decision.is_watched else number(value, digits)


_COLUMNS: dict[str, Callable[[Decision], str]] = {
    "time": lambda d: moment(d.time),
    "noticed": lambda d: moment(d.noticed) if d.noticed != d.time else "",
    "family": lambda d: d.family,
    "instance": lambda d: d.instance or "",
    "round": lambda d: "" if d.is_watched else str(d.round),
    "hypothesis": lambda d: d.hypothesis,
    "stream": lambda d: d.stream or "",
    "decision": _decision,
    "reason": _reason,
    "change": lambda d: d.change or "",
    "n": lambda d: str(d.n),
    "evidence": _evidence,
    "statistic": lambda d: _of_a_test(d.statistic, d, 4),
    "p-value": lambda d: _of_a_test(d.p_value, d),
    "level": lambda d: _of_a_test(d.level, d),
    "estimate": lambda d: number(d.estimate),
    "interval": _interval,
    "baseline": lambda d: number(d.baseline),
    "onset": lambda d: moment(d.onset) or (f"n = {d.onset_n}" if d.onset_n else ""),
    "alarm": lambda d: d.alarm_id[:8] if d.is_watched and d.decision != "accept" else "",
    "incident": lambda d: (d.incident or "")[:8] or (d.alarm_id[:8] if d.members else ""),
    "warnings": lambda d: ", ".join(d.warnings),
}


class DecisionTable:
    """Prints batches as they come, and repeats the header only when the columns change."""

    def __init__(self) -> None:
        self._widths: dict[str, int] = {}

    def print(self, decisions: Sequence[Decision]) -> None:
        if not decisions:
            return
        cells = {name: [printable(read(d)) for d in decisions] for name, read in _COLUMNS.items()}
        widths = {
            name: max(len(name), self._widths.get(name, 0), *map(cell_len, column))
            for name, column in cells.items()
            if name in _ALWAYS
            or name in self._widths
            or set(column) - {"", "1" if name == "round" else ""}
        }
        if widths != self._widths:
            typer.secho("\n" * bool(self._widths) + _line(list(widths), widths), bold=True)
            self._widths = widths
        for row, decision in enumerate(decisions):
            line = _line([cells[name][row] for name in widths], widths)
            typer.secho(line, fg="red" if decision.decision == "reject" else None)


def print_labelled(lines: Iterable[tuple[str, str]], indent: int) -> None:
    """Prose, which unlike a table is wrapped."""
    for label, text in lines:
        start = f"{' ' * indent}{label}".ljust(18)
        print(textwrap.fill(text, 100, initial_indent=start, subsequent_indent=" " * 18))


def print_aligned(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(cell_len, column)) for column in zip(header, *rows, strict=True)]
    for row in (header, *rows):
        cells = (
            cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)
        )
        typer.secho("   ".join(cells).rstrip(), bold=row is header)


def _line(cells: Sequence[str], widths: dict[str, int]) -> str:
    padded = []
    for cell, (name, width) in zip(cells, widths.items(), strict=True):
        gap = " " * (width - cell_len(cell))
        padded.append(gap + cell if name in _NUMERIC else cell + gap)
    return "  ".join(padded).rstrip()
