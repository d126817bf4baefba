"""What a hypothesis's count streams show together, long before any one of them could show it.

A young or sparse stream cannot tell whether its events cluster, or whether its rate wanders. That
matters most in a large family, whose high threshold is reached only far out in the tails, and a
large family is just where the other streams can tell. Borrowing only ever makes a stream warier.
"""

import math

from monitor.compiled import Floats, lean_kernel
from monitor.watch.layout import BASE, LAGGED, MARGINAL, PREVIOUS_SQUARED, SCALE, WEIGHT, Record

POOL_WIDTH = 4
_EXCESS, _SCALE, _LAGGED, _PREVIOUS_SQUARED = range(POOL_WIDTH)
"""Decayed sums, as in a stream's noise. Snapshots store them, so a change is a new state format."""
_MEMORY = 20_000.0
_SPARSE_MEAN, _LARGEST_EXCESS = 5.0, 100.0
_LEAST_TRUST = 0.25
_WORTH = 100.0
"""The pool counts for as much as this many of a stream's own events or observations."""


@lean_kernel
def contribute(baseline: Record, pool: Floats) -> None:
    """Add the noise that a stream is about to settle. So no suspected outbreak gets in."""
    new, old = baseline.noise, baseline.settled
    weight = new[WEIGHT] - old[WEIGHT]
    if weight <= _LEAST_TRUST:
        return
    kept = max(1 - weight / _MEMORY, 0.0)
    pool[_LAGGED] = kept * pool[_LAGGED] + (new[LAGGED] - old[LAGGED])
    pool[_PREVIOUS_SQUARED] = kept * pool[_PREVIOUS_SQUARED] + (
        new[PREVIOUS_SQUARED] - old[PREVIOUS_SQUARED]
    )
    if new[BASE] - old[BASE] < _SPARSE_MEAN * weight:
        excess = min(new[MARGINAL] - old[MARGINAL], _LARGEST_EXCESS)
        pool[_EXCESS] = kept * pool[_EXCESS] + max(excess, -_LARGEST_EXCESS)
        pool[_SCALE] = kept * pool[_SCALE] + (new[SCALE] - old[SCALE])


@lean_kernel
def excess_variance(pool: Floats) -> float:
    return pool[_EXCESS] / pool[_SCALE] if pool[_SCALE] > 0 else -math.inf


@lean_kernel
def correlation(pool: Floats) -> tuple[float, float]:
    """At lag one, with its standard error."""
    squares = pool[_PREVIOUS_SQUARED]
    return (pool[_LAGGED] / squares, 1 / math.sqrt(squares)) if squares > 0 else (0.0, math.inf)


@lean_kernel
def raised(own: float, experience: float, pooled: float) -> float:
    """A stream's own estimate, moved up toward the pool's while it rests on little."""
    return own + _WORTH / (_WORTH + experience) * max(0.0, pooled - own)
