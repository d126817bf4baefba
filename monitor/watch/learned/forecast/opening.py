"""A level's first observations. Nothing can cap them, so its baseline starts from their medians."""

from monitor.compiled import Floats, lean_kernel

OPENING = 7
"""Medians of so many withstand an outlier, which makes two of their six moves large."""
_MEDIAN_MOVE = 0.954
"""Of the distance between two normal values, in sds."""


@lean_kernel
def level_and_noise(values: Floats) -> tuple[float, float]:
    """The latest level, and the noise's variance. This overwrites `values`."""
    before, middle, last = values[OPENING - 3], values[OPENING - 2], values[OPENING - 1]
    level = max(min(before, middle), min(max(before, middle), last))
    for i in range(OPENING - 1):
        move = abs(values[i + 1] - values[i])
        at = i
        while at > 0 and values[at - 1] > move:  # Sorted as they come.
            values[at], at = values[at - 1], at - 1
        values[at] = move
    return level, ((values[2] + values[3]) / 2 / _MEDIAN_MOVE) ** 2
