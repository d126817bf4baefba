"""Tests with a last checkpoint, whose boundary is calibrated for exactly those checkpoints."""

from abc import abstractmethod
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from monitor.boundaries.boundary import Boundary
from monitor.boundaries.checkpoints import Checkpoints
from monitor.boundaries.shapes import SHAPES, Shape, make_shape
from monitor.compiled import Floats
from monitor.errors import ConfigError, unknown
from monitor.stats.base import SMALLEST_P, N, SequentialTest
from monitor.stats.parameters import Parameters, checked

ANYTIME = "anytime"
BOUNDARY_KEYS = frozenset({"boundary", "critical_value"})
MOST_LOOKS = 5_000
_LOOKS_LISTED = 10


def wants_calibration(
    parameters: Parameters, checkpoints: Checkpoints, obstacle: str | None = None
) -> bool:
    """Choose between a calibrated boundary and an anytime-valid one.

    `obstacle` says why this test cannot be calibrated. It is an error only if the user asked.
    """
    name = parameters.boundary
    if name is not None and name not in (*SHAPES, ANYTIME):
        raise ConfigError(unknown("boundary", name, (*SHAPES, ANYTIME)))
    if name == ANYTIME:
        obstacle = f'boundary is "{ANYTIME}"'
    elif checkpoints.count is None:
        obstacle = 'the checkpoints have no end. Give them an "until"'
    elif checkpoints.count > MOST_LOOKS:
        obstacle = f"there are more than {MOST_LOOKS:,} checkpoints. Space them further apart"
    if obstacle and parameters.critical_value is not None:
        raise ConfigError(f'"critical_value" cannot be used, since {obstacle}, or remove it.')
    if obstacle and name in SHAPES:
        raise ConfigError(
            f'boundary "{name}" cannot be calibrated, since {obstacle}, or use "{ANYTIME}".'
        )
    return obstacle is None


class CalibratedTest(SequentialTest):
    """Unless a subclass says otherwise, critical values are on the nominal p-value scale."""

    @abstractmethod
    def scores(self, looks: Floats) -> Floats:
        """The evidence at each look on the standard normal scale, larger against the null."""

    @abstractmethod
    def calibrate(self, shape: Shape) -> Boundary: ...

    def score_of(self, critical_value: float) -> float:
        nominal = checked("critical_value", critical_value, above=0, below=0.5)
        return float(-ndtri(nominal / self.parameters.sides))

    def describe(self, scores: Floats) -> tuple[str, Floats]:
        return "nominal p <=", self.parameters.sides * ndtr(-scores)

    @cached_property
    def boundary(self) -> Boundary:
        name, sides = self.parameters.boundary or "constant", self.parameters.sides
        return self.calibrate(make_shape(name, self.checkpoints.sizes, sides, self.calibrator))

    @cached_property
    def given_height(self) -> float | None:
        """Where `critical_value` puts the boundary. It applies at the last checkpoint."""
        if self.parameters.critical_value is None:
            return None
        score = np.array([self.score_of(self.parameters.critical_value)])
        return float(self.boundary.shape.heights(score, self.boundary.shape.sizes[-1:])[0]) - 1e-12

    def level_of_critical_value(self) -> float | None:
        if self.given_height is None:
            return None
        return float(self.boundary.levels(np.array([self.given_height]))[0])

    def p_values(self, looks: Floats) -> Floats:
        return self._p_values(self.scores(looks), looks[:, N])

    def _p_values(self, scores: Floats, n: Floats) -> Floats:
        heights = self.boundary.shape.heights(scores, n)
        p = self.boundary.levels(heights)
        if self.given_height is not None:
            p[heights < self.given_height] = 1.0
        return p

    def highest_scores(self) -> Floats:
        """What the most extreme data could reach at each checkpoint."""
        return np.full(len(self.checkpoints.sizes), 100.0)

    def attainable(self, scores: Floats) -> Floats:
        """The lowest score that can occur at each checkpoint, among those at least this high."""
        return scores

    def smallest_p(self) -> float:
        reachable = self._p_values(self.highest_scores(), self.boundary.shape.sizes)
        return max(SMALLEST_P, float(reachable.min()))

    def threshold(self, level: float) -> str:
        if self.given_height is None:
            rule, limits = self.describe(self.attainable(self.boundary.critical_scores(level)))
        else:
            rule, limits = self.describe(self.boundary.shape.scores(self.given_height))
        if self.boundary.shape.name == "constant":
            loosest = limits.max() if rule.endswith("<=") else limits.min()
            return f"{rule} {loosest:.4g} at any checkpoint"
        shown = np.unique(np.linspace(0, len(limits) - 1, _LOOKS_LISTED).round().astype(int))
        sizes = self.checkpoints.sizes
        return f"{rule} " + ", ".join(f"{limits[i]:.4g} at n = {sizes[i]:.0f}" for i in shown)
