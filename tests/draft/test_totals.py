"""A running total is tested on its increases, and a level that grows is not one."""

from datetime import timedelta

import numpy as np
import pytest

from tests.cases.exports import NOON, table
from tests.support.drafting import drafted

RANDOM, STEPS = np.random.default_rng(0), np.arange(400)
MINUTES, DAYS, MONTHS = timedelta(minutes=5), timedelta(1), timedelta(30.44)
EVENTS, SECONDS = np.cumsum(RANDOM.poisson(100, 400)), np.cumsum(RANDOM.normal(60, 2, 400))


def with_a_reset(total):
    return total - total[199] * (STEPS >= 200)


def hypotheses(directory, step, **columns):
    times = [NOON + at * step for at in STEPS] if step else [""] * len(STEPS)
    body = zip(times, *columns.values(), strict=True)
    (data := directory / "data.csv").write_text(table("|".join(["time", *columns]), body))
    return drafted(data).hypotheses


TOTALS = {
    "events since long ago": (MINUTES, 10**7 + EVENTS, "poisson"),
    "a reset": (MINUTES, with_a_reset(10**7 + EVENTS), "poisson"),
    "seconds": (MINUTES, 10**6 + SECONDS, "t"),
    "seconds with a reset": (DAYS, with_a_reset(10**6 + SECONDS), "t"),
    "corrections": (DAYS, 10**5 + EVENTS - 130 * (STEPS // 50), "poisson"),
    "rare events": (MINUTES, np.cumsum(RANDOM.poisson(0.1, 400)), "poisson"),
    "no times": (None, EVENTS, "poisson"),
}
LEVELS = {
    "a population": (MONTHS, np.round(10**8 * 1.001**STEPS)),
    "an economy": (None, 10**9 * np.exp(np.cumsum(RANDOM.normal(0.03, 0.01, 400)))),
    "a noisy trend": (DAYS, np.round(10**6 + 500 * STEPS + RANDOM.normal(0, 30, 400))),
    "a noisy trend by the minute": (MINUTES, 10 * STEPS + RANDOM.normal(50, 1, 400)),
    "a smooth trend": (DAYS, 1_000 * 1.002**STEPS),
    "a leak that is cleared": (MINUTES, 500 + 5 * (STEPS % 50) + RANDOM.random(400)),
    "a setting": (MINUTES, 10 + STEPS // 60),
    "spikes": (MINUTES, 20 * (STEPS % 30 == 0)),
}


@pytest.mark.parametrize("case", TOTALS)
def test_a_running_total_gets_a_test_of_its_increases(tmp_path, case):
    step, values, test = TOTALS[case]

    found = hypotheses(tmp_path, step, value=values)["value"]

    assert (found.get("counter"), found["test"]) == (True, test)


@pytest.mark.parametrize("case", LEVELS)
def test_a_level_is_no_running_total(tmp_path, case):
    step, values = LEVELS[case]

    assert "counter" not in hypotheses(tmp_path, step, value=values)["value"]


def test_a_name_settles_what_the_values_leave_open(tmp_path):
    found = hypotheses(tmp_path, DAYS, cumulative=10**6 + 7 * STEPS, subscribers=10**6 + EVENTS)

    assert [each.get("counter") for each in found.values()] == [True, None]


def test_one_running_total_can_be_out_of_another(tmp_path):
    errors = np.cumsum(RANDOM.poisson(2, 400))

    (found,) = hypotheses(tmp_path, MINUTES, errors_total=errors, requests_total=EVENTS).values()

    assert (
        found.items() >= {"counter": True, "test": "binomial", "trials": "requests_total"}.items()
    )
