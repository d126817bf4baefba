"""Where the ticks of a chart go, and what they say."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from monitor.compiled import Floats
from monitor.durations import DAY, MONTH, SECOND
from monitor.explain.wording import moment, number
from monitor.family.observations import to_datetime, to_microseconds

_MOST_TICKS = 7
_SECONDS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1_800, 3_600, 7_200, 10_800, 21_600)
_STEPS = (*(each * SECOND for each in _SECONDS), DAY // 2, DAY, 2 * DAY, 7 * DAY, 14 * DAY)
_MONTHS = (1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1_200, 6_000, 24_000)
_A_MONDAY = 4 * DAY


class Tick(NamedTuple):
    at: float
    label: str


class Scale(NamedTuple):
    low: float
    high: float
    start: float
    end: float

    def __call__(self, values: Floats | float) -> Floats:
        share = (np.clip(values, self.low, self.high) - self.low) / (self.high - self.low)
        return np.asarray(np.round(self.start + share * (self.end - self.start), 1))


def round_step(least: float) -> float:
    unit = 10.0 ** math.floor(math.log10(least))
    return next(unit * times for times in (1, 2, 5, 10, 20) if unit * times >= least)


def upright(
    values: Floats, bottom: float, top: float, in_percent: bool = False
) -> tuple[Scale, list[Tick]]:
    """A scale that holds these, from one round number to another."""
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    low, high = float(values.min()), float(values.max())
    if high - low <= max(1e-12 * abs(high), 1e-200):
        low, high = low - (abs(low) or 1), high + (abs(high) or 1)
    step = round_step((high - low) / 5)
    steps = range(math.floor(low / step), math.ceil(high / step) + 1)
    y = Scale(steps[0] * step, steps[-1] * step, bottom, top)
    digits = max(4, len(str(max(abs(steps[0]), abs(steps[-1])))) + 1)
    unit, sign = (100, "%") if in_percent else (1, "")
    return y, [Tick(float(y(i * step)), number(unit * i * step, digits) + sign) for i in steps]


def along(x: Scale, is_timed: bool) -> list[Tick]:
    if is_timed:
        ticks = [Tick(float(x(at)), label) for at, label in _moments(int(x.low), int(x.high))]
    else:
        step = max(1, int(round_step((x.high - x.low) / _MOST_TICKS)))
        counts = range(max(math.ceil(x.low / step), 1) * step, int(x.high) + 1, step)
        ticks = [Tick(float(x(n)), f"{n:,}") for n in counts]
    return ticks


def extent(low: float, high: float, is_timed: bool) -> str:
    if not is_timed:
        return f"observations {low:,.0f} to {high:,.0f}"
    return f"{moment(to_datetime(int(low)))} to {moment(to_datetime(int(high)))}"


def _moments(low: int, high: int) -> Iterator[tuple[int, str]]:
    least = (high - low) / _MOST_TICKS
    if step := next((each for each in _STEPS if each >= least), None):
        for at in range(low + (_A_MONDAY - low) % step, high + 1, step):
            form = "%H:%M:%S" if step < 60 * SECOND else "%H:%M" if at % DAY else "%b %d"
            yield at, f"{to_datetime(at):{form}}"
        return
    months, first = next(each for each in _MONTHS if each * MONTH >= least), to_datetime(low)
    assert first
    for count in range(first.year * 12 // months * months, 9_999 * 12, months):
        when = datetime(max(count // 12, 1), count % 12 + 1, 1, tzinfo=UTC)
        if (at := to_microseconds(when)) > high:
            return
        if at >= low:
            yield at, f"{when:%Y}" if months >= 12 else f"{when:%b %Y}"
