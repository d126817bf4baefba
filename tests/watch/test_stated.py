"""`watch` against a stated baseline, and the designs that it refuses."""

import numpy as np
import pytest
from scipy import stats

from monitor import ConfigError, Family, Hypothesis
from monitor.watch.bets import SIZES, count_log_ratio
from tests.support.detection import family, noise, story

KNOWN_Z = {"test": "z", "sd": 1}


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


@pytest.mark.parametrize("shift", [3, -3])
def test_a_change_gives_one_alarm_and_one_resolution_and_then_rearms(shift):
    x = noise(1_500)
    x[600:660] += shift
    x[1_000:1_060] += shift

    made = family(**KNOWN_Z).observe(x, time=np.arange(1_500).astype("datetime64[h]"))

    assert story(made) == [(r, what, False) for r in (1, 2) for what in ("reject", "resolve")]
    first, over, second, _ = made
    assert 600 < first.n < 608
    assert abs(first.onset_n - 601) <= 3
    assert (first.time - first.onset).total_seconds() == 3_600 * (first.n - first.onset_n)
    assert 660 < over.n < 675
    assert over.estimate == pytest.approx(shift, abs=0.4)
    assert second.n - 1_000 <= first.n - 600 + 2, "the first change must not dull the baseline"
    assert len({d.id for d in made}) == 4


def test_one_detector_finds_both_a_spike_and_a_small_shift():
    x = noise(4_000)
    x[1_500] += 12
    x[3_000:] += 0.5

    spike, shift = [d for d in family(**KNOWN_Z).observe(x) if d.decision == "reject"]

    assert (spike.n, spike.onset_n) == (1_501, 1_501)
    assert 3_000 < shift.n < 3_250


def test_the_untested_direction_raises_nothing():
    x = noise(1_000)
    x[500:] -= 5

    assert family(direction="greater", **KNOWN_Z).observe(x) == []


def test_a_stated_baseline_never_moves():
    x = noise(3_000) + 1e9
    x[500:2_000] += 5

    made = family(null=1e9, **KNOWN_Z).observe(x)

    assert [(d.decision, d.n // 100) for d in made] == [("reject", 5), ("resolve", 20)]
    assert {d.change for d in made} == {None}


def test_retiring_a_stream_resolves_its_open_alarm():
    watching = family(**KNOWN_Z)
    watching.observe(20)

    assert [(d.decision, d.reason) for d in watching.retire("h")] == [
        ("resolve", "operator"),
        ("accept", "operator"),
    ]
    assert watching.observe([0] * 20 + [20]) == []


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
