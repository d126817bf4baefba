"""State as records that compiled code reads by name.

A stream's records lie in its row of the family's table. Snapshots store that row as it is, so a
change to any record's fields is a new state format.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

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
    part = rows_as(layout, table)[name]
    if len(part) > 1:
        return part
    # A lone row would look contiguous, and have the kernel compiled a second time.
    return as_strided(part, (2, *part.shape[1:]), (layout.itemsize, *part.strides[1:]))
