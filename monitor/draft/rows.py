"""Holds a file's rows as arrays, read just as `replay` would read them."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, islice
from typing import Any
from zlib import crc32

import numpy as np

from monitor.compiled import Bools, Floats, Ints
from monitor.family.observations import NO_TIME, to_label
from monitor.ingest.notation import read_quantity
from monitor.ingest.table import MISSING, SOUND, Column, Fields, Table

MOST_ROWS, _MOST_CELLS = 2_000_000, 20_000_000
_LARGEST = 1e100  # So that squares can be added up.
_MOST_LABELS, _MOST_EXAMPLES, _LONGEST_LABEL = 500_000, 100, 200


@dataclass
class Amounts:
    values: Floats = field(default_factory=lambda: np.empty(0))
    """NaN where there is no number."""
    gaps: Counter[str] = field(default_factory=Counter)
    """The cells that are read as missing."""
    unreadable: Counter[str] = field(default_factory=Counter)
    bounds: Counter[str] = field(default_factory=Counter)
    units: dict[str, str] = field(default_factory=dict)
    """An example of each. A bare number other than zero has the unit ""."""

    def read(self, column: Column) -> Floats:
        values, flaws = column.numbers
        is_literal = column.literal_numbers.flaws == SOUND
        for row in np.flatnonzero(is_literal & (values != 0))[:1].tolist():
            self.units.setdefault("", str(column.cells[row]))
        for row in np.flatnonzero(~is_literal).tolist():
            cell = "" if column.cells[row] is None else str(column.cells[row]).strip()
            if flaws[row] != SOUND:
                _note(self.gaps if flaws[row] == MISSING else self.unreadable, cell)
            elif (quantity := read_quantity(cell)) and quantity.is_bound:
                _note(self.bounds, cell)
            elif quantity:
                self.units.setdefault(quantity.unit, cell)
        return np.where(flaws == SOUND, values.clip(-_LARGEST, _LARGEST), np.nan)


@dataclass
class Labels:
    values: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    numbering: dict[str, int] = field(default_factory=dict)

    def read(self, column: Column) -> Ints:
        distinct, codes = column.distinct
        labels = [(to_label(cell) or "")[:_LONGEST_LABEL] for cell in distinct]
        if len(self.numbering) >= _MOST_LABELS:  # Any more are told apart, but not kept.
            spare = (
                2 * _MOST_LABELS + crc32(each.encode(errors="replace")) // 2**9 for each in labels
            )
            return np.array(list(map(self.numbering.get, labels, spare)), np.int64)[codes]
        numbers = [self.numbering.setdefault(label, len(self.numbering)) for label in labels]
        return np.array(numbers, np.int64)[codes]


@dataclass
class Moments:
    values: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    unreadable: Counter[str] = field(default_factory=Counter)
    absent: int = 0

    def read(self, column: Column) -> Ints:
        times, flaws = column.times
        self.absent += int((flaws == MISSING).sum())
        for row in np.flatnonzero(flaws > MISSING).tolist():
            _note(self.unreadable, str(column.cells[row]))
        return times

    @cached_property
    def known(self) -> Bools:
        return np.asarray(self.values != NO_TIME)

    @cached_property
    def distinct(self) -> Ints:
        return np.unique(self.values[self.known])


def _note(examples: Counter[str], cell: str) -> None:
    cell = cell[:_LONGEST_LABEL]
    is_counted_apart = cell in examples or len(examples) < _MOST_EXAMPLES
    examples[cell if is_counted_apart else next(reversed(examples))] += 1


class Rows:
    """A file that is too large to hold gives its first rows, and `rest` gives the others."""

    def __init__(self, tables: Iterable[Table], fields: Fields) -> None:
        self.numbers = {name: Amounts() for name, role in fields.items() if role == "number"}
        self.keys = {name: Labels() for name, role in fields.items() if role in ("key", "raw")}
        self.times = {name: Moments() for name, role in fields.items() if role == "time"}
        columns: dict[str, Amounts | Labels | Moments] = {**self.numbers, **self.keys, **self.times}
        parts: dict[str, list[Any]] = {name: [column.values] for name, column in columns.items()}
        self.count, self.is_whole = 0, True
        self.rest: Iterator[Table] = filter(len, tables)
        for table in self.rest:
            for name, column in columns.items():
                parts[name].append(column.read(table.columns[name]))
            self.count += len(table)
            if self.count >= min(MOST_ROWS, _MOST_CELLS // len(fields)):
                following = list(islice(self.rest, 1))
                self.is_whole, self.rest = not following, chain(following, self.rest)
                break
        for name, column in columns.items():
            column.values = np.concatenate(parts.pop(name))
