"""Forecasts the next observation from a learned baseline, and learns from the outcome."""

import math
from typing import NamedTuple

from monitor.compiled import Floats, lean_kernel
from monitor.watch import pool as pooling
from monitor.watch import regression
from monitor.watch.layout import (
    BASE,
    CONDITIONAL,
    HIGH_BASE,
    HIGH_MARGINAL,
    LAGGED,
    LARGEST,
    LEVEL,
    MARGINAL,
    PREVIOUS_SQUARED,
    RATE,
    RUNNER_UP,
    SCALE,
    WEIGHT,
    Record,
)
from monitor.watch.noise import believed, correlation, decay, long_run_factor, margin
from monitor.watch.regression import VAGUE, absorb, project, season_share, start
from monitor.watch.tails import note_peak, tail_score

_PRIOR_EVENTS = 0.5
_COUNT_SWING, _LEVEL_SWING = 0.5, 100.0
_PLAIN_SCORE = 1.5
"""No tail is consulted for a score below this."""


class Forecast(NamedTuple):
    mean: float
    variance: float
    next_mean: float
    next_variance: float
    """The last two allow for the previous observation."""
    seasonal: float = 0.0
    seasonal_variance: float = 0.0
    uncertainty: float = 0.0
    """The variance of the mean's estimate, on the link scale and in units of the noise."""


@lean_kernel
def _link_forecast(
    baseline: Record, fit: Floats, features: Floats, gains: Floats
) -> tuple[float, float, float, float]:
    if len(features) == 1:
        return baseline.flat, baseline.flat_variance, baseline.flat, baseline.flat_variance
    seasonal, variance = project(fit, features, gains)
    share = baseline.season_share
    mixed = baseline.flat + share * (seasonal - baseline.flat)
    return (
        mixed,
        baseline.flat_variance + share * (variance - baseline.flat_variance),
        seasonal,
        variance,
    )


@lean_kernel
def forecast_level(
    baseline: Record, fit: Floats, features: Floats, gains: Floats, value: float
) -> Forecast:
    if baseline.seen == 0:
        baseline.origin = value
        start(baseline, fit, len(features), 0.0, VAGUE, _LEVEL_SWING)
    level, uncertainty, seasonal, seasonal_variance = _link_forecast(baseline, fit, features, gains)
    sums, rho, mean = baseline.settled, correlation(baseline), baseline.origin + level
    scale = margin(baseline) * (1 + uncertainty) / sums[WEIGHT] if sums[WEIGHT] > 0 else 0.0
    return Forecast(
        mean,
        sums[MARGINAL] * scale,
        mean + rho * baseline.previous,
        sums[CONDITIONAL] * scale,
        seasonal,
        seasonal_variance,
        uncertainty,
    )


@lean_kernel
def innovation(value: float, forecast: Forecast) -> float:
    """A return to the mean, as after a spike, is no surprise however sudden it is."""
    surprise, residual = value - forecast.next_mean, value - forecast.mean
    carried = forecast.next_mean - forecast.mean
    if carried * carried > 9 * forecast.variance and surprise * carried < 0:
        return residual if residual * carried < 0 else 0.0
    return surprise


@lean_kernel
def level_score(baseline: Record, surprise: float, variance: float, memory: float) -> float:
    """The residual as a normal score, or less if the stream's tail is heavier than normal."""
    if surprise == 0:
        return 0.0
    sd = math.sqrt(variance)
    score = abs(surprise) / sd
    if score > _PLAIN_SCORE:
        count = min(baseline.seen, 2 * memory)
        allowed = tail_score(baseline, int(surprise < 0), abs(surprise), sd, count)
        score = min(score, max(allowed, _PLAIN_SCORE))
    return math.copysign(score, surprise)


@lean_kernel
def learn_level(
    baseline: Record, fit: Floats, gains: Floats, value: float, forecast: Forecast, settings: Record
) -> None:
    residual, surprise = value - forecast.mean, innovation(value, forecast)
    weight = _trust(baseline, forecast.seasonal_variance, settings)
    decay(baseline.noise, settings.memory)
    baseline.noise[WEIGHT] += weight
    baseline.noise[MARGINAL] += weight * residual**2 / (1 + forecast.uncertainty)
    baseline.noise[CONDITIONAL] += weight * surprise**2 / (1 + forecast.uncertainty)
    _note_residual(baseline, residual, weight)
    if forecast.seasonal_variance < 1:
        note_peak(baseline, int(surprise < 0), abs(surprise))
    value -= baseline.origin
    variance = baseline.flat_variance
    baseline.flat += (value - baseline.flat) * variance / (1 + variance)
    baseline.flat_variance = variance / (1 + variance) * (1 + 1 / settings.memory)
    if len(gains) > 1:
        variance = forecast.seasonal_variance
        step = (value - forecast.seasonal) * variance / (1 + variance)
        absorb(fit, gains, variance, step, 1.0, settings.memory)
        noise = baseline.noise[CONDITIONAL] / baseline.noise[WEIGHT] if weight else 0.0
        rho = correlation(baseline)
        baseline.season_share = season_share(
            fit, len(gains), noise / min(max(1 - rho, 0.2), 1.0) ** 2
        )


@lean_kernel
def _trust(baseline: Record, uncertainty: float, settings: Record) -> float:
    """Residuals from the first days, when the mean was hardly known, count for less."""
    baseline.seen += 1
    return min(1.0, baseline.seen / settings.warmup) / (1 + uncertainty) ** 2


@lean_kernel
def _note_residual(baseline: Record, residual: float, weight: float) -> None:
    baseline.noise[LAGGED] += weight * residual * baseline.previous
    baseline.noise[PREVIOUS_SQUARED] += weight * baseline.previous**2
    baseline.previous = residual


@lean_kernel
def _mean_of(link: float, weight: float, kind: float) -> float:
    link = min(max(link, -60.0), 60.0)
    return weight / (1 + math.exp(-min(link, 30.0))) if kind == RATE else weight * math.exp(link)


@lean_kernel
def plain_variance(mean: float, weight: float, kind: float) -> float:
    """That of a binomial or Poisson count with this mean."""
    return mean * (1 - mean / weight) if kind == RATE else mean


@lean_kernel
def _dispersion(baseline: Record, which: int, plain: float, pool: Floats) -> float:
    """Variance over the plain one. It may grow with the mean, so a high season gets more."""
    sums = baseline.settled
    if sums[SCALE] <= 0:
        return 1.0
    # One cluster is not yet a pattern, so the largest counts only as much as the next.
    repeated = 1 - (sums[LARGEST] - sums[RUNNER_UP]) / max(sums[MARGINAL], sums[LARGEST], 1e-300)
    events = sums[BASE]
    own = repeated * sums[which] / sums[SCALE]
    excess = pooling.raised(own, events, pooling.excess_variance(pool))
    excess = believed(excess, math.sqrt(2 / sums[WEIGHT]))
    if excess <= 0:
        return 1.0
    error = math.sqrt(2 / (sums[WEIGHT] + 1) + 6 * excess / (1 + excess) / (events + 5))
    height = max(plain * sums[WEIGHT] / events - 1, 0.0)
    return (1 + excess * (1 + height * _growth(sums))) * (1 + 1.5 * error)


@lean_kernel
def _growth(sums: Floats) -> float:
    """From 0, if the dispersion is the same all year, to 1, if it grows in step with the mean."""
    higher_mean = sums[HIGH_BASE] * sums[WEIGHT] / sums[BASE] ** 2 - 1
    if higher_mean <= 0 or sums[MARGINAL] <= 0:
        return 1.0
    higher_excess = sums[HIGH_MARGINAL] * sums[WEIGHT] / (sums[BASE] * sums[MARGINAL]) - 1
    doubt = 2 * math.sqrt(2 * higher_mean / sums[WEIGHT])
    return float(min(max((higher_excess + doubt) / higher_mean, 0.0), 1.0))


@lean_kernel
def forecast_count(
    baseline: Record,
    fit: Floats,
    features: Floats,
    gains: Floats,
    count: float,
    weight: float,
    kind: float,
    pool: Floats,
) -> Forecast:
    if baseline.seen == 0:
        others = weight - count + _PRIOR_EVENTS if kind == RATE else weight
        first = math.log((count + _PRIOR_EVENTS) / others)
        start(baseline, fit, len(features), first, 1 / _PRIOR_EVENTS, _COUNT_SWING)
    link, uncertainty, seasonal, seasonal_variance = _link_forecast(baseline, fit, features, gains)
    mean = _mean_of(link, weight, kind)
    plain = plain_variance(mean, weight, kind)
    variance = plain * _dispersion(baseline, MARGINAL, plain, pool) * (1 + uncertainty * plain)
    # A first few residuals can suggest a rho near 1. That forecasts next to no events, and the
    # miss would pass for dispersion for years.
    experience = baseline.settled[WEIGHT]
    rho = min(max(correlation(baseline), 0.0), experience / (experience + 3))
    pull = max(rho * baseline.previous * math.sqrt(variance), -rho * mean)
    next_mean = mean + (min(pull, rho * (weight - mean)) if kind == RATE else pull)
    plain = plain_variance(next_mean, weight, kind)
    next_variance = (
        plain * _dispersion(baseline, CONDITIONAL, plain, pool) * (1 + uncertainty * plain)
    )
    return Forecast(
        mean, variance, next_mean, next_variance, seasonal, seasonal_variance, uncertainty
    )


@lean_kernel
def _excess(count: float, mean: float, weight: float, uncertainty: float, kind: float) -> float:
    """Its mean is the variance beyond the plain one. A lone event adds next to nothing to it."""
    if kind == RATE and 2 * mean > weight:
        count, mean = weight - count, weight - mean
    plain = plain_variance(mean, weight, kind)
    return ((count - mean) ** 2 / (1 + uncertainty * plain) - count * plain / mean) / (1 + plain)


@lean_kernel
def _count_step(
    count: float, weight: float, link: float, variance: float, kind: float
) -> tuple[float, float]:
    """The conjugate gamma or beta update: how far the link moves, and the information gained."""
    if kind != RATE:
        mean = _mean_of(link, weight, kind)
        return math.log((1 + variance * count) / (1 + variance * mean)), count
    success, failure = _mean_of(link, 1.0, kind), _mean_of(-link, 1.0, kind)
    more_successes = 1 + variance * failure * count
    more_failures = 1 + variance * success * (weight - count)
    narrowing = failure / more_successes + success / more_failures
    return math.log(more_successes / more_failures), max(1 / narrowing - 1, 0.0) / variance


@lean_kernel
def learn_count(
    baseline: Record,
    fit: Floats,
    gains: Floats,
    count: float,
    weight: float,
    forecast: Forecast,
    settings: Record,
    pool: Floats,
) -> None:
    kind, uncertainty = settings.kind, forecast.uncertainty
    plain = plain_variance(forecast.mean, weight, kind)
    trust = _trust(baseline, forecast.seasonal_variance * plain, settings)
    decay(baseline.noise, settings.memory)
    decay(baseline.settled, settings.memory)  # So the two differ by just what the pool lacks.
    baseline.noise[WEIGHT] += trust
    excess = trust * _excess(count, forecast.mean, weight, uncertainty, kind)
    baseline.noise[MARGINAL] += excess
    baseline.noise[RUNNER_UP] = max(baseline.noise[RUNNER_UP], min(excess, baseline.noise[LARGEST]))
    baseline.noise[LARGEST] = max(baseline.noise[LARGEST], excess)
    baseline.noise[CONDITIONAL] += trust * _excess(
        count, forecast.next_mean, weight, uncertainty, kind
    )
    baseline.noise[SCALE] += trust * plain / (1 + plain)
    baseline.noise[BASE] += trust * plain
    baseline.noise[HIGH_BASE] += trust * plain * plain
    baseline.noise[HIGH_MARGINAL] += excess * plain
    earlier = baseline.previous
    _note_residual(baseline, pearson(count, forecast.mean, forecast.variance), trust)
    # The more of a count is Poisson noise, the less the last one alone says about its rate.
    baseline.previous += min(0.7, 1.2 * plain / forecast.variance) * (earlier - baseline.previous)
    variance = baseline.flat_variance
    step, information = _count_step(count, weight, baseline.flat, variance, kind)
    baseline.flat += step
    forgotten = variance / (1 + variance * information) * (1 + 1 / settings.memory)
    baseline.flat_variance = min(forgotten, 1 / _PRIOR_EVENTS)
    if len(gains) > 1:
        variance = forecast.seasonal_variance
        step, information = _count_step(count, weight, forecast.seasonal, variance, kind)
        absorb(fit, gains, variance, step, information, settings.memory)
        noise = _dispersion(baseline, CONDITIONAL, 0.0, pool) * min(
            long_run_factor(correlation(baseline)), 5.0
        )
        baseline.season_share = season_share(fit, len(gains), noise)


@lean_kernel
def pearson(count: float, mean: float, variance: float) -> float:
    """Limited to four sds, or to two events where that is more."""
    if variance <= 0:
        return 0.0
    limit = max(4.0, 2 / math.sqrt(variance))
    return min(max((count - mean) / math.sqrt(variance), -limit), limit)


@lean_kernel
def forget_level(baseline: Record, fit: Floats, size: int, kind: float) -> None:
    regression.loosen(baseline, fit, size, VAGUE if kind == LEVEL else 1 / _PRIOR_EVENTS)
