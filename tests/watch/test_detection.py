from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

from benchmarks import watch as benchmark
from monitor import ConfigError, Family, Hypothesis, InputError
from monitor.watch.bets import count_log_ratio
from monitor.watch.layout import SIZES
from tools import streams
from tools.deployment import ROOT

KNOWN_Z = {"test": "z", "sd": 1}


def family(period=1_000, **settings):
    return Family("f", [Hypothesis("h", **settings)], procedure="watch", period=period)


def story(decisions):
    return [(d.round, d.decision, d.new_normal) for d in decisions]


def noise(length, seed=0):
    return np.random.default_rng(seed).normal(size=length)


def test_the_statistic_is_the_mean_of_shiryaev_roberts_sums_over_all_start_times():
    x, watching = noise(40), family(period=10**9, **KNOWN_Z)

    watching.observe(x)

    sums = [
        np.exp(d * x[start:].sum() - d * d / 2 * (40 - start))
        for d in (*SIZES, *-SIZES)
        for start in range(40)
    ]
    assert watching.status()[0].statistic == pytest.approx(sum(sums) / 14, rel=1e-12)


@pytest.mark.parametrize(
    "law",
    [
        stats.poisson(0.05),
        stats.poisson(40),
        stats.binom(1, 0.3),
        stats.binom(30, 0.45),
        stats.nbinom(2, 0.1),
    ],
)
def test_every_bet_on_counts_is_fair(law):
    counts = np.arange(min(law.support()[1], 20_000) + 1.0)
    mean, variance = law.mean(), law.var()
    for size in (*SIZES[:-1], *-SIZES[:-1]):
        logs = np.array([count_log_ratio(x, mean, variance, size) for x in counts])

        assert np.exp(logs + law.logpmf(counts)).sum() == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("settings", "draw"),
    [
        (KNOWN_Z, lambda random, size: random.normal(size=size)),
        ({"test": "poisson", "expected": 3}, lambda random, size: random.poisson(3, size)),
        ({"test": "binomial", "null": 0.9}, lambda random, size: random.binomial(1, 0.9, size)),
        ({"test": "e-value"}, lambda random, size: np.exp(random.normal(size=size) / 2 - 1 / 8)),
    ],
)
def test_a_known_baseline_keeps_the_promise_even_for_identical_streams(settings, draw):
    watching = Family(
        "f", [Hypothesis("h", max_streams=2, **settings)], procedure="watch", alpha=0.5, period=250
    )
    values = draw(np.random.default_rng(0), 200_000)

    made = watching.observe(np.repeat(values, 2), stream=np.arange(400_000) % 2)

    budget = 0.5 * 200_000 / 250
    assert 0.2 * budget < sum(d.decision == "reject" for d in made) < budget
    assert {d.guarantee for d in made} == {"exact"}


@pytest.mark.parametrize("name", benchmark.LEARNED)
def test_a_learned_baseline_stays_within_twice_the_budget(name):
    families = 4  # Each is allowed one false alarm, so this catches only a gross excess.

    alarms = benchmark.share_of_budget("learned", name, families) * families

    assert stats.poisson.sf(alarms - 1, 2 * families) > 0.01


@pytest.mark.parametrize("settings", [KNOWN_Z, {"test": "t"}])
@pytest.mark.parametrize("shift", [3, -3])
def test_a_change_gives_one_alarm_and_one_resolution_and_then_rearms(settings, shift):
    x = noise(1_500)
    x[600:660] += shift
    x[1_000:1_060] += shift

    made = family(**settings).observe(x, time=np.arange(1_500).astype("datetime64[h]"))

    assert story(made) == [(r, what, False) for r in (1, 2) for what in ("reject", "resolve")]
    first, over, second, _ = made
    assert 600 < first.n < 608
    assert abs(first.onset_n - 601) <= 3
    assert (first.time - first.onset).total_seconds() == 3_600 * (first.n - first.onset_n)
    assert 660 < over.n < 675
    assert over.estimate == pytest.approx(shift, abs=0.4)
    assert second.n - 1_000 <= first.n - 600 + 2, "the first change must not dull the baseline"
    assert len({d.id for d in made}) == 4


@pytest.mark.parametrize("settings", [KNOWN_Z, {"test": "t"}])
def test_one_detector_finds_both_a_spike_and_a_small_shift(settings):
    x = noise(4_000)
    x[1_500] += 12
    x[3_000:] += 0.5

    spike, shift = [d for d in family(**settings).observe(x) if d.decision == "reject"]

    assert (spike.n, spike.onset_n) == (1_501, 1_501)
    assert 3_000 < shift.n < 3_250


def test_the_untested_direction_raises_nothing():
    x = noise(1_000)
    x[500:] -= 5

    assert family(direction="greater", **KNOWN_Z).observe(x) == []


def test_a_lasting_shift_becomes_the_new_normal_but_a_stated_baseline_never_moves():
    x = noise(3_000) + 1e9
    x[500:] += 5
    x[2_000:] -= 5

    learned = family(test="t", adapt_after=100).observe(x)

    assert story(learned) == [
        (1, "reject", False),
        (1, "resolve", True),
        (2, "reject", False),
        (2, "resolve", True),
    ]
    assert (learned[1].reason, learned[1].n - learned[0].n) == ("horizon", 100)
    assert learned[2].baseline - 1e9 == pytest.approx(5, abs=0.2)
    known = family(null=1e9, **KNOWN_Z).observe(x)
    assert [(d.decision, d.n // 100) for d in known] == [("reject", 5), ("resolve", 20)]


def test_an_all_zero_stream_warms_up_alarms_once_and_stays_quiet_on_the_zeros_after():
    watching = family(period=52, test="poisson", season=52)
    assert watching.observe([0] * 103) == []
    assert watching.status()[0].state == "warming-up"

    made = watching.observe([0] * 50 + [1] + [0] * 50 + [4, 6, 3] + [0] * 400)

    assert [(d.decision, d.n < 230) for d in made] == [("reject", True), ("resolve", True)]
    assert made[0].onset_n == 205


def test_a_constant_level_can_raise_an_alarm():
    made = family(test="t").observe([7.0] * 300 + [9.0] * 3 + [7.0] * 300)

    assert [(d.decision, d.n) for d in made] == [("reject", 301), ("resolve", 308)]


def test_a_routine_spike_stops_raising_alarms_but_a_larger_one_still_does():
    x = noise(6_000)
    x[300::300] += 20
    x[5_850] += 80

    alarms = [d.n - 1 for d in family(test="t").observe(x) if d.decision == "reject"]

    assert len(alarms) <= 4
    assert alarms[-1] == 5_850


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
    hits = streams.successes(np.random.default_rng(0), (1, 4_000), chance, trials)[0]
    watching = family(test="binomial", trials=trials)
    watching.observe(hits)

    (retired,) = watching.retire("h")

    assert retired.baseline == pytest.approx(hits.mean() / trials, abs=0.015)


def test_the_outbreak_configuration_on_seasonal_overdispersed_counts():
    factor = np.ones((16, 520))
    factor[:8, 300:306] = 5
    counts = streams.counts(
        np.random.default_rng(0), (16, 520), 30, dispersion=4, swing=1, factor=factor
    )

    made = Family.from_config(ROOT / "config" / "outbreaks.toml").observe(
        counts.T.ravel(), stream=np.arange(16 * 520) % 16
    )

    alarms = sorted((int(d.stream), 300 < d.n <= 306) for d in made if d.decision == "reject")
    assert alarms == [(stream, True) for stream in range(8)]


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

    assert last_evidence(unruly) < last_evidence(plain) / 100


@pytest.mark.parametrize("seed", range(4))
def test_the_rebound_from_a_first_holiday_does_not_pass_for_dispersion(seed):
    random = np.random.default_rng(seed)
    counts = streams.counts(random, (1, 153), 1_000, dispersion=20, swing=0.5, rho=0.9)[0]
    counts[51:53] //= 3
    counts[150:] *= 4

    made = family(test="poisson", season=52, direction="greater").observe(counts)

    assert [d.n for d in made] == [151]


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


def test_retiring_a_stream_resolves_its_open_alarm():
    watching = family(**KNOWN_Z)
    watching.observe(20)

    assert [(d.decision, d.reason) for d in watching.retire("h")] == [
        ("resolve", "operator"),
        ("accept", "operator"),
    ]
    assert watching.observe([0] * 20 + [20]) == []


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


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"test": "t", "period": None}, 'needs "period"'),
        ({"test": "signed-rank"}, "cannot watch for changes"),
        ({"test": "z"}, 'use test "t" to learn it'),
        ({"test": "t", "alternative": 1}, 'does not take "alternative" under "watch"'),
        ({"test": "poisson", "expected": 2, "season": 7}, "is for a learned baseline"),
        ({"test": "t", "season": "fortnight"}, "is not a duration"),
        ({"test": "poisson", "lateness": "1h"}, 'needs "bucket"'),
        (
            {"test": "poisson", "bucket": "day", "timezone": "Europe/Berln"},
            'Did you mean "Europe/Berlin"',
        ),
    ],
)
def test_a_bad_design_is_refused(settings, message):
    with pytest.raises(ConfigError, match=message):
        family(**settings)
