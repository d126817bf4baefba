"""Finds streams whose names differ only in case or spacing, which are probably one."""

from collections.abc import Iterator

from monitor.family.catalog import Catalog
from monitor.family.tables import INSTANCE, NUMBER


class Spellings:
    def __init__(self, catalog: Catalog, most_rows: int) -> None:
        self._catalog, self._most_rows, self._examined = catalog, most_rows, 0
        self._first: dict[tuple[int, int, str], str] = {}

    def new_twins(self) -> Iterator[tuple[int, int, str]]:
        """The entry and row of each, and the earlier name that it resembles."""
        catalog, start = self._catalog, self._examined
        self._examined = min(len(catalog.marks), self._most_rows)
        marks = catalog.marks.rows[start : self._examined].tolist()
        for row, mark in enumerate(marks, start):
            if (name := catalog.stream_labels[row]) is None:
                continue
            entry = mark[NUMBER] % len(catalog.plan.design.hypotheses)
            plain = "".join(name.casefold().split())
            if (first := self._first.setdefault((mark[INSTANCE], entry, plain), name)) != name:
                yield entry, row, first
