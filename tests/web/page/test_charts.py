"""What the charts and lists show, against the machine that they describe."""

import numpy as np
import pytest

from monitor.explain.account import Accounts
from monitor.history import ranges
from monitor.history.trace import trace_of, trace_of_row
from monitor.web.page.chart import WIDTH, Flag, charts
from monitor.web.page.heat import MOST_STRIPS, heat_of
from monitor.web.page.order import tiers
from monitor.web.page.streams import listing
from tests.support.machines import BY, WATCH, Z, family_of, feed, started

ZONED = Z + WATCH + 'by = ["zone", "host"]\nmax_streams = 5000\n'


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

    trace = trace_of_row(machine, history, 4)
    assert trace.levels[:39].tolist() == expected
    assert len(set(expected)) >= 3
    assert "V" in charts(trace, [])[1].series[-1].path
    for decision in (each for each in decisions if each.decision == "reject"):
        trace = trace_of(machine, history, decision)
        assert trace.levels[-1] == decision.level >= np.nanmin(trace.p_values) * (1 - 1e-6)


@pytest.mark.parametrize("count", [3, 300])
def test_instances_are_listed_by_closeness(count):
    machine, _ = started(Z + 'each = "e"')
    feed(machine, [*[0] * (count - 2), 3, 9], instances=range(count))

    first = listing(machine, {}, 0, 5).streams[0]

    assert (first.instance, first.state, first.level) == (str(count - 2), "testing", 0.05)
    assert machine.catalog.row_named("f", None, "nobody") < 0


@pytest.mark.parametrize("values", [[0], [5, 5], [1e100, -1e100], [1e9, 1e9 + 1e-3], [1e-300, 0]])
def test_extreme_values_can_be_drawn(values):
    machine, history = started(Z + WATCH)
    feed(machine, values)

    for chart in charts(trace_of_row(machine, history, 0), []):
        assert 2 <= len(chart.y_ticks) == len({tick.label for tick in chart.y_ticks}) <= 8
        assert not any("nan" in series.path for series in chart.series)


def test_a_closed_family_shows_which_hypotheses_wait():
    members = '{ name = "a" }, { name = "b" }, { name = "both", intersection_of = ["a", "b"] }'
    machine, _ = started(Z + f'procedure = "closed"\nhypothesis = [{members}]')

    first, second = tiers(machine, None)

    assert [step.name for step in first] == ["both"]
    assert [(s.name, s.state, s.others) for s in second] == [(n, "waiting", ["both"]) for n in "ab"]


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


def test_a_chart_shades_each_alarm_from_its_onset_and_points_out_the_main_one():
    machine, history = started(Z + WATCH)
    first, end, second = feed(machine, [0] * 99 + [9] + [0] * 80 + [2] * 20)
    assert second.onset_n == 181 < second.n

    values, _ = charts(
        trace_of(machine, history, second), [Flag(first, end, is_main=False), Flag(second)]
    )

    def n_at(place):
        return pytest.approx(place / WIDTH * 203 - 1, abs=0.5)

    assert [(n_at(each.start), n_at(each.end)) for each in values.spans] == [
        (100, end.n),
        (181, 202),
    ]
    assert {line.style: n_at(line.at) for line in values.lines} == {"onset": 181, "alarm": second.n}
    assert [each.style for each in values.series] == ["band", "baseline", "data"]


@pytest.mark.parametrize("step", [1, 7, 60, 3_600, 86_400, 7 * 86_400, 365 * 86_400])
def test_any_pace_gets_a_few_distinct_ticks_and_ranges_that_fit(step):
    machine, history = started(Z + WATCH)
    feed(machine, np.zeros(100), seconds=1_700_000_123 + step * np.arange(100))
    trace = trace_of_row(machine, history, 0)

    ticks = charts(trace)[0].x_ticks
    lengths = [len(ranges.latest(trace, ranges.parse(key)).n) for key in ranges.offered_for(trace)]

    assert 2 <= len(ticks) == len({tick.label for tick in ticks}) <= 8
    assert lengths == sorted(set(lengths))
    assert lengths[0] >= 8
    assert lengths[-1] == 100


def test_a_long_range_is_thinned_and_keeps_its_peak():
    machine, history = started(Z + WATCH)
    values = np.random.default_rng(0).normal(size=100_000)
    values[12_345] = 1_000
    feed(machine, values)

    chart = charts(trace_of_row(machine, history, 0))[0]

    assert chart.series[-1].path.count("L") < 800
    assert "Observation 12,346: 1000, expected 0" in chart.readings


def zoned(zones, hosts, steps=40):
    """The last host of the second zone jumps at the last step."""
    machine, history = started(ZONED)
    names = [f"z{zone}/h{host}" for host in range(hosts) for zone in range(zones)]
    values = np.zeros((steps, len(names)))
    values[-1, names.index(f"z1/h{hosts - 1}")] = 9
    values[:, names.index("z0/h0")] = -0.01
    feed(machine, values.ravel(), names * steps, seconds=60 * np.arange(steps).repeat(len(names)))
    return machine, history


def test_streams_are_filtered_by_label_state_and_name_and_sorted():
    machine, _ = zoned(3, 12)

    def names(**query):
        return [each.stream for each in listing(machine, query, 0, 100).streams]

    assert names(sort="name")[:12] == [f"z0/h{host}" for host in range(12)]
    assert names(sort="size")[:2] == ["z1/h11", "z0/h0"]
    assert names(state="alarm") == names()[:1] == ["z1/h11"]
    assert names(**{"label.host": "h1", "sort": "name"}) == ["z0/h1", "z1/h1", "z2/h1"]
    assert names(**{"label.zone": "z2", "q": "H1", "sort": "name"}) == ["z2/h1", "z2/h10", "z2/h11"]
    assert names(**{"label.zone": "nowhere"}) == []
    assert listing(machine, {"label.zone": "z1", "state": "alarm"}, 0, 5).counts == {
        "alarm": 1,
        "watching": 11,
    }
    feed(machine, [0], ["z0/new"])
    assert names(q="new") == ["z0/new"]


@pytest.mark.parametrize(
    ("zones", "hosts", "strips", "label"),
    [(3, 4, 12, "z1/h3"), (30, 10, 30, "zone z1"), (100, 2, 20, "z0/h0 to z4/h1")],
)
def test_a_heat_map_goes_by_group_and_each_strip_leads_to_its_streams(zones, hosts, strips, label):
    machine, history = zoned(zones, hosts)

    heat = heat_of(machine, history, listing(machine, {}, 0, 1).rows, None)

    style, other = ("raised", "few") if zones * hosts <= MOST_STRIPS else ("few", "raised")
    (raised,) = (each for each in heat.strips if style in each.paths)
    assert not any(other in each.paths for each in heat.strips)
    assert (len(heat.strips), heat.columns) == (strips, 40)
    assert (raised.label, raised.paths[style]) == (label, "M39 0h1")
    if zones * hosts <= MOST_STRIPS:
        assert raised.paths["up3"] == "M39 0h1"
        assert [at for at, each in enumerate(heat.strips) if each.is_new_group] == [4, 8]
    else:
        theirs = listing(machine, raised.query, 0, 100).streams
        assert (len(theirs), theirs[0].state) == (raised.streams, "alarm")
