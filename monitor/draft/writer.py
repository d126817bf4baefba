"""Writes the commented configuration that `monitor init` proposes for a surveyed sample."""

import json
import keyword
import re
import textwrap
from collections.abc import Iterator
from typing import NamedTuple

from monitor.draft.survey import Measure, Survey
from monitor.durations import DAY, SECOND

_MOST_MEASURES = 200


class _Pace(NamedTuple):
    step: float
    """Up to this far apart."""
    period: float
    period_name: str
    seasons: dict[str, float]
    memory: float


_WEEK, _YEAR = 7 * DAY, 365.25 * DAY
_PACES = (
    _Pace(30 * SECOND, DAY, "day", {}, 0),
    _Pace(DAY / 48, _WEEK, "week", {"daily": DAY}, _WEEK),
    _Pace(DAY / 3, 30 * DAY, "month", {"daily": DAY}, 8 * _WEEK),
    _Pace(2 * DAY, _YEAR, "year", {"weekly": _WEEK, "yearly": _YEAR}, 2 * _YEAR),
    _Pace(62 * DAY, _YEAR, "year", {"yearly": _YEAR}, 5 * _YEAR),
)
_BUCKETS = {"1m": 60 * SECOND, "5m": 300 * SECOND, "hour": DAY / 24, "day": DAY, "week": _WEEK}
_TESTS = {"count": "poisson", "flag": "binomial", "rate": "binomial", "level": "t"}


def draft(name: str, found: Survey) -> str:
    return (
        "\n".join(_lines(re.sub(r"[^A-Za-z0-9_-]+", "-", name).strip("-")[:100] or "data", found))
        + "\n"
    )


def _lines(name: str, found: Survey) -> Iterator[str]:
    bucket = None
    if not found.measures:
        fitting = (each for each, length in _BUCKETS.items() if found.span / length <= 1_500)
        bucket = next(fitting, "week")
    step = _BUCKETS[bucket] if bucket else found.step
    pace = next((each for each in _PACES if step and step <= each.step), None)
    length = found.span / step if bucket and step else found.rows / found.streams
    left_out = f" It leaves out {_listed(found.ignored)}." if found.ignored else ""
    yield from _comment(
        f"Drafted from {found.rows:,} rows. It watches for changes without end.{left_out}"
    )
    yield f'\n[[family]]\nname = "{name}"\nprocedure = "watch"\ntopic = "{name}"'
    period = max(1, round(pace.period / step)) if pace and step else 1_000
    per = f"a {pace.period_name}" if pace else "a thousand"
    yield from _setting(
        f"alpha = 0.05\nperiod = {period}",
        "On average 0.05 false alarms, in all streams together, per `period` "
        "observations of each: "
        f"here, {per}. Raise alpha or shorten the period to hear of changes sooner.",
    )
    if found.time:
        yield from _setting(f"time = {_text(found.time)}", "This column holds times.")
    if found.by:
        yield from _setting(
            f"by = {_text(found.by)}\nmax_streams = {found.streams + max(2, found.streams // 4)}",
            f"Each of this column's {found.streams:,} values is a stream. The limit "
            "leaves room for "
            "a few more, and cannot be raised once the daemon has seen data.",
        )
    if pace and step:
        yield from _learning(pace, step, length)
    if length < 200:
        yield from _setting(
            f"warmup = {max(20, int(length // 2))}",
            f"A stream has only about {length:.0f} observations here, so learning is cut short.",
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


def _learning(pace: _Pace, step: float, length: float) -> Iterator[str]:
    cycles = {name: round(each / step, 2) for name, each in pace.seasons.items()}
    # Two cycles are spent on warming up, so a longer one would leave nothing to watch.
    kept = {name: each for name, each in cycles.items() if 2 < each <= length / 3}
    if kept:
        yield from _setting(
            f"season = [{', '.join(f'{each:g}' for each in kept.values())}]",
            f"Rows come regularly, so a {' and a '.join(kept)} cycle is learned if there is one.",
        )
    for name in sorted(cycles.keys() - kept.keys()):
        yield from _comment(f"With more data, add {cycles[name]:g} to `season` for a {name} cycle.")
    if pace.memory:
        memory = max(100, round(pace.memory / step))
        yield from _setting(
            f"memory = {memory}", "The baseline follows about this many observations."
        )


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
    direction = "greater" if measure.kind == "count" else "two-sided"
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
