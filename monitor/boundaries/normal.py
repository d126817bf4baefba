"""Exact boundaries for normal data of known variance."""

import numpy as np

from monitor.boundaries.boundary import Boundary
from monitor.boundaries.calibrator import Calibrator, Progress
from monitor.boundaries.integration import crossing_probability, relative_error, work
from monitor.boundaries.shapes import Shape
from monitor.boundaries.union import smooth_curve, union_bound
from monitor.compiled import Floats

# Past the last of these, at levels near 1e-14, the union bound takes over.
_HEIGHTS = np.arange(0.5, 8.1, 0.25)
_MOST_WORK = 250_000  # About 5,000 evenly spaced looks.


def can_integrate(sizes: Floats) -> bool:
    return work(sizes) <= _MOST_WORK


def normal_boundary(shape: Shape, calibrator: Calibrator) -> Boundary:
    def integrate(progress: Progress) -> Floats:
        levels = np.empty(len(_HEIGHTS))
        for i, height in enumerate(_HEIGHTS):
            progress(i / len(_HEIGHTS))
            levels[i] = crossing_probability(shape.sizes, shape.scores(height), shape.sides)
        return levels

    levels = calibrator.table(f"z test, {shape}", shape.sizes, integrate)
    integrated = smooth_curve(_HEIGHTS, np.log(levels) + relative_error(shape.sizes))
    return Boundary(shape, integrated, union_bound(shape))
