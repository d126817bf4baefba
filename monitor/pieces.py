"""Large arrays as pieces that each fit in a message, so that storing them needs no second copy."""

import zlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

PIECE = 2**19

Arrays = Mapping[str, NDArray[Any]]
Checksums = dict[str, int]
"""By name, of each piece that is not all zeros."""
Lookup = Callable[[str], bytes | None]


def cut(arrays: Arrays) -> tuple[Checksums, dict[str, memoryview]]:
    """The pieces are views, and hold only until the arrays change."""
    every = dict(views(arrays))
    sums = {name: found for name, each in every.items() if (found := checksum(each)) is not None}
    return sums, {name: every[name].data for name in sums}


def checksum(piece: NDArray[np.uint8]) -> int | None:
    """None if it is all zeros."""
    return zlib.crc32(piece.data) if piece.max() else None


def fill(zeros: Arrays, checksums: Checksums, piece_named: Lookup) -> bool:
    """False if a piece is missing or damaged."""
    for name, room in views(zeros):
        if name in checksums:
            piece = piece_named(name) or b""
            if len(piece) != len(room) or zlib.crc32(piece) != checksums[name]:
                return False
            room[:] = np.frombuffer(piece, np.uint8)
    return True


def views(arrays: Arrays) -> Iterator[tuple[str, NDArray[np.uint8]]]:
    for name, array in arrays.items():
        data = array.reshape(-1).view(np.uint8)
        for start in range(0, len(data), PIECE):
            yield f"{name}.{start // PIECE}", data[start : start + PIECE]
