"""State as records that compiled code reads by name.

A stream's records lie in its row of the family's table. Snapshots store that row as it is, so a
change to any record's fields is a new state format.
"""

from typing import Any

import numpy as np

from monitor.compiled import Floats

Record = Any


def record(*numbers: str, **parts: Any) -> np.dtype[np.void]:
    """`numbers` are 64-bit floats, and `parts` have any NumPy type. All start at zero."""
    return np.dtype([*((name, "f8") for name in numbers), *parts.items()], align=True)


def width_of(layout: np.dtype[np.void]) -> int:
    return layout.itemsize // 8


def rows_as(layout: np.dtype[np.void], table: Floats) -> Record:
    """The same memory, with named fields."""
    return np.ndarray(len(table), layout, table) if len(table) else np.zeros(0, layout)


def part_of(table: Floats, layout: np.dtype[np.void], name: str) -> Record:
    """One field of every row, for a kernel."""
    if len(table) > 1 or len(layout.names or ()) == 1:
        return rows_as(layout, table)[name]
    # Unless repeated, a lone row looks contiguous, and has the kernel compiled a second time.
    row = table if len(table) else np.zeros(width_of(layout))
    return np.ndarray(2, layout, row, strides=(0,))[name]
