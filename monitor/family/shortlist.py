"""The few active hypotheses whose p-values are small enough to matter.

It holds every p-value up to its reach, in a heap. When the level outgrows the reach, the reach
doubles and the table is read again, which happens O(log k) times. So a checkpoint costs time in
proportion to the streams that moved, and a cascade of m rejections costs O(m log m).
"""

from collections.abc import Callable
from heapq import heapify, heappop, heappush

NO_REACH = -1.0


class Shortlist:
    def __init__(self, read: Callable[[float], dict[int, float]], least_reach: float) -> None:
        """`read` gives every active hypothesis whose p-value is at most its argument."""
        self._read = read
        self._least_reach = least_reach
        self.forget()

    def forget(self) -> None:
        self.reach = NO_REACH
        self._due: dict[int, float] = {}
        self._waiting: dict[int, float] = {}
        self._heap: list[tuple[float, int]] = []

    def below(self, level: float) -> dict[int, float]:
        if level > self.reach:
            self.reach = max(level, min(1.0, 2 * level), self._least_reach)
            self._due, self._waiting = {}, self._read(self.reach)
            self._rebuild_heap()
        while self._heap and self._heap[0][0] <= level:
            p, hypothesis = heappop(self._heap)
            if self._waiting.get(hypothesis) == p:
                self._due[hypothesis] = self._waiting.pop(hypothesis)
        return self._due

    def update(self, hypothesis: int, p: float) -> None:
        self.remove(hypothesis)
        if p <= self.reach:
            self._waiting[hypothesis] = p
            heappush(self._heap, (p, hypothesis))
            if len(self._heap) > 2 * len(self._waiting) + 64:
                self._rebuild_heap()

    def remove(self, hypothesis: int) -> None:
        self._waiting.pop(hypothesis, None)
        if self._due.pop(hypothesis, None) is not None and not self._due:
            self._due = {}  # An emptied dict still takes as long to walk as it did when full.

    def _rebuild_heap(self) -> None:
        self._heap = [(p, hypothesis) for hypothesis, p in self._waiting.items()]
        heapify(self._heap)
