"""Sorts the messages that `send` is about to write. They must reach the topic in one order."""

import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from monitor.family.observations import NO_TIME
from monitor.ingest.records import RecordDecoder
from monitor.ingest.table import Table
from monitor.log.base import Posted
from monitor.service.ordering.scratch import scratch_space
from monitor.service.ordering.timeline import filled_forward


class OrderCheck:
    """Finds the first row whose time is before that of an earlier one."""

    def __init__(self, fields: Sequence[str]) -> None:
        self.breach: str | None = None
        self._latest = dict.fromkeys(fields, NO_TIME)

    def note(self, file: str, table: Table) -> None:
        for field, before in self._latest.items():
            times = table.columns[field].times[0]
            latest = np.maximum.accumulate(np.append(before, times))
            self._latest[field] = int(latest[-1])
            if not self.breach and (back := (times != NO_TIME) & (times < latest[1:])).any():
                self.breach = f'{file}: line {table.origins[back.argmax()]}: "{field}" goes back'


class MessageSorter:
    """In a temporary database, which SQLite moves to disk as it grows."""

    def __init__(self, decoder: RecordDecoder, field: str, identities: Sequence[str]) -> None:
        self.whole_packs = 0
        """Those that span several times and could not be taken apart."""
        self._decoder, self._field, self._identities = decoder, field, identities
        self._previous = NO_TIME
        self._db = sqlite3.connect("")
        self._db.execute("CREATE TABLE messages (time INTEGER, key BLOB, value BLOB)")

    def add(self, messages: Sequence[Posted]) -> None:
        with scratch_space():
            self._db.executemany("INSERT INTO messages VALUES (?, ?, ?)", self._timed(messages))

    def messages(self) -> Iterator[Posted]:
        with scratch_space():
            rows = self._db.execute("SELECT key, value FROM messages ORDER BY time, rowid")
            yield from map(Posted._make, rows)

    def close(self) -> None:
        self._db.close()

    def _timed(self, messages: Sequence[Posted]) -> Iterator[tuple[int, bytes | None, bytes]]:
        table = self._decoder.decode([m.value for m in messages], np.full(len(messages), NO_TIME))
        times = filled_forward(table.columns[self._field].times[0], self._previous).tolist()
        bounds = np.searchsorted(table.origins, np.arange(len(messages) + 1)).tolist()
        for (key, value), first, end in zip(messages, bounds, bounds[1:], strict=False):
            ours = times[first:end] or [self._previous]  # The daemon will say why it has no rows.
            self._previous = ours[-1]
            if len(set(ours)) == 1:
                yield ours[0], key, value
            elif len(rows := _rows_of(value, len(ours))) and self._separable(table, first, end):
                yield from ((time, key, row) for time, row in zip(ours, rows, strict=True))
            else:
                self.whole_packs += 1
                yield min(ours), key, value

    def _separable(self, table: Table, first: int, end: int) -> bool:
        """Rows that share their pack's id would, on their own, be dropped as duplicates."""
        keys = (table.columns[name].keys[0] for name in self._identities)
        return all(len({k.labels[c] for c in k.codes[first:end]}) == end - first for k in keys)


def _rows_of(pack: bytes, count: int) -> list[bytes]:
    """A message for each of its rows, with every field that it had. Empty if that cannot be."""
    with suppress(ValueError, RecursionError):
        document = json.loads(pack)
        if isinstance(document, dict) and isinstance(document.get("metrics"), list):
            document = document["metrics"]
        if isinstance(document, dict):
            document = [_row(document, index, count) for index in range(count)]
        if len(document) == count:
            return [json.dumps(row, separators=(",", ":")).encode() for row in document]
    return []


def _row(columns: Any, index: int, count: int) -> Any:
    if isinstance(columns, dict):
        return {name: _row(value, index, count) for name, value in columns.items()}
    return columns[index] if isinstance(columns, list) and len(columns) == count else columns
