"""Reads event times. One without a zone is in UTC."""

import math
import re
from datetime import date, datetime, time

from monitor.family.observations import to_microseconds
from monitor.ingest.periods import Unit, bare_period, first_day, marked_period

_EARLIEST, _LATEST = (to_microseconds(datetime(year, 1, 2)) for year in (1, 9999))  # noqa: DTZ001
_MONTHS = (
    *("january", "february", "march märz mrz", "april", "may mai", "june juni", "july juli"),
    *("august", "september", "october oktober", "november", "december dezember"),
)
_MONTH_NUMBERS = {
    name[:length]: month
    for month, names in enumerate(_MONTHS, start=1)
    for name in names.split()
    for length in range(3, len(name) + 1)
}
_NUMBER = re.compile(r"-?\d+(\.\d*)?([eE][+-]?\d+)?")
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d[0-5]\d[0-5]\d)?")
_CLOCK = re.compile(
    r"(?:^|[\sT,]+(?:at\s)?)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?"
    r"\s*(?:Z|UTC|GMT)?\s*([+-]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"^(?!month)(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+", re.IGNORECASE)
DAY_AND_MONTH = re.compile(r"^\s*(\d{1,2})([./-])(\d{1,2})\2(\d{4}|\d\d)(?!\d)")
"""A date whose first two numbers could be in either order."""


def parse_time(cell: object, unit: Unit | None = None) -> int:
    """Microseconds since the epoch. The ValueError says what is wrong.

    `unit` is what the number after the year counts, in a time such as 2024-07.
    """
    try:
        microseconds = _parse(_as_period(cell, unit) or cell if unit else cell)
    except OverflowError:
        raise ValueError("it is out of range") from None
    if not _EARLIEST <= microseconds <= _LATEST:
        raise ValueError("it is out of range")
    return microseconds


def _as_period(cell: object, unit: Unit) -> date | None:
    if unit != "quarter" and isinstance(cell, int | str):  # 2024-04 could be a quarter's month.
        return first_day(unit, *period) if (period := bare_period(str(cell).strip())) else None
    return None


def _parse(cell: object) -> int:
    if isinstance(cell, datetime):
        return to_microseconds(cell)
    if isinstance(cell, date):
        return to_microseconds(datetime.combine(cell, time()))
    if isinstance(cell, bool) or not isinstance(cell, int | float | str):
        raise ValueError("it is neither text nor a number")
    text = str(cell).strip()
    if len(text) > 64:
        raise ValueError("it is too long")
    if _COMPACT_DATE.fullmatch(text):
        return to_microseconds(datetime.fromisoformat(f"{text[:8]}T{text[8:] or '00'}"))
    if _NUMBER.fullmatch(text):
        return _from_epoch(int(text) if text.isdigit() else float(text))
    try:
        return to_microseconds(datetime.fromisoformat(text))
    except ValueError:
        return to_microseconds(_spelled_out(text))


def _from_epoch(number: float) -> int:
    """The unit follows from the size, for any time between 1973 and 5138."""
    if not math.isfinite(number):
        raise OverflowError
    for limit, microseconds in ((1e11, 1_000_000), (1e14, 1_000), (1e17, 1)):
        if abs(number) < limit:
            return round(number * microseconds)
    return int(number // 1_000)


def _spelled_out(text: str) -> datetime:
    clock = _CLOCK.search(text)
    day = _calendar_date(_WEEKDAY.sub("", text[: clock.start()] if clock else text))
    if clock is None:
        return datetime.combine(day, time())
    hour, minute, second, half, zone = clock.groups()
    hours = int(hour) if half is None else int(hour) % 12 + 12 * (half.lower() == "p")
    return datetime.fromisoformat(f"{day}T{hours:02}:{minute}:{second or '00'}{zone or ''}")


def _calendar_date(text: str) -> date:
    if (match := DAY_AND_MONTH.fullmatch(text)) and match[2] == ".":  # Dots put the day first.
        return date(full_year(match[4]), int(match[3]), int(match[1]))
    if DAY_AND_MONTH.match(text):
        raise ValueError("its day and month could be in either order. Write it as 2026-01-31")
    if period := marked_period(text):
        return first_day(*period)
    if (bare := bare_period(text)) and bare[1] > 12:
        raise ValueError('it is not a month. If it is a week, set time = "week {FIELD}"')
    parts = re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text.lower()))
    numbers = [part for part in parts if part.isdigit()]
    words = [part for part in parts if not part.isdigit()]
    if not words and len(numbers) in (2, 3) and len(numbers[0]) == 4:
        return date(int(numbers[0]), int(numbers[1]), int(numbers[2]) if numbers[2:] else 1)
    if len(words) == 1 and (month := month_named(words[0])):
        if len(numbers) == 2:
            year, day = numbers if len(numbers[0]) == 4 else reversed(numbers)
            return date(full_year(year), month, int(day))
        if len(numbers) == 1 and len(numbers[0]) == 4:
            return date(int(numbers[0]), month, 1)
    raise ValueError("it is not a date. Write it as 2026-01-31T12:00:00Z or in epoch seconds")


def month_named(word: str) -> int | None:
    """In English or German, in full or cut short."""
    return _MONTH_NUMBERS.get(word.lower())


def full_year(digits: str) -> int:
    """Two digits mean 1969 to 2068, as in POSIX."""
    year = int(digits)
    return year if len(digits) > 2 else year + (1900 if year >= 69 else 2000)
