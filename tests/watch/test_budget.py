from itertools import pairwise

import numpy as np
import pytest

from monitor import ConfigError, Family, Hypothesis, InputError
from monitor.durations import DAY, MONTH, SECOND, YEAR
from monitor.watch.budget import Budget
from tests.support.watching import alarms, days, observe_rows, watching

DAYS_IN_A_YEAR = YEAR / DAY


@pytest.mark.parametrize(
    ("text", "spacing"),
    [
        ("2 per year", YEAR / 2),
        ("0.5 per day", 2 * DAY),
        (" 3  per month ", MONTH / 3),
        ("1e2 per 100s", SECOND),
        ("1 per 6h", DAY / 4),
    ],
)
def test_a_budget_is_read(text, spacing):
    assert Budget.parse(text).spacing == pytest.approx(spacing)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"budget": "0 per year"}, "not a positive number"),
        ({"budget": "-1 per year"}, "not a positive number"),
        ({"budget": "2/year"}, '"2 per year"'),
        ({"budget": ""}, "not a positive number"),
        ({"budget": "2 per fortnight"}, "is not a duration"),
        ({"budget": "2 per year", "period": 52}, 'stands for "alpha" and "period"'),
        ({"budget": "2 per year", "alpha": 0.1}, 'stands for "alpha" and "period"'),
        ({"budget": "2 per year", "procedure": "step-down"}, '"watch"'),
        ({}, 'needs "period" or "budget"'),
    ],
)
def test_a_bad_budget_is_refused(keys, message):
    with pytest.raises(ConfigError, match=message):
        Family("f", [Hypothesis("h", test="z", sd=1)], **{"procedure": "watch"} | keys)


def test_a_budget_needs_times():
    with pytest.raises(InputError, match=r'`time` is needed.*"budget"'):
        watching().observe(1.0)


def test_the_level_falls_as_streams_join_and_rises_when_one_is_retired():
    family, levels = watching(test="z", step="day", max_streams=1_000), []

    for day, streams in enumerate(["a", "a", "ba", "cdba", "cba"]):
        if day == 4:
            family.retire("h", stream="d")
        family.observe(np.zeros(len(streams)), stream=list(streams), time=days(day))
        levels += [each.level for each in family.status() if each.stream == "a"]

    assert levels == pytest.approx(2 / DAYS_IN_A_YEAR / np.array([1_000, 1, 2, 4, 3]))


def test_each_hypothesis_has_an_equal_part_whatever_its_step():
    steps = {"daily": 1, "weekly": 7}
    hypotheses = [Hypothesis(name, test="z", sd=1, step=f"{n}d") for name, n in steps.items()]
    family = Family("f", hypotheses, procedure="watch", budget="2 per year")

    family.observe({"daily": [0, 0], "weekly": [0, 0]}, time=days([0, 7]))

    levels = [each.level for each in family.status()]
    assert levels == pytest.approx([1 / DAYS_IN_A_YEAR, 7 / DAYS_IN_A_YEAR])


def with_wrong_date(at):
    return lambda numbers, _: np.where(numbers == at, 300_000, numbers)


@pytest.mark.filterwarnings("ignore:.*set aside")
@pytest.mark.parametrize(
    ("step", "timing"),
    [
        ("day", lambda numbers, _: numbers),
        ("day", with_wrong_date(100)),
        (None, lambda numbers, _: numbers),
        (None, lambda numbers, random: np.cumsum(random.exponential(size=len(numbers)))),
        (None, with_wrong_date(100)),
        (None, with_wrong_date(0)),
    ],
    ids=["step", "step and a leap", "even", "irregular", "a leap", "a leap at first"],
)
def test_a_stated_baseline_keeps_its_budget_and_uses_a_fair_part(step, timing):
    random, length = np.random.default_rng(0), 4_000
    family = watching("1 per 20d", "z", step=step, max_streams=20)

    times = days(timing(np.arange(length), random))
    found = alarms(observe_rows(family, random.normal(size=(length, 20)), times))

    allowed = length / 20
    assert 0.4 * allowed < len(found) <= allowed


@pytest.mark.parametrize("test", ["z", "t"])
@pytest.mark.parametrize("per_day", [1, 20])
def test_a_loose_budget_holds_among_a_thousand_streams(test, per_day):
    values = np.random.default_rng(1).normal(size=(400, 1_000))
    family = watching(f"{per_day} per day", test, step="day", max_streams=1_000)

    found = alarms(observe_rows(family, values, days(range(400))))

    assert 0.05 * 400 * per_day < len(found) <= 400 * per_day


@pytest.mark.filterwarnings("ignore:.*(left out|set aside)")
@pytest.mark.parametrize("test", ["z", "t"])
@pytest.mark.parametrize("step", ["day", None])
def test_batching_and_restoring_change_no_decision(test, step):
    random, count = np.random.default_rng(2), 3_000
    streams = random.integers(0, np.minimum(2 + np.arange(count) // 200, 6))
    # There are repeats, gaps and disorder, and streams join as it goes.
    times = days(np.arange(count) // 4 + random.integers(-1, 2, count))
    values = random.normal(size=count) + 8 * (random.random(count) < 0.01)
    whole, parts = (watching("1 per month", test, step=step, max_streams=6) for _ in range(2))

    expected, found = whole.observe(values, stream=streams, time=times), []
    for start, end in pairwise([0, 1, 2, *np.sort(random.choice(count, 40)), count]):
        if end > start:
            part = slice(start, end)
            found += parts.observe(values[part], stream=streams[part], time=times[part])
            parts = Family.restore(parts.snapshot())

    assert len(alarms(expected)) > 5
    assert found == expected
    assert parts.status() == whole.status()
