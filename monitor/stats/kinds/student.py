"""Moving between Student's t and the normal scale, and the moments that t is made from."""

import math

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from monitor.compiled import Floats, kernel

MOMENTS = 4
"""The state of one sample: n, its first value, and the mean and sum of squares about that."""


@kernel
def add_to_moments(moments: Floats, value: float) -> None:
    """Welford's recurrence, measured from the first value so that large offsets cost nothing."""
    if moments[0] == 0:
        moments[1] = value
    moments[0] += 1
    deviation = (value - moments[1]) - moments[2]
    moments[2] += deviation / moments[0]
    moments[3] += deviation * ((value - moments[1]) - moments[2])


@kernel
def squared_error(moments: Floats) -> float:
    return float(moments[3] / (moments[0] * (moments[0] - 1))) if moments[0] > 1 else 0.0


@kernel
def t_ratio(difference: float, standard_error: float) -> float:
    if standard_error > 0:
        return difference / standard_error
    return 0.0 if difference == 0 else math.copysign(math.inf, difference)


def nominal_tail(t: Floats, freedom: Floats) -> Floats:
    """P(T >= t).

    Constant data has no variance, and t is infinite. Normal data never does that but rounded data
    can, so it gets the sign test's probability instead of an instant rejection.
    """
    tail = stdtr(np.maximum(freedom, 1), -t)
    tail = np.where(t == np.inf, 0.5 ** np.minimum(freedom + 1, 1000), tail)
    return np.where(freedom >= 1, tail, 1.0)


def normal_score(tail: Floats) -> Floats:
    return -ndtri(np.clip(tail, 1e-305, 1 - 1e-15))


def critical_t(score: float, freedom: float) -> float:
    return float(-stdtrit(freedom, float(ndtr(-score)))) if freedom >= 1 else math.inf
