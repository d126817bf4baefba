"""Likelihood ratios of changes of several sizes against the baseline. Each has a null mean of 1."""

import math

import numpy as np

from monitor.compiled import Floats, lean_kernel

SIZES = 2.0 ** np.arange(-3, 4)
"""The changes that are bet on, in standard deviations. Each is twice the one before."""
PER_SIDE = len(SIZES)
BETS = 2 * PER_SIDE
"""The bets on a rise, then those on a fall."""

_LARGEST_SCORE = 12.0
_LARGEST_LOG = 100.0
_LARGEST_GROWTH = 1e14  # Beyond it, a fall would round to a mean of zero.
_NORMAL_MEANS = np.exp(-(SIZES**2) / 2)


@lean_kernel
def normal_payoffs(score: float, payoffs: Floats) -> None:
    """exp(d z - d^2 / 2) for each size d. As the sizes double, squaring gives the next."""
    rising = math.exp(SIZES[0] * min(max(score, -_LARGEST_SCORE), _LARGEST_SCORE))
    falling = 1 / rising
    for j in range(PER_SIDE):
        payoffs[j], payoffs[PER_SIDE + j] = rising * _NORMAL_MEANS[j], falling * _NORMAL_MEANS[j]
        rising, falling = rising * rising, falling * falling


@lean_kernel
def count_payoffs(count: float, mean: float, variance: float, side: int, payoffs: Floats) -> None:
    """Only the bets on `side`, or all of them if it is 0."""
    for j in range(PER_SIDE):
        if side >= 0:
            payoffs[j] = math.exp(count_log_ratio(count, mean, variance, SIZES[j]))
        if side <= 0:
            payoffs[PER_SIDE + j] = math.exp(count_log_ratio(count, mean, variance, -SIZES[j]))


@lean_kernel
def count_log_ratio(count: float, mean: float, variance: float, size: float) -> float:
    """For the law with this mean and variance: binomial, Poisson or negative binomial.

    A size is measured on the square-root scale, where it means much the same for sparse and for
    large counts.
    """
    if mean <= 0:  # Under the null there can be no event at all.
        return _LARGEST_LOG if count > 0 and size > 0 else 0.0
    growth = min((1 + abs(size) * math.sqrt(variance) / mean / 2) ** 2, _LARGEST_GROWTH)
    shift = mean * (growth - 1) if size > 0 else mean * (1 / growth - 1)
    curvature = (variance - mean) / (mean * mean)
    if curvature < 0 and size > 0:
        shift /= 1 - curvature * shift * mean / variance  # It must stay below the trials.
    spread = math.log1p(curvature * shift * mean / variance)
    cost = spread / curvature if abs(spread) > 1e-300 else shift
    return min(count * (math.log1p(shift / mean) - spread) - cost, _LARGEST_LOG)
