"""Lays out a backtest: a row for each budget, and how it differs from the configured one."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from monitor.explain.account import Accounts
from monitor.explain.wording import counted, moment
from monitor.family.decision import Decision
from monitor.family.observations import to_microseconds
from monitor.history.backtest import Trial
from monitor.history.casebook import Spending
from monitor.web.page.axes import Scale, Tick, along
from monitor.web.page.chart import WIDTH
from monitor.web.page.spending import Standing
from monitor.web.register import Place, place_of

_MOST_DIFFERENCES_LISTED = 50


class Row(NamedTuple):
    setting: str
    allowed: float
    incidents: int
    alarms: int
    marks: list[tuple[float, str]]
    is_chosen: bool
    is_stricter: bool
    difference: str
    differences: list[Decision]


class Backtest(NamedTuple):
    family: str
    span: str
    rows: list[Row]
    ticks: list[Tick]


def backtest(
    chosen: Trial, others: Sequence[Trial], spending: Spending, accounts: Accounts
) -> Backtest:
    design, instances = chosen.machine.design, len(chosen.machine.catalog.instances)
    is_timed = spending.seconds > 0
    low, high = (spending.first_time, spending.last_time) if is_timed else (0, spending.last_n)
    x, own = Scale(low, max(high, low + 1), 0, WIDTH), spending.allowed(design, instances)

    def row(trial: Trial) -> Row:
        allowed = spending.allowed(trial.machine.design, instances)
        marks: dict[int, Decision] = {}
        for each in trial.kept:
            at = to_microseconds(each.time) if is_timed and each.time else each.n
            marks.setdefault(round(float(x(at))), each)
        is_stricter = allowed < own
        differences = _lacking(trial, chosen) if is_stricter else _lacking(chosen, trial)
        difference = "misses none of yours." if is_stricter else "adds no incident."
        if differences:
            count = counted(len(differences), "incident")
            difference = f"misses {count} that yours raises" if is_stricter else f"adds {count}"
        titles = [(at, f"{moment(d.time)} {accounts.of(d).headline}") for at, d in marks.items()]
        return Row(
            trial.setting,
            allowed,
            trial.incidents,
            trial.alarms,
            [(float(at), title) for at, title in titles],
            trial is chosen,
            is_stricter,
            difference,
            differences[:_MOST_DIFFERENCES_LISTED],
        )

    rows = sorted(map(row, [chosen, *others]), key=lambda each: each.allowed)
    return Backtest(
        design.name, Standing.of(design, spending, instances).span, rows, along(x, is_timed)
    )


def _lacking(trial: Trial, other: Trial) -> list[Decision]:
    """The other's incidents during which this one had none in that stream."""
    own = defaultdict[Place, list[tuple[float, float]]](list)
    for each in trial.kept:
        own[place_of(each)].append(_stretch(trial, each))
    found = []
    for each in other.kept:
        start, end = _stretch(other, each)
        if not any(first <= end and start <= last for first, last in own[place_of(each)]):
            found.append(each)
    return found


def _stretch(trial: Trial, alarm: Decision) -> tuple[float, float]:
    ending = trial.endings.get(alarm.id)
    return alarm.onset_n or alarm.n, ending.n if ending else float("inf")
