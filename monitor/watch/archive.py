"""The footprints of a hypothesis's latest alarms that are over."""

import numpy as np

from monitor.watch.learned.footprint import FOOTPRINT
from monitor.watch.records import Record

MOST_ALARMS = 2_000

Stored = list[tuple[int, int, bytes]]
"""A row, the number of its episode, and the footprint. The oldest come first."""


class Archive:
    def __init__(self) -> None:
        self.restore([])

    def restore(self, stored: Stored) -> None:
        self._kept = {(row, episode): bytearray(data) for row, episode, data in stored}

    def add(self, row: int, episode: int, footprint: Record) -> None:
        """An alarm that was never published takes no number, and must not replace one that was."""
        footprint["at"] = 0
        self._kept.setdefault((row, episode), bytearray(footprint.tobytes()))
        if len(self._kept) > MOST_ALARMS:
            del self._kept[next(iter(self._kept))]

    def find(self, row: int, episode: int) -> Record | None:
        """A change to it is kept."""
        data = self._kept.get((row, episode))
        return None if data is None else np.frombuffer(data, FOOTPRINT)[0]

    def stored(self) -> Stored:
        return [(*key, bytes(data)) for key, data in self._kept.items()]
