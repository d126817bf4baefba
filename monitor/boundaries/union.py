"""Boole's inequality over the looks: it holds at any level, however the looks are correlated."""

import math
from collections.abc import Callable

import numpy as np
import scipy
from scipy.special import log_ndtr, logsumexp

from monitor.boundaries.boundary import HIGHEST, LOWEST, Curve
from monitor.boundaries.shapes import Shape
from monitor.compiled import Floats

LogTail = Callable[[Floats], Floats]
"""Bounds the log of the one-sided null probability of reaching a score, for each look."""

_MOST_AT_ONCE = 2**16
_SPACING = 1 / 256
_INTERPOLATION_MARGIN = _SPACING**2 / 8


def union_bound(shape: Shape, log_tail: LogTail = lambda scores: log_ndtr(-scores)) -> Curve:
    heights = np.arange(LOWEST, HIGHEST + 0.01, 0.125)
    parts = min(len(heights), math.ceil(len(heights) * len(shape.sizes) / _MOST_AT_ONCE))
    sums = np.concatenate(
        [
            logsumexp(np.array([log_tail(shape.scores(height)) for height in some]), axis=1)
            for some in np.array_split(heights, parts)
        ]
    )
    # Between one look's tail and the sum of all there can be a corner, which a spline overshoots.
    corner_margin = 0.0 if shape.name == "constant" else 0.01
    return smooth_curve(heights, sums + np.log(shape.sides) + corner_margin)


def smooth_curve(heights: Floats, log_levels: Floats) -> Curve:
    """Fill in a smooth function finely enough for linear interpolation."""
    fine = np.arange(heights[0], heights[-1] + _SPACING / 2, _SPACING)
    filled = scipy.interpolate.CubicSpline(heights, log_levels)(fine) + _INTERPOLATION_MARGIN
    return Curve(fine, np.maximum.accumulate(filled[::-1])[::-1].copy())
