"""A family's history and casebook, and how they are stored beside its snapshot.

The history is cut into pieces, and only those that have changed are written again. A restore then
replays the evidence after the snapshot, which brings both up to date.
"""

import zlib
from collections.abc import Callable, Iterator
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from monitor.family.base import BaseMachine
from monitor.history.casebook import Casebook
from monitor.history.rings import History
from monitor.watch.rulings import Alarm

_PIECE = 2**18


class Stored(msgspec.Struct):
    casebook: Casebook
    alarms: list[Alarm | None]
    shapes: list[tuple[int, ...]]
    checksums: dict[str, int]
    """By name, of each piece that is not all zeros."""


class Journal:
    def __init__(self, machine: BaseMachine, most_points: int) -> None:
        self._machine, self._most_points = machine, most_points
        self.history, self.casebook = History(machine, most_points), Casebook()
        self.casebook.follow(machine)

    def follow(self, machine: BaseMachine) -> None:
        """Go on with the machine that takes the last one's place."""
        if machine is self._machine:
            return
        self._machine = machine
        self.casebook.follow(machine)
        if self.history.watching == (machine.design.procedure == "watch"):
            self.history.follow(machine)
        else:
            self.history = History(machine, self._most_points)

    def stored(self) -> tuple[Stored, dict[str, memoryview]]:
        arrays = self.history.arrays()
        pieces = {name: piece.data for name, piece in _pieces(arrays) if piece.any()}
        checksums = {name: zlib.crc32(piece) for name, piece in pieces.items()}
        shapes = [array.shape for array in arrays]
        return Stored(self.casebook, self.history.alarms, shapes, checksums), pieces

    def resume(self, stored: Stored, piece_named: Callable[[str], bytes | None]) -> bool:
        """False if a piece is lost. The charts then start again, which is no reason to stop."""
        self.casebook.marks, self.casebook.spending = (
            stored.casebook.marks,
            stored.casebook.spending,
        )
        blanks = zip(stored.shapes, self.history.arrays(), strict=True)
        arrays = [np.zeros(shape, like.dtype) for shape, like in blanks]
        for name, room in _pieces(arrays):
            if name in stored.checksums:
                piece = piece_named(name) or b""
                if len(piece) != len(room) or zlib.crc32(piece) != stored.checksums[name]:
                    return False
                room[:] = np.frombuffer(piece, np.uint8)
        if len(stored.alarms) == len(self.history.alarms):  # Or it was stored with no history.
            self.history.resume(arrays, stored.alarms)
        return True


def _pieces(arrays: list[NDArray[Any]]) -> Iterator[tuple[str, NDArray[np.uint8]]]:
    for number, array in enumerate(arrays):
        data = array.reshape(-1).view(np.uint8)
        for start in range(0, len(data), _PIECE):
            yield f"{number}.{start // _PIECE}", data[start : start + _PIECE]
