"""Works out what a sample's columns are, for `monitor init`."""

import re
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Literal

import numpy as np

from monitor.compiled import Codes, Floats
from monitor.draft.rhythm import Cadence, cadence, has_weekly_cycle, is_bursty
from monitor.durations import DAY
from monitor.errors import InputError
from monitor.ingest.files import sample
from monitor.ingest.files.options import FileOptions
from monitor.ingest.files.spelling import looks_numeric
from monitor.ingest.table import MISSING, MISSING_WORDS, SOUND, Column, Fields, Role
from monitor.ingest.times import DAY_AND_MONTH, parse_time

_TIME_NAME = re.compile(r"time|date|^(ts|at|week|day|when)$|_at$", re.IGNORECASE)
_KEY_NAME = re.compile(
    r"(^|[\W_])(id|code|no|number|key|zip|index|year|month|week|day)$", re.IGNORECASE
)
_COUNT_NAME = re.compile(
    r"count|case|death|error|fail|visit|event|request|order|hit|call", re.IGNORECASE
)
_TRIALS_NAME = re.compile(
    r"^(trials|total|tested|tests|requests|attempts|visitors|n)$", re.IGNORECASE
)
_MOSTLY = 0.9
_CELLS_EXAMINED, _COLUMNS_EXAMINED = 500, 20
_CLUSTERED = 3.0
"""Requests or crashes that vary this much more than Poisson's law says are watched as levels."""


@dataclass(frozen=True)
class Measure:
    field: str
    kind: Literal["count", "flag", "rate", "level"]
    correlation: float
    """At lag one, within streams."""
    dispersion: float
    """The variance of the noise over the mean."""
    bursty: bool
    trials: str | None = None
    expected: str | None = None


@dataclass(frozen=True)
class Survey:
    rows: int
    time: str | None
    by: str | None
    streams: int
    cadence: Cadence
    weekly: bool
    """Whether rows that come several times a day show a weekly cycle."""
    measures: list[Measure]
    ignored: list[str]


def survey(path: Path, options: FileOptions) -> Survey:
    names = sample.outline(path, options).names
    as_it_is = replace(options, wide=False)
    raw = _columns(path, dict.fromkeys(names, "raw"), as_it_is) if names else {}
    if not raw or not len(next(iter(raw.values())).cells):
        raise InputError(f"{path}: it has no rows to look at.")
    roles = {name: role for name, column in raw.items() if (role := _role(name, column))}
    time = next((name for name, role in roles.items() if role == "time"), None)
    keys = [name for name, role in roles.items() if role == "key"]
    by = _stream_field({name: raw[name] for name in keys}, raw[time] if time else None)
    numeric = [name for name, role in roles.items() if role == "number"]
    if options.wide:
        by, numeric, names = "stream", ["value"], []
        roles |= {"stream": "key", "value": "number"}
    columns = _columns(path, {n: roles[n] for n in (time, by, *numeric) if n}, options)
    if not columns or not (numeric or time):
        raise InputError(f"{path}: no column holds numbers or times, so there is nothing to watch.")
    rows = len(next(iter(columns.values())).cells)
    codes, streams = _streams(columns[by]) if by else (np.zeros(rows, dtype=np.int32), 1)
    numbers = {name: columns[name].numbers.values for name in numeric}
    pace, weekly = Cadence(), False
    if time:
        times, flaws = columns[time].times
        dated = flaws == SOUND
        pace = cadence(times[dated], codes[dated])
        weekly = 0 < (pace.step or 0) < DAY and any(
            has_weekly_cycle(values[dated], codes[dated], times[dated])
            for values in list(numbers.values())[:_COLUMNS_EXAMINED]
        )
    measures = _measures(numbers, codes, pace.step)
    ignored = [name for name in names if name not in columns]
    return Survey(rows, time, by, streams, pace, weekly, measures, ignored)


def _role(name: str, column: Column) -> Role | None:
    cells = [
        c for c in column.cells[:_CELLS_EXAMINED] if str(c).strip().lower() not in MISSING_WORDS
    ]
    if not cells:
        return None
    plain = Column(cells).numbers.flaws == SOUND
    if np.mean(plain | [looks_numeric(str(cell)) for cell in cells]) >= _MOSTLY:
        values = Column(cells).numbers.values
        if (
            _TIME_NAME.search(name)
            and (values >= 2e4).all()
            and (np.diff(values) >= 0).mean() > _MOSTLY
        ):
            return "time"
        counts_rows = len(values) > 2 and (np.diff(values) == 1).all()
        return "key" if _KEY_NAME.search(name) or counts_rows else "number"
    return "time" if np.mean([_is_time(cell) for cell in cells]) >= _MOSTLY else "key"


def _is_time(cell: object) -> bool:
    try:
        parse_time(cell)
    except ValueError:
        return bool(DAY_AND_MONTH.match(str(cell)))
    return True


def _stream_field(keys: dict[str, Column], time: Column | None) -> str | None:
    """The key that best tells apart rows of one time. Its values must each come many times."""
    moments = np.unique([str(cell) for cell in time.cells], return_inverse=True)[1] if time else 0

    def merit(name: str) -> tuple[bool, int, int]:
        codes = keys[name].keys[0].codes
        is_text = keys[name].numbers.flaws.max() > MISSING
        pairs = len(np.unique(codes.astype(np.int64) << 32 | moments))
        return bool(is_text) or bool(time), pairs, -len(np.unique(codes))

    repeating = [
        name
        for name, column in keys.items()
        if 1 < len(column.keys[0].labels) <= len(column.cells) / 3
    ]
    return max(repeating, key=merit, default=None)


def _streams(column: Column) -> tuple[Codes, int]:
    """Each row's stream, and how many there are. Several spellings can name one, and a gap none."""
    codes, labels = column.keys[0]
    names, merged = np.unique(labels, return_inverse=True)
    return merged.astype(np.int32)[codes], max(1, int((names != "").sum()))


def _measures(columns: dict[str, Floats], codes: Codes, step: float | None) -> list[Measure]:
    def whole(values: Floats) -> bool:
        return bool(((values >= 0) & (values == np.floor(values)))[~np.isnan(values)].all())

    expected = next((name for name in columns if name.lower() in ("expected", "exposure")), None)
    total = next(
        (name for name in columns if _TRIALS_NAME.match(name) and whole(columns[name])), None
    )
    measures, order = [], np.argsort(codes, kind="stable")
    for name, values in columns.items():
        if name == expected and len(columns) > 1:
            continue
        correlation, dispersion = _noise(values[order], codes[order])
        kind: Literal["count", "flag", "rate", "level"] = "level"
        if (
            whole(values)
            and total not in (None, name)
            and not (values > columns[total or name]).any()
        ):
            kind = "rate"
        elif whole(values) and np.nanmax(values) <= 1 and not _COUNT_NAME.search(name):
            kind = "flag"
        elif whole(values) and (np.nanmin(values) <= 2 or _COUNT_NAME.search(name)):
            clustered = 0 < (step or 0) < DAY and dispersion > _CLUSTERED
            kind = "count" if np.nanmean(values) < 1e5 and not clustered else "level"
        offset = expected if name != expected and kind in ("count", "level") else None
        plain = kind != "level" and dispersion <= _CLUSTERED  # Small counts only look bursty.
        bursty = not plain and is_bursty(values, codes, step)
        trials = total if kind == "rate" else None
        measures.append(Measure(name, kind, correlation, dispersion, bursty, trials, offset))
    return [m for m in measures if not any(other.trials == m.field for other in measures)]


def _noise(values: Floats, codes: Codes) -> tuple[float, float]:
    values, codes = values[~np.isnan(values)], codes[~np.isnan(values)]
    means = np.bincount(codes, values) / np.maximum(np.bincount(codes), 1)
    residuals = values - means[codes]
    squares = float(residuals @ residuals)
    lagged = float((residuals[1:] * residuals[:-1])[np.diff(codes) == 0].sum())
    moves = np.diff(values)[np.diff(codes) == 0]  # A season or a trend hardly shows in these.
    return lagged / (squares or 1.0), float(moves @ moves) / 2 / (abs(float(values.sum())) or 1.0)


def _columns(path: Path, fields: Fields, options: FileOptions) -> dict[str, Column]:
    tables = list(islice(sample.tables(path, fields, options), 25))
    return {name: Column([c for t in tables for c in t.columns[name].cells]) for name in fields}
