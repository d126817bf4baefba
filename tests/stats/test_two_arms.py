"""Two arms on the data that they really get: skewed, drifting, ramped up, lopsided or absent."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import stats

from monitor import ConfigError, Every, Family, Hypothesis
from monitor.stats.base import P
from tests.support.simulation import assert_rate_within
from tools import experiments
from tools.catalogue import CONVERSIONS, run
from tools.experiments import ALIKE, ARMS, AT_THE_MARGIN, EFFECTS, Experiment, rejections


def over(listed):
    return pytest.mark.parametrize("experiment", listed, ids=lambda each: each.name)


def family(test, checkpoints=None, rules=(), **settings):
    hypothesis = Hypothesis("h", test=test, **ARMS, **settings)
    return Family("f", [hypothesis], checkpoints=checkpoints or Every(), **dict(rules))


@over(ALIKE)
@pytest.mark.parametrize("looks", [None, 10])
def test_alike_arms_raise_few_alarms_that_carry_no_warning(experiment, looks):
    made = experiment.decisions(np.random.default_rng(1), 150, looks and experiment.looks(looks))

    assert_rate_within(sum(not d.warnings for d in rejections(made)), 150, 0.05)


@over(AT_THE_MARGIN)
def test_harm_at_the_margin_seldom_passes(experiment):
    made = experiment.decisions(np.random.default_rng(2), 150)

    assert_rate_within(sum(d.decision == "accept" for d in made), 150, 0.05)


@pytest.mark.slow
@over(EFFECTS[1:])
def test_an_effect_needs_little_more_than_the_fixed_sample(experiment):
    longer = replace(experiment, length=8 * experiment.length)

    sizes = [d.n for d in rejections(longer.decisions(np.random.default_rng(3), 100))]

    assert len(sizes) == 100
    assert np.mean(sizes) - 2 * stats.sem(sizes) < 1.3 * experiment.length


@pytest.mark.parametrize("odds", [0.1, 1, 9])
def test_the_level_on_rates_holds_over_every_outcome_of_four_blocks_with_drift(odds):
    outcomes = np.array(list(product(range(2), repeat=16)), dtype=float)
    odds = np.repeat(odds * np.array([1, 3, 0.5, 1]), 4)
    chances = stats.bernoulli.pmf(outcomes, odds / (1 + odds)).prod(axis=1)
    plan = CONVERSIONS.plan("two-sided", trials=1, share="field", alternative=6)
    rows = np.zeros((len(outcomes), 17, 4))
    rows[:, :16, 0], rows[:, :, 2] = outcomes, np.arange(17) % 2
    rows[:, :, 3] = 0.5 + np.arange(17) // 4 / 100  # A new share ends a block.

    p = run(plan, rows)[0][:, :, P].min(axis=1)

    assert p.min() < 0.02
    for level in np.unique(p):
        assert chances[p <= level].sum() <= level * (1 + 1e-9)


def test_one_look_at_means_is_a_little_stricter_than_the_randomisation_test():
    random = np.random.default_rng(0)
    arm = np.arange(24) % 2
    x = random.normal(0.6 * arm)

    (made,) = family("t", [24], direction="greater").observe(x, arm=arm)

    shuffled = random.permuted(np.tile(x, (100_000, 1)), axis=1) @ arm
    assert 1 <= made.p_value / (shuffled >= x @ arm).mean() < 2
    assert made.estimate == pytest.approx(x[1::2].mean() - x[::2].mean())
    assert (made.n_control, made.n_treatment, made.guarantee) == (12, 12, "approximate")


def test_one_look_at_rates_lies_between_fishers_p_and_the_next_lower():
    made = family("binomial", [2], trials="field", direction="greater")

    (made,) = made.observe([20, 35], trials=[400, 400], arm=[0, 1])

    fisher = stats.hypergeom(800, 55, 400)
    assert fisher.sf(35) < made.p_value < fisher.sf(34)
    assert made.estimate == pytest.approx(35 * 380 / (20 * 365))


@pytest.mark.parametrize(("test", "share"), list(product(["binomial", "t"], [0.5, 0.05])))
def test_an_outright_failure_after_a_long_calm_is_noticed_within_250_failures(test, share):
    random = np.random.default_rng(4)
    arm = (random.random(120_000) < share).astype(int)
    is_broken = (np.arange(120_000) >= 100_000) & (arm == 1)
    failed = is_broken | (random.random(120_000) < 0.02)

    (made,) = family(test).observe(failed, arm=arm)

    assert made.decision == "reject"
    assert 0 < is_broken[: made.n].sum() <= 250


@pytest.mark.parametrize("test", ["binomial", "t"])
def test_the_statistic_is_as_new_as_n(test):
    random = np.random.default_rng(5)
    arm, values = np.arange(5_001) % 2, random.integers(2, size=5_001)
    sequential, single = family(test), family(test, [5_001])

    sequential.observe(values, arm=arm)
    (now,), (once,) = sequential.retire("h"), single.observe(values, arm=arm)

    assert (now.n, now.n_control, now.n_treatment) == (5_001, 2_501, 2_500)
    assert now.statistic == pytest.approx(once.statistic, abs=0.15)


@pytest.mark.parametrize("test", ["binomial", "t", "quantile"])
@pytest.mark.parametrize("only", [0, 1])
def test_one_arm_alone_is_never_accepted(test, only):
    settings = {"quantile": 0.5} if test == "quantile" else {}

    (made,) = family(test, [100], **settings).observe(np.arange(100) % 2, arm=[only] * 100)

    assert (made.decision, made.reason) == ("inconclusive", "horizon")
    assert made.warnings == [f"empty {'control' if only else 'treatment'} arm"]


@pytest.mark.parametrize("test", ["binomial", "t"])
def test_an_arm_that_closes_is_reported_and_the_others_drift_is_no_effect(test):
    random = np.random.default_rng(6)
    arm = np.r_[random.integers(2, size=2_000), np.zeros(4_000, int)]
    values = random.random(6_000) < np.repeat([0.1, 0.9, 0.9], 2_000)

    (made,) = family(test, [6_000]).observe(values, arm=arm)

    assert (made.decision, made.warnings) == ("inconclusive", ["closed treatment arm"])


@pytest.mark.parametrize("test", ["binomial", "t"])
def test_one_arm_sent_after_the_other_is_still_compared(test):
    random = np.random.default_rng(7)
    arm = np.repeat([0, 1], 2_000)

    (made,) = family(test).observe(random.random(4_000) < 0.1 + 0.1 * arm, arm=arm)

    assert made.decision == "reject"


@pytest.mark.parametrize(("treated", "warnings"), [(0.5, []), (0.46, ["sample ratio"])])
def test_arms_are_checked_against_the_share(treated, warnings):
    experiment = Experiment("", {"test": "t", "share": 0.5}, experiments.normal, treated, 10_000)

    made = experiment.decisions(np.random.default_rng(8), 20, [10_000])

    assert [d.warnings for d in made] == [warnings] * 20


def test_a_covariate_narrows_the_interval_and_keeps_the_effect():
    random = np.random.default_rng(9)
    arm, before = random.integers(2, size=4_000), random.normal(size=4_000)
    after = 3 * before + 0.2 * arm + random.normal(size=4_000)

    (plain,) = family("t", [4_000]).observe(after, arm=arm)
    (adjusted,) = family("t", [4_000], covariate="x").observe(after, arm=arm, covariate=before)

    fitted = np.linalg.lstsq(np.c_[arm, before, np.ones(4_000)], after)[0][0]
    assert adjusted.estimate == pytest.approx(fitted, abs=0.01)
    assert np.ptp(adjusted.interval) == pytest.approx(np.ptp(plain.interval) / 10**0.5, rel=0.1)


@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_a_ratio_metric_is_the_total_over_the_total(scale):
    random = np.random.default_rng(10)
    arm, views = random.integers(2, size=20_000), 1 + random.poisson(8, 20_000)
    clicks = random.binomial(views, random.beta(2 + arm, 10 - arm))

    made = family("t", [20_000], denominator="x", scale=scale)
    (made,) = made.observe(clicks, arm=arm, denominator=views)

    truth = 1 / 12 if scale == "difference" else 1.5
    assert made.estimate == pytest.approx(truth, rel=0.05)
    assert made.interval[0] < truth < made.interval[1]


def test_a_slower_tail_is_found_by_the_quantile_that_it_moves():
    random = np.random.default_rng(11)
    arm = (random.random(40_000) < 0.2).astype(int)
    ms = random.lognormal(4, 0.3, 40_000) * np.where(random.random(40_000) < 0.02 * arm, 3, 1)

    (tail,) = family("quantile", quantile=0.99, scale="ratio").observe(ms, arm=arm)

    assert (tail.decision, tail.estimate > 1.1) == ("reject", True)
    assert not family("quantile", quantile=0.25).observe(ms[: tail.n], arm=arm[: tail.n])


class TestMargin:
    @staticmethod
    def outcome(treated_rate, length=40_000, checkpoints=None, **settings):
        random = np.random.default_rng(12)
        arm = random.integers(2, size=length)
        failed = random.random(length) < np.where(arm, treated_rate, 0.05)
        (made,) = family("binomial", checkpoints, **settings).observe(failed, arm=arm)
        return made

    def test_alike_arms_pass_once_the_interval_leaves_the_margin_out(self):
        made = self.outcome(0.05, margin=1.5, direction="greater")

        assert (made.decision, made.reason, made.guarantee) == ("accept", "boundary", "exact")
        assert made.interval[0] < made.estimate < made.interval[1] <= 1.5
        assert made.confidence == pytest.approx(0.9)

    @pytest.mark.parametrize(("rate", "direction"), [(0.15, "greater"), (0.01, "less")])
    def test_harm_fails_on_its_own_side_and_passes_on_the_other(self, rate, direction):
        other = {"greater": "less", "less": "greater"}[direction]

        assert self.outcome(rate, margin=1.5, direction=direction).decision == "reject"
        assert self.outcome(rate, margin=1.5).decision == "reject"
        assert self.outcome(rate, margin=1.5, direction=other).decision == "accept"

    def test_running_out_of_data_is_inconclusive(self):
        made = self.outcome(0.05, 200, [100, 200], margin=1.5, direction="greater")

        assert (made.decision, made.reason) == ("inconclusive", "horizon")

    def test_the_chance_of_any_false_pass_is_bounded_over_the_family(self):
        random, streams, paths, length = np.random.default_rng(13), 10, 100, 600
        hypothesis = Hypothesis(
            "h", test="t", direction="greater", margin=0.5, max_streams=streams, **ARMS
        )
        made = Family(
            "f", [hypothesis], alpha=1e-100, beta=0.1, checkpoints=[length], max_instances=paths
        )
        path, stream, _ = np.indices((paths, streams, length)).reshape(3, -1)
        arm = random.integers(2, size=len(path))

        made = made.observe(random.normal(0.5 * arm), arm=arm, instance=path, stream=stream)

        assert len(made) == paths * streams
        passed = {d.instance for d in made if d.decision == "accept"}
        assert passed
        assert_rate_within(len(passed), paths, 0.1)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"test": "binomial", "margin": 1, **ARMS}, "tolerates nothing"),
        ({"test": "t", "margin": 0, **ARMS}, "tolerates nothing"),
        ({"test": "t", "margin": 2}, '"margin" needs "arm"'),
        ({"test": "t", "share": 5, **ARMS}, "share"),
        ({"test": "quantile", "quantile": 99, **ARMS}, "quantile"),
        ({"test": "binomial", "covariate": "x", **ARMS}, "covariate"),
    ],
)
def test_a_design_that_makes_no_sense_is_refused(settings, cause):
    with pytest.raises(ConfigError, match=cause):
        Family("f", [Hypothesis("h", **settings)])
