"""The learned mean: a flat level, and a level with seasonal harmonics, on the link scale.

Both are least squares with forgetting, updated one observation at a time. Variances are in units
of the noise, so the noise need not be known. A stream's harmonics are stored as their coefficients
followed by their covariance matrix.
"""

import math

from monitor.compiled import Floats, lean_kernel
from monitor.watch.layout import Record

VAGUE = 1e6


@lean_kernel
def fill_features(cycles: Floats, n: float, time: float, features: Floats) -> None:
    """A row of `cycles` is a season's length, whether that is a duration, and its harmonics."""
    features[0], at = 1.0, 1
    for season in range(len(cycles)):
        angle = 2 * math.pi * ((time if cycles[season, 1] else n) / cycles[season, 0] % 1)
        first_cos, first_sin = math.cos(angle), math.sin(angle)
        cos, sin = first_cos, first_sin
        for _ in range(int(cycles[season, 2])):
            features[at], features[at + 1] = cos, sin
            cos, sin = cos * first_cos - sin * first_sin, sin * first_cos + cos * first_sin
            at += 2


@lean_kernel
def start(
    baseline: Record, fit: Floats, size: int, level: float, variance: float, swing: float
) -> None:
    """`swing` is the prior variance of each harmonic's coefficient."""
    baseline.flat, baseline.flat_variance = level, variance
    if size > 1:
        fit[0], fit[size] = level, variance
        for i in range(1, size):
            fit[size + i * size + i] = swing


@lean_kernel
def project(fit: Floats, features: Floats, gains: Floats) -> tuple[float, float]:
    """The seasonal forecast and its variance. `gains` is left ready for `absorb`."""
    size, mean, variance = len(features), 0.0, 0.0
    for i in range(size):
        gain = 0.0
        for j in range(size):
            gain += fit[size + i * size + j] * features[j]
        gains[i] = gain
        mean += fit[i] * features[i]
        variance += gain * features[i]
    return mean, max(variance, 1e-300)


@lean_kernel
def absorb(
    fit: Floats, gains: Floats, variance: float, step: float, information: float, memory: float
) -> None:
    """Move the forecast by `step`, having learned this much."""
    size, shrink = len(gains), information / (1 + information * variance)
    # Forgetting stops where the data say nothing, as in a season of zeros, or it would run away.
    forget = 1 + 1 / memory if variance < 1 else 1.0
    for i in range(size):
        fit[i] += gains[i] * step / variance
        for j in range(size):
            fit[size + i * size + j] = (
                fit[size + i * size + j] - gains[i] * gains[j] * shrink
            ) * forget


@lean_kernel
def season_share(fit: Floats, size: int, noise: float) -> float:
    """How far to trust the season: not at all until it stands out from the noise."""
    strength = 0.0
    for i in range(1, size):
        strength += fit[i] ** 2 / fit[size + i * size + i]
    chance = (size - 1) + 2 * math.sqrt(2 * (size - 1))
    return min(max(strength / (chance * noise) - 1, 0.0), 1.0) if noise > 0 else 0.0


@lean_kernel
def loosen(baseline: Record, fit: Floats, size: int, variance: float) -> None:
    """Forget the level, and keep the season."""
    baseline.flat_variance += variance
    if size > 1:
        fit[size] += variance
