"""Lays out a stream's charts. The template turns them into SVG.

Places across are in thousandths of the width, so a chart fits any screen and its text stays whole.
"""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from monitor.compiled import Bools, Floats
from monitor.explain.account import amount, is_by_members, measure_of, word_for
from monitor.explain.wording import moment, number
from monitor.family.decision import Decision
from monitor.family.observations import to_datetime
from monitor.history.trace import Trace
from monitor.web.page.axes import Scale, Tick, along, extent, round_step, upright

WIDTH, TOP, BELOW = 1_000, 22, 24
_TALL, _SHORT = 230, 140
_MOST_DOTS, _MOST_POINTS = 80, 700
_ROOM_FOR_A_LABEL, _NARROWEST = 130, 4
_FURTHEST_WAY = 1.5
_SETTLED = 0.1
"""The share of an estimate's points that may be off the chart, since its first are wild."""


class Series(NamedTuple):
    name: str
    style: str
    path: str
    dots: str = ""


class Flag(NamedTuple):
    """A decision to point out, with the one that ended it."""

    decision: Decision
    ending: Decision | None = None
    link: str | None = None
    is_main: bool = True
    title: str = ""


class Span(NamedTuple):
    start: float
    end: float
    flag: Flag


class Line(NamedTuple):
    at: float
    label: str
    style: str
    anchor: str


@dataclass(frozen=True)
class Chart:
    title: str
    note: str
    height: int
    series: list[Series]
    y_ticks: list[Tick]
    x_ticks: Sequence[Tick] = ()
    spans: Sequence[Span] = ()
    lines: Sequence[Line] = ()
    extent: str = ""
    readings: str = ""
    """JSON: where each point is, and what the pointer shows there."""


def charts(trace: Trace, flags: Sequence[Flag] = ()) -> list[Chart]:
    trace = _thinned(trace.take(np.argsort(trace.xs, kind="stable")))
    xs = trace.xs
    # With late reports, an alarm comes before its buckets are complete.
    ahead = [trace.place_of(each.decision) for each in flags if each.is_main and not each.ending]
    last = max([xs[-1], *(ahead if trace.stated.reported else ())])
    margin = max((last - xs[0]) / 100, 0.5)
    x = Scale(xs[0] - margin, last + margin, 0, WIDTH)
    spans, lines = list(_spans(trace, x, flags)), _lines(trace, x, flags)
    drawn = [_estimates(trace, x(xs))] if trace.estimates is not None else []
    if trace.arms is None or trace.stated.test != "binomial":
        drawn.append(_values(trace, x(xs)))
    drawn.append(_way(trace, x(xs), flags) if trace.watching else _p_values(trace, x(xs)))
    drawn[0] = replace(drawn[0], readings=_readings(trace, x(xs)))
    shared = along(x, trace.is_timed), extent(xs[0], last, trace.is_timed)
    return [
        replace(
            chart,
            series=[each for each in chart.series if each.path or each.dots],
            x_ticks=shared[0],
            extent=shared[1],
            spans=spans,
            lines=[each._replace(label="") for each in lines] if place else lines,
        )
        for place, chart in enumerate(drawn)
    ]


def _thinned(trace: Trace) -> Trace:
    """From each part of the width, its highest and lowest value and its strongest evidence."""
    if len(xs := trace.xs) <= _MOST_POINTS:
        return trace
    parts = ((xs - xs[0]) / (xs[-1] - xs[0] or 1) * (_MOST_POINTS // 3)).astype(np.int64)
    firsts, kept = np.flatnonzero(np.diff(parts, prepend=-1)), [np.array([0, len(xs) - 1])]
    for column in (trace.values, -trace.values, trace.p_values):
        kept.append(np.lexsort((column, parts))[firsts])
    return trace.take(np.unique(np.concatenate(kept)))


def _spans(trace: Trace, x: Scale, flags: Sequence[Flag]) -> Iterator[Span]:
    for flag in (each for each in flags if each.decision.is_watched):
        start, end = trace.onset_of(flag.decision), math.inf
        if flag.ending:
            end = trace.place_of(flag.ending)
        if flag.decision.decision == "reject" and start < x.high and end > x.low:
            left = min(float(x(start)), WIDTH - _NARROWEST)
            yield Span(left, max(float(x(end)), left + _NARROWEST), flag)


def _lines(trace: Trace, x: Scale, flags: Sequence[Flag]) -> list[Line]:
    """An onset's label is to its left, and an alarm's to its right if there is room."""
    lines: list[Line] = []
    for decision in (each.decision for each in flags if each.is_main):
        onset, at = trace.onset_of(decision), trace.place_of(decision)
        if not x.low <= at <= x.high:
            continue
        word, place = word_for(decision, trace.stated), float(x(at))
        anchor = "end" if place > WIDTH - _ROOM_FOR_A_LABEL else "start"
        is_crowded = any(abs(place - each.at) < 2 * _ROOM_FOR_A_LABEL for each in lines)
        lines.append(Line(place, "" if is_crowded else word, word, anchor))
        if decision.is_watched and x.low <= onset < at:
            clash = anchor == "end" and place - x(onset) < _ROOM_FOR_A_LABEL
            if clash:
                lines[-1] = lines[-1]._replace(label="")
            label = f"onset, {word}" if clash else "onset" * bool(x(onset) > _ROOM_FOR_A_LABEL)
            lines.append(Line(float(x(onset)), label, "onset", "end"))
    return lines


def _values(trace: Trace, xs: Floats) -> Chart:
    # A baseline that is still being learned may be unsure without limit.
    is_sure = np.isfinite(trace.levels) | (not trace.watching)
    shown = np.concatenate([trace.values, trace.expected, trace.low[is_sure], trace.high[is_sure]])
    y, ticks = upright(shown, _TALL - BELOW, TOP, trace.stated.test == "binomial")
    ys = y(trace.values)
    if trace.arms is not None:
        series = [
            Series(name, style, "", _dots(xs[trace.arms == arm], ys[trace.arms == arm]))
            for arm, (name, style) in enumerate((("control", "control"), ("treatment", "data")))
        ]
        return Chart("Values", "", _TALL, series, ticks)
    series = [
        Series("usual range (99%)", "band", _area(xs, y(trace.low), y(trace.high))),
        Series("expected" if trace.watching else "null", "baseline", _path(xs, y(trace.expected))),
        _line("observed", xs, ys),
    ]
    return Chart("Values", "", _TALL, series, ticks)


def _estimates(trace: Trace, xs: Floats) -> Chart:
    assert trace.estimates is not None
    estimates, references = trace.estimates, trace.references
    settled = estimates[trace.n > _SETTLED * trace.n[-1]]
    y, ticks = upright(np.concatenate([settled, *references.values()]), _TALL - BELOW, TOP)
    series = [
        Series(name, style, "".join(f"M0 {y(each):g}H{WIDTH}" for each in references[name]))
        for name, style in zip(references, ("baseline", "boundary"), strict=True)
    ]
    series.append(_line("estimate so far", xs, y(estimates)))
    title = measure_of(trace.stated)[0]
    return Chart(
        title[0].upper() + title[1:],
        "Treatment against control, by observation.",
        _TALL,
        series,
        ticks,
    )


def _way(trace: Trace, xs: Floats, flags: Sequence[Flag]) -> Chart:
    y = Scale(0, _FURTHEST_WAY, _SHORT - BELOW, TOP)
    ticks = [Tick(float(y(each)), f"{each:.0%}") for each in (0, 0.5, 1)]
    series = [
        Series("alarm", "boundary", f"M0 {y(1):g}H{WIDTH}"),
        _line("evidence", xs, y(trace.way)),
    ]
    note = "An alarm opens at 100%. A calm stream often gets a part of the way."
    if any(each.is_main and is_by_members(each.decision) for each in flags):
        note = "This alarm did not wait for 100%, since several members raised their own."
    elif not np.isfinite(trace.levels).any():
        note = "There is none while the baseline is being learned."
    return Chart("Way to an alarm", note, _SHORT, series, ticks)


def _p_values(trace: Trace, xs: Floats) -> Chart:
    strength, needed = -np.log10(trace.p_values), -np.log10(np.maximum(trace.levels, 1e-300))
    reached = float(np.nanmax(strength, initial=1))
    highest = float(np.nanmax(needed, initial=0)) or reached
    # Evidence far past the boundary is cut off, so that the approach to it stays readable.
    wanted = max(1.1 * highest, min(reached, 1.5 * highest + 2))
    step = max(1, int(round_step(wanted / 5)))
    y = Scale(0, step * math.ceil(wanted / step), _TALL - BELOW, TOP)
    ticks = [Tick(float(y(e)), _power(-e)) for e in range(0, int(y.high) + 1, step)]
    series = [_line("p-value", xs, y(strength)), _steps(xs, y(needed))]
    note = "Higher is stronger. It is rejected on reaching the boundary."
    if np.isnan(needed).any():
        note = "Higher is stronger. There is no boundary while it waits for others."
    elif needed.min() < needed.max():
        note = "Higher is stronger. The boundary steps down as others are rejected."
    note += " The top is cut off." * (reached > y.high)
    return Chart("Evidence", note, _TALL, series, ticks)


def _readings(trace: Trace, xs: Floats) -> str:
    def reading(at: int) -> str:
        value, expected, low, high = (
            amount(float(each[at]), trace.stated, 4) if math.isfinite(each[at]) else ""
            for each in (trace.values, trace.expected, trace.low, trace.high)
        )
        when = moment(to_datetime(int(trace.time[at]))) if trace.is_timed else ""
        if trace.estimates is not None:
            value = number(trace.estimates[at]) if math.isfinite(trace.estimates[at]) else "unknown"
        usual = f", expected {expected}" * bool(expected) + f" ({low} to {high})" * bool(low)
        return f"{when or f'Observation {trace.n[at]:,.0f}'}: {value}{usual}"

    return json.dumps([[x, reading(at)] for at, x in enumerate(xs.tolist())], separators=(",", ":"))


def _points(xs: Floats, ys: Floats) -> list[str]:
    return [f"{x:g} {y:g}" for x, y in zip(xs.tolist(), ys.tolist(), strict=True) if y == y]


def _path(xs: Floats, ys: Floats) -> str:
    return "M" + "L".join(points) if (points := _points(xs, ys)) else ""


def _dots(xs: Floats, ys: Floats) -> str:
    return "".join(f"M{point}h0" for point in _points(xs, ys))


def _line(name: str, xs: Floats, ys: Floats) -> Series:
    is_sparse = np.isfinite(ys).sum() <= _MOST_DOTS
    return Series(name, "data", _path(xs, ys), _dots(xs, ys) if is_sparse else "")


def _area(xs: Floats, lows: Floats, highs: Floats) -> str:
    known: Bools = np.isfinite(lows + highs)
    around = np.append(xs[known], xs[known][::-1]), np.append(lows[known], highs[known][::-1])
    return _path(*around)


def _steps(xs: Floats, ys: Floats) -> Series:
    edges = [0, *(xs[1:] + xs[:-1]) / 2, WIDTH]
    path, previous = "", math.nan
    for start, end, y in zip(edges, edges[1:], ys, strict=False):
        if math.isfinite(y):
            path += f"M{start:g} {y:g}" if math.isnan(previous) else f"V{y:g}" * bool(y != previous)
            path += f"H{end:g}"
        previous = y
    return Series("boundary", "boundary", path)


def _power(exponent: int) -> str:
    if abs(exponent) > 4:
        return f"1e{exponent}"
    return f"{10.0**exponent:,.{max(0, -exponent)}f}"
