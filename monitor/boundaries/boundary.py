"""A shape, together with upper bounds on the chance that a null stream reaches each height."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from monitor.boundaries.shapes import Shape
from monitor.compiled import Floats

LOWEST, HIGHEST = -6.0, 38.0
"""The range of heights. A normal tail beyond it underflows."""

LevelBound = Callable[[Floats], Floats]
"""For each height, an upper bound on the null probability of reaching it at some look."""


@dataclass(frozen=True, eq=False)
class Curve:
    """A smooth level bound, interpolated on the log scale."""

    heights: Floats
    log_levels: Floats

    def __call__(self, heights: Floats) -> Floats:
        return np.exp(np.interp(heights, self.heights, self.log_levels, left=0.0))


@dataclass(frozen=True, eq=False)
class Steps:
    """A stepped level bound: `levels[i]` holds for any height strictly above `heights[i]`."""

    heights: Floats
    levels: Floats

    def __call__(self, heights: Floats) -> Floats:
        passed = np.searchsorted(self.heights, heights, side="left")
        return np.where(passed > 0, self.levels[passed - 1], 1.0)


class Boundary:
    """All the bounds concern the same nested events, so the smallest of them is valid too."""

    def __init__(self, shape: Shape, *bounds: LevelBound) -> None:
        self.shape = shape
        self._bounds = bounds
        self.critical_scores = lru_cache(maxsize=64)(self._critical_scores)

    def p_values(self, scores: Floats, n: Floats) -> Floats:
        return self.levels(self.shape.heights(scores, n))

    def levels(self, heights: Floats) -> Floats:
        levels = np.ones(len(heights))
        for bound in self._bounds:
            np.minimum(levels, bound(heights), out=levels)
        return levels

    def critical_score(self, level: float, n: float) -> float:
        return float(self.critical_scores(level)[np.searchsorted(self.shape.sizes, n)])

    def _critical_scores(self, level: float) -> Floats:
        low, high = LOWEST, HIGHEST
        for _ in range(50):
            middle = (low + high) / 2
            if self.levels(np.array([middle]))[0] <= level:
                high = middle
            else:
                low = middle
        return self.shape.scores(high)
