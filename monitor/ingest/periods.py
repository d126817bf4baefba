"""Weeks, months and quarters, each of which stands for its first day."""

import re
from datetime import date, timedelta
from functools import lru_cache
from typing import Literal

Unit = Literal["week", "MMWR", "month", "quarter"]
"""A week is ISO 8601's, from Monday. The CDC's MMWR weeks start on Sunday."""

_MARKS: dict[Unit, tuple[str, ...]] = {
    "MMWR": ("mmwr", "ew", "epi", "epiweek"),
    "week": ("w", "wk", "week", "kw", "cw", "woche", "iso"),
    "month": ("m", "month"),
    "quarter": ("q", "qtr", "quarter", "quartal"),
}
_UNITS = {mark: unit for unit, marks in _MARKS.items() for mark in marks}
_NAMES: dict[Unit, re.Pattern[str]] = {
    "month": re.compile(r"month|monat|yyyymm"),
    "quarter": re.compile(r"quart|qtr"),
    "MMWR": re.compile(r"mmwr|epi.?w"),
    "week": re.compile(r"week|woche|yyyyww|(?<![a-z])(kw|wk)(?![a-z])"),
}
_YEAR_FIRST = re.compile(r"((?:19|20)\d\d)(?:[-_/ ](?=\d\d?$)|\.?(?=\d\d$))(\d+)")
_YEAR_LAST = re.compile(r"(\d\d?)[-_/. ]((?:19|20)\d\d)")
_WORD_OR_NUMBER = re.compile(r"[0-9]+|[^\W\d_]+")
_MONDAY, _SUNDAY = 0, 6


def bare_period(text: str) -> tuple[int, int] | None:
    """The year and the number in 2024-33, 202433 or 33/2024, which do not say what they count."""
    if match := _YEAR_FIRST.fullmatch(text):
        return int(match[1]), int(match[2])
    return (int(match[2]), int(match[1])) if (match := _YEAR_LAST.fullmatch(text)) else None


def marked_period(text: str) -> tuple[Unit, int, int] | None:
    """The unit, year and number in 2024-KW33, Q3 2024 or MMWR 202433."""
    parts = [part for part in _WORD_OR_NUMBER.findall(text.lower()) if part != "of"]
    units = {_UNITS.get(part) for part in parts if not part.isdigit()}
    if "MMWR" in units:
        units.discard("week")
    found = bare_period("-".join(part for part in parts if part.isdigit()))
    return (unit, *found) if found and len(units) == 1 and (unit := units.pop()) else None


@lru_cache(maxsize=1_024)
def unit_named(field: str) -> Unit | None:
    """What a field such as `year_week` counts."""
    return next((unit for unit, name in _NAMES.items() if name.search(field.lower())), None)


def first_day(unit: Unit, year: int, number: int) -> date:
    if unit in ("month", "quarter"):
        months = 3 if unit == "quarter" else 1
        if not 1 <= number <= 12 // months:
            raise ValueError(f"a year has no {unit} {number}")
        return date(year, months * (number - 1) + 1, 1)
    if 1 <= number <= weeks_in(unit, year):
        return _first_week(unit, year) + timedelta(weeks=number - 1)
    reason = f"{year} has no {'ISO' if unit == 'week' else unit} week {number}"
    if number == weeks_in("MMWR", year):
        reason += '. If weeks start on Sunday, as the CDC\'s do, set time = "MMWR {FIELD}"'
    elif number == weeks_in("week", year):
        reason += '. If weeks start on Monday, set time = "week {FIELD}"'
    raise ValueError(reason)


def weeks_in(unit: Unit, year: int) -> int:
    return (_first_week(unit, year + 1) - _first_week(unit, year)).days // 7


def _first_week(unit: Unit, year: int) -> date:
    """In both calendars it is the first with four days in the year, so it holds 4 January."""
    fourth = date(year, 1, 4)
    return fourth - timedelta((fourth.weekday() - (_SUNDAY if unit == "MMWR" else _MONDAY)) % 7)
