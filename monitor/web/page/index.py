"""A family's rows by their labels, to filter them and to put them in order of group."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from monitor.compiled import Bools, Codes, Ints
from monitor.family.base import BaseMachine
from monitor.family.catalog import Catalog
from monitor.family.names import labels_of, labels_of_group
from monitor.family.tables import INSTANCE, NONE, NUMBER, TIER

_DIGITS = re.compile(r"\d+")
_MOST_SORTED_BY_NUMBER = 5_000
_LABEL = "label."


class Column(NamedTuple):
    title: str
    values: list[str]
    """In order."""
    codes: Codes
    """Each row's, or NONE."""

    def having(self, value: str) -> Bools:
        return np.asarray(self.codes == (self.values.index(value) if value in self.values else -2))


class Index:
    def __init__(self, machine: BaseMachine) -> None:
        catalog, hypotheses = machine.catalog, machine.design.hypotheses
        self.names, self._numbering = list(catalog.stream_labels), catalog.numbering
        marks, count = catalog.marks.rows, len(self.names)
        self.entries, self._owners = marks[:, NUMBER] % len(hypotheses), marks[:, INSTANCE].copy()
        self._outer = [[each.name for each in hypotheses], [*map(str, catalog.instance_labels)]]
        tiers = marks[:, TIER] if machine.design.procedure == "watch" else np.full(count, NONE)
        self.is_group = tiers != NONE
        self.columns: dict[str, Column] = {}
        """By their names in a query, widest first."""
        if machine.design.max_instances:
            self.columns["for"] = _column("instance", self._outer[1], self._owners)
        if len(hypotheses) > 1:
            self.columns["of"] = Column("hypothesis", self._outer[0], self.entries)
        cells: dict[str, tuple[list[int], list[str]]] = {}
        for entry, stated in enumerate(hypotheses):
            if not (fields := stated.by_fields):
                continue
            for field in (*(stated.groups or ()), *fields):
                cells.setdefault(field, ([], []))
            rows = np.flatnonzero((self.entries == entry) & ~self.is_group).tolist()
            rows, columns = self._split(rows, fields)
            for field, values in zip(fields, columns, strict=False):
                cells[field][0].extend(rows)
                cells[field][1].extend(values)
            for row in np.flatnonzero((self.entries == entry) & (tiers > 0)).tolist():
                for field, value in labels_of_group(
                    fields[tiers[row] - 1], self.names[row] or ""
                ).items():
                    cells[field][0].append(row)
                    cells[field][1].append(value)
        for field, (rows, values) in cells.items():
            places = np.full(count, NONE)
            places[rows] = np.arange(len(rows))
            self.columns[_LABEL + field] = _column(field, values, places)
        self.rank = np.empty(count, np.int64)
        keys: list[Ints | Codes] = [
            np.arange(count),
            *(each.codes for each in reversed(self.columns.values())),
        ]
        self.rank[np.lexsort(keys)] = np.arange(count)

    def _split(
        self, rows: list[int], fields: Sequence[str]
    ) -> tuple[list[int], list[Sequence[str]]]:
        """The rows that have a value for each field, and those values by field."""
        kept, split, last = [], [], len(fields) - 1
        for row in rows:
            if name := self.names[row]:
                is_plain = "\\" not in name
                values = name.split("/", last) if is_plain else [*labels_of(fields, name).values()]
                if len(values) > last:
                    kept.append(row)
                    split += values
        return kept, [split[at :: len(fields)] for at in range(len(fields))]

    def is_of(self, catalog: Catalog) -> bool:
        return self._numbering is catalog.numbering and self.names == catalog.stream_labels

    @cached_property
    def _folded(self) -> list[str]:
        return [(name or "").casefold() for name in self.names]

    def containing(self, word: str) -> Bools:
        """In the name of its stream, hypothesis or instance."""
        found = np.array([word in name for name in self._folded], np.bool_)
        for names, codes in zip(self._outer, (self.entries, self._owners), strict=True):
            if names != ["None"]:
                found |= np.array([word in name.casefold() for name in names], np.bool_)[codes]
        return found


_INDEXES = WeakKeyDictionary[Catalog, Index]()


def index_of(machine: BaseMachine) -> Index:
    """It is made again only when the streams have changed."""
    index = _INDEXES.get(machine.catalog)
    if index is None or not index.is_of(machine.catalog):
        index = _INDEXES[machine.catalog] = Index(machine)
    return index


def label_key(field: str) -> str:
    return _LABEL + field


def _column(title: str, cells: Sequence[str], places: Ints | Codes) -> Column:
    values = sorted(set(cells))
    if len(values) <= _MOST_SORTED_BY_NUMBER:  # So that h2 comes before h10.
        values.sort(key=lambda text: _DIGITS.sub(lambda digits: digits[0].zfill(20), text))
    code_of = {value: code for code, value in enumerate(values)}
    codes = np.array([*map(code_of.__getitem__, cells), NONE], np.int32)
    return Column(title, values, codes[places])
