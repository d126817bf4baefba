"""The chance that a standardised normal sum crosses a boundary, by numerical integration.

The recursion carries u(z) = P(no crossing before this look | Z = z) from look to look. Given
Z = z, the previous look's Z is normal with mean rho * z and variance 1 - rho^2, where rho^2 is the
ratio of the two sample sizes. Since u stays in [0, 1], far tails keep their relative accuracy.
"""

import math

import numpy as np

from monitor.compiled import Floats, kernel

# Lowering a higher bound to this overstates the crossing probability by under 1e-32 a look.
_HIGHEST_BOUND = 12.0
# Below this a one-sided path counts as never having crossed, which errs on the safe side.
_LOWEST_NODE = -4.5
_KERNEL_REACH = 7.0
_FEW_LOOKS = 50


def crossing_probability(sizes: Floats, bounds: Floats, sides: int) -> float:
    """P(Z >= bound at some look), or the same for |Z| if `sides` is 2."""
    return _integrate(sizes, bounds.copy(), np.empty(0), sides, _density(sizes))


def spending_bounds(sizes: Floats, spend: Floats, sides: int) -> Floats:
    """The bounds whose first crossing comes at each look with the probability in `spend`."""
    bounds = np.empty(len(sizes))
    _integrate(sizes, bounds, spend, sides, _density(sizes))
    return bounds


def relative_error(sizes: Floats) -> float:
    """A margin that covers the quadrature error. The tests check it on a finer grid."""
    return 2e-5 if len(sizes) <= _FEW_LOOKS else 2e-3


def work(sizes: Floats) -> float:
    """A figure proportional to the time that one integration takes."""
    return float(np.sqrt(sizes[1:] / np.diff(sizes)).sum())


def _density(sizes: Floats) -> float:
    return 16.0 if len(sizes) <= _FEW_LOOKS else 4.0


@kernel
def _integrate(sizes: Floats, bounds: Floats, spend: Floats, sides: int, density: float) -> float:
    total = 0.0
    nodes, weighted = np.zeros(2), np.zeros(2)
    for look in range(len(sizes)):
        rho = math.sqrt(sizes[look - 1] / sizes[look]) if look else 0.0
        if len(spend):
            bounds[look] = _bound_that_spends(spend[look], nodes, weighted, rho, sides)
        bound = min(bounds[look], _HIGHEST_BOUND)
        total += _first_crossing(bound, nodes, weighted, rho, sides)
        if look + 1 == len(sizes):
            break
        # The grid must resolve both the step into this look and the step out of it.
        scale = min(math.sqrt(1 - rho * rho), math.sqrt(sizes[look + 1] / sizes[look] - 1))
        lowest = -bound if sides == 2 else _LOWEST_NODE
        panels = 2 * max(4, math.ceil((bound - lowest) * density / scale / 2))
        following = np.linspace(lowest, bound, panels + 1)
        survival = _survival(following, nodes, weighted, rho, sides)
        survival[1:-1:2] *= 4  # Simpson's rule
        survival[2:-1:2] *= 2
        nodes, weighted = following, survival * (bound - lowest) / panels / 3
    return total


@kernel
def _upper_tail(z: float) -> float:
    return 0.5 * math.erfc(z / math.sqrt(2))


@kernel
def _first_crossing(bound: float, nodes: Floats, weighted: Floats, rho: float, sides: int) -> float:
    if rho == 0:
        return sides * _upper_tail(bound)
    spread = math.sqrt(1 - rho * rho)
    total = 0.0
    for i in range(len(nodes) - 1, -1, -1):
        distance = (bound - rho * nodes[i]) / spread
        if distance > 2 * _HIGHEST_BOUND:
            break
        total += weighted[i] * math.exp(-0.5 * nodes[i] ** 2) * _upper_tail(distance)
    below = 0.0 if sides == 2 else _upper_tail((bound - rho * nodes[0]) / spread)
    return sides * total / math.sqrt(2 * math.pi) + below * _upper_tail(-nodes[0])


@kernel
def _bound_that_spends(
    target: float, nodes: Floats, weighted: Floats, rho: float, sides: int
) -> float:
    low, high = 0.0, _HIGHEST_BOUND
    for _ in range(30):
        middle = (low + high) / 2
        if _first_crossing(middle, nodes, weighted, rho, sides) > target:
            low = middle
        else:
            high = middle
    return high


@kernel
def _survival(points: Floats, nodes: Floats, weighted: Floats, rho: float, sides: int) -> Floats:
    survival = np.ones(len(points))
    if rho == 0:
        return survival
    spread = math.sqrt(1 - rho * rho)
    step = (nodes[1] - nodes[0]) / spread
    decay = math.exp(-step * step)
    for i in range(len(points)):
        centre = (rho * points[i] - nodes[0]) / spread
        first = max(0, math.ceil((centre - _KERNEL_REACH) / step))
        last = min(len(nodes) - 1, math.floor((centre + _KERNEL_REACH) / step))
        # On an even grid each normal density follows from the last by two products.
        offset = first * step - centre
        density = math.exp(-0.5 * offset * offset) / (spread * math.sqrt(2 * math.pi))
        ratio = math.exp(-offset * step - 0.5 * step * step)
        total = _upper_tail(centre) if sides == 1 and centre < _KERNEL_REACH else 0.0
        for j in range(first, last + 1):
            total += weighted[j] * density
            density *= ratio
            ratio *= decay
        survival[i] = total
    return survival
