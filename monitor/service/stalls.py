"""Notices a partition that has records waiting but delivers none, while the process looks alive."""

import time
from collections.abc import Iterable, Mapping

from monitor.log.base import Partition


class Stalls:
    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._waiting: dict[Partition, tuple[float, int]] = {}
        """Since when each partition has had a backlog and not moved, and that backlog."""
        self.stalled: set[Partition] = set()

    def note_messages(self, partitions: Iterable[Partition]) -> None:
        for partition in partitions:
            self._waiting.pop(partition, None)

    def newly_stalled(self, lag: Mapping[Partition, int]) -> set[Partition]:
        now, waiting = time.monotonic(), {}
        for partition, behind in lag.items():
            since, before = self._waiting.get(partition, (now, behind))
            if behind > 0:  # Aborted records deliver nothing either, but they do shrink the lag.
                waiting[partition] = since if behind >= before else now, behind
        self._waiting, known = waiting, self.stalled
        self.stalled = {each for each, (since, _) in waiting.items() if now - since > self._seconds}
        return self.stalled - known
