"""Each stage of the learned detector alone."""

import math

import numpy as np
import pytest
from scipy import stats

from monitor.watch import laws
from monitor.watch.laws import COUNT, LEVEL, RATE
from monitor.watch.learned import calibration, episode
from monitor.watch.learned.forecast import profile, smooth
from monitor.watch.learned.forecast.baseline import Forecast
from monitor.watch.learned.settings import Settings
from monitor.watch.learned.views import scores
from monitor.watch.learned.views.names import ALONE, STUCK, WINDOWS
from tools import streams


def blank(layout):
    return np.zeros(1, layout).view(np.recarray)[0]


def settings_of(memory=2_000):
    return Settings(float(LEVEL), sign=0.0, memory=float(memory), warmup=0.0, adapt_after=250.0)


@pytest.mark.parametrize(
    ("law", "trials"),
    [
        *((stats.poisson(mean), None) for mean in (0.1, 3, 200)),
        *((stats.binom(trials, p), trials) for trials, p in ((30, 0.45), (500, 0.01), (500, 0.99))),
        *((stats.nbinom(size, p), None) for size, p in ((2, 0.1), (20, 0.5))),
    ],
)
def test_a_counts_score_is_that_of_its_mid_p_tail(law, trials):
    counts, (mean, variance) = np.arange(1_000.0), law.stats()
    above, below = law.sf(counts) + law.pmf(counts) / 2, law.cdf(counts) - law.pmf(counts) / 2
    exact = np.where(above < below, stats.norm.isf(above), stats.norm.ppf(below))
    in_tail = (abs(exact) > 1.5) & (abs(exact) < 7)
    weight, kind = (float(trials), RATE) if trials else (1.0, COUNT)

    found = [laws.count_score(x - mean, mean, variance, weight, kind) for x in counts[in_tail]]

    assert len(found) > 3
    assert found == pytest.approx(exact[in_tail], abs=0.15)


def test_an_overdispersed_rate_of_a_half_has_the_same_tail_on_both_sides():
    law = stats.betabinom(50, 12, 12)

    rise, fall = (laws.count_score(excess, *law.stats(), 50.0, RATE) for excess in (18.0, -18.0))

    assert rise == pytest.approx(-fall)
    assert rise == pytest.approx(stats.norm.isf(law.sf(43) + law.pmf(43) / 2), abs=0.15)


@pytest.mark.parametrize("seed", range(3))
def test_the_smooth_fit_without_forgetting_is_least_squares(seed):
    random, steps = np.random.default_rng(seed), np.arange(-99.0, 1)
    design = np.column_stack([steps**0, steps, np.cos(steps / 4), np.sin(steps / 4)])
    values = design @ [5, 0.1, 2, -1] + random.normal(size=100)
    information = random.uniform(0.5, 2, 100)
    fit, gains, priors, settings = np.zeros(20), np.zeros(4), np.full(4, 1e7), settings_of(math.inf)

    smooth.start.py_func(fit, priors, 0.0)
    for row, value, weight in zip(design, values, information, strict=True):
        smooth.move_on.py_func(fit, 4, 1.0, 1.0, settings)
        mean, doubt = smooth.project.py_func(fit, row * [1, 0, 1, 1], gains)
        move = (value - mean) * doubt / (doubt + 1 / weight)
        smooth.absorb.py_func(fit, gains, priors, doubt, move, weight, math.inf)

    covariance = np.linalg.inv(design.T * information @ design)
    assert fit[:4] == pytest.approx(covariance @ (design.T * information) @ values, abs=1e-4)
    assert fit[4:] == pytest.approx(covariance.ravel(), abs=1e-5)


def slot_after(*shown, disturbed=False):
    """Each visit is one observation with unit noise. Only the last can be disturbed."""
    visit, slot = blank(profile.VISIT), blank(profile.SLOT)
    for turn, value in enumerate(shown):
        visit.turns = turn
        profile.note(visit, float(value), 1.0, 1.0, disturbed and turn == len(shown) - 1)
        profile.conclude(visit, slot, 1.0, 8.0)
    return slot


def test_visits_that_agree_are_averaged_and_three_settle_a_slot():
    assert profile.is_unsettled(slot_after(20, 21))
    assert not profile.is_unsettled(slot := slot_after(20, 21, 22))
    assert (slot.effect, profile.weight_of(slot)) == pytest.approx((21, 3), rel=0.02)


@pytest.mark.parametrize(("disturbed", "most"), [(False, 2), (True, 0)])
def test_a_visit_that_disagrees_becomes_the_rival_and_hardly_moves_the_effect(disturbed, most):
    slot = slot_after(20, 20, 20, 100, disturbed=disturbed)

    assert profile.rival_of(slot) == pytest.approx(100, rel=0.004)
    assert not profile.is_unsettled(slot)
    assert 20 <= slot.effect <= 20 + most


def test_a_rival_that_recurs_changes_places_with_the_effect():
    slot = slot_after(20, 20, 20, 100, 102)

    assert (slot.effect, profile.rival_of(slot)) == pytest.approx((101, 20), abs=2)
    assert profile.is_unsettled(slot)


def test_a_rival_is_forgotten_after_an_ordinary_visit():
    assert slot_after(20, 20, 20, 100, 20, 100).effect < 25


@pytest.mark.slow
@pytest.mark.parametrize("rho", [0, 0.5])
def test_window_scores_of_normal_residuals_are_nearly_standard(rho):
    views, counts, settings, seen = blank(scores.SCORES), np.zeros((1, 1)), settings_of(), []
    forecast = Forecast(0.0, 1.0, 0.0, float(rho), math.inf, 0.0, 0.0, 1.0, 0.0, 1.0)

    for value in streams.ar1(np.random.default_rng(0), (1, 20_000), rho)[0]:
        scores.update(views, counts, forecast, value, 0.0, settings)
        scores.learn(views, settings, True)
        seen.append(views["scores"][:WINDOWS].copy())

    sds = np.std(seen[2_000:], axis=0)
    assert sds[:-1] == pytest.approx(1, abs=0.12)
    assert 0.7 < sds[-1] < 1.2


def p_after(values, score):
    """The p-value of a lone observation's score, for a stream whose scores so far were these."""
    known = calibration.Knowledge(
        blank(calibration.CRESTS),
        np.zeros(calibration.TAILS, calibration.TAIL),
        blank(calibration.POOL),
        calibration.priors_of(LEVEL),
        np.zeros(calibration.SHAPES),
        1e5,
        1e5,
        0.0,
        1e-6,
        0,
    )
    views = blank(scores.SCORES)
    for value in values:
        views.scores[ALONE], views.reach = value, abs(value)
        calibration.begin_step(known)
        calibration.learn(known, views, False, False)
    return calibration.p_value(known, ALONE, score)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_p_value_follows_the_tail_that_the_stream_has_shown(seed):
    random = np.random.default_rng(seed)
    normal, heavy = random.normal(size=8_000), random.standard_t(3, 8_000) / 3**0.5

    assert 0.5 < p_after(normal, 4.0) / stats.norm.sf(4) < 5
    assert 0.25 < p_after(heavy, 6.0) / stats.t.sf(6 * 3**0.5, 3) < 4
    assert p_after(heavy, 6.0) > 100 * p_after(normal, 6.0)


@pytest.mark.parametrize("seed", range(3))
def test_one_freak_peak_changes_a_p_value_little(seed):
    plain = np.random.default_rng(seed).normal(size=4_000)
    freak = np.insert(plain, 2_000, [0, 200, 0])

    # It uncovers the next largest peak, but a heavy tail would cost a factor of over 100.
    assert 0.5 < p_after(freak, 5.0) / p_after(plain, 5.0) < 10


def steps_to_recover(residuals, kind=LEVEL, size=8.0, age=1, found_by=ALONE):
    details, views, settings = blank(episode.DETAILS), blank(scores.SCORES), settings_of()
    details["found_by"], details["side"], details["size"], details["age"] = found_by, 1, size, age
    for step, residual in enumerate(residuals, 1):
        views.residual = views.scores[ALONE] = residual
        episode.extend(details, views, 10.0, float(residual), settings, True)
        if episode.has_recovered(details, kind):
            return step
    return None


@pytest.mark.parametrize("size", [3.0, 1e6])
def test_a_few_ordinary_observations_end_an_episode_of_any_size(size):
    assert 3 <= steps_to_recover([0] * 20, size=size) <= 6
    assert 2 <= steps_to_recover([0] * 20, COUNT, size) < steps_to_recover([0] * 20, size=size)


def test_a_long_episode_needs_more_to_end():
    assert steps_to_recover([0] * 20) < steps_to_recover([0] * 20, age=200) <= 12


@pytest.mark.parametrize("residuals", [[8, 0], [8, -50], [4]], ids=["flapping", "wild", "halved"])
def test_an_episode_lasts_while_the_change_keeps_showing(residuals):
    assert steps_to_recover(residuals * 50) is None


def test_a_stuck_value_has_recovered_as_soon_as_it_moves():
    assert steps_to_recover([0], found_by=STUCK) == 1
