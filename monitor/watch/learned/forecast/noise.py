"""The noise about the mean: its size, how that grows with the season, and how it persists.

`size` is a level's variance, or a count's variance over the Poisson or binomial one. At a point
where the mean is h times its average, a level's sd or a count's `size` is 1 + growth (h - 1) times
the usual.
"""

from monitor.compiled import lean_kernel
from monitor.watch.laws import LEVEL
from monitor.watch.learned.delay import DELAYED
from monitor.watch.records import Record, record

NOISE = record(
    "size",
    "weight",  # How many observations that rests on.
    "used",  # `size` as it was a little while ago.
    "waiting",
    "of_trend",  # The part of `size` that using the whole trend would have saved.
    "grain",  # The smallest step that a level has been seen to take.
    "last_value",
    "average_mean",
    moves="i4",
    lagged="f4",  # The sum of each standard residual times the one before.
    squares="f4",
    last_residual="f4",
    growth="f4",
    growth_weight="f4",
    correlation=DELAYED,
)

COUNT_PRIOR, COUNT_PRIOR_WEIGHT = 1.2, 4.0
"""Counts start as a little more varied than Poisson's, which a few observations can overrule."""
_CORRELATION_PRIOR_WEIGHT = 5.0
_CORRELATIONS = (-0.9, 0.99)
"""Nearer to 1, a level would learn nothing from its observations."""
_HIGHEST, _NARROWEST = 8.0, 0.1
"""Limits on h and on the factor that it gives, where a straight line can no longer be trusted."""
_GROWTH_PRIOR_WEIGHT = 10.0
_GROWTH_STANDS_OUT = 2.0
"""In standard errors."""
_MOVES_FOR_A_GRAIN = 3
"""One outlier makes two."""
_ROUNDING = 1e-12


@lean_kernel
def correlation(noise: Record) -> float:
    """Of neighbouring residuals."""
    estimate: float = noise.lagged / (noise.squares + _CORRELATION_PRIOR_WEIGHT)
    return min(max(estimate, _CORRELATIONS[0]), _CORRELATIONS[1])


@lean_kernel
def persistence(rho: float) -> float:
    """How many observations of an autoregression are worth one independent one."""
    return (1 + rho) / (1 - rho) if rho > 0 else 1.0


@lean_kernel
def degrees_of_freedom(noise: Record) -> float:
    """Of a level's variance. Weights that grow or decay span twice their sum."""
    squared: float = max(noise.correlation.used, 0.0) ** 2
    return float(2 + 2 * noise.weight * (1 - squared) / (1 + squared))


@lean_kernel
def freedom_of_count(noise: Record, size: float) -> float:
    """Satterthwaite's: only the part of a count's variance beyond Poisson's is an estimate."""
    return float(noise.weight / (1 - 1 / size) ** 2)


@lean_kernel
def least_size(noise: Record, mean: float, kind: float) -> float:
    """A count varies as much as Poisson's. A rounded level that seldom moves has a tail far
    heavier than its variance says, but within Hoeffding's bound for a range of one grain."""
    if kind != LEVEL:
        return 1.0
    grain = noise.grain
    if noise.moves < _MOVES_FOR_A_GRAIN:  # A first move by one whole number is no alarm.
        grain = 0.5 if noise.last_value % 1 == 0 else 0.0
    return float(max(grain**2 / 4, (_ROUNDING * mean) ** 2, 1e-200))


@lean_kernel
def note_value(noise: Record, value: float, excess: float) -> None:
    """A move that was forecast is the season's, and says nothing of rounding."""
    step = abs(value - noise.last_value)
    step *= abs(excess) > step / 4
    if step > 0 and not 0 < noise.grain < step:
        noise.grain = step
    noise.moves, noise.last_value = min(noise.moves + (step > 0), _MOVES_FOR_A_GRAIN), value


@lean_kernel
def height_of(noise: Record, mean: float) -> float:
    """h - 1."""
    if noise.average_mean <= 0:
        return 0.0
    return float(min(max(mean / noise.average_mean, 0.0), _HIGHEST) - 1)


@lean_kernel
def seasonal_factor(noise: Record, height: float, kind: float) -> float:
    """On the variance. The growth is used so far as it stands out."""
    strength = noise.growth_weight * noise.growth**2 / 2
    share = max(1 - _GROWTH_STANDS_OUT**2 / (strength + 1e-30), 0.0)
    return _factor(share * noise.growth, height, kind)


@lean_kernel
def _factor(growth: float, height: float, kind: float) -> float:
    factor = max(1 + growth * height, _NARROWEST)
    return factor * factor if kind == LEVEL else factor


@lean_kernel
def learn_size(noise: Record, shown: float, trust: float, kept: float) -> None:
    noise.weight = kept * noise.weight + trust
    noise.size += trust / noise.weight * (shown - noise.size)


@lean_kernel
def learn_of_trend(noise: Record, saved: float, trust: float) -> None:
    noise.of_trend += trust / noise.weight * (saved - noise.of_trend)


@lean_kernel
def about_trend(noise: Record) -> float:
    """A trend is tested against this, or one that was left out would pass for noise for ever."""
    return float(max(noise.size - max(noise.of_trend, 0.0), 0.0))


@lean_kernel
def learn_correlation(noise: Record, residual: float, kept: float) -> None:
    noise.lagged = kept * noise.lagged + residual * noise.last_residual
    noise.squares = kept * noise.squares + noise.last_residual**2


@lean_kernel
def learn_growth(noise: Record, squared: float, height: float, kept: float, kind: float) -> None:
    """A step of Fisher scoring. `squared` is a squared residual, in units of the usual noise."""
    power = 2 if kind == LEVEL else 1
    slope = power * height / max(1 + noise.growth * height, _NARROWEST)
    noise.growth_weight = kept * noise.growth_weight + slope * slope
    miss = squared / _factor(noise.growth, height, kind) - 1
    moved = noise.growth + miss * slope / (noise.growth_weight + _GROWTH_PRIOR_WEIGHT)
    noise.growth = min(max(moved, 0.0), 1 - _NARROWEST if kind == LEVEL else 1.0)


@lean_kernel
def restart(noise: Record, size: float, weight: float) -> None:
    noise.size = noise.used = noise.waiting = size
    noise.weight, noise.of_trend = weight, 0
    noise.lagged = noise.squares = noise.correlation.used = noise.correlation.waiting = 0
    if noise.grain**2 > size:
        noise.grain = noise.moves = 0
