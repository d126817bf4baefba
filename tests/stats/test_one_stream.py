"""Single streams at the edges of their tests: limits, intervals, skew and vectors."""

import numpy as np
import pytest
from scipy import stats

from monitor import Family, Hypothesis
from monitor.stats.kinds.counts import BinomialModel
from tests.support.simulation import assert_rate_within
from tools.experiments import SKEWED, rejections

FIVE_LOOKS = [20, 40, 60, 80, 100]


def decide(values, checkpoints=None, paths=None, **settings):
    rules = {"checkpoints": checkpoints} if checkpoints else {}
    family = Family("f", [Hypothesis("h", **settings)], max_instances=paths, **rules)
    instance = paths and np.repeat(np.arange(paths), len(values) // paths)
    return family.observe(values, instance=instance)


@pytest.mark.parametrize(("last", "decision"), [(500, "reject"), (8, "accept")])
def test_a_record_that_passes_max_expected_is_tested(last, decision):
    settings = {"test": "poisson", "expected": 7, "max_expected": 20, "direction": "greater"}

    (made,) = decide([7, 6, last], **settings)

    assert (made.decision, made.n) == (decision, 3)


@pytest.mark.slow
@pytest.mark.parametrize("direction", ["greater", "less", "two-sided"])
def test_a_record_far_past_max_expected_keeps_the_level(direction):
    random = np.random.default_rng(1)
    hypothesis = Hypothesis("h", test="poisson", expected="x", max_expected=10, direction=direction)
    expected = np.tile([4, 300], 4_000)

    made = Family("f", [hypothesis], max_instances=4_000).observe(
        random.poisson(expected), expected=expected, instance=np.arange(8_000) // 2
    )

    assert len(made) == 4_000
    assert_rate_within(len(rejections(made)), 4_000, 0.05)


@pytest.mark.parametrize("direction", ["greater", "two-sided"])
@pytest.mark.parametrize("test", ["binomial", "poisson"])
def test_an_interval_leaves_the_null_out_exactly_when_it_is_rejected(test, direction):
    random, null = np.random.default_rng(2), 0.2
    settings = {"null": null} | ({"expected": 1} if test == "poisson" else {})
    values = random.binomial(1, 0.3, 20_000) if test == "binomial" else random.poisson(0.3, 20_000)

    made = decide(values, FIVE_LOOKS, 200, test=test, direction=direction, **settings)

    assert 40 < len(rejections(made)) < 180
    for each in made:
        assert (each.decision == "reject") == (each.interval[0] > null)
    misses = [not d.interval[0] <= 0.3 <= (d.interval[1] or np.inf) for d in made]
    assert_rate_within(sum(misses), 200, 0.05)


def test_binomial_seldom_needs_its_incomplete_beta_function(monkeypatch):
    """Its cost grows with n, and is wasted while the evidence is plainly under 1."""
    evaluated, mixture = [], BinomialModel.mixture_log_ratio

    def counted(model, count, *rest):
        evaluated.append(np.size(count))
        return mixture(model, count, *rest)

    monkeypatch.setattr(BinomialModel, "mixture_log_ratio", counted)

    assert not decide(np.random.default_rng(3).random(10**6) < 0.3, test="binomial", null=0.3)
    assert sum(evaluated) < 20_000


@pytest.mark.parametrize("experiment", SKEWED, ids=lambda each: each.name)
def test_t_on_skewed_values_says_so_when_it_rejects(experiment):
    made = rejections(experiment.decisions(np.random.default_rng(4), 300))

    warned = [d for d in made if d.warnings]
    assert_rate_within(len(made) - len(warned), 300, 0.05)
    assert len(warned) > 20
    assert {(*d.warnings, d.guarantee) for d in warned} == {("normality", "approximate")}


def test_t_on_normal_values_seldom_warns():
    made = decide(np.random.default_rng(5).normal(100, 5, 90_000), [300], 300, test="t", null=100)

    assert sum(bool(d.warnings) for d in made) <= 3


def test_a_quantile_is_the_binomial_test_on_the_values_above_it():
    ms = np.random.default_rng(6).lognormal(4, 1, 20_000)
    common = {"direction": "greater"}

    (quantile,) = decide(ms, test="quantile", quantile=0.99, null=400, **common)
    (binomial,) = decide(ms > 400, test="binomial", null=0.01, **common)

    assert (quantile.n, quantile.p_value) == (binomial.n, pytest.approx(binomial.p_value))
    assert quantile.estimate == pytest.approx(np.quantile(ms[: quantile.n], 0.99), rel=0.25)


def test_a_contrast_is_the_t_test_on_its_combination():
    vectors = np.random.default_rng(7).normal([1, 2, 4], 1, (30, 3))
    settings = {"vector": ["a", "b", "c"], "contrast": [1, -2, 1], "null": 0.2}

    (made,) = decide(vectors, [30], test="hotelling", **settings)

    expected = stats.ttest_1samp(vectors @ [1, -2, 1], 0.2)
    assert (made.statistic, made.p_value) == pytest.approx(tuple(expected), rel=2e-3)


def test_a_point_null_sees_a_move_against_the_correlation_that_no_component_shows():
    random = np.random.default_rng(8)
    vectors = random.normal(size=(100, 1)) + random.normal([0.05, -0.05], 0.05, (100, 2))

    (made,) = decide(vectors, test="hotelling", vector=["a", "b"])

    assert (made.decision, made.guarantee) == ("reject", "exact")
    assert not decide(vectors[:, 0], test="t")
    assert not decide(vectors[:, 1], test="t")
