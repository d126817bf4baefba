"""The shapes that a view's tail may have beyond U, from the normal one to Cauchy's and wider."""

import math

import numpy as np

from monitor.compiled import lean_kernel

U = 2.0
"""Low enough that a few hundred steps bring some peaks, and high enough to be in the tail."""

FREEDOMS = np.array([math.inf, 16, 8, 4, 8, 4, 2])
_CORES = FREEDOMS * np.array([1, 1, 1, 1, 5, 5, 100])
"""Student's tails. Those with a wide core are for skewed data, such as latencies. The widest is
for a stream that is mostly idle, whose sd says little of its bursts."""
RANKS = np.array([0, 1, 2, 3, 3, 5, 6])
"""Steps away from the normal shape."""
SHAPES = len(FREEDOMS)


@lean_kernel
def student_survival(size: float, freedom: float) -> float:
    """P(X > size | X > U), from the density and the leading term of Mills's ratio."""
    widening = math.log1p((size * size - U * U) / (freedom + U * U))
    return math.exp(-(freedom - 1) / 2 * widening) * U / size


@lean_kernel
def student_density(size: float, freedom: float) -> float:
    return student_survival(size, freedom) * _hazard(size, freedom, freedom)


@lean_kernel
def survival(size: float, k: int) -> float:
    """The same for a shape. Its power is a whole number and a half, so it needs no logarithm."""
    base = (_CORES[k] + U * U) / (_CORES[k] + size * size)
    result = math.sqrt(base) * U / size
    for _ in range(int(FREEDOMS[k]) // 2 - 1):
        result *= base
    return float(result)


@lean_kernel
def density(size: float, k: int) -> float:
    return survival(size, k) * _hazard(size, FREEDOMS[k], _CORES[k])


@lean_kernel
def _hazard(size: float, freedom: float, core: float) -> float:
    return (freedom - 1) * size / (core + size * size) + 1 / size
