"""Exact boundaries for normal data of known variance."""

import numpy as np

from monitor.boundaries.boundary import Boundary
from monitor.boundaries.calibrator import Calibrator, Progress
from monitor.boundaries.integration import crossing_probability, relative_error, work
from monitor.boundaries.shapes import Shape
from monitor.boundaries.union import smooth_curve, union_bound
from monitor.compiled import Floats

_LOWEST_HEIGHT, _HIGHEST_HEIGHT = 0.5, 8.0  # Past this, near 1e-14, the union bound takes over.
_MOST_WORK = 250_000  # About 5,000 evenly spaced looks.


def can_integrate(sizes: Floats) -> bool:
    return work(sizes) <= _MOST_WORK


def normal_boundary(shape: Shape, calibrator: Calibrator) -> Boundary:
    # The spline through these has to be as accurate as the integration itself.
    spacing = 0.0625 if relative_error(shape.sizes) < 1e-4 else 0.25
    heights = np.arange(_LOWEST_HEIGHT, _HIGHEST_HEIGHT + spacing / 2, spacing)

    def integrate(progress: Progress) -> Floats:
        levels = np.empty(len(heights))
        for i, height in enumerate(heights):
            progress(i / len(heights))
            levels[i] = crossing_probability(shape.sizes, shape.scores(height), shape.sides)
        return levels

    levels = calibrator.table(f"z test, {shape}", shape.sizes, integrate)
    integrated = smooth_curve(heights, np.log(levels) + relative_error(shape.sizes))
    return Boundary(shape, integrated, union_bound(shape))
