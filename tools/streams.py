"""Generated streams with the features of real ones: seasons, overdispersion and autocorrelation."""

import numpy as np
from scipy.signal import lfilter


def ar1(random, shape, rho):
    """Stationary, with unit variance."""
    innovations = random.normal(size=shape) * np.sqrt(1 - rho**2)
    innovations[:, 0] = random.normal(size=shape[0])
    return lfilter([1], [1, -rho], innovations, axis=1)


def wave(random, shape, season):
    return np.sin(2 * np.pi * (np.arange(shape[1]) / season + random.random((shape[0], 1))))


def levels(random, shape, rho=0.0, swing=0.0, season=24):
    return 50 + swing * wave(random, shape, season) + ar1(random, shape, rho)


def counts(random, shape, mean, dispersion=1.0, swing=0.0, season=52, rho=0.0, factor=1.0):
    """`dispersion` is the variance over the mean. With `rho`, the excess is a lognormal AR(1)."""
    rates = factor * mean * np.exp(swing * wave(random, shape, season))
    if rho:
        spread = np.log1p((dispersion - 1) / mean)
        rates = rates * np.exp(np.sqrt(spread) * ar1(random, shape, rho) - spread / 2)
    elif dispersion > 1:
        rates = random.gamma(rates / (dispersion - 1), dispersion - 1)
    return random.poisson(rates).astype(float)


def successes(random, shape, chance, trials, dispersion=1.0):
    if dispersion > 1:
        size = (trials - 1) / (dispersion - 1) - 1
        chance = random.beta(chance * size, (1 - chance) * size, shape)
    return random.binomial(trials, chance, shape).astype(float)
