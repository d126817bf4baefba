"""How a boundary's critical score varies from look to look.

A score is a statistic on the standard normal scale. A shape is a nested set of boundaries indexed
by their height, so a stream's evidence is the height of the highest boundary that it has reached.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy
from scipy.special import ndtr, ndtri

from monitor.boundaries.calibrator import Calibrator, Progress
from monitor.boundaries.integration import spending_bounds
from monitor.compiled import Floats

Spending = Callable[[float, Floats], Floats]
"""The one-sided error spent by each information fraction, given the total."""

_SPENDING: dict[str, Spending] = {
    "obrien-fleming-spending": lambda level, t: 2 * ndtr(ndtri(level / 2) / np.sqrt(t)),
    "pocock-spending": lambda level, t: level * np.log1p((np.e - 1) * t),
}
SHAPES = ("constant", "obrien-fleming", *_SPENDING)


class Shape:
    """A boundary of height h asks for a score of h / scale at each look."""

    def __init__(self, name: str, sizes: Floats, sides: int) -> None:
        self.name, self.sizes, self.sides = name, sizes, sides
        flat = name != "obrien-fleming"
        self._scales = np.ones(len(sizes)) if flat else np.sqrt(sizes / sizes[-1])

    def heights(self, scores: Floats, n: Floats) -> Floats:
        """The height that each score reaches at its checkpoint n."""
        if self.name == "constant":
            return scores
        return scores * self._scales[np.searchsorted(self.sizes, n)]

    def scores(self, height: float) -> Floats:
        """The critical score at each checkpoint."""
        return height / self._scales

    def __str__(self) -> str:
        return f"{'one' if self.sides == 1 else 'two'}-sided {self.name} boundary"


class _SpendingShape(Shape):
    """The boundary of height h spends the level of a single look at score h, for normal data."""

    _SOLVED = np.arange(0.25, 8.6, 0.25)
    _TABULATED = np.linspace(_SOLVED[0], _SOLVED[-1], 2113)
    _HEIGHTS = np.concatenate([[-100], _TABULATED, [100]])

    def __init__(self, name: str, sizes: Floats, sides: int, calibrator: Calibrator) -> None:
        super().__init__(name, sizes, sides)
        solved = calibrator.table(str(self), sizes, partial(self._solve, _SPENDING[name]))
        table = scipy.interpolate.CubicSpline(self._SOLVED, solved)(self._TABULATED)
        # Boundaries must be nested. Outside the solved range they move in parallel.
        table = np.maximum.accumulate(table) + 1e-12 * np.arange(len(table))[:, None]
        below = table[0] + self._HEIGHTS[0] - self._TABULATED[0]
        above = table[-1] + self._HEIGHTS[-1] - self._TABULATED[-1]
        self._by_look: Floats = np.vstack([below, table, above]).T.copy()

    def _solve(self, spending: Spending, progress: Progress) -> Floats:
        rows = []
        for done, height in enumerate(self._SOLVED):
            progress(done / len(self._SOLVED))
            spend = np.diff(spending(float(ndtr(-height)), self.sizes / self.sizes[-1]), prepend=0)
            solved = spending_bounds(self.sizes, self.sides * spend, self.sides)
            # A look that spends next to nothing lies past the integration's range.
            alone = -ndtri(np.maximum(spend, 1e-300))
            rows.append(np.where(alone > 11, alone, solved))
        return np.array(rows)

    def heights(self, scores: Floats, n: Floats) -> Floats:
        looks = np.searchsorted(self.sizes, n)
        heights = np.empty(len(scores))
        for look in np.unique(looks):
            here = looks == look
            heights[here] = np.interp(scores[here], self._by_look[look], self._HEIGHTS)
        return heights

    def scores(self, height: float) -> Floats:
        place = np.interp(height, self._HEIGHTS, np.arange(len(self._HEIGHTS)))
        index = min(int(place), len(self._HEIGHTS) - 2)
        lower, upper = self._by_look[:, index], self._by_look[:, index + 1]
        return np.asarray(lower + (place - index) * (upper - lower))


def make_shape(name: str, sizes: Floats, sides: int, calibrator: Calibrator) -> Shape:
    if name in _SPENDING:
        return _SpendingShape(name, sizes, sides, calibrator)
    return Shape(name, sizes, sides)
