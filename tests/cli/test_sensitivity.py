"""What `check` and `simulate` say of a `watch` family."""

import json

import numpy as np
import pytest

from monitor.simulation.sensitivity import sensitivities
from tests.support.watching import alarms, days, observe_rows, watching
from tools.deployment import command

FAMILY = '[[family]]\nname = "f"\nprocedure = "watch"\nbudget = "2 per year"\ntopic = "in"\n'


def seen_by(family):
    return sensitivities(family._machine.plan)[0]


def run(tmp_path, name, keys, *arguments):
    (path := tmp_path / "c.toml").write_text(FAMILY + keys)
    result = command(name, path, *arguments)
    assert result.returncode == 0, result.stderr
    return " ".join(result.stdout.split())


@pytest.mark.parametrize("test", ["z", "t"])
def test_the_figures_are_what_the_family_then_does(test):
    def first_alarms(after):
        family = watching(test=test, step="hour", max_streams=200)
        values = np.vstack([random.normal(size=(1_000, 200)), after])
        found = alarms(observe_rows(family, values, days(np.arange(len(values)) / 24)))
        return list({d.stream: d.n - 1_000 for d in reversed(found) if d.n > 1_000}.values())

    random, seen = (
        np.random.default_rng(5),
        seen_by(watching(test=test, step="hour", max_streams=200)),
    )

    delays = first_alarms(2 + random.normal(size=(200, 200)))
    assert {s.sds: s.delay for s in seen.shifts}[2] == pytest.approx(np.median(delays), rel=0.3)
    # The streams learn their tails together, so all share the luck of one history.
    assert len(first_alarms(np.full((1, 200), 1.2 * seen.spike_sds))) > 100
    assert len(first_alarms(np.full((1, 200), 0.8 * seen.spike_sds))) < 100


def test_more_streams_see_less():
    few, many = (seen_by(watching(step="day", max_streams=count)) for count in (1, 10_000))

    assert few.level == pytest.approx(10_000 * many.level)
    assert few.spike_sds + 1 < many.spike_sds
    assert few.shifts[2].delay < many.shifts[2].delay


@pytest.mark.parametrize(
    ("keys", "sizes"),
    [
        ({"test": "poisson", "expected": 2, "direction": "less"}, [0.5, 1]),
        ({"test": "binomial", "direction": "greater"}, [0.5, 1, 2]),
    ],
)
def test_no_impossible_change_is_claimed(keys, sizes):
    seen = seen_by(watching(step="hour", **keys))

    assert ([each.sds for each in seen.shifts], seen.spike_sds) == (sizes, None)


def test_check_says_what_a_budget_sees(tmp_path):
    text = run(tmp_path, "check", 'test = "poisson"\ndirection = "greater"\nstep = "day"')

    assert "at most 2 false alarms per year" in text
    assert ">= 183 (level 0.005476)" in text
    assert "Sees a single spike of" in text
    assert " days) a lasting rise of 4 sd" in text
    assert (
        "any fall These are rough medians for plain noise around a count of 20, after 1,000" in text
    )


def test_check_prints_no_threshold_for_a_budget_with_no_step(tmp_path):
    text = run(tmp_path, "check", 'test = "t"')

    assert ">=" not in text
    assert "assuming that observations are 1 hour apart" in text


@pytest.mark.parametrize(
    ("keys", "arguments"),
    [('step = "week"', ()), ('step = "month"', ()), ("", ("--step=week",))],
)
def test_simulate_counts_false_alarms_in_the_budgets_span(tmp_path, keys, arguments):
    keys += '\ntest = "z"\nsd = 1\nby = "s"\nmax_streams = 10'

    report = json.loads(run(tmp_path, "simulate", keys, *arguments, "--paths=20", "--json"))

    assert (report["alpha"], report["period"], report["budget"]) == (None, None, "2 per year")
    assert 0.5 < report["false_alarms_per_period"]["value"] < 2
    assert report["assumptions"] == []
    assert report["sensitivity"][0]["spike_sds"] > 2


def test_simulate_warms_up_a_calendar_before_it_measures(tmp_path):
    keys = 'test = "poisson"\nbucket = "1h"\ntimezone = "Europe/Berlin"\nholidays = ["12-25"]\n'
    keys += 'season = ["day", "month"]\nby = "s"\nmax_streams = 2\ntotal = true'
    arguments = "--effect=3", "--per-record=20", "--horizon=50", "--paths=10", "--json"

    report = json.loads(run(tmp_path, "simulate", keys, *arguments))

    assert report["changes"][0]["found"]["value"] == 1
    assert report["changes"][0]["mean_delay"]["value"] < 2


def test_simulate_says_what_it_assumes(tmp_path):
    text = run(tmp_path, "simulate", 'test = "t"', "--paths=5")

    assert "taken to be 1 hour apart. --step sets that" in text
    assert "False alarms per year (budget = 2)" in text
    assert "Sees a single spike" in text
