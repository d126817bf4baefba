"""What the residuals show beyond their mean: spread, autocorrelation and wandering."""

import math

from monitor.compiled import Floats, lean_kernel
from monitor.watch import pool as pooling
from monitor.watch.layout import (
    BASE,
    BETS,
    LAGGED,
    MARGINAL,
    NOISE_SUMS,
    PREVIOUS_SQUARED,
    SCALE,
    SIZES,
    SPANS,
    WEIGHT,
    Record,
)

_LARGEST_CORRELATION = 0.995
_REACH_OF_SIZE = (3, 3, 3, 2, 1, 1, 0)
"""For each size, how many of the spans such a change takes to show. The largest show at once."""


@lean_kernel
def decay(sums: Floats, memory: float) -> None:
    for i in range(NOISE_SUMS):
        sums[i] *= 1 - 1 / memory


@lean_kernel
def copy_noise(source: Floats, target: Floats) -> None:
    for i in range(NOISE_SUMS):
        target[i] = source[i]


@lean_kernel
def margin(baseline: Record) -> float:
    """An estimated variance is raised by this factor, as it may have come out too low."""
    return 1 + 1.5 * math.sqrt(2 / (baseline.settled[WEIGHT] + 1))


@lean_kernel
def believed(estimate: float, standard_error: float) -> float:
    """Zero while the estimate could be chance, and in full once it is twice as large as that."""
    return estimate * min(max(estimate / (2 * standard_error) - 1, 0.0), 1.0)


@lean_kernel
def correlation(baseline: Record) -> float:
    """At lag one."""
    sums = baseline.settled
    if sums[PREVIOUS_SQUARED] <= 0:
        return 0.0
    estimate, count = sums[LAGGED] / sums[PREVIOUS_SQUARED], sums[WEIGHT] + 1
    unbiased = estimate + (1 + 3 * estimate) / count
    # Among few events, a single neighbouring pair makes a large estimate.
    error = 0.7 / math.sqrt(count)
    if sums[BASE] > 0:
        error = 0.7 / math.sqrt(min(count, sums[PREVIOUS_SQUARED])) + 1 / sums[BASE]
    size = min(believed(abs(unbiased), error), _LARGEST_CORRELATION)
    return math.copysign(size, unbiased)


@lean_kernel
def long_run_factor(rho: float) -> float:
    """How much more a long mean varies than one of independent values."""
    rho = min(max(rho, 0.0), _LARGEST_CORRELATION)
    return (1 + rho) / (1 - rho)


@lean_kernel
def note_score(baseline: Record, score: float, payoffs: Floats, rate: float) -> None:
    """For independent standard scores, each of these running means would be 1."""
    for i in range(len(SPANS)):
        baseline.smoothed[i] += (score - baseline.smoothed[i]) / SPANS[i]
        spread = baseline.smoothed[i] ** 2 * (2 * SPANS[i] - 1)
        baseline.wander[i] += rate * (spread - baseline.wander[i])
    for j in range(BETS):
        baseline.mean_payoffs[j] += rate * (
            min(payoffs[j], 0.1 / rate + 5) - baseline.mean_payoffs[j]
        )


@lean_kernel
def wandering(baseline: Record, pool: Floats) -> tuple[float, float, float, float]:
    """The variance beyond that of independent scores: at once, and then over each of the spans."""
    count = baseline.noise[WEIGHT] + 1
    pooled, pooled_error = pooling.correlation(pool)
    rho = pooling.raised(correlation(baseline), count, believed(pooled, pooled_error))
    # Where one lag is correlated, later ones may be too, and it takes long to rule that out.
    unknown = min(long_run_factor(rho), 8.0)
    hidden = min(unknown - 1, 1.0) * _hidden_share(baseline.settled)
    short = _over_span(baseline, 0, count, unknown, hidden)
    medium = _over_span(baseline, 1, count, unknown, hidden)
    long = _over_span(baseline, 2, count, unknown, hidden)
    # So far as wandering can be hidden, each span must also allow for the next.
    return (
        hidden * short,
        max(short, hidden * medium),
        max(short, medium, hidden * long),
        max(short, medium, long),
    )


@lean_kernel
def _over_span(baseline: Record, span: int, count: float, unknown: float, hidden: float) -> float:
    error = math.sqrt(2 * SPANS[span] / count)
    shown = believed(baseline.wander[span] - 1, error / 2)
    return max(shown * (1 + error + hidden) + unknown * error * error, 0.0)


@lean_kernel
def discount(excesses: tuple[float, float, float, float], size: int) -> float:
    """What makes a bet of this size fair again, given the `wandering`."""
    return math.exp(-excesses[_REACH_OF_SIZE[size]] * SIZES[size] * SIZES[size] / 2)


@lean_kernel
def _hidden_share(sums: Floats) -> float:
    """From 0 to 1: how badly one lag and a variance can understate the wandering of a count's rate.

    Poisson noise masks the rate, and a rate that varies by as much as its mean has a long tail.
    Large, overdispersed counts suffer from neither, and nor do levels.
    """
    if sums[BASE] <= 0 or sums[SCALE] <= 0:
        return 0.0
    excess = max(sums[MARGINAL] / sums[SCALE], 0.0)
    return float(min(1.5 / (1 + excess) + excess * sums[WEIGHT] / sums[BASE], 1.0))
