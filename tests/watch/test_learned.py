"""`watch` against a learned baseline: its promise, its alarms' lives, and its three laws."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

from benchmarks import watch as benchmark
from monitor import Family, InputError
from tests.support.detection import family, mostly, noise, noises, stories, story
from tests.support.watching import alarms, days, observe_rows
from tools import streams
from tools.deployment import ROOT


@pytest.mark.parametrize("name", benchmark.LEARNED)
def test_a_learned_baseline_stays_within_twice_the_budget(name):
    families = 4  # Each is allowed one false alarm, so this catches only a gross excess.

    raised = benchmark.share_of_budget("learned", name, families) * families

    assert stats.poisson.sf(raised - 1, 2 * families) > 0.01


@pytest.mark.parametrize("shift", [4, -4])
def test_a_change_gives_one_alarm_and_one_resolution_and_then_rearms(shift):
    x = noises(1_500)
    x[:, 600:660] += shift
    x[:, 1_000:1_060] += shift

    told = stories(x, np.arange(1_500).astype("datetime64[h]"), test="t")

    twice = [(r, what, False) for r in (1, 2) for what in ("reject", "resolve")]
    told = [made for made in told if story(made) == twice]
    assert len(told) >= 0.9 * len(x)
    first, over, _, _ = zip(*told, strict=True)
    assert mostly(600 < d.n < 610 and abs(d.onset_n - 601) <= 3 for d in first)
    assert all((d.time - d.onset).total_seconds() == 3_600 * (d.n - d.onset_n) for d in first)
    assert mostly(660 < d.n < 680 and abs(d.estimate - shift) < 0.5 for d in over)
    assert all(len({d.id for d in made}) == 4 for made in told)


@pytest.mark.parametrize(("period", "later"), [(50_000, 2), (1_000, 3)])
def test_a_first_change_delays_the_next_little(period, later):
    def delay(x):
        told = stories(x, period=period, test="t")
        return np.mean([next(d.n - 1_000 for d in alarms(made) if d.n > 1_000) for made in told])

    x = noises(1_060)
    x[:, 1_000:] += 4
    without = delay(x)
    x[:, 600:660] += 4

    assert delay(x) <= without + later


def test_one_detector_finds_both_a_spike_and_a_small_shift():
    x = noises(4_000)
    x[:, 1_500] += 12
    x[:, 3_000:] += 0.75

    told = [alarms(made) for made in stories(x, period=1_000, test="t")]

    assert mostly(any((d.n, d.onset_n) == (1_501, 1_501) for d in made) for made in told)
    assert mostly(any(3_000 < d.n < 3_300 for d in made) for made in told)


def test_the_untested_direction_raises_nothing():
    x = noises(1_000)
    x[:, 500:] -= 5

    assert mostly(made == [] for made in stories(x, test="t", direction="greater"))


def test_a_lasting_shift_becomes_the_new_normal():
    x = noises(3_000) + 1e9
    x[:, 500:2_000] += 5

    told = stories(x, test="t", adapt_after=100)

    twice = [(r, what, what == "resolve") for r in (1, 2) for what in ("reject", "resolve")]
    told = [made for made in told if story(made) == twice]
    assert len(told) >= 0.9 * len(x)
    assert mostly(b.reason == "horizon" and 90 <= b.n - a.n <= 110 for a, b, _, _ in told)
    assert mostly(abs(made[2].baseline - 1e9 - 5) < 0.3 for made in told)


def test_an_all_zero_stream_warms_up_alarms_once_and_stays_quiet_on_the_zeros_after():
    watching = family(period=52, test="poisson", season=52)
    assert watching.observe([0] * 103) == []
    assert watching.status()[0].state == "warming-up"

    made = watching.observe([0] * 50 + [1] + [0] * 50 + [4, 6, 3] + [0] * 400)

    assert [(d.decision, d.n < 230) for d in made] == [("reject", True), ("resolve", True)]
    assert made[0].onset_n == 205


def test_a_constant_level_can_raise_an_alarm():
    made = family(test="t").observe([7.0] * 300 + [9.0] * 3 + [7.0] * 300)

    assert [d.decision for d in made] == ["reject", "resolve"]
    assert (made[0].n <= 303, made[0].onset_n) == (True, 301)
    assert 303 < made[1].n < 315


def test_expected_counts_can_be_exposure_under_a_learned_rate():
    random = np.random.default_rng(0)
    visitors = random.integers(100, 10_000, 600)
    errors = random.poisson(visitors * np.where(np.arange(600) < 500, 0.01, 0.02))

    (alarm,) = family(test="poisson", expected="v", baseline="learned").observe(
        errors, expected=visitors
    )

    assert 500 < alarm.n < 505


def test_rates_near_one_are_watched_through_their_failures():
    passed = streams.successes(np.random.default_rng(0), (1, 400), 0.99, 500, dispersion=2)[0]
    passed[300:310] -= 25

    made = family(test="binomial", trials=500, direction="less").observe(passed)

    assert [d.decision for d in made] == ["reject", "resolve"]
    assert (made[0].baseline, made[0].estimate) == pytest.approx((0.99, -0.05), abs=0.02)


@pytest.mark.parametrize("chance", [0.05, 0.3, 0.5, 0.8])
@pytest.mark.parametrize("trials", [1, 3, 200])
def test_a_learned_rate_is_unbiased(chance, trials):
    hits = streams.successes(np.random.default_rng(0), (40, 2_000), chance, trials)
    watching = family(test="binomial", trials=trials, max_streams=40)
    watching.observe(hits.T.ravel(), stream=np.arange(hits.size) % 40)

    learned = [watching.retire("h", stream=str(row))[-1].baseline for row in range(40)]

    assert np.mean(learned) == pytest.approx(chance, abs=0.015)


def test_the_outbreak_configuration_on_seasonal_overdispersed_counts():
    factor = np.ones((16, 520))
    factor[:8, 300:306] = 5
    counts = streams.counts(
        np.random.default_rng(0), (16, 520), 30, dispersion=4, swing=1, factor=factor
    )

    watching = Family.from_config(ROOT / "config" / "outbreaks.toml")

    raised = alarms(observe_rows(watching, counts.T, days(7 * np.arange(520))))

    found = [int(d.stream) for d in raised if 300 < d.n <= 306 and int(d.stream) < 8]
    assert sorted(found) == list(range(8))
    assert len(raised) - len(found) <= 10, "the budget allows five in these ten years"


def last_evidence(counts, **settings):
    watching = family(period=10**11, test="poisson", max_streams=len(counts), **settings)
    watching.observe(counts.T.ravel(), stream=np.arange(counts.size) % len(counts))
    return watching.status()[0].statistic


def test_an_outbreak_in_other_streams_does_not_hide_this_ones():
    quiet = np.random.default_rng(0).poisson(0.1, (16, 304))
    quiet[0, 300:] = 0, 1, 1, 4
    widespread = quiet.copy()
    widespread[1:, 300:] = 4

    assert last_evidence(widespread) == pytest.approx(last_evidence(quiet), rel=0.05)
    assert last_evidence(quiet) > 1_000


@pytest.mark.parametrize(
    ("mean", "others"), [(2, {"dispersion": 4}), (20, {"dispersion": 2, "rho": 0.9})]
)
def test_a_young_stream_is_warier_among_streams_that_cluster_or_wander(mean, others):
    random = np.random.default_rng(0)
    plain, unruly = (streams.counts(random, (50, 120), mean, **each) for each in ({}, others))
    plain[0, -5:] = round(mean + 5 * mean**0.5)
    unruly[0] = plain[0]

    assert last_evidence(unruly) < last_evidence(plain) / 2


def test_the_rebound_from_a_first_holiday_does_not_pass_for_dispersion():
    def found_at_once(counts):
        told = (family(test="poisson", season=52, direction="greater").observe(x) for x in counts)
        return np.mean([[d.n for d in made] == [151] for made in told])

    counts = streams.counts(
        np.random.default_rng(0), (100, 153), 1_000, dispersion=20, swing=0.5, rho=0.9
    )
    counts[:, 150:] *= 4
    without = found_at_once(counts)
    counts[:, 51:53] //= 3

    assert found_at_once(counts) > max(without - 0.15, 0.6)


def test_a_season_in_event_time_survives_gaps():
    hours = np.flatnonzero(np.random.default_rng(1).random(24 * 40) < 0.7)
    x = 20 * np.sin(2 * np.pi * hours / 24) + noise(len(hours))
    x[-5:] += 6
    watching = family(test="t", season="day")

    (alarm,) = watching.observe(x, time=hours.astype("datetime64[h]"))

    assert alarm.n > len(x) - 5
    with pytest.raises(InputError, match="`time` is needed"):
        watching.observe(1.0)


def test_priming_is_silent_but_an_alarm_still_open_is_announced():
    history, watching = noise(1_000), family(test="t")
    history[400:420] += 8
    history[-10:] += 8

    assert watching.observe(history, priming=True) == []
    (alarm,) = watching.observe(8.0)

    assert (alarm.round, alarm.decision, alarm.onset_n) == (2, "reject", 991)


@pytest.mark.parametrize(
    "settings",
    [
        {"test": "t", "season": [7, 30]},
        {"test": "poisson", "season": 7},
        {"test": "binomial", "trials": 900},
    ],
)
def test_batching_and_restoring_change_nothing(settings):
    random = np.random.default_rng(0)
    keys, values = (
        random.integers(3, size=9_000),
        random.negative_binomial(2, 0.5, 9_000).astype(float),
    )
    values[3_000:3_030] += 40
    values[6_000:] += 30

    def run(cuts, restore):
        watching, made = family(max_streams=3, **settings), []
        for start, end in pairwise(cuts):
            made += watching.observe(values[start:end], stream=keys[start:end])
            watching = Family.restore(watching.snapshot()) if restore else watching
        return made, watching.status()

    whole = run([0, 9_000], False)
    assert run(range(0, 9_001, 3), False) == run([0, 10, 3_010, 6_100, 9_000], True) == whole
    assert {d.new_normal for d in whole[0]} == {True, False}


@pytest.mark.parametrize(
    "settings",
    [
        {"test": "t", "season": 12},
        {"test": "poisson", "season": 12},
        {"test": "binomial", "trials": 10**12},
    ],
)
@pytest.mark.parametrize("seed", range(5))
def test_wild_data_never_gives_nan(settings, seed):
    random = np.random.default_rng(seed)
    values = np.repeat(random.choice([0, 0, 1, 7, 1e6, 1e12], 60), random.integers(1, 300, 60))
    watching = family(**settings)

    made = watching.observe(values)

    assert all(None not in (d.statistic, d.estimate, d.baseline) for d in made)
    assert watching.status()[0].statistic is not None


def test_a_routine_spike_stops_raising_alarms_but_a_larger_one_still_does():
    x = noises(6_000)
    x[:, 300::300] += 20
    x[:, 5_850] += 200

    told = [[d.n - 1 for d in alarms(made)] for made in stories(x, period=1_000, test="t")]

    assert mostly(len(raised) <= 5 and raised[-1:] == [5_850] for raised in told)
