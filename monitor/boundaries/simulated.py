"""Monte Carlo level bounds, taken at a conservative confidence limit.

The chance of exceeding the r-th highest of m null paths is at most a Beta(r, m - r + 1) variable,
with ties or without. Its upper quantile is the level that we claim for that height. So a critical
value for any given level is too low with probability at most 1 - CONFIDENCE over the seed.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import betaincinv

from monitor.boundaries.boundary import Steps
from monitor.boundaries.calibrator import Calibrator, Progress
from monitor.boundaries.shapes import Shape
from monitor.compiled import Floats

CONFIDENCE = 0.999
_SEED = 0
_MOST_PATHS, _FEWEST_PATHS = 400_000, 40_000
_LOOKS_AFFORDED = 40_000_000
_LOOKS_AT_ONCE = 1_000_000

NullScores = Callable[[np.random.RandomState, int], Floats]
"""Draws that many null paths, as scores with a row per path and a column per checkpoint."""


def simulated_bound(
    test: str, shape: Shape, null_scores: NullScores, cost: float, calibrator: Calibrator
) -> Steps:
    """`cost` is the work for one path, in looks."""
    paths = int(np.clip(_LOOKS_AFFORDED / cost, _FEWEST_PATHS, _MOST_PATHS))

    def simulate(progress: Progress) -> Floats:
        # Unlike Generator, RandomState gives the same numbers in every NumPy release.
        random = np.random.RandomState(_SEED)
        block = max(1, int(_LOOKS_AT_ONCE / cost))
        reached = []
        for done in range(0, paths, block):
            progress(done / paths)
            scores = null_scores(random, min(block, paths - done))
            heights = shape.heights(scores.ravel(), np.tile(shape.sizes, len(scores)))
            reached.append(heights.reshape(scores.shape).max(axis=1))
        ranks = np.unique(np.geomspace(1, paths, 10_000).astype(np.int64))[::-1]
        levels = betaincinv(ranks, paths - ranks + 1, CONFIDENCE)
        # The nudge keeps an atom on its own side when another machine rounds it differently.
        return np.array([np.sort(np.concatenate(reached))[paths - ranks] + 1e-9, levels])

    heights, levels = calibrator.table(f"{test} test, {shape}", shape.sizes, simulate)
    return Steps(heights, levels)
