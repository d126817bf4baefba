import numpy as np
from scipy.stats import binomtest


def assert_rate_within(errors, trials, bound):
    """Fails only if that many errors would be a one-in-a-thousand event at the bound."""
    assert binomtest(int(errors), trials, bound, alternative="greater").pvalue > 0.001, (
        f"{errors / trials:.4f} exceeds {bound}"
    )


def correlated_normals(random, paths, length, k, correlation):
    covariance = np.full((k, k), correlation) + (1 - correlation) * np.eye(k)
    return random.multivariate_normal(np.zeros(k), covariance, size=(paths, length))
