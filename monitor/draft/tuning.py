"""The budget, the seasons and the memory that a draft proposes, by the pace of the data."""

from typing import NamedTuple

from monitor.durations import DAY, SECOND, YEAR, parse_span


class _Pace(NamedTuple):
    step: float
    """Up to this far apart."""
    seasons: tuple[str, ...]
    memory: float
    quiet_budget: float
    """False alarms a year in the whole family. Plain noise loses little to a strict budget."""
    bursty_budget: tuple[int, str]
    """Bursty streams would be deaf under that, so each gets so many in this span."""


_WEEK = 7 * DAY
_PACES = (
    _Pace(30 * SECOND, (), 0, 12, (1, "day")),
    _Pace(DAY / 48, ("day", "week"), _WEEK, 2, (2, "week")),
    _Pace(DAY / 3, ("day", "week"), 8 * _WEEK, 0.5, (1, "month")),
    _Pace(2 * DAY, ("week", "year"), 4 * YEAR, 0.1, (1, "year")),
    _Pace(62 * DAY, ("year",), 5 * YEAR, 0.05, (1, "year")),
)
_MOST_ALARMS = 20
"""In one span, however many streams there are: people can look into only so many."""
_CYCLES_NEEDED = 3
"""Up to two are spent on warming up, so a longer cycle would leave nothing to watch."""
_FEWEST_REMEMBERED = 100
_QUICK_ADOPTION, _SLOW_ADOPTION, _LONG_STREAM = 20, 250, 1_000


class Timed(NamedTuple):
    alarms: float
    span: str
    seasons: list[str]
    unseen_seasons: list[str]
    """Those that the pace allows, but that the sample does not show."""
    memory: int | None


class Untimed(NamedTuple):
    alpha: float
    period: int
    adapt_after: int


def tuning(step: float | None, length: float, weekly: bool, bursty: int) -> Timed | Untimed:
    """`length` is a stream's number of observations, and `bursty` counts the bursty streams."""
    pace = next((each for each in _PACES if step and step <= each.step), None)
    if not (pace and step):
        return Untimed(0.05, 1_000, _QUICK_ADOPTION if length < _LONG_STREAM else _SLOW_ADOPTION)
    alarms, span = pace.quiet_budget, "year"
    if bursty:
        each, span = pace.bursty_budget
        alarms = min(each * bursty, _MOST_ALARMS)

    def is_shown(season: str) -> bool:
        if season == "week" and step < DAY:
            return weekly
        return _CYCLES_NEEDED * parse_span("", season) <= step * length

    fitting = [season for season in pace.seasons if parse_span("", season) > 2 * step]
    shown = list(filter(is_shown, fitting))
    memory = max(_FEWEST_REMEMBERED, round(pace.memory / step)) if pace.memory else None
    return Timed(alarms, span, shown, [each for each in fitting if each not in shown], memory)
