"""`watch` on levels that are no plain noise: bursty, idle, on or off, or in their first week."""

import numpy as np
import pytest

from tests.support.detection import STREAMS, mostly, noises, stories
from tests.support.watching import alarms
from tools import streams

HOURS = np.datetime64("2026-01-05T00") + np.arange(24 * 21).astype("timedelta64[h]")
WEEKLY = {"test": "t", "step": "hour", "season": ["day", "week"]}


def at_one_in(observations):
    """The `period` that gives each of `stories`' rows that level."""
    return max(STREAMS, round(observations * 0.05))


def raised(told, start=0, end=np.inf):
    return [sum(start < d.n <= end for d in alarms(made)) for made in told]


def office_hours():
    return 100 + 5 * noises(len(HOURS)) + 60 * (abs(np.arange(len(HOURS)) % 24 - 13) < 4)


def test_a_first_week_is_watched_for_what_no_weekday_could_explain():
    x = office_hours()
    x[:, 100:103] += 2_000

    assert mostly(n > 0 for n in raised(stories(x, HOURS, period=500, **WEEKLY), 100, 103))


@pytest.mark.parametrize(("low_days", "factor"), [((5, 6), 0.1), ((5, 6), 2), ((0, 1), 0.1)])
def test_a_first_weekend_raises_nothing(low_days, factor):
    x = office_hours() * np.where(np.isin(np.arange(len(HOURS)) // 24 % 7, low_days), factor, 1)

    assert sum(raised(stories(x, HOURS, period=500, **WEEKLY), 0, 168)) <= 2


def test_a_level_that_is_only_on_or_off_learns_its_day():
    is_on = abs(np.arange(len(HOURS)) % 24 - 13) < 4
    x = np.tile(20.0 + 60 * is_on, (STREAMS, 1))
    x[:, 24 * 18 : 24 * 19] = 20

    told = stories(x, HOURS, period=50, test="t", step="hour", season="day")

    assert not any(raised(told, 0, 24 * 18))
    assert all(raised(told, 24 * 18, 24 * 19))


def test_peaks_from_when_the_noise_was_small_do_not_hide_a_far_larger_one():
    x = noises(1_200) * np.geomspace(0.02, 1, 1_200)
    x[:, [40, 70, 100]] += 1
    x[:, 1_150] += 25

    assert mostly(
        n > 0 for n in raised(stories(x, period=at_one_in(10_000), test="t"), 1_150, 1_151)
    )


def test_an_idle_stream_with_skewed_bursts_keeps_its_budget():
    random, size = np.random.default_rng(0), (STREAMS, 5_000)
    x = (random.random(size) < 0.2) * random.lognormal(10, 1.5, size)

    told = stories(x, period=at_one_in(10_000), test="t")

    assert sum(raised(told)) <= 1.2 * x.size / 10_000


def share_used(x):
    return sum(raised(stories(x, period=STREAMS, test="t"))) / (x.size / 800)


def test_a_loose_budget_goes_on_small_moves_only_in_plain_noise():
    wandering = streams.ar1(np.random.default_rng(0), (STREAMS, 2_000), 0.5)

    assert share_used(noises(2_000)) > 0.25 > 5 * share_used(wandering)


def test_a_long_incident_does_not_hide_a_plain_change_after_it():
    x = noises(1_300)
    x[:, 700:900] += 30
    x[:, 1_200:1_220] += 4

    assert mostly(
        n > 0 for n in raised(stories(x, period=at_one_in(1_000), test="t"), 1_200, 1_220)
    )


def test_young_wandering_counts_keep_their_budget():
    x = streams.counts(np.random.default_rng(0), (2_000, 250), mean=20, dispersion=5, rho=0.9)

    told = stories(x, period=2_000, test="poisson", season=52, memory=260)

    assert sum(raised(told)) <= x.size / 40_000


@pytest.mark.parametrize(("mean", "at", "odd"), [(40, 0, 1), (100, 0, 200), (100, 1, 2_000)])
def test_an_odd_first_count_does_not_hide_a_later_spike(mean, at, odd):
    x = streams.counts(np.random.default_rng(0), (STREAMS, 160), mean=mean)
    x[:, at], x[:, 150] = odd, 2.5 * mean

    assert mostly(
        n > 0 for n in raised(stories(x, period=at_one_in(10_000), test="poisson"), 150, 151)
    )
