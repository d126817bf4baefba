"""Anytime-valid tests. By Ville's inequality, P(E ever reaches 1 / level) <= level."""

import math
from collections.abc import Callable

import numpy as np
import scipy  # Its subpackages load on first use, and `optimize` is slow to.

from monitor.compiled import Floats
from monitor.stats.base import STATISTIC, SequentialTest


class MartingaleTest(SequentialTest):
    def log_evidence(self, looks: Floats) -> Floats:
        """The log of E, which under the null is at most a supermartingale that starts at 1."""
        return looks[:, STATISTIC]

    def p_values(self, looks: Floats) -> Floats:
        return np.exp(-np.maximum(self.log_evidence(looks), 0.0))

    def threshold(self, level: float) -> str:
        return f"{self.statistic_name} >= {-math.log(level):.4g} at any checkpoint"


def reaching(log_evidence: Callable[[float], float], level: float) -> float:
    """Where an increasing function on [0, infinity) reaches log(1 / level), if it ever does."""
    target, high = -math.log(level), 4.0
    if log_evidence(0.0) >= target:
        return 0.0
    while log_evidence(high) < target:
        high *= 4
        if high > 1e100:
            return math.inf
    return float(scipy.optimize.brentq(lambda x: log_evidence(x) - target, 0.0, high, xtol=1e-14))


def growing_threshold(name: str, critical: Callable[[float], float], test: SequentialTest) -> str:
    """Describe a boundary that moves with n by its value at a few sample sizes."""
    first, last = test.checkpoints.first, test.checkpoints.last or 10**18
    start = first if first >= 10 else 10 * first
    sizes = sorted({min(last, start * factor) for factor in (1, 10, 100, 10_000)})
    name = {1: f"{name} >=", -1: f"-{name} >=", 0: f"|{name}| >="}[test.sign]
    return f"{name} " + ", ".join(f"{critical(n):.4g} at n = {n:,}" for n in sizes)
