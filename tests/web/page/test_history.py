"""What the charts and lists show, against the machine that they describe."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

from monitor.cache import shared_calibrator
from monitor.config.families import read_family
from monitor.engine.machines import machine_for, successor_of
from monitor.engine.plans import plan_for
from monitor.explain.account import Accounts
from monitor.family.observations import NO_TIME, Keys, Observations
from monitor.web.page import history as histories
from monitor.web.page.chart import charts
from monitor.web.page.history import SHOWN, History
from monitor.web.page.order import tiers
from monitor.web.page.streams import listing
from monitor.web.page.trace import latest_trace, row_of, trace_of

Z = 'name = "f"\ntopic = "t"\ntest = "z"\nsd = 1\n'
BY = Z + 'by = "s"\nmax_streams = {}\n'
WATCH = 'procedure = "watch"\nperiod = 1000\n'


def family_of(text):
    return read_family(tomllib.loads(text), Path())


def started(text):
    machine = machine_for(plan_for(family_of(text).design, shared_calibrator()))
    return machine, History(machine)


def feed(machine, values, streams=None, instances=None):
    def keys(given):
        codes = np.array(given, dtype=np.int32)
        return Keys(codes, [str(code) for code in range(codes.max() + 1)])

    table = np.zeros((len(values), machine.plan.value_width))
    table[:, 0] = values
    observations = Observations(
        entry=np.zeros(len(values), dtype=np.int32),
        values=table,
        record=np.arange(len(values)),
        time=np.full(len(values), NO_TIME),
        stream=None if streams is None else keys(streams),
        instance=None if instances is None else keys(instances),
    )
    return machine.feed(observations).decisions


@pytest.mark.parametrize("pace", ["independent", "lockstep"])
def test_the_boundary_steps_down_exactly_when_others_are_rejected(pace):
    text = BY.format(5) + f'pace = "{pace}"\ncheckpoints = {{ every = 1, until = 40 }}'
    streams = np.tile(np.arange(5), 40)
    values = np.random.default_rng(1).normal(np.array([2, 1, 0.8, 0.7, 0])[streams])
    slow, _ = started(text)
    expected = []
    for value, stream in zip(values, streams, strict=True):
        feed(slow, [value], [stream])
        if stream == 4 and len(expected) < 39:
            expected.append(slow.level_of(4))
    machine, history = started(text)

    decisions = feed(machine, values, streams)

    trace = latest_trace(machine, history, 4)
    assert trace.levels[:39].tolist() == expected
    assert len(set(expected)) >= 3
    assert "V" in charts(trace, [])[1].series[-1].path
    for decision in (each for each in decisions if each.decision == "reject"):
        trace = trace_of(machine, history, decision)
        assert trace.levels[-1] == decision.level >= np.nanmin(trace.p_values)


def test_memory_stays_bounded_and_each_stream_keeps_its_latest(monkeypatch):
    monkeypatch.setattr(histories, "MOST_POINTS", 1_000)
    machine, history = started(BY.format(400))
    feed(machine, np.arange(600) / 1e6, [0] * 600)
    assert len(history.latest(0)) == 500

    feed(machine, np.zeros(399), np.arange(1, 400))

    assert history.latest(0)[:, SHOWN].tolist() == (np.arange(596, 600) / 1e6).tolist()
    assert sum(len(history.latest(row)) > 0 for row in range(400)) == 250


def test_an_alarm_keeps_its_chart_after_the_stream_has_moved_on():
    machine, history = started(Z + WATCH)

    alarm, end = feed(machine, [0] * 300 + [9] + [0] * 2_000)

    trace = trace_of(machine, history, alarm)
    assert (trace.n[0], trace.n[-1], trace.values[trace.n == 301]) == (152, 351, 9)
    assert [mark.detail for mark in charts(trace, [alarm, end])[0].marks] == ["reject", "resolve"]


def test_a_new_round_starts_a_new_chart():
    machine, history = started(Z + 'renew = "per-round"')

    (decision,) = feed(machine, [9, 0.1, 0.2])

    assert latest_trace(machine, history, 0).values.tolist() == [0.1, 0.2]
    assert trace_of(machine, history, decision) is None


@pytest.mark.parametrize("count", [3, 300])
def test_instances_are_listed_by_closeness(count):
    machine, _ = started(Z + 'each = "e"')
    feed(machine, [*[0] * (count - 2), 3, 9], instances=range(count))

    first = listing(machine, "", 0, 5).streams[0]

    assert (first.instance, first.state, first.level) == (str(count - 2), "testing", 0.05)
    assert row_of(machine, "f", None, "nobody") < 0


@pytest.mark.parametrize("values", [[0], [5, 5], [1e100, -1e100], [1e9, 1e9 + 1e-3], [1e-300, 0]])
def test_extreme_values_can_be_drawn(values):
    machine, history = started(Z + WATCH)
    feed(machine, values)

    for chart in charts(latest_trace(machine, history, 0), []):
        assert 2 <= len(chart.y_ticks) == len({tick.label for tick in chart.y_ticks}) <= 8
        assert not any("nan" in series.path for series in chart.series)


def test_a_closed_family_shows_which_hypotheses_wait():
    members = '{ name = "a" }, { name = "b" }, { name = "both", intersection_of = ["a", "b"] }'
    machine, _ = started(Z + f'procedure = "closed"\nhypothesis = [{members}]')

    first, second = tiers(machine, None)

    assert [step.name for step in first] == ["both"]
    assert [(s.name, s.state, s.others) for s in second] == [(n, "waiting", ["both"]) for n in "ab"]


def test_no_chart_is_drawn_for_a_decision_from_an_earlier_revision():
    machine, history = started(Z + WATCH)
    (alarm,) = feed(machine, [9])
    assert trace_of(machine, history, alarm)
    _, successor = successor_of(machine, machine.plan, None)
    history = History(successor)

    (next_alarm,) = feed(successor, [8])

    assert trace_of(successor, history, alarm) is None
    assert trace_of(successor, history, next_alarm).values.tolist() == [8]


@pytest.mark.parametrize(
    ("settings", "values", "headline", "fact"),
    [
        ("null = 1", [9], "f has a mean above 1, at about 9", "at most 5%"),
        ("checkpoints = [2]", [0, 0], "f is accepted: no change was shown", "does not show"),
        (
            'procedure = "holm"\nbeta = 0.2\nalternative = 3\ndirection = "greater"',
            [-3],
            "f is accepted: the stated effect is ruled out",
            "at most 20%",
        ),
        (WATCH + "null = 1000", [991], "f fell to about 991, against 1,000", "9 below"),
    ],
)
def test_an_account_says_what_the_decision_means(settings, values, headline, fact):
    (decision,) = feed(started(Z + settings)[0], values)

    account = Accounts([family_of(Z + settings)]).of(decision)

    assert account.headline.startswith(headline)
    assert fact in account.description
    assert "Guarantee" not in Accounts([]).of(decision).facts
