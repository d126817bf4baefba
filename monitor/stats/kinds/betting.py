"""Betting on payoffs of at least -1 whose null mean is at most zero.

Wealth is split equally among several fixed stakes, so none has to be chosen in advance.
"""

import math

import numpy as np

from monitor.compiled import Floats, kernel

STAKES = 12
_LARGEST_STAKE = 0.9


def stakes(smallest: float = 0.002) -> Floats:
    return np.geomspace(_LARGEST_STAKE, min(smallest, _LARGEST_STAKE), STAKES)


def smallest_p(stakes: Floats, best_payoff: float, last: int | None, sides: int) -> float:
    """The p-value after winning every bet up to the last checkpoint."""
    if last is None:
        return 0.0
    log_wealth = np.logaddexp.reduce(last * np.log1p(stakes * best_payoff)) - math.log(len(stakes))
    return min(1.0, sides * math.exp(-log_wealth))


@kernel
def bet(log_wealth: Floats, stakes: Floats, payoff: float) -> float:
    """Settle one round of bets in place, and give the log of the mean wealth."""
    highest = -math.inf
    for i in range(len(stakes)):
        log_wealth[i] += math.log1p(stakes[i] * payoff)
        highest = max(highest, log_wealth[i])
    total = 0.0
    for i in range(len(stakes)):
        total += math.exp(log_wealth[i] - highest)
    return highest + math.log(total / len(stakes))


@kernel
def bet_by_direction(
    log_wealth: Floats, up: Floats, down: Floats, rise: float, fall: float, sign: int
) -> float:
    """Bet on `rise`, on `fall`, or half the wealth on each. `log_wealth` holds 2 * STAKES."""
    if sign > 0:
        return bet(log_wealth, up, rise)
    if sign < 0:
        return bet(log_wealth, down, fall)
    rising, falling = bet(log_wealth, up, rise), bet(log_wealth[STAKES:], down, fall)
    return float(np.logaddexp(rising, falling)) - math.log(2)
