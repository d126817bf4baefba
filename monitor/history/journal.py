"""A family's history and casebook, and how they are stored beside its snapshot.

The history is cut into pieces, and only those that have changed are written again. A restore then
replays the evidence after the snapshot, which brings both up to date.
"""

import msgspec
import numpy as np

from monitor import pieces
from monitor.family.base import BaseMachine
from monitor.history.casebook import Casebook
from monitor.history.rings import History
from monitor.watch.rulings import Alarm


class Stored(msgspec.Struct):
    casebook: Casebook
    alarms: list[Alarm | None]
    shapes: dict[str, tuple[int, ...]]
    checksums: pieces.Checksums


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
        checksums, cut = pieces.cut(arrays := self.history.arrays())
        shapes = {name: array.shape for name, array in arrays.items()}
        return Stored(self.casebook, self.history.alarms, shapes, checksums), cut

    def resume(self, stored: Stored, piece_named: pieces.Lookup) -> bool:
        """False if a piece is lost. The charts then start again, which is no reason to stop."""
        self.casebook.marks = stored.casebook.marks
        self.casebook.spending = stored.casebook.spending
        blanks = self.history.arrays().items()
        arrays = {name: np.zeros(stored.shapes[name], like.dtype) for name, like in blanks}
        if not pieces.fill(arrays, stored.checksums, piece_named):
            return False
        if len(stored.alarms) == len(self.history.alarms):  # Or it was stored with no history.
            self.history.resume(arrays, stored.alarms)
        return True
