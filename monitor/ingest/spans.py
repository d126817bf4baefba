"""A column whose cells stay in the bytes that they came in.

Making a Python object of each cell, hashing it and freeing it again would be most of the cost of
reading a pack or a file. A column of keys needs objects only for its distinct cells.
"""

import secrets
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from monitor.compiled import Codes, Floats, Ints, kernel, lean_kernel, unsigned

Octets = NDArray[np.uint8]

_SEED = secrets.randbits(62)
"""So that no sender can choose keys that collide. The rows' codes do not depend on it."""
_MIXER = 0x9E3779B97F4A7C15 - 2**64
_decode_floats = msgspec.json.Decoder(list[float]).decode


class Spans(Sequence[Any]):
    def __init__(
        self, data: bytes, bounds: Ints, separator: bytes, read: Callable[[bytes], list[Any]]
    ) -> None:
        """`bounds` has each cell's start and end. `read` takes cells joined by the separator."""
        self._data, self._bounds = np.frombuffer(data, np.uint8), np.ascontiguousarray(bounds)
        self._separator, self._read = separator, read

    def __len__(self) -> int:
        return len(self._bounds)

    def __getitem__(self, index: Any) -> Any:
        return self._cells[index]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._cells)

    def joined(self, separator: bytes) -> bytes:
        return _join(self._data, self._bounds, ord(separator)).tobytes()

    def numbers(self) -> Floats | None:
        """None unless every cell is a number as JSON writes it."""
        try:
            numbers = _decode_floats(b"[%b]" % self.joined(b","))
        except msgspec.DecodeError:
            return None
        return np.fromiter(numbers, np.float64, len(self)) if len(numbers) == len(self) else None

    @cached_property
    def distinct(self) -> tuple[list[Any], Codes]:
        """The cells that are spelled differently, in order of appearance, and each row's one."""
        firsts, codes = _number(self._data, self._bounds, _SEED)
        return self._cells_at(self._bounds[firsts]), codes

    @cached_property
    def _cells(self) -> list[Any]:
        return self._cells_at(self._bounds)

    def _cells_at(self, bounds: Ints) -> list[Any]:
        joined = _join(self._data, bounds, ord(self._separator))
        return self._read(joined.tobytes()) if len(bounds) else []


@kernel
def _join(data: Octets, bounds: Ints, separator: int) -> Octets:
    size = len(bounds)
    for row in range(len(bounds)):
        size += bounds[row, 1] - bounds[row, 0]
    joined, at = np.empty(size, np.uint8), 0
    for row in range(len(bounds)):
        for place in range(bounds[row, 0], bounds[row, 1]):
            joined[unsigned(at)] = data[unsigned(place)]
            at += 1
        joined[unsigned(at)] = separator
        at += 1
    return joined[:-1]


@kernel
def _number(data: Octets, bounds: Ints, seed: int) -> tuple[Codes, Codes]:
    """The first row with each code, and each row's code, from a hash table with linear probing."""
    size = 2
    while size < 2 * len(bounds):
        size *= 2
    table, count = np.full(size, -1, np.int32), 0
    firsts, codes = np.empty(len(bounds), np.int32), np.empty(len(bounds), np.int32)
    for row in range(len(bounds)):
        digest = seed
        for place in range(bounds[row, 0], bounds[row, 1]):
            digest = (digest ^ digest >> 32 ^ data[unsigned(place)]) * _MIXER
        slot = digest >> 32 & size - 1
        while table[slot] >= 0 and not _same(data, bounds, row, firsts[table[slot]]):
            slot = slot + 1 & size - 1
        if table[slot] < 0:
            table[slot], firsts[count] = count, row
            count += 1
        codes[row] = table[slot]
    return firsts[:count], codes


@lean_kernel
def _same(data: Octets, bounds: Ints, one: int, other: int) -> bool:
    start, length = bounds[one, 0], bounds[one, 1] - bounds[one, 0]
    if bounds[other, 1] - bounds[other, 0] != length:
        return False
    differing = 0
    for i in range(length):
        differing |= data[unsigned(start + i)] ^ data[unsigned(bounds[other, 0] + i)]
    return differing == 0
