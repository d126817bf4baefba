"""A stream's row in formats 1 and 2: one record, and two fits if it has seasons."""

from typing import NamedTuple

from monitor.compiled import Floats
from monitor.watch.almanac import Season
from monitor.watch.records import Record, record, width_of

DETAIL_SIZE = 7
"""The columns of a look, up to PHASE. They have kept their places."""
POOL_WIDTHS = {1: 2, 2: 4}
SPANS = (4, 16, 64)
"""Of the running means whose variance, over that of independent scores, is `wander`."""
WARM_UP = 100

_BETS, _PEAKS, _HARMONICS = ("f8", 14), ("f8", (2, 8)), 3
_NOISE = record(
    "weight",
    "marginal",  # Squared residuals or, for counts, their excess over the plain variance.
    "conditional",  # The same for what the last residual did not foretell.
    "scale",  # The weight behind a count's `marginal`.
    "base",  # Plain variances.
    "lagged",
    "previous_squared",
    "largest",  # The two largest terms of a count's `marginal`.
    "runner_up",
    "high_marginal",  # Weighted by the plain variance.
    "high_base",
)
_BASELINE = record(
    "seen",
    "origin",  # The mean is origin + flat + season_share * (seasonal - flat), on the link scale.
    "flat",
    "flat_variance",
    "settled_flat",
    "previous",
    "season_share",
    noise=_NOISE,
    settled=_NOISE,  # Decayed sums, as they were when no change was last suspected.
    smoothed=("f8", len(SPANS)),
    wander=("f8", len(SPANS)),
    mean_payoffs=_BETS,
    threshold=("f8", 2),
    peaks=_PEAKS,  # A level's largest rises and falls.
    peak_times=_PEAKS,
)
_STREAM = record(
    "n",
    "first_time",
    "warm",
    "episode",
    "side",
    "announced",
    "evidence",
    "size",
    "recovery",
    "open_for",
    "episode_length",
    "episode_excess",
    "recovery_length",
    "recovery_excess",
    "onset_time",
    "alarm_peak",
    "recent_alarms",
    sums=_BETS,
    bests=_BETS,
    lengths=_BETS,
    excesses=_BETS,
    onset_times=_BETS,
    discounts=_BETS,
    calm_wander=("f8", len(SPANS)),
    baseline=_BASELINE,
    successor=_BASELINE,
)


class Fits(NamedTuple):
    """For each stream. A level, then each harmonic's cosine and sine, with seasons as listed."""

    coefficients: Floats
    covariances: Floats


def harmonics_of(season: Season) -> int:
    return _HARMONICS if season.timed else min(_HARMONICS, int(season.length // 2))


def fit_size(seasons: list[Season]) -> int:
    return 1 + 2 * sum(map(harmonics_of, seasons))


def row_width(seasons: list[Season]) -> int:
    size = fit_size(seasons)
    return width_of(_STREAM) + 2 * (size + size * size) * bool(seasons)


def streams_in(table: Floats) -> Record:
    return table[:, : width_of(_STREAM)].view(_STREAM)[:, 0]


def fits_in(table: Floats, seasons: list[Season]) -> Fits:
    if not seasons:
        baseline = streams_in(table)["baseline"]
        return Fits(baseline["flat"][:, None], baseline["flat_variance"][:, None, None])
    size, fit = fit_size(seasons), table[:, width_of(_STREAM) :]
    return Fits(fit[:, :size], fit[:, size : size + size * size].reshape(-1, size, size))
