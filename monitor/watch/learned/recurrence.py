"""How many of a tail's freak peaks have been about as large as this one.

With sizes x_i, and v_i the chance that a normal tail does not explain one, that is the sum of
v_i min(1, x_i / x)^a. The largest term is left out, since one event is no pattern. The exponent a
is Hill's estimate, from how far the x_i lie apart. The largest counts there as the next one does.

A negative chance stands for an excuse: an operator has said that peaks up to that size are normal.
It has no part in the sum, so it says nothing of larger ones.
"""

import math

from monitor.compiled import lean_kernel
from monitor.watch.records import Record

PEAKS = 6
LARGEST_SIZE = 1e6
_EXPONENT, _EXPONENT_WEIGHT = 8.0, 2.0
"""Hill's prior: an event a third larger than the others is ten times as rare."""
_LAPSED = math.exp(-1)
"""An excuse fades as the peaks do, and is renewed by each that it covers."""
_LEAST_FREAK = 2.75
"""Smaller peaks belong to the noise, and say nothing of how far freaks go."""


@lean_kernel
def count(tail: Record, size: float) -> float:
    exponent = _exponent(tail)
    total = largest = 0.0
    for i in range(PEAKS):
        if tail.sizes[i] > 0 and tail.chances[i] >= 0:
            term = tail.chances[i] * min(1.0, tail.sizes[i] / size) ** exponent
            total, largest = total + term, max(largest, term)
    return total - largest


@lean_kernel
def _exponent(tail: Record) -> float:
    floor = math.inf
    for i in range(PEAKS):
        if tail.sizes[i] and tail.chances[i] >= 0:
            floor = min(floor, max(tail.sizes[i], _LEAST_FREAK))
    beyond, second, highest, product = 0, 1.0, 1.0, 1.0
    for i in range(PEAKS):
        ratio = max(tail.sizes[i] / floor, 1.0) if tail.chances[i] >= 0 else 1.0
        beyond, product = beyond + (ratio > 1), product * ratio
        second, highest = max(second, min(highest, ratio)), max(highest, ratio)
    apart = math.log(product / highest * second)
    return (max(beyond - 1, 0) + _EXPONENT_WEIGHT) / (apart + _EXPONENT_WEIGHT / _EXPONENT)


@lean_kernel
def excuse_for(tail: Record, size: float, kept: float) -> int:
    """Its place, or -1."""
    for i in range(PEAKS):
        if tail.chances[i] * kept < -_LAPSED and size <= tail.sizes[i]:
            return i
    return -1


@lean_kernel
def keep(tail: Record, size: float, chance: float, kept: float) -> None:
    """A peak takes the place of the one that adds least to the far tail, if it adds more."""
    for i in range(PEAKS):
        tail.chances[i] *= kept
    excuse = excuse_for(tail, size, 1.0) if chance else -1
    if excuse >= 0:
        tail.chances[excuse] = -1
        return
    weakest, least = 0, math.inf
    for i in range(PEAKS if chance else 0):
        adds = abs(tail.chances[i]) * _far_out(tail.sizes[i])
        if adds < least:
            weakest, least = i, adds
    if chance * _far_out(size) > least:
        tail.sizes[weakest], tail.chances[weakest] = size, chance


@lean_kernel
def rescale(tail: Record, factor: float) -> None:
    """A peak that has sunk into the noise gives up its place."""
    for i in range(PEAKS):
        size = tail.sizes[i] * factor
        tail.sizes[i] = min(size, LARGEST_SIZE) if size > 1 else 0.0


@lean_kernel
def _far_out(size: float) -> float:
    """The size to the power _EXPONENT."""
    fourth = 1.0 * size * size * size * size
    return fourth * fourth
