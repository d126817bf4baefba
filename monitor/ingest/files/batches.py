"""What reading a file gives: batches that can become a table here, or messages to send."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import msgspec
import numpy as np

from monitor.compiled import Ints
from monitor.family.observations import NO_TIME
from monitor.ingest.records import RecordDecoder
from monitor.ingest.refusal import Refusal
from monitor.ingest.table import Column, Table, is_text


@dataclass
class JsonBatch:
    documents: list[bytes]
    lines: Sequence[int]
    unreadable: Sequence[Refusal] = ()

    def messages(self) -> list[bytes]:
        return self.documents

    def table(self, decoder: RecordDecoder) -> Table:
        table = decoder.decode(self.documents, np.full(len(self.documents), NO_TIME))
        unreadable = [each._replace(origin=self.lines[each.origin]) for each in table.unreadable]
        origins = _array(self.lines)[table.origins]
        return replace(table, origins=origins, unreadable=unreadable)


@dataclass
class RowBatch:
    columns: dict[str, Sequence[str]]
    """The fields that the configuration reads."""
    other_places: dict[str, int]
    rows: Iterable[Sequence[str]]
    lines: Sequence[int]
    unreadable: Sequence[Refusal]

    def messages(self) -> list[bytes]:
        """One object a row. Cells stay text, so that an id such as 007 keeps its zeros."""
        others = {
            name: [row[place] if is_text(row[place]) else None for row in self.rows]
            for name, place in self.other_places.items()
        }
        columns = others | self.columns
        rows = zip(*columns.values(), strict=True)
        return [msgspec.json.encode(dict(zip(columns, row, strict=True))) for row in rows]

    def table(self, decoder: RecordDecoder) -> Table:
        columns = {name: Column(cells) for name, cells in self.columns.items()}
        origins = _array(self.lines)
        return Table(columns, origins, np.full(len(origins), NO_TIME), list(self.unreadable))


Batch = JsonBatch | RowBatch


def _array(lines: Sequence[int]) -> Ints:
    if isinstance(lines, range):
        return np.arange(lines.start, lines.stop, lines.step)
    return np.array(lines, dtype=np.int64)
