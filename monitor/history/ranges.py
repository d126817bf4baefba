"""Which part of a trace to show: a length of event time, a number of observations, or all."""

from typing import NamedTuple

import numpy as np

from monitor.durations import parse_duration
from monitor.errors import ConfigError, InputError
from monitor.family.decision import Decision
from monitor.history.points import AFTER_ALARM, BEFORE_ALARM
from monitor.history.trace import Trace

ALL = "all"
_LENGTHS = {"10m": "10 minutes", "1h": "1 hour", "6h": "6 hours", "1d": "1 day", "7d": "1 week"}
_LENGTHS |= {"30d": "30 days", "90d": "90 days", "1y": "1 year", "5y": "5 years"}
_COUNTS = (20, 100, 1_000, 10_000, 100_000)
_USUAL, _FEWEST = 200, 8


class Reach(NamedTuple):
    length: float
    is_timed: bool


def parse(text: str) -> Reach:
    if text == ALL or (text.isascii() and text.isdigit() and len(text) < 19 and int(text)):
        return Reach(np.inf if text == ALL else int(text), False)
    try:
        return Reach(parse_duration("range", text), True)
    except ConfigError:
        raise InputError(
            f'range {text[:40]!r} is not a duration such as "6h", a count of observations or "all".'
        ) from None


def offered(span: float, step: float, is_timed: bool) -> dict[str, str]:
    """Labels by key, for those that would show several points, and fewer than all."""
    choices = _LENGTHS if is_timed else {str(count): f"last {count:,}" for count in _COUNTS}
    fitting = {k: v for k, v in choices.items() if _FEWEST * step <= parse(k).length < span}
    return fitting | {ALL: "all"}


def offered_for(trace: Trace) -> dict[str, str]:
    xs = np.sort(trace.xs)
    step = float(np.median(np.diff(xs[-_USUAL:]))) if len(xs) > 1 else 1.0
    return offered(xs[-1] - xs[0], step, trace.is_timed)


def latest(trace: Trace, reach: Reach, alarm: Decision | None = None) -> Trace:
    """If that would leave the alarm out, the range moves back to have it in the middle."""
    xs = (trace.time if reach.is_timed else trace.n).astype(np.float64)
    end = xs[-1]
    if alarm and (at := xs[np.abs(trace.n - alarm.n).argmin()]) <= end - reach.length:
        end = at + reach.length / 2
    kept = (xs > end - reach.length) & (xs <= end)
    return trace.take(kept) if kept.any() else trace


def usual(trace: Trace, alarm: Decision | None = None, last: float = np.inf) -> Trace:
    """From well before an alarm's onset until after its `last` observation, or else the latest."""
    first = trace.n[-1] - _USUAL
    if not trace.watching:
        return trace
    if alarm:
        onset = alarm.onset_n or alarm.n
        first = min(onset - BEFORE_ALARM // 2, alarm.n - BEFORE_ALARM)
        first = min(first, onset - (min(last, trace.n[-1]) - onset) / 2)
    kept = (trace.n > first) & (trace.n <= last + AFTER_ALARM)
    return trace.take(kept) if kept.any() else trace
