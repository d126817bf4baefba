"""Streams watched together: which group is named, who joins it, and what it may spend."""

from itertools import pairwise

import numpy as np
import pytest

from monitor import ConfigError, Family, Hypothesis
from monitor.engine.status import status
from monitor.procedures.inheritance import inherited
from tools.fleets import START, STEP, Fleet, incidents, step_of

SMALL = Fleet(zones=4, hosts=10)
ONSET, END = 500, 600


def shifted(fleet, *changes, seed=1):
    """Each change is where, by how many sds and for which steps."""
    shift = np.zeros((END, fleet.zones, fleet.hosts))
    for where, sds, start, end in changes:
        shift[(slice(start, end), *where)] += sds
    return fleet.values(np.random.default_rng(seed), END, shift).astype(float)


def named(decisions):
    return [each.labels for each in incidents(decisions)]


@pytest.mark.parametrize("test", ["t", "poisson", "binomial"])
@pytest.mark.parametrize(
    ("where", "sds", "labels"),
    [
        ((2,), 1.5, {"zone": "2"}),
        ((2,), 8, {"zone": "2"}),
        ((2,), -8, {"zone": "2"}),
        ((2, 3), 10, {"zone": "2", "host": "3"}),
        ((), 3, {}),
    ],
)
def test_a_change_is_one_incident_of_the_most_specific_group(test, where, sds, labels):
    fleet = Fleet(zones=4, hosts=10, test=test)

    made = fleet.feed(fleet.family(), shifted(fleet, (where, sds, ONSET, ONSET + 20)))

    if abs(sds) < 2:  # One member may be seen before its group.
        made = [d for d in made if d.members is not None or d.incident]
    (first,) = incidents(made)
    assert (first.labels, np.sign(first.estimate)) == (labels, np.sign(sds))
    assert made[0] == first
    assert {each.incident for each in made if each.alarm_id != first.id} <= {first.id}
    assert sorted(d.id for d in made if d.decision == "reject") == sorted(
        d.alarm_id for d in made if d.decision == "resolve"
    )


def test_a_groups_alarm_is_in_the_datas_units_and_ranks_its_members():
    values = np.random.default_rng(2).normal(100, 2, (END, 4, 10))
    values[ONSET:, 1, :7] += np.arange(16, 9, -1)

    (alarm,) = incidents(SMALL.feed(SMALL.family(), values))

    assert (alarm.stream, alarm.guarantee, step_of(alarm)) == ("(zone=1)", "approximate", ONSET)
    assert alarm.baseline == pytest.approx(100, abs=0.5)
    assert alarm.estimate == pytest.approx(9.1, rel=0.25)
    excess = values[ONSET, 1] - 100
    assert {*alarm.members[:7]} == {f"1/{host}" for host in range(7)}
    assert excess[int(alarm.members[0][2:])] > excess[int(alarm.members[6][2:])]


def test_an_incident_that_spreads_beyond_its_zone_is_raised_for_the_whole():
    changes = ((2,), 8, ONSET, END), ((), 3, ONSET + 30, END)

    zone, whole = incidents(SMALL.feed(SMALL.family(), shifted(SMALL, *changes)))

    assert (zone.labels, whole.labels, step_of(whole)) == ({"zone": "2"}, {}, ONSET + 30)


def test_of_two_fields_that_cut_across_each_other_the_right_one_is_named():
    fleet = Fleet(zones=8, hosts=8)
    values = shifted(fleet, ((slice(None), 5), 6, ONSET, END))

    assert named(fleet.feed(fleet.family(groups=["zone", "host"]), values)) == [{"host": "5"}]


@pytest.mark.parametrize("test", ["t", "poisson", "binomial"])
def test_members_that_go_missing_raise_nothing_and_hide_nothing(test):
    fleet = Fleet(zones=4, hosts=10, test=test, shared=0.5)
    values = shifted(fleet, ((1,), 8, ONSET, END))
    values[np.random.default_rng(3).random(values.shape) < 0.2] = np.nan
    values[300:400, 0, 1:] = values[350:420, 2] = np.nan

    assert named(fleet.feed(fleet.family(), values)) == [{"zone": "1"}]


@pytest.mark.slow
def test_strong_shared_noise_stays_within_the_budget():
    fleet = Fleet(zones=4, hosts=10, shared=2, shared_by="zone")

    made = fleet.feed(fleet.family("2 per day"), fleet.values(np.random.default_rng(4), 5_760))

    assert 0 < len(incidents(made)) <= 40


def test_a_change_that_lasts_is_adopted_and_leaves_no_echo():
    shift = np.zeros((1_500, 4, 1))
    shift[300:, 2], shift[1_400:, 2] = 10, 14
    values = SMALL.values(np.random.default_rng(5), 1_500, shift)

    made = SMALL.feed(SMALL.family(adapt_after=50), values)

    assert [(step_of(d), d.labels) for d in incidents(made)] == [
        (300, {"zone": "2"}),
        (1_400, {"zone": "2"}),
    ]


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"step": None, "bucket": "5m"}], ids=["step", "bucket"])
def test_batching_and_restoring_change_nothing(settings):
    values = shifted(SMALL, ((2,), 6, ONSET, ONSET + 9), ((0, 1), 20, 400, 420))
    values[np.random.default_rng(6).random(values.shape) < 0.1] = np.nan
    values[405:, 0, 1] = values[:450, 3, 9] = np.nan
    step, zone, host = np.nonzero(~np.isnan(values))

    def decisions(cuts, restore):
        family, made = SMALL.family(expire_after="1h", **settings), []
        for part in map(slice, *zip(*pairwise(cuts), strict=True)):
            made += family.observe(
                values[step, zone, host][part],
                stream={"zone": zone[part], "host": host[part]},
                time=START + step[part] * STEP,
            )
            family = Family.restore(family.snapshot()) if restore else family
        return made, sorted(map(repr, family.status()))

    whole = decisions([0, len(step)], False)
    assert named(whole[0]) == [{"zone": "0", "host": "1"}, {"zone": "2"}]
    assert whole == decisions([*range(0, len(step), 17), len(step)], False)
    assert whole == decisions([*range(0, len(step), 407), len(step)], True)


@pytest.mark.slow
def test_each_instance_has_its_own_groups():
    hypothesis = Hypothesis("load", test="t", step="5m", groups=[], max_streams=10)
    family = Family("f", [hypothesis], procedure="watch", budget="1 per month", max_instances=4)
    values = shifted(SMALL, ((3,), 2, ONSET, END))
    step, zone, host = np.indices(values.shape).reshape(3, -1)

    made = family.observe(values.ravel(), stream=host, instance=zone, time=START + step * STEP)

    assert [(d.instance, d.stream) for d in incidents(made)] == [("3", "(all)")]


@pytest.mark.parametrize("wrong", [1, 2, 40], ids=["one", "two in a row", "a whole step"])
def test_wrong_dates_do_not_blind_the_groups_or_end_any_stream(wrong):
    values = shifted(SMALL, ((2,), 1.5, ONSET, END))
    step, zone, host = np.indices(values.shape).reshape(3, -1)
    step[300 * 40 : 300 * 40 + wrong] += 100_000
    family = SMALL.family(expire_after="1h")

    with pytest.warns(UserWarning, match="set aside"):
        made = family.observe(
            values.ravel(), stream={"zone": zone, "host": host}, time=START + step * STEP
        )

    assert named(made) == [{"zone": "2"}]
    assert min(each.n for each in family.status() if "/" in each.stream) == END - 1


def test_an_open_group_passes_its_level_to_its_members():
    values = np.random.default_rng(7).normal(size=(END, 4, 10))
    values[ONSET:, 2] += 2
    family = Fleet(zones=4, hosts=10, test="z").family(sd=1)

    made = SMALL.feed(family, values)

    own = 1 / 8_766 / 3 / 40
    under = [d.level for d in made if d.incident and step_of(d) > step_of(incidents(made)[0])]
    assert under == pytest.approx([2 * own] * len(under), rel=1e-3)
    assert under
    others = [each.level for each in family.status() if each.stream.startswith("0/")]
    assert others == pytest.approx([own] * 10, rel=1e-3)


def test_inheritance_is_monotone_and_passes_on_just_what_the_open_groups_have():
    random = np.random.default_rng(8)
    groups_of = np.column_stack([np.zeros(30, int), 1 + np.arange(30) % 3, 4 + np.arange(30) // 7])
    for _ in range(50):
        levels, (some, more) = random.random(9), random.random((2, 9)) < 0.4

        passed = inherited(levels, some, groups_of)

        assert passed.sum() == pytest.approx(levels[some].sum())
        assert (inherited(levels, some | more, groups_of) >= passed).all()


def test_a_group_can_be_retired_while_its_members_stay_watched():
    family, values = SMALL.family(), shifted(SMALL, ((2,), 8, ONSET, END))
    alarm = SMALL.feed(family, values[: ONSET + 5])[0]

    end, _ = family.retire("load", stream="(zone=2)")

    assert (end.alarm_id, end.reason) == (alarm.id, "operator")
    assert sum(each.state == "rejected" for each in family.status()) == 10


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"groups": ["rack"]}, 'not in "by"'),
        ({"step": None}, 'needs "step" or "bucket"'),
        ({"expire_after": "1m"}, "at least one step"),
        ({"expire_after": "soon"}, "expire_after"),
    ],
)
def test_a_design_that_makes_no_sense_is_refused(settings, cause):
    with pytest.raises(ConfigError, match=cause):
        SMALL.family(**settings)


def test_groups_need_the_procedure_watch():
    with pytest.raises(ConfigError, match='needs procedure = "watch"'):
        Family("f", [Hypothesis("h", test="t", max_streams=2, groups=[])])


@pytest.mark.parametrize("history", [2, 30])
@pytest.mark.parametrize(("where", "labels"), [((2,), {"zone": "2"}), ((), {})])
def test_members_alarms_imply_that_of_a_group_too_young_to_test(history, where, labels):
    values = np.random.default_rng(9).normal(size=(history + 30, 4, 10))
    values[(slice(history, history + 5), *where)] += 30

    made = SMALL.feed(Fleet(zones=4, hosts=10, test="z").family("1 per 10y", sd=1), values)

    (alarm,) = incidents(made)
    assert (alarm.labels, alarm.reason, step_of(alarm)) == (labels, "implied", history)
    assert len(alarm.members) == sum(d.decision == "reject" for d in made) - 1
    assert [d.alarm_id for d in made if d.decision == "resolve"].count(alarm.id) == 1


def test_a_group_that_is_warming_up_is_not_counted_among_the_streams_that_are():
    family = SMALL.family()

    SMALL.feed(family, shifted(SMALL)[:120])

    assert sum(each.state == "warming-up" for each in family.status()) == 5
    assert status(family._machine, 0).warming_up == 0
