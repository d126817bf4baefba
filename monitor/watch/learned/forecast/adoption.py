"""Moves a baseline to a change that has lasted, going by the latest few observations."""

import math

from monitor.compiled import Floats, lean_kernel
from monitor.watch import laws
from monitor.watch.laws import RATE
from monitor.watch.learned.forecast import noise as noises
from monitor.watch.learned.forecast import profile, smooth
from monitor.watch.learned.forecast.baseline import FEWEST_FOR_NOISE, Forecast, Model, Parts

_SD_PER_DEVIATION = 1.4
"""A normal sd over the mean distance of eight values from their median."""
_FAR_NOISIER, _FAR_QUIETER = 3.0, 5.0
"""Ratios of sds that eight values almost never show by chance."""
_OTHER_UNIT, _FURTHEST_UNIT = 3.0, 1e13
"""A level that grows or shrinks by a factor between these may have taken its season with it."""


@lean_kernel
def adopt_level(
    parts: Parts,
    model: Model,
    forecast: Forecast,
    expected: Floats,
    excesses: Floats,
    of_spread: bool,
) -> bool:
    """Gives whether the noise must be learned afresh."""
    noise = parts.baseline.noise
    factor, (shift, deviation) = 1.0, _centre(expected, excesses, 0.0)
    usual, _ = _centre(excesses, expected, 0.0)
    ratio = (usual + shift) / usual
    if ratio > 0 and _OTHER_UNIT < max(ratio, 1 / ratio) < _FURTHEST_UNIT:
        rest, scaled_deviation = _centre(expected, excesses, ratio - 1)
        if scaled_deviation < deviation:
            factor, shift, deviation = ratio, rest, scaled_deviation
    size = (_SD_PER_DEVIATION * deviation) ** 2 / forecast.factor
    old = forecast.noise / forecast.factor
    # Neighbours of a persistent level lie closer together than its noise would have them.
    nearby = old * (1 - forecast.correlation**2)
    afresh = of_spread or factor != 1 or not nearby / _FAR_QUIETER**2 < size < old * _FAR_NOISIER**2
    if afresh:
        # Doubts are in units of the noise, so they grow when it falls.
        of_doubt = max(factor * factor * old / max(size, 1e-200), 1.0)
        smooth.change_unit(parts.fit, model.priors, factor, of_doubt)
        profile.change_unit(parts.slots, factor, 1 / of_doubt)
        noises.restart(noise, size, FEWEST_FOR_NOISE)
        shift += factor * (forecast.mean - forecast.link)  # The trend is gone.
    noise.average_mean = factor * noise.average_mean + shift
    smooth.shift(parts.fit, len(model.priors), shift, 1.0)
    return bool(afresh)


@lean_kernel
def _centre(others: Floats, values: Floats, less: float) -> tuple[float, float]:
    """The median of `values` - `less` * `others`, and their mean distance from it."""
    best, total, ties = math.inf, 0.0, 0
    for i in range(len(values)):
        candidate, distance = values[i] - less * others[i], 0.0
        for j in range(len(values)):
            distance += abs(values[j] - less * others[j] - candidate)
        if distance < best * (1 - 1e-9):
            best, total, ties = distance, candidate, 1
        elif distance <= best * (1 + 1e-9):
            total, ties = total + candidate, ties + 1
    return total / ties, best / len(values)


@lean_kernel
def adopt_count(
    parts: Parts, model: Model, expected: float, excess: float, exposure: float, of_spread: bool
) -> None:
    """`expected` and `excess` are recent means, of counts or of rates, over so much exposure."""
    kind, noise = model.settings.kind, parts.baseline.noise
    before, after = expected * exposure, max(expected + excess, 0.0) * exposure
    after = min(after, exposure) if kind == RATE else after
    shift = laws.link_of(after, exposure, kind, 0.5) - laws.link_of(before, exposure, kind, 0.5)
    events = laws.plain_variance(after, exposure, kind)
    smooth.shift(parts.fit, len(model.priors), shift, max(noise.size, 1.0) / (events + 0.5))
    noise.average_mean *= math.exp(shift)
    if of_spread:
        noises.restart(noise, noise.size, noises.COUNT_PRIOR_WEIGHT)


@lean_kernel
def forget(parts: Parts) -> None:
    """Start again at the next observation."""
    baseline = parts.baseline
    baseline.started, baseline.days_differ, baseline.seen = False, False, 0
    noises.restart(baseline.noise, 0.0, 0.0)
    baseline.noise.average_mean = baseline.noise.growth = baseline.noise.growth_weight = 0
    for i in range(len(parts.slots)):
        profile.set_slot(parts.slots[i], 0.0, 0.0, 0.0, False)
    for c in range(len(parts.visits)):
        visit = parts.visits[c]
        visit.total = visit.weight = visit.variance = visit.count = visit.turns = 0
