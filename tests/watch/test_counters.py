import numpy as np
import pytest

from monitor import ConfigError, Family, Hypothesis
from tests.support.watching import alarms, assert_batching_changes_nothing, days, watching

pytestmark = pytest.mark.filterwarnings("ignore:.*set aside")
LENGTH, AT = 400, 350


def increases(totals, numbers=None, test="poisson", **keys):
    """What the detector was given, as values and weights."""
    family, seen = watching(test=test, counter=True, **{"step": "day"} | keys), []
    family._machine.observers.append(
        lambda each: seen.extend(map(tuple, each.values[each.fates == 0, :2].tolist()))
    )
    family.observe(totals, time=days(numbers or range(len(totals))))
    return seen


@pytest.mark.parametrize(
    ("totals", "numbers", "keys", "expected"),
    [
        ([5, 7, 7, 10], None, {}, [(2, 1), (0, 1), (3, 1)]),
        ([90, 95, 2, 6, 9], None, {}, [(5, 1), (4, 1), (3, 1)]),
        ([90, 95, 0, 0, 110, 115], None, {}, [(5, 1), (0, 1), (5, 1)]),
        ([90, 95, 80, 84, 96, 99], None, {}, [(5, 1), (4, 1), (3, 1)]),
        ([0, 5, 20, 25], [0, 1, 4, 5], {}, [(5, 1), (15, 3), (5, 1)]),
        ([0, 5, 20, 25], [0, 1, 4, 5], {"season": "week"}, [(5, 1), (5, 1)]),
        ([0, 5, 20, 25], [0, 1, 4, 5], {"step": None}, [(5, 1)]),
        ([0, 5, 900, 905], [0, 1, 90, 91], {}, [(5, 1), (5, 1)]),
        ([0, 5, 9, 0, 5, 9, 12], [0, 1, 2, 0, 1, 2, 3], {}, [(5, 1), (4, 1), (3, 1)]),
        ([0, 5, 9, 105, 109, 112], [0, 1, 2, 1, 2, 3], {}, [(5, 1), (4, 1), (3, 1)]),
        ([0, 5, 9, 40, 43], [0, 1, 2, 2, 3], {}, [(5, 1), (4, 1), (34, 1)]),
        ([0, 5, 900, 9], [0, 1, 1, 2], {}, [(5, 1), (4, 1)]),
        ([50, 55, 3, 59, 62], [0, 1, 1, 2, 3], {}, [(5, 1), (3, 1)]),
        ([0, 5, 10, 15, 20, 23], [0, 4, 2, 3, 4, 5], {}, [(5, 4), (3, 1)]),
        ([0, 5, 7, 9], [0, 1, 1.2, 2], {}, [(5, 1), (4, 1)]),
        ([0.1, 0.2, 0.3, 0.6], [0, 1, 2, 5], {"test": "t"}, [(0.1, 0)] * 2 + [(0.3 / 3, 0)]),
    ],
    ids=[
        *("plain", "reset", "wrong readings", "downward correction", "gap", "gap in a season"),
        *("gap with no step", "long gap", "resent", "revised"),
        *(
            "added to",
            "wrongly raised",
            "wrongly lowered",
            "dated too late",
            "two in a step",
            "fractions",
        ),
    ],
)
def test_the_increases_that_are_tested(totals, numbers, keys, expected):
    assert increases(totals, numbers, **keys) == expected


def test_a_gap_that_comes_every_week_is_tested():
    numbers = [day for day in range(21) if day % 7 < 5]

    assert (30, 3) in increases([10 * day for day in numbers], numbers, season="week")


@pytest.mark.parametrize("test", ["poisson", "t"])
@pytest.mark.parametrize("step", ["day", None])
def test_only_the_true_rise_is_an_alarm_in_any_batching(test, step):
    random, numbers = np.random.default_rng(0), np.arange(LENGTH)
    totals = np.cumsum(random.poisson(np.where(numbers == AT, 300, 100))) * (
        1 + 0.1 * (test == "t")
    )
    totals[150:] -= totals[149]
    totals[200:] -= 250
    totals[230] = 0
    kept = ~np.isin(numbers, [100, 260, 261, 262, *range(280, 300)])

    found = assert_batching_changes_nothing(
        lambda: watching("1 per 50y", test, step=step, counter=True),
        totals[kept],
        random,
        time=days(numbers[kept]),
    )

    assert [each.time.date() for each in alarms(found)] == [days(AT).item().date()]


def test_a_rate_takes_two_totals_and_needs_no_times():
    hypothesis = Hypothesis("h", test="binomial", null=0.01, trials="all", counter=True)
    family = Family("f", [hypothesis], procedure="watch", period=100)

    (alarm,) = family.observe([900, 901, 0, 1, 31], trials=[1_000, 1_100, 50, 150, 250])

    assert (alarm.n, alarm.estimate) == (3, pytest.approx(0.29))


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"bucket": "day"}, 'Use "step"'), ({"test": "binomial"}, 'needs "trials"')],
)
def test_a_counter_that_makes_no_sense_is_refused(keys, message):
    with pytest.raises(ConfigError, match=message):
        watching(counter=True, **keys)
