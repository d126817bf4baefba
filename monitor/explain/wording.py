"""Numbers, times and users' text, as people read them."""

import math
from datetime import UTC, datetime

from monitor.durations import MONTH, SECOND, YEAR

_UNITS = (
    (YEAR / SECOND, "year"),
    (MONTH / SECOND, "month"),
    (604_800, "week"),
    (86_400, "day"),
    (3_600, "hour"),
    (60, "minute"),
    (1, "second"),
)
_STRONG, _OVERWHELMING = 10, 1_000


def printable(text: str) -> str:
    """A user's text, with whatever could move the cursor spelled out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def number(value: float | None, digits: int = 4) -> str:
    if value is None:
        return ""
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e12 else f"{value:.{digits}g}"


def rounded_down(value: float) -> str:
    """To two digits, so that "at most once in" stays true."""
    unit = 10 ** max(math.floor(math.log10(max(value * (1 + 1e-9), 1))) - 1, 0)
    return number(math.floor(value * (1 + 1e-9) / unit) * unit)


def strength(times: float) -> tuple[str, str]:
    """Evidence, as a multiple of what an alarm needs: in a word, and as a figure.

    Far out, the figure rests on a tail that nobody has seen, so it is not given.
    """
    if times >= _OVERWHELMING:
        return "overwhelming", f"over {_OVERWHELMING:,} times"
    return "strong" if times >= _STRONG else "enough", f"{times:.{int(times < _STRONG)}f} times"


def moment(time: datetime | None) -> str:
    return f"{time.astimezone(UTC):%Y-%m-%d %H:%M:%S}".removesuffix(" 00:00:00") if time else ""


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def duration(seconds: float) -> str:
    """To about two digits, in the largest unit that it fills twice or exactly once."""
    fitting = (each for each in _UNITS if seconds >= 2 * each[0] or seconds == each[0])
    length, unit = next(fitting, _UNITS[-1])
    amount = number(seconds / length, 2)
    return f"{amount} {unit}{'s' * (amount != '1')}"


def span(seconds: float) -> str:
    for length, unit in ((86_400, "day"), (3_600, "hour"), (60, "minute")):
        if seconds >= 2 * length:
            return counted(int(seconds // length), unit)
    return counted(int(max(0, seconds)), "second")
