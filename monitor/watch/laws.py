"""What differs between levels, counts and rates: the link, the variance and the tail.

Levels are normal. Counts and rates follow the law that has the forecast's mean and variance:
binomial, Poisson or negative binomial. `weight` is a count's exposure or a rate's trials.
"""

import math

from monitor.compiled import lean_kernel

LEVEL, COUNT, RATE, E_VALUE = range(4)

_LARGEST_LINK = 40.0
_LARGEST_LOGIT = 30.0  # Beyond it, a rate would round to 1.
_STIRLING = 1 / 6
"""A count of 0 is taken as this in a variance, which makes the saddlepoint's P(0) right."""
_NEAR_THE_MEAN = 0.7
"""Within this many sds, the saddlepoint's correction is of no use and tends to 0 / 0."""


@lean_kernel
def mean_of(link: float, weight: float, kind: float) -> float:
    if kind == LEVEL:
        return link
    if kind == COUNT:
        return weight * math.exp(min(max(link, -_LARGEST_LINK), _LARGEST_LINK))
    return weight / (1 + math.exp(-min(max(link, -_LARGEST_LOGIT), _LARGEST_LOGIT)))


@lean_kernel
def link_of(value: float, weight: float, kind: float, prior: float) -> float:
    """`prior` events are added to each outcome, so that none is impossible."""
    if kind == LEVEL:
        return value
    return math.log((value + prior) / (weight - value + prior if kind == RATE else weight))


@lean_kernel
def plain_variance(mean: float, weight: float, kind: float) -> float:
    """That of a binomial or Poisson count, and 1 for a level. It is also the link's slope."""
    return 1.0 if kind == LEVEL else mean * (1 - mean / weight) if kind == RATE else mean


@lean_kernel
def skew_term(excess: float, mean: float, weight: float, kind: float) -> float:
    """It has mean 0. Taken from a squared excess, it stops a lone event from passing for noise."""
    return 0.0 if kind == LEVEL else excess * (1 - 2 * mean / weight) if kind == RATE else excess


@lean_kernel
def capped(
    excess: float, mean: float, variance: float, weight: float, kind: float, sds: float
) -> float:
    """The excess, limited to one that is as rare as a normal value so many sds out."""
    reach = sds * math.sqrt(variance)
    if abs(excess) <= reach:
        return excess
    of_failures = kind == RATE and 2 * mean > weight
    if kind != LEVEL and (excess > 0) != of_failures:
        # A count's power 2/3 is nearly symmetric. One more cluster is allowed for sparse ones.
        rarer = weight - mean if of_failures else mean
        growth = 1 + 2 / 3 * reach / rarer
        reach = rarer * (growth * math.sqrt(growth) - 1) + variance / rarer
    return math.copysign(min(abs(excess), reach), excess)


@lean_kernel
def count_score(excess: float, mean: float, variance: float, weight: float, kind: float) -> float:
    """The normal score of a count's mid-p tail.

    A rate p mixes the scores of its successes and of its failures, as 1 - p to p. That gives it
    the beta-binomial's skew, which is none at 50%.
    """
    if excess * excess < _NEAR_THE_MEAN**2 * variance:
        return excess / math.sqrt(variance)
    score = _saddlepoint(excess, mean, variance)
    if kind == RATE:
        score -= mean / weight * (score + _saddlepoint(-excess, weight - mean, variance))
    return score


@lean_kernel
def _saddlepoint(excess: float, mean: float, variance: float) -> float:
    """r + ln(u / r) / r, where r is the root of the deviance.

    u = 2 tanh(t / 2) sd, where t tilts the law so that its mean is the count, and sd is that of the
    tilted law.
    """
    side = math.copysign(1.0, excess)
    count, curvature = max(mean + excess, 1e-9), (variance - mean) / (mean * mean)
    widening = max((1 + curvature * count) / (1 + curvature * mean), 1e-12)
    is_poisson = abs(curvature * max(mean, count)) < 1e-9
    cost = excess if is_poisson else (count + 1 / curvature) * math.log(widening)
    r = math.sqrt(2 * max(count * math.log1p((count - mean) / mean) - cost, 0.0))
    if r < _NEAR_THE_MEAN:
        return side * r
    tilt, least = count / mean / widening, max(count, _STIRLING)
    u = 2 * abs(tilt - 1) / (tilt + 1) * math.sqrt(max(least * (1 + curvature * least), _STIRLING))
    return side * max(r + math.log(u / r + 1e-300) / r, 0.0)
