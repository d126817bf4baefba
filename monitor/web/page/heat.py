"""Streams against time, in order of group. Where there are too many, a strip stands for several."""

from collections.abc import Iterator, Mapping
from itertools import groupby
from typing import NamedTuple

import numpy as np

from monitor.compiled import Bools, Codes, Floats, Ints
from monitor.explain.account import subject
from monitor.family.base import BaseMachine
from monitor.history import ranges
from monitor.history.band import score
from monitor.history.points import ring_edges
from monitor.history.rings import History
from monitor.history.trace import are_apart
from monitor.web.page.axes import Scale, Tick, along, extent
from monitor.web.page.chart import WIDTH
from monitor.web.page.index import Index, index_of

MOST_STRIPS, _STRIPS_OF_PARTS, _MOST_COLUMNS = 64, 20, 72
_SHADES, _SHADES_OF_MANY, _MANY = (1.0, 2.0, 4.0), (0.5, 1.0, 3.0), 25
"""In sds. The mean of so many streams has little noise of its own."""
_LARGEST_SCORE = 8.0
_STYLES = ("down3", "down2", "down1", "even", "up1", "up2", "up3")
_EMPTY = -1
_FAR_AHEAD = 100
"""In steps. A stream that is further ahead of most has a wrong date."""


class Strip(NamedTuple):
    label: str
    streams: int
    query: Mapping[str, str | None]
    """What leads to its stream, or narrows the filters to its streams."""
    paths: Mapping[str, str] = {}
    """By style."""
    is_new_group: bool = False


class Heat(NamedTuple):
    strips: list[Strip]
    columns: int
    ticks: list[Tick]
    extent: str
    ranges: Mapping[str, str]
    shades: tuple[float, ...]


class _Window(NamedTuple):
    field: str
    start: float
    width: float
    columns: int
    step: float
    ranges: Mapping[str, str]


def heat_of(machine: BaseMachine, history: History, rows: Ints, reach: str | None) -> Heat | None:
    index, rings = index_of(machine), history.rings
    rows = rows[rows < rings.shape[1]]
    rows = rows[history.counts(rows) > 0]
    if not len(rows):
        return None
    rows = rows[np.argsort(index.rank[rows])]
    window = _window(history, rows, ranges.parse(reach) if reach else None)
    strips, strip_of = _strips(machine, index, rows)
    means, alarms = _cells(machine, history, rows, strip_of, window)
    shades = _SHADES_OF_MANY if len(rows) >= _MANY * len(strips) else _SHADES
    styles = len(shades) + np.sign(means) * np.digitize(np.abs(means), shades)
    styles[np.isnan(means)] = _EMPTY
    for at, strip in enumerate(strips):
        paths = dict(_paths(styles[at].astype(np.int64), _STYLES))
        strips[at] = strip._replace(paths=paths | dict(_paths(alarms[at] - 1, ("few", "raised"))))
    x = Scale(window.start, window.start + window.width * window.columns, 0, WIDTH)
    is_timed, half = window.field == "time", window.step / 2
    shown = extent(x.low + half, x.high - half, is_timed)
    return Heat(strips, window.columns, along(x, is_timed), shown, window.ranges, shades)


def _window(history: History, rows: Ints, reach: ranges.Reach | None) -> _Window:
    """The stream with the most points shows what a step is."""
    points = history.of(int(rows[history.counts(rows).argmax()]))
    is_timed = history.watching and are_apart(points["time"])
    field = "time" if is_timed else "n"
    xs, latest = np.sort(points[field]).astype(np.float64), history.latest(rows)[field]
    step = max(float(np.median(np.diff(xs[-_MOST_COLUMNS:]))), 1.0) if is_timed else 1.0
    if is_timed:
        latest = latest[latest <= np.median(latest) + _FAR_AHEAD * step]
    end = float(latest.max()) + step / 2
    held = max(end - xs[0] + step / 2, step)
    length = _MOST_COLUMNS * step
    if reach:
        length = reach.length * (1 if reach.is_timed == is_timed else step)
    steps = max(round(min(length, held) / step), 1)
    each = -(-steps // _MOST_COLUMNS)
    columns = -(-steps // each)
    offered = ranges.offered(held, step, is_timed)
    return _Window(field, end - columns * each * step, each * step, columns, step, offered)


def _cells(
    machine: BaseMachine, history: History, rows: Ints, strip_of: Ints, window: _Window
) -> tuple[Floats, Ints]:
    """Each cell's mean score, and whether none (0), under half (1) or more (2) were in alarm."""
    rings, index = history.rings, index_of(machine)
    depth = ring_edges(len(rings))[1]
    if window.columns * window.width <= depth * window.step:
        rings = rings[:depth]
    by_row = np.full(rings.shape[1], _EMPTY)
    by_row[rows] = strip_of
    is_shown: Bools = (rings[window.field] > window.start) & (by_row >= 0) & (rings["n"] > 0)
    # The other rings repeat the first one's peaks.
    is_shown[depth:] &= rings["n"][depth:] <= history.counts(np.arange(len(by_row))) - depth
    owners = np.nonzero(is_shown)[1]
    columns = (rings[window.field][is_shown] - window.start) // window.width
    p, cells = rings["p"][is_shown], by_row[owners] * window.columns + columns.astype(np.int64)
    if history.watching:
        are_counts = np.array([each.test == "poisson" for each in machine.design.hypotheses])
        value, expected, sd = (rings[field][is_shown] for field in ("value", "expected", "spread"))
        scores = score(value, expected, sd, are_counts[index.entries[owners]])
        is_alarm = p * rings["needed"][is_shown] <= 1
    else:
        scores, is_alarm = np.sqrt(np.abs(2 * np.log(p))), np.zeros(len(p), np.bool_)
    within = columns < window.columns
    counted = within & ~np.isnan(scores)
    if len(rows) > MOST_STRIPS:  # A group's sds are not its members'.
        counted &= ~index.is_group[owners]
    shape = int(strip_of.max()) + 1, window.columns
    totals, counts, alarms, seen = (
        np.bincount(cells[which], weights, shape[0] * shape[1]).reshape(shape)
        for which, weights in (
            (counted, np.clip(scores[counted], -_LARGEST_SCORE, _LARGEST_SCORE)),
            (counted, None),
            (within & is_alarm, None),
            (within, None),
        )
    )
    return totals / np.where(counts > 0, counts, np.nan), (alarms > 0) * (1 + (2 * alarms >= seen))


def _strips(machine: BaseMachine, index: Index, rows: Ints) -> tuple[list[Strip], Ints]:
    """And the strip of each row."""
    streams = rows[~index.is_group[rows]]
    varying = [
        (key, column)
        for key, column in index.columns.items()
        if len(streams) and np.ptp(column.codes[streams])
    ]
    if len(rows) <= MOST_STRIPS or not varying:
        groups = varying[0][1].codes[rows] if varying[1:] else np.zeros(len(rows))
        return _one_each(machine, rows[:MOST_STRIPS], groups), np.where(
            np.arange(len(rows)) < MOST_STRIPS, np.arange(len(rows)), _EMPTY
        )
    key, column = varying[0]
    codes, sizes = np.unique(column.codes[streams], return_counts=True)
    codes, sizes = codes[codes >= 0], sizes[codes >= 0]
    if 1 < len(codes) <= MOST_STRIPS:
        strips = [
            Strip(f"{column.title} {column.values[code]}", size, {key: column.values[code]})
            for code, size in zip(codes.tolist(), sizes.tolist(), strict=True)
        ]
        theirs = column.codes[rows]
        return strips, np.where(np.isin(theirs, codes), np.searchsorted(codes, theirs), _EMPTY)
    parts, strips = np.array_split(rows, _STRIPS_OF_PARTS), []
    for part in parts:
        members = part[~index.is_group[part]]
        names = (
            "/".join(of.values[of.codes[row]] for _, of in varying if of.codes[row] >= 0)
            for row in (members if len(members) else part)[[0, -1]]
        )
        ranks = f"{index.rank[part[0]]}-{index.rank[part[-1]]}"
        strips.append(Strip(" to ".join(names), len(members), {"part": ranks}))
    return strips, np.repeat(np.arange(len(parts)), [len(part) for part in parts])


def _one_each(machine: BaseMachine, rows: Ints, groups: Floats | Codes) -> list[Strip]:
    strips = []
    for at, row in enumerate(rows.tolist()):
        query = zip(
            ("hypothesis", "stream", "instance"), machine.catalog.names_of(row), strict=True
        )
        is_new = at > 0 and groups[at] != groups[at - 1]
        strips.append(Strip(_name(machine, row), 1, dict(query), is_new_group=bool(is_new)))
    return strips


def _name(machine: BaseMachine, row: int) -> str:
    hypothesis, stream, instance = machine.catalog.names_of(row)
    is_enough = not instance and len(machine.design.hypotheses) == 1
    return stream if stream and is_enough else subject(hypothesis, stream, instance)


def _paths(cells: Ints, styles: tuple[str, ...]) -> Iterator[tuple[str, str]]:
    runs, start = dict[int, str](), 0
    for style, run in groupby(cells.tolist()):
        length = len(list(run))
        runs[style] = runs.get(style, "") + f"M{start} 0h{length}"
        start += length
    return ((styles[style], path) for style, path in runs.items() if style != _EMPTY)
