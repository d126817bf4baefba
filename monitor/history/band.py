"""The range in which 99 of 100 ordinary values fall. It is an approximation, only to be shown.

A level is taken as normal. So is the power 2/3 of a count, or of a rate's rarer outcome, as in
Farrington's method. Alarms go by each stream's own tail, and never by this.
"""

import numpy as np

from monitor.compiled import Bools, Floats

_SDS = 2.576


def band(expected: Floats, sd: Floats, model: str | None) -> tuple[Floats, Floats]:
    if model not in ("poisson", "binomial"):
        return expected - _SDS * sd, expected + _SDS * sd
    is_flipped = (expected > 0.5) & (model == "binomial")
    rarer = np.where(is_flipped, 1 - expected, expected)
    reach = 2 / 3 * _SDS * sd / np.maximum(rarer, 1e-100)
    low, high = (rarer * np.maximum(1 + side * reach, 0) ** 1.5 for side in (-1, 1))
    high = np.minimum(high, 1) if model == "binomial" else high
    return np.where(is_flipped, 1 - high, low), np.where(is_flipped, 1 - low, high)


def score(values: Floats, expected: Floats, sd: Floats, is_count: Bools | bool) -> Floats:
    """How many sds each is from what was expected, with a count's skew taken out as above."""
    with np.errstate(all="ignore"):
        excess = values - expected
        if np.any(is_count):
            ratio = np.maximum(values, 0) / np.maximum(expected, 1e-100)
            excess = np.where(is_count, 1.5 * expected * (np.cbrt(ratio) ** 2 - 1), excess)
        return excess / sd
