"""A family's state: growing arrays with a row per hypothesis or per instance.

Snapshots store these tables as they are, so a change to the columns is a new state format.
"""

from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from monitor.compiled import Codes, Ints, kernel, unsigned

NONE = -1

# Columns of `marks`, which has a row for each hypothesis of each instance.
STATUS, INSTANCE, NUMBER, SLOT, SIBLING, FIRST_HELD, LAST_HELD = range(7)
MARK_WIDTH = 7
"""NUMBER is the procedure's. SLOT is the row of the test's state, or NONE if there is no test.
SIBLING links an instance's rows. The last two are the queue of looks that lockstep holds."""

TIER, SERIAL = FIRST_HELD, LAST_HELD
"""`watch` holds no looks, and has these there instead. TIER is NONE except for a group's row. Once
rows have changed hands, SERIAL tells a row's stream from all that came before it."""

ACTIVE, AT_HORIZON, REJECTED, ACCEPTED, RETIRED, INCONCLUSIVE, VACANT = range(7)
"""Values of STATUS. A hypothesis at its horizon takes no more data, but is still undecided. A row
is vacant from its stream's expiry until a new stream takes it."""

SAMPLE_SIZE = -1
"""`evidence` holds each hypothesis's latest checkpoint as a look, followed by this column."""

# Columns of `instances`.
ROUND, NEWEST_ROW, SAMPLING, READY, OVER = range(5)
INSTANCE_WIDTH = 5
"""SAMPLING counts tested hypotheses that are ACTIVE or not yet seen. READY counts those of them
with a look held. OVER is set when the round has ended."""

_LARGE, _MOST_RESERVED = 2**25, 2**30
_Scalar = TypeVar("_Scalar", bound=np.generic)


def serial_of(stored: Any) -> Any:
    """And back. They are stored below NONE, where no held look's place can be taken for one."""
    return NONE - 1 - stored


class Growing(Generic[_Scalar]):
    """A table that grows in amortised constant time. Growth replaces `rows`."""

    def __init__(self, width: int, dtype: type[_Scalar], most: int = 0) -> None:
        """`most` is the rows that it may come to have, if that is known."""
        self._most = most
        self._storage: NDArray[_Scalar] = np.zeros((0, width), dtype)
        self.rows = self._storage

    def __len__(self) -> int:
        return len(self.rows)

    def append(self, count: int, fill: Any = 0) -> Codes:
        """Add rows, and give their numbers."""
        start = len(self.rows)
        if start + count > len(self._storage):
            self._storage = self._room_for(max(start + count, start + start // 2))
            self._storage[:start] = self.rows
        self.rows = self._storage[: start + count]
        self.rows[start:] = fill
        return np.arange(start, start + count, dtype=np.int32)

    def _room_for(self, count: int) -> NDArray[_Scalar]:
        """A move holds a table twice. Untouched memory costs nothing, so a large one moves last."""
        size = self.rows.shape[1] * self.rows.itemsize
        if count * size > _LARGE:
            count = max(count, min(self._most, _MOST_RESERVED // size))
        return np.zeros((count, self.rows.shape[1]), self.rows.dtype)

    def blank(self, count: int) -> NDArray[_Scalar]:
        """Start again with so many rows of zeros."""
        self._storage = self._room_for(count)
        self.rows = self._storage[:count]
        return self.rows

    def replace(self, rows: NDArray[_Scalar]) -> None:
        self.rows = self._storage = rows


@kernel
def rows_of(instance: int, marks: Codes, instances: Ints) -> Codes:
    found = []
    row = instances[instance, NEWEST_ROW]
    while row != NONE:
        found.append(row)
        row = marks[row, SIBLING]
    return np.array(found, dtype=np.int32)


@kernel
def link(rows: Codes, marks: Codes, instances: Ints) -> None:
    for row in rows:
        instance = marks[row, INSTANCE]
        marks[row, SIBLING] = instances[instance, NEWEST_ROW]
        instances[instance, NEWEST_ROW] = row


@kernel
def slots_of(rows: Codes, marks: Codes) -> Codes:
    slots = np.empty_like(rows)
    for i in range(len(rows)):
        slots[i] = marks[unsigned(rows[i]), SLOT]
    return slots
