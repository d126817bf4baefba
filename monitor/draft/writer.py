"""Writes the commented configuration that `monitor init` proposes for a surveyed file."""

import re
import textwrap
from collections.abc import Iterator

from monitor.draft import names
from monitor.draft.findings import Arms, Measure, Survey, reference, text
from monitor.draft.summary import span_name, summary
from monitor.draft.tuning import Timed, tuning
from monitor.ingest.files.wide import HEADING

_TESTS = {"count": "poisson", "flag": "binomial", "rate": "binomial", "level": "t"}
_LONGEST_NAME = 200


def draft(name: str, found: Survey) -> str:
    name = re.sub(r"[^A-Za-z0-9_-]+", "-", name).strip("-")[:100] or "data"
    lines = [part for line in summary(found) for part in _comment(line)]
    lines.append(f'\n[[family]]\nname = "{name}"\ntopic = "{name}"')
    lines += _experiment(found, found.arms) if found.arms else _watch(found)
    return "\n".join(lines) + "\n"


def _experiment(found: Survey, arms: Arms) -> Iterator[str]:
    yield from _setting(
        "alpha = 0.05",
        "The chance of finding any difference where there is none, however often you look. "
        "Rows must come in the order in which they happened, with the arms mixed.",
    )
    yield from _setting(
        f"arm = {text(arms.column)}\ncontrol = {text(arms.control)}",
        "Each other arm is compared with the control.",
    )
    yield from _streams(found)
    for measure in found.measures:
        for treatment in arms.treatments:
            suffix = f": {treatment}" * (len(arms.treatments) > 1)
            yield from _source(measure, suffix)
            is_a_chance = measure.kind in ("flag", "rate")
            yield f'treatment = {text(treatment)}\ntest = "{"binomial" if is_a_chance else "t"}"'
            yield from [f"trials = {text(reference(measure.trials))}"] if measure.trials else ()


def _watch(found: Survey) -> Iterator[str]:
    bursty = (found.most_at_once or found.streams) * sum(
        measure.bursty for measure in found.measures
    )
    tuned = tuning(found.step, found.length, found.weekly, bursty)
    yield 'procedure = "watch"'
    if isinstance(tuned, Timed):
        yield from _setting(
            f'budget = "{tuned.alarms:g} per {tuned.span}"',
            "False alarms, in all streams together. "
            + "Bursts are routine here, and a strict budget would hide real ones. " * bool(bursty)
            + "Raise it to hear of smaller changes, and sooner. `monitor check` says how small.",
        )
    else:
        yield from _setting(
            f"alpha = {tuned.alpha}\nperiod = {tuned.period}",
            f"On average {tuned.alpha} false alarms, in all streams together, per "
            f"{tuned.period:,} observations of each. Raise alpha to hear of smaller changes, and "
            "sooner.",
        )
    if found.time:
        reason = "Braces stand for columns." if "{" in found.time else "This holds the times."
        yield from _setting(f"time = {text(found.time)}", reason)
    if found.step and found.one_a_step and (step := span_name(found.step)):
        yield from _setting(
            f'step = "{step}"',
            "A stream has one row in each step. Gaps are allowed for, and a repeat counts once.",
        )
    yield from _streams(found)
    if isinstance(tuned, Timed):
        yield from _learning(tuned)
    else:
        yield from _setting(
            f"adapt_after = {tuned.adapt_after}",
            "A change that lasts so many observations becomes the new normal.",
        )
    for measure in found.measures:
        yield from _source(measure)
        yield from _test(measure)
        yield from _bucket(measure, found)


def _streams(found: Survey) -> Iterator[str]:
    if not found.by:
        return
    places = max(found.streams + max(2, found.streams // 4), 4 * found.most_at_once)
    can_grow = "cannot be raised once the daemon has seen data" if found.arms else "can be raised"
    yield from _setting(
        f"by = {text(found.by if found.by[1:] else found.by[0])}\nmax_streams = {places}",
        f"{HEADING} is a column's heading. "
        * bool(found.columns)
        + f"Each {'combination of values' if found.by[1:] else 'value'} is a stream. The limit "
        f"leaves room for more, and {can_grow}.",
    )
    if found.groups is not None:
        each = "".join(f", and each {text(name)}" for name in found.groups)
        yield from _setting(
            f"groups = {text(found.groups)}",
            f"Also watch the whole{each}, inside the same budget. A change that many streams share "
            "is then seen sooner, and is one incident.",
        )
    if found.expire_after:
        yield from _setting(
            f'expire_after = "{found.expire_after}"',
            "Streams come and go here. One that is silent for so long ends, and frees its place.",
        )
    if found.has_blank_keys:
        yield from _setting('blank = "unknown"', "What a blank key stands for.")


def _learning(tuned: Timed) -> Iterator[str]:
    if tuned.seasons:
        yield from _setting(
            f"season = {text(tuned.seasons)}",
            "These cycles are learned, if they are there. They follow UTC unless you set "
            "`timezone`. List days that are unlike others under `holidays`.",
        )
    for name in tuned.unseen_seasons:
        yield from _comment(f'If a {name} has a cycle that this file does not show, add "{name}".')
    if tuned.memory:
        yield from _setting(
            f"memory = {tuned.memory}", "The baseline follows about this many observations."
        )


def _source(measure: Measure, suffix: str = "") -> Iterator[str]:
    name = "".join(
        c for c in measure.name[: _LONGEST_NAME - len(suffix)] + suffix if c.isprintable()
    )
    yield f"\n[[family.hypothesis]]\nname = {text(name)}"
    if measure.value:
        yield f"value = {_expression(measure.value)}"
    if measure.conditions:
        yield f"where = {_expression(' and '.join(measure.conditions))}"
    if measure.counter:
        yield from _setting("counter = true", "It is a running total, so its increases are tested.")


def _test(measure: Measure) -> Iterator[str]:
    reason = {
        "count": "These look like counts" if measure.value else "Rows are counted",
        "flag": "Every value is 0 or 1, so their rate is watched",
        "rate": f"These look like successes out of {text(measure.trials)}",
        "level": "These are measurements" + f", in {measure.unit}" * bool(measure.unit),
    }[measure.kind]
    if measure.kind == "count" and measure.dispersion is not None:
        reason += f", with {measure.dispersion:.1f} times Poisson's variance"
    reason += ". The baseline and the noise are learned"
    if measure.correlation > 0.2:
        reason += f", as is the autocorrelation, which is {measure.correlation:.2f} here"
    lines = [f'test = "{_TESTS[measure.kind]}"']
    lines += [f"trials = {text(reference(measure.trials))}"] if measure.trials else []
    if measure.expected:
        lines += [f"expected = {text(reference(measure.expected))}", 'baseline = "learned"']
    yield from _setting("\n".join(lines), f"{reason}.")
    is_of_cases = measure.kind == "count" and (names.of_harm(measure.name) or not measure.value)
    only_rises = (is_of_cases and not measure.can_fail) or measure.suppressed
    direction = "greater" if only_rises else "two-sided"
    yield f'direction = "{direction}" # "greater" is for rises, "less" for falls, "two-sided" both.'


def _bucket(measure: Measure, found: Survey) -> Iterator[str]:
    if not found.bucket:
        return
    if not (found.step and found.reported and measure.kind == "count" and not measure.expected):
        yield from _setting(
            f'bucket = "{found.bucket}"\nlateness = "{found.bucket}"',
            "Each bucket is one observation. The daemon waits `lateness` for rows that come late.",
        )
        if found.is_sparse and measure.kind == "count":
            yield from _setting("sparse = true", "Rows are few, so a bucket with none is a zero.")
        return
    yield from _setting(
        f'bucket = "{found.bucket}"\nreported = {text(found.reported)}\n'
        f'lateness = "{span_name(found.step * found.buckets_awaited)}"',
        "Each bucket is one observation. Nearly all reports come within `lateness`, but an alarm "
        "does not wait for them.",
    )


def _expression(source: str) -> str:
    """In single quotes, where that spares the backslashes."""
    is_literal = '"' in source and "'" not in source and source.isprintable()
    return f"'{source}'" if is_literal else text(source)


def _setting(lines: str, reason: str) -> Iterator[str]:
    yield ""
    yield from _comment(reason)
    yield lines


def _comment(words: str) -> list[str]:
    printable = "".join(c if c.isprintable() else " " for c in words)
    return textwrap.wrap(printable, 100, initial_indent="# ", subsequent_indent="# ")
