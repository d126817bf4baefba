"""Splits a record batch into messages.

kafka-python does this in Python, field by field, which takes several times as long as all the rest
of our work on a record. The layout is "Record" in the message format section of Kafka's manual.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from kafka.errors import CorruptRecordError
from kafka.record.util import decode_varint
from numpy.typing import NDArray

from monitor.compiled import Ints, lean_kernel
from monitor.log.base import Message
from monitor.log.bundles import EPOCH, OFFSET, TIMESTAMP, VALUE, VALUE_END, Bundle, Columns

_KEY, _KEY_END, _HEADERS, _WIDTH = range(VALUE_END + 1, VALUE_END + 5)
"""Further columns of a batch's index. They are places in its bytes, and _HEADERS is -1 for none."""
_SHORTEST_RECORD = 7
_new = tuple.__new__  # A named tuple's own constructor would double the cost.


def messages_in(
    data: bytes,
    count: int,
    base_offset: int,
    base_timestamp: int,
    timestamps_vary: bool,
    leader_epoch: int,
) -> "Batch":
    """`data` is what follows the batch's header, decompressed."""
    index = np.empty((min(max(count, 0), len(data) // _SHORTEST_RECORD), _WIDTH), np.int64)
    octets = np.frombuffer(data, np.uint8)
    if len(index) != count or not _index(
        octets, base_offset, base_timestamp, timestamps_vary, leader_epoch, index
    ):
        raise CorruptRecordError(f"the batch at offset {base_offset} does not hold {count} records")
    return Batch(data, index)


class Batch(Bundle):
    def __init__(self, data: bytes, index: Ints) -> None:
        self._data, self._index = data, index

    def __len__(self) -> int:
        return len(self._index)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return Batch(self._data, self._index[index])
        return next(iter(Batch(self._data, self._index[index][None])))

    def __iter__(self) -> Iterator[Message]:
        data = self._data
        for offset, timestamp, epoch, value, end, key, key_end, headers in self._index.tolist():
            fields = (
                offset,
                timestamp,
                data[key:key_end] if key <= key_end else None,
                data[value:end] if value <= end else None,
                _Headers(data, headers) if headers >= 0 else (),
                epoch,
            )
            yield _new(Message, fields)

    def from_offset(self, offset: int) -> "Batch":
        return Batch(self._data, self._index[np.searchsorted(self._index[:, OFFSET], offset) :])

    def columns(self) -> Columns:
        return Columns(self._data, self._index[:, : VALUE_END + 1])

    def size(self) -> int:
        return len(self._data)


class _Headers(Sequence[tuple[str, bytes]]):
    """Read only on demand, since only a dead letter needs them."""

    def __init__(self, data: bytes, start: int) -> None:
        self._data, self._start = data, start

    def __len__(self) -> int:
        return len(self._pairs)

    def __getitem__(self, index: Any) -> Any:
        return self._pairs[index]

    @cached_property
    def _pairs(self) -> list[tuple[str, bytes]]:
        count, at = decode_varint(self._data, self._start)
        texts = []
        for _ in range(2 * count):
            length, start = decode_varint(self._data, at)
            at = start + max(length, 0)
            texts.append(self._data[start:at])
        names = (name.decode(errors="replace") for name in texts[::2])
        return list(zip(names, texts[1::2], strict=True))


@lean_kernel
def _index(
    data: NDArray[np.uint8],
    base_offset: int,
    base_timestamp: int,
    timestamps_vary: bool,
    leader_epoch: int,
    index: Ints,
) -> bool:
    """Whether the records fill the data exactly, each as long as it says it is."""
    at = 0
    for row in index:
        length, start = _varint(data, at)
        later, at = _varint(data, start + 1)  # After a byte of attributes, which are unused.
        row[TIMESTAMP] = base_timestamp + later * timestamps_vary
        step, at = _varint(data, at)
        row[OFFSET], row[EPOCH] = base_offset + step, leader_epoch
        row[_KEY], at = _field(data, at)
        row[_KEY_END] = at
        row[VALUE], at = _field(data, at)
        row[VALUE_END] = at
        headers, after = _varint(data, at)
        row[_HEADERS], at = (at if headers else -1), after
        if not 0 <= headers <= len(data):
            return False
        for _ in range(2 * headers):
            at = _field(data, at)[1]
        if at != start + length or at > len(data):
            return False
    return at == len(data)


@lean_kernel
def _field(data: NDArray[np.uint8], at: int) -> tuple[int, int]:
    """Where its bytes start and end. One that is None starts after its end."""
    length, start = _varint(data, at)
    return (start, start + min(length, len(data))) if length >= 0 else (start + 1, start)


@lean_kernel
def _varint(data: NDArray[np.uint8], at: int) -> tuple[int, int]:
    """A zigzag number and where it ends, which is beyond the data if it is cut off or too long."""
    bits = 0
    for place in range(at, min(at + 10, len(data))):
        bits |= (int(data[place]) & 0x7F) << 7 * (place - at)
        if data[place] < 0x80:
            return ((bits >> 1) & (2**63 - 1)) ^ -(bits & 1), place + 1
    return 0, len(data) + 1
