"""A first look at each column: whether its cells are numbers, times or text."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from monitor.draft import names
from monitor.ingest.files.dates import is_time
from monitor.ingest.files.spelling import quantity_in
from monitor.ingest.notation import Quantity, is_marker
from monitor.ingest.table import SOUND, Column, Table, is_missing

_MOSTLY = 0.9
_MOST_DISTINCT, _LONGEST_CELL = 2_000, 100
_MOST_MARKERS = 3
_NUMBER_AND_WORD = re.compile(r"[<>≥]? ?-?\d[\d.,]* ?([^\d.,]{0,12})")


@dataclass
class Profile:
    name: str
    cells: Counter[str] = field(default_factory=Counter)
    """Those that are not missing, as far as the first few thousand distinct ones."""
    has_gaps: bool = False

    def share(self, test: Callable[[str], object]) -> float:
        return sum(n for cell, n in self.cells.items() if test(cell)) / (self.cells.total() or 1)

    def mostly(self, test: Callable[[str], object]) -> bool:
        return self.share(test) >= _MOSTLY

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        values, flaws = Column(list(self.cells)).literal_numbers
        found = {
            cell: Quantity(value) if flaw == SOUND else quantity_in(cell)
            for cell, value, flaw in zip(self.cells, values.tolist(), flaws, strict=True)
        }
        return {cell: quantity for cell, quantity in found.items() if quantity}

    def lies_within(self, low: float, high: float) -> bool:
        found = self.quantities
        return self.mostly(lambda cell: cell in found and low <= found[cell].value <= high)

    @property
    def counts_up(self) -> list[int]:
        """Its values, if they are whole and come one after another, in either direction."""
        values = [each.value for each in self.quantities.values()]
        if not (self.is_whole and len(values) > 1 and np.ptp(values) == len(values) - 1):
            return []
        return (
            sorted(map(int, values))
            if (np.abs(np.diff(values)) != 1).sum() <= 1 + len(values) // 20
            else []
        )

    @property
    def is_whole(self) -> bool:
        return all(each.value % 1 == 0 and not each.unit for each in self.quantities.values())

    @cached_property
    def content(self) -> Literal["nothing", "numbers", "times", "text"]:
        others = [cell for cell in self.cells if cell not in self.quantities]
        if not self.quantities and all(map(is_marker, others)):
            # One or two letters can also be the names of groups.
            return "text" if len(others) > 1 else "nothing"
        words = {cell for cell in others if is_marker(cell) or not re.search(r"\d", cell)}
        exact = sum(not each.is_bound for each in self.quantities.values())
        unknown = sum(not is_marker(word) for word in words)
        excused = words if exact > 2 * unknown and unknown <= _MOST_MARKERS else set()
        if (exact or names.of_a_count(self.name)) and self.mostly(
            lambda cell: cell in self.quantities or cell in excused
        ):
            return "numbers"
        dated = self.share(is_time)
        return (
            "times" if dated and dated >= _MOSTLY - self.share(words.__contains__) / 2 else "text"
        )

    @property
    def strange_number(self) -> str | None:
        """A cell that shows why a column of measurements could not be read as numbers."""
        if self.content != "text" or len(self.cells) < 20:
            return None
        strange = [cell for cell in self.cells if cell not in self.quantities]
        found = [match for match in map(_NUMBER_AND_WORD.fullmatch, strange) if match]
        few_units = len({match[1] for match in found}) <= _MOST_MARKERS
        is_numeric = found and few_units and self.mostly(_NUMBER_AND_WORD.fullmatch)
        return found[0][0] if is_numeric else None


def profiles_of(tables: Iterable[Table], columns: list[str]) -> dict[str, Profile]:
    profiles = {name: Profile(name) for name in columns}
    unfinished = list(profiles.values())
    for table in tables:
        for profile in unfinished:
            _count(table.columns[profile.name], profile)
        if not (unfinished := [each for each in unfinished if len(each.cells) < _MOST_DISTINCT]):
            break
    return profiles


def _count(column: Column, profile: Profile) -> None:
    distinct, codes = column.distinct
    counts = np.bincount(codes, minlength=len(distinct)).tolist()
    for cell, count in zip(distinct, counts, strict=True):
        if is_missing(cell) or cell == ():  # That stands for anything nested.
            profile.has_gaps = True
            continue
        text = str(cell).strip()[:_LONGEST_CELL]
        if len(profile.cells) < _MOST_DISTINCT or text in profile.cells:
            profile.cells[text] += count
