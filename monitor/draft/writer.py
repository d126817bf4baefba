"""Writes the commented configuration that `monitor init` proposes for a surveyed sample."""

import json
import keyword
import re
import textwrap
from collections.abc import Iterator
from typing import NamedTuple

from monitor.draft.survey import Measure, Survey
from monitor.durations import DAY, MONTH, SECOND, YEAR, parse_span

_MOST_MEASURES = 200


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
    _Pace(62 * DAY, ("year",), 5 * YEAR, 0.2, (1, "year")),
)
_MOST_ALARMS = 20
"""In one span, however many streams there are: people can look into only so many."""
_CYCLES_NEEDED = 3
"""Up to two are spent on warming up, so a longer cycle would leave nothing to watch."""
_QUICK_ADOPTION = 20
_FEWEST_REMEMBERED = 100
_OF_HARM = re.compile(r"case|death|infect|admi(ss|t)|positive|error|fail|crash", re.IGNORECASE)
_BUCKETS = {"1m": 60 * SECOND, "5m": 300 * SECOND, "hour": DAY / 24, "day": DAY, "week": _WEEK}
_TESTS = {"count": "poisson", "flag": "binomial", "rate": "binomial", "level": "t"}


def draft(name: str, found: Survey) -> str:
    return (
        "\n".join(_lines(re.sub(r"[^A-Za-z0-9_-]+", "-", name).strip("-")[:100] or "data", found))
        + "\n"
    )


def _lines(name: str, found: Survey) -> Iterator[str]:
    bucket, span = None, found.cadence.span
    if not found.measures:
        bucket = next((each for each, length in _BUCKETS.items() if span / length <= 1_500), "week")
    step = _BUCKETS[bucket] if bucket else found.cadence.step
    pace = next((each for each in _PACES if step and step <= each.step), None)
    length = span / step if bucket and step else found.rows / found.streams
    places = found.streams + max(2, found.streams // 4) if found.by else 1
    left_out = f" It leaves out {_listed(found.ignored)}." if found.ignored else ""
    yield from _comment(
        f"Drafted from {found.rows:,} rows. It watches for changes without end.{left_out}"
    )
    yield f'\n[[family]]\nname = "{name}"\nprocedure = "watch"\ntopic = "{name}"'
    if pace and step:
        yield from _budget(found, pace, step, places, found.cadence.in_time_order or bool(bucket))
    else:
        yield from _setting(
            "alpha = 0.05\nperiod = 1000",
            "On average 0.05 false alarms, in all streams together, per 1,000 observations of "
            "each. Raise alpha to hear of smaller changes, and sooner.",
        )
    if found.time:
        yield from _setting(f"time = {_text(found.time)}", "This column holds times.")
    if step and not bucket and found.cadence.one_a_step and (word := _span_name(step)):
        yield from _setting(
            f'step = "{word}"',
            "A stream has one row in each step. Gaps are allowed for, and a second row is refused.",
        )
    if found.by:
        yield from _setting(
            f"by = {_text(found.by)}\nmax_streams = {places}",
            f"Each of this column's {found.streams:,} values is a stream. The limit leaves room "
            "for a few more, and cannot be raised once the daemon has seen data.",
        )
    if pace and step:
        yield from _learning(pace, step, length, found.weekly)
    else:
        yield from _setting(
            f"adapt_after = {_QUICK_ADOPTION if length < 1_000 else 250}",
            "A change that lasts so many observations becomes the new normal.",
        )
    if bucket:
        yield '\n[[family.hypothesis]]\nname = "events"\ntest = "poisson"\ndirection = "greater"'
        yield from _setting(
            f'bucket = "{bucket}"\nlateness = "{bucket}"',
            "No column holds a measurement, so rows are counted. They must come in time order, "
            "give or take `lateness`.",
        )
    for measure in found.measures[:_MOST_MEASURES]:
        yield from _hypothesis(measure)


def _budget(found: Survey, pace: _Pace, step: float, places: int, in_order: bool) -> Iterator[str]:
    alarms, span = pace.quiet_budget, "year"
    reason = "Raise it to hear of smaller changes, and sooner. `monitor check` says how small."
    if bursty := sum(measure.bursty for measure in found.measures[:_MOST_MEASURES]):
        each, span = pace.bursty_budget
        alarms = min(each * bursty * found.streams, _MOST_ALARMS)
        reason = f"Bursts are routine here, and a strict budget would hide real ones. {reason}"
    if in_order:
        yield from _setting(
            f'budget = "{alarms:g} per {span}"', f"False alarms, in all streams together. {reason}"
        )
        return
    # A stream that came first would take the whole budget for its stretch of time.
    alpha, period = alarms * places / found.streams, max(1, round(parse_span("", span) / step))
    yield from _setting(
        f"alpha = {alpha:.3g}\nperiod = {period}",
        f"At most alpha false alarms, in all streams together, per `period` observations of each: "
        f'here, a {span}. {reason} With rows in time order, write budget = "{alarms:g} per {span}" '
        "instead.",
    )


def _span_name(step: float) -> str | None:
    names = {"day": DAY, "week": _WEEK, "month": MONTH, "quarter": 3 * MONTH, "hour": DAY // 24}
    units = {"y": YEAR, "d": DAY, "h": DAY // 24, "m": 60 * SECOND, "s": SECOND}
    exact = (name for name, length in names.items() if step == length)
    whole = (f"{step // length:.0f}{unit}" for unit, length in units.items() if step % length == 0)
    return next(exact, None) or next(whole, None)


def _learning(pace: _Pace, step: float, length: float, weekly: bool) -> Iterator[str]:
    fitting = [each for each in pace.seasons if parse_span("", each) > 2 * step]
    kept = [
        each
        for each in fitting
        if (weekly if each == "week" and step < DAY else _fits(each, step * length))
    ]
    if kept:
        yield from _setting(
            f"season = {json.dumps(kept)}",
            "These cycles are learned, if they are there. They follow UTC unless you set "
            "`timezone`. List days that are unlike others under `holidays`.",
        )
    for name in (each for each in fitting if each not in kept):
        yield from _comment(
            f'If a {name} has a cycle that this sample does not show, add "{name}".'
        )
    if pace.memory:
        memory = max(_FEWEST_REMEMBERED, round(pace.memory / step))
        yield from _setting(
            f"memory = {memory}", "The baseline follows about this many observations."
        )


def _fits(season: str, span: float) -> bool:
    return _CYCLES_NEEDED * parse_span("", season) <= span


def _hypothesis(measure: Measure) -> Iterator[str]:
    printable = "".join(c for c in measure.field if c.isprintable())[:200]
    yield (
        f"\n[[family.hypothesis]]\nname = {_text(printable)}\nvalue = "
        f"{_text(_reference(measure.field))}"
    )
    reasons = {
        "count": f"These look like counts, with {measure.dispersion:.1f} times Poisson's variance.",
        "flag": "Every value is 0 or 1, so their rate is watched.",
        "rate": f"These look like successes out of {_text(measure.trials or '')}.",
        "level": "These are measurements.",
    }
    reason = f"{reasons[measure.kind]} The baseline and the noise are learned"
    if measure.correlation > 0.2:
        reason += f", as is the autocorrelation, which is {measure.correlation:.2f} here"
    lines = [f'test = "{_TESTS[measure.kind]}"']
    lines += [f"trials = {_text(_reference(measure.trials))}"] if measure.trials else []
    if measure.expected:
        lines += [f"expected = {_text(_reference(measure.expected))}", 'baseline = "learned"']
    yield from _setting("\n".join(lines), f"{reason}.")
    only_rises = measure.kind == "count" and _OF_HARM.search(measure.field)
    direction = "greater" if only_rises else "two-sided"
    yield f'direction = "{direction}" # Or "less", "greater" or "two-sided".'


def _setting(lines: str, reason: str) -> Iterator[str]:
    yield ""
    yield from _comment(reason)
    yield lines


def _comment(text: str) -> list[str]:
    printable = "".join(c if c.isprintable() else " " for c in text)
    return textwrap.wrap(printable, 100, initial_indent="# ", subsequent_indent="# ")


def _reference(field: str) -> str:
    plain = all(part.isidentifier() and not keyword.iskeyword(part) for part in field.split("."))
    return field if plain and field.isascii() and field not in ("true", "false") else f"`{field}`"


def _text(value: str) -> str:
    return json.dumps(value, ensure_ascii=False)


def _listed(names: list[str]) -> str:
    return ", ".join(map(_text, names[:10])) + ", ..." * (len(names) > 10)
