"""Delays and false alarms where cases are reported late: `python -m benchmarks.late_reports`."""

import sys
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from monitor import Decision, Family, Hypothesis
from monitor.compiled import Floats, Ints

START = np.datetime64("2024-01-01")
QUIET_DAYS, USUAL, RISEN = 400, 3.0, 15.0
STRICT, LOOSE = 0.05 / 3, 0.1
"""False alarms a stream-year. The first is that of three streams at 0.05 per 365."""
MOST_MEDIAN_DELAY = 6

Reporting = Callable[[Ints, Generator], Ints]
"""From the days on which cases happened to those of their reports."""


def _gamma(onsets: Ints, random: Generator) -> Ints:
    return onsets + np.rint(random.gamma(2, 2.5, len(onsets))).astype(np.int64)


def _on_weekdays(onsets: Ints, random: Generator) -> Ints:
    due = onsets + np.rint(random.gamma(2, 2.3, len(onsets))).astype(np.int64)
    return due + np.where(due % 7 > 4, 7 - due % 7, 0)


def _with_backlogs(onsets: Ints, random: Generator) -> Ints:
    """For three weeks in every 200 days nothing is sent, and then all of it at once."""
    due = _gamma(onsets, random)
    return np.where(due % 200 > 179, due - due % 200 + 200, due)


REPORTING: dict[str, Reporting] = {
    "gamma": _gamma,
    "geometric": lambda onsets, random: onsets + random.geometric(1 / 6, len(onsets)) - 1,
    "Poisson": lambda onsets, random: onsets + random.poisson(5, len(onsets)),
    "gamma, on weekdays": _on_weekdays,
}
"""Each takes about 5 days on average."""
UNEVEN: dict[str, Reporting] = {
    "in weekly batches": lambda onsets, random: onsets - onsets % 7 + 7,
    "with backlogs": _with_backlogs,
    "30 days on average": lambda onsets, random: onsets + random.geometric(1 / 31, len(onsets)) - 1,
}


def line_list(counts: Ints, reporting: Reporting, random: Generator) -> dict[str, Ints]:
    """`counts` has a row for each day and a column for each stream. It is in order of report."""
    onsets, streams = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), counts.shape[1])
    reports = reporting(onsets, random)
    order = np.argsort(reports, kind="stable")
    order = order[reports[order] < len(counts)]
    return {
        "stream": streams[order],
        "time": START + onsets[order],
        "reported": START + reports[order],
    }


def family_of(streams: int, each_a_year: float, **keys: object) -> Family:
    settings = {"direction": "greater", "bucket": "day", "reported": "report"} | keys
    cases = Hypothesis("cases", test="poisson", max_streams=streams, **settings)
    return Family("f", [cases], procedure="watch", alpha=each_a_year * streams, period=365)


def alarms_in(cases: dict[str, Ints], family: Family) -> list[Decision]:
    found = family.observe(np.ones(len(cases["time"])), **cases)
    return [each for each in found if each.decision == "reject"]


def delays(reporting: Reporting, streams: int, random: Generator, **keys: object) -> Floats:
    """Days from the rise to `noticed`, for each stream."""
    means = np.where(np.arange(QUIET_DAYS + 25) < QUIET_DAYS, USUAL, RISEN)[:, None]
    cases = line_list(random.poisson(means, (len(means), streams)), reporting, random)
    found = np.full(streams, np.inf)
    for alarm in reversed(alarms_in(cases, family_of(streams, STRICT, **keys))):
        days = (alarm.noticed.date() - START.item()).days - QUIET_DAYS
        if days >= 0:
            found[int(alarm.stream)] = days
    return found


def share_of_budget(
    counts: Ints, reporting: Reporting, each_a_year: float, random: Generator, **keys: object
) -> float:
    family = family_of(counts.shape[1], each_a_year, **keys)
    found = alarms_in(line_list(counts, reporting, random), family)
    return len(found) / (each_a_year * counts.size / 365)


def main() -> int:
    random, passed = np.random.default_rng(0), True
    print("| Reports | Learned: median, and 90% within | Stated |\n|---|---|---|")
    for name, reporting in REPORTING.items():
        both = [delays(reporting, 300, random, **keys) for keys in ({}, {"expected": USUAL})]
        passed &= all(np.median(each) <= MOST_MEDIAN_DELAY for each in both)
        cells = (f"{np.median(each):g}, {np.sort(each)[269]:g}" for each in both)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    shape, days = (1_095, 100), np.arange(1_095)[:, None]
    weekly = np.where(days % 7 > 4, 0.5, 1.2) * (1 + 0.5 * np.sin(2 * np.pi * days / 365))
    quiet = {
        "3 a day, stated": (lambda: random.poisson(USUAL, shape), {"expected": USUAL}),
        "3 a day": (lambda: random.poisson(USUAL, shape), {}),
        "0.2 a day": (lambda: random.poisson(0.2, shape), {}),
        "10 a day, variance x3": (lambda: random.negative_binomial(5, 1 / 3, shape), {}),
        "10 a day, by week and year": (
            lambda: random.poisson(10 * weekly, shape),
            {"season": ["week", "year"]},
        ),
    }
    shown = {name: REPORTING[name] for name in ("gamma", "gamma, on weekdays")} | UNEVEN
    print(f"\n| Quiet cases | {' | '.join(shown)} |\n|---{'|---' * len(shown)}|")
    for name, (draw, keys) in quiet.items():
        shares = [share_of_budget(draw(), each, LOOSE, random, **keys) for each in shown.values()]
        passed &= max(shares) <= 1
        cells = (f"{share:.0%}" for share in shares)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
