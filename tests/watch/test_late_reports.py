import json

import numpy as np
import pytest

from benchmarks.late_reports import (
    LOOSE,
    MOST_MEDIAN_DELAY,
    REPORTING,
    START,
    UNEVEN,
    alarms_in,
    delays,
    family_of,
    line_list,
    share_of_budget,
)
from monitor import ConfigError, InputError
from tests.support.watching import assert_batching_changes_nothing, days, watching
from tools.deployment import command

BASELINES = {"learned": {}, "stated": {"expected": 3}}
FAMILY = """
[[family]]
name = "f"
procedure = "watch"
period = 365
topic = "TOPIC"
test = "poisson"
direction = "greater"
time = "onset"
reported = "report"
bucket = "day"
lateness = "3d"
"""


def outbreak(start=200, length=12, streams=1, total=300, rate=15):
    random, means = np.random.default_rng(0), np.full((total, streams), 3.0)
    means[start : start + length, 0] = rate
    return line_list(random.poisson(means), REPORTING["gamma"], random)


def day_of(moment):
    return (moment.date() - START.item()).days


@pytest.mark.parametrize("baseline", BASELINES)
def test_a_fivefold_rise_is_noticed_within_six_days(baseline):
    found = delays(REPORTING["gamma"], 60, np.random.default_rng(0), **BASELINES[baseline])

    assert np.median(found) <= MOST_MEDIAN_DELAY


@pytest.mark.parametrize("baseline", BASELINES)
@pytest.mark.parametrize("reporting", [REPORTING["gamma"], UNEVEN["in weekly batches"]])
def test_quiet_cases_stay_within_the_budget(baseline, reporting):
    random = np.random.default_rng(1)
    counts = random.poisson(3, (400, 200))

    assert share_of_budget(counts, reporting, LOOSE, random, **BASELINES[baseline]) <= 1


@pytest.mark.parametrize("baseline", BASELINES)
def test_an_outbreak_is_one_alarm_that_needs_only_what_was_known_by_then(baseline):
    cases = outbreak()
    family = family_of(1, 0.05, **BASELINES[baseline])

    alarm, end = family.observe(np.ones(len(cases["time"])), **cases)

    assert [(each.decision, each.round) for each in (alarm, end)] == [("reject", 1), ("resolve", 1)]
    assert 195 <= day_of(alarm.onset) <= 203
    assert 200 < day_of(alarm.noticed) <= 208
    for last, expected in ((day_of(alarm.noticed), [alarm]), (day_of(alarm.noticed) - 1, [])):
        known = {key: column[cases["reported"] <= START + last] for key, column in cases.items()}
        assert alarms_in(known, family_of(1, 0.05, **BASELINES[baseline])) == expected


def with_more(cases, onsets, report):
    at = np.searchsorted(cases["reported"], START + report)
    more = {"stream": np.zeros_like(onsets), "time": START + onsets}
    more["reported"] = np.full(len(onsets), START + report)
    return {key: np.insert(column, at, more[key]) for key, column in cases.items()}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("onsets", "expected"),
    [(np.arange(-500, 150, 4), []), (np.full(40, 190), [200]), (np.full(40, 168), [168])],
    ids=["a backlog of old cases", "an open bucket", "a complete bucket"],
)
def test_cases_that_come_very_late_count_where_they_happened(onsets, expected):
    found = alarms_in(with_more(outbreak(length=0), onsets, 200), family_of(1, 0.05))

    assert [day_of(each.time) for each in found] == expected
    assert all(200 <= day_of(each.noticed) <= 202 for each in found)


def test_a_fall_waits_until_its_buckets_are_complete():
    cases = outbreak(length=40, rate=0, streams=4)

    (alarm,) = alarms_in(cases, family_of(4, 0.05, direction="less", expected=3))

    assert day_of(alarm.noticed) == day_of(alarm.time) + 29


def test_a_long_outage_is_not_zeros():
    cases = outbreak(length=0)
    kept = (cases["reported"] < START + 150) | (cases["reported"] > START + 220)

    family = family_of(1, 0.05, direction="two-sided", expected=3)
    assert alarms_in({key: column[kept] for key, column in cases.items()}, family) == []


def test_a_lasting_rise_is_adopted():
    family = family_of(1, 0.05, adapt_after=30)
    cases = outbreak(length=200, total=400)

    found = family.observe(np.ones(len(cases["time"])), **cases)

    assert [(each.decision, each.new_normal) for each in found] == [
        ("reject", False),
        ("resolve", True),
    ]


@pytest.mark.filterwarnings("ignore:.*set aside")
@pytest.mark.parametrize("baseline", [*BASELINES.values(), {"bucket": "week", "expected": 21}])
def test_batching_and_restoring_change_no_decision(baseline):
    random, cases = np.random.default_rng(2), outbreak(start=130, streams=2, total=200)
    cases["reported"] += random.choice([0, 1, 500], len(cases["time"]), p=[0.97, 0.02, 0.01])

    found = assert_batching_changes_nothing(
        lambda: family_of(2, 2, total=True, **baseline),
        np.ones(len(cases["time"])),
        random,
        **cases,
    )

    assert {"0", "(total)"} <= {each.stream for each in found}


def test_without_reported_noticed_waits_for_the_lateness():
    family = watching(test="poisson", expected=1, bucket="day", lateness="3d")

    (alarm,) = family.observe([1, 50, 1, 1, 1, 1], time=days(range(6)))

    assert (alarm.noticed - alarm.time).days == 4


def test_the_daemon_agrees_with_replay_and_loses_no_case(embedded):
    cases = outbreak(start=130, total=160)
    pairs = zip(cases["time"], cases["reported"], strict=True)
    rows = [json.dumps({"onset": str(onset), "report": str(report)}) for onset, report in pairs]
    daemon = embedded.start(FAMILY)

    daemon.post(embedded.topic, "\n".join(rows))

    replayed = command("replay", daemon.config, "-", "--json", input="\n".join(reversed(rows)))
    expected = [json.loads(line) for line in replayed.stdout.splitlines()]
    assert (replayed.returncode, expected[0]["decision"]) == (0, "reject")
    assert daemon.wait_for(len(expected)) == expected
    assert daemon.metric("monitor_refused_total") == 0


def test_what_cannot_be_right_is_refused():
    with pytest.raises(ConfigError, match='Set time = "report"'):
        watching(test="t", bucket="day", reported="report")
    with pytest.raises(ConfigError, match='needs "bucket"'):
        watching(test="poisson", reported="report")
    with pytest.raises(InputError, match="`reported` is needed"):
        family_of(1, 1).observe(1, stream=0, time=days(0))
    with pytest.raises(InputError, match="after its `reported`"):
        family_of(1, 1).observe(1, stream=0, time=days(9), reported=days(0))
