"""A replay in which each family under `watch` gets its observations in time order.

Files are read once, in their own order, which is when rows are checked and refused. Only then is
any family fed, in the same turns as if there had been no sort.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np

from monitor.compiled import Ints
from monitor.config.schema import Config
from monitor.family.observations import Observations
from monitor.family.plan import Plan
from monitor.ingest.files.batches import Batch
from monitor.ingest.refusal import Refusal
from monitor.ingest.table import Table
from monitor.service.ordering.blocks import Block
from monitor.service.ordering.sorter import Sorter
from monitor.service.ordering.timeline import Timeline, order_fields
from monitor.service.replay import Replay

_LINES_IN_A_FILE = 2**40
"""A sorted batch mixes files, so there an origin also has the file's number."""
_ORIGIN, _ITEM = range(2)
_NO_ITEM = -1

_Tables = dict[int, tuple[str, Table]]


class _Places(Table):
    """Stands for the tables that a sorted batch came from, to name a row that a family refuses."""

    def __init__(self, places: Ints) -> None:
        super().__init__({}, places[:, _ORIGIN], places[:, _ORIGIN])
        self._items = places[:, _ITEM]

    def item(self, row: int) -> int | None:
        return None if self._items[row] == _NO_ITEM else int(self._items[row])


class OrderedReplay(Replay):
    def __init__(
        self, config: Config, plans: Mapping[str, Plan], on_refusal: Callable[[str, Refusal], None]
    ) -> None:
        super().__init__(config, plans, self._refuse_in_its_file)
        self.sorted_by: dict[str, list[str]] = {}
        """For each family whose observations were out of order, the fields that put them in it."""
        self._families = {family.design.name: family for family in config.families}
        self._report, self._files = on_refusal, dict[str, int]()

    def _turns(
        self, inputs: Mapping[str, Iterable[tuple[str, Batch]]]
    ) -> Iterator[tuple[_Tables, dict[str, Observations]]]:
        if not any(map(order_fields, self._families.values())):
            yield from super()._turns(inputs)
            return
        with ExitStack() as stack:
            sorters = {name: stack.enter_context(closing(Sorter())) for name in self._families}
            timelines = {name: Timeline(family) for name, family in self._families.items()}
            turns, topics, records = [], len(inputs), 0
            for tables, found in super()._turns(inputs):
                places = self._places_in(tables, topics)
                for name, ours in found.items():
                    numbered = replace(ours, record=ours.record + records)
                    order = timelines[name].order_of(ours)
                    sorters[name].add(Block(numbered, order, places.take(ours.record, axis=0)))
                    turns.append(name)
                records += len(places)
            for name in (name for name, sorter in sorters.items() if not sorter.in_order):
                self.sorted_by[name] = order_fields(self._families[name])
            blocks = {name: sorter.blocks() for name, sorter in sorters.items()}
            for name in turns:
                tables, observations = self._as_a_turn(next(blocks[name]), topics)
                yield tables, {name: observations}

    def _places_in(self, tables: _Tables, topics: int) -> Ints:
        """By record number, in which the topics take turns."""
        places = np.empty((max(len(table) for _, table in tables.values()) * topics, 2), np.int64)
        for index, (file, table) in tables.items():
            ours, origins = places[index::topics][: len(table)], table.origins
            number = self._files.setdefault(file, len(self._files))
            ours[:, _ORIGIN], ours[:, _ITEM] = origins + number * _LINES_IN_A_FILE, _NO_ITEM
            if (origins[1:] == origins[:-1]).any():
                first, end = np.searchsorted(origins, [origins, origins + 1])
                ours[:, _ITEM] = np.where(end - first > 1, np.arange(len(table)) - first, _NO_ITEM)
        return places

    def _as_a_turn(self, block: Block, topics: int) -> tuple[_Tables, Observations]:
        record, places = block.observations.record, block.places
        rows, starts = np.arange(len(record)), np.append(True, record[1:] != record[:-1])
        if not starts.all():  # Observations of one record must still share a number.
            rows = np.maximum.accumulate(rows * starts)
        numbers = rows * topics + record % topics if topics > 1 else rows
        tables: _Tables = dict.fromkeys(range(topics), (next(iter(self._files)), _Places(places)))
        return tables, replace(block.observations, record=numbers)

    def _refuse_in_its_file(self, file: str, refusal: Refusal) -> None:
        number, line = divmod(refusal.origin, _LINES_IN_A_FILE)
        self._report(list(self._files)[number] if number else file, refusal._replace(origin=line))
