"""Closing an alarm, and marking it as real or false."""

import numpy as np
import pytest

from monitor import Family, Hypothesis, InputError
from tests.support.watching import alarms, days, watching
from tools.fleets import Fleet, incidents

CALM = 600


class Feed:
    """One stream, a day at a time. `level` is in sds."""

    def __init__(self, test="t", seed=0, budget="1 per 10y", **keys):
        self.family, self.test = watching(budget, test, step="day", **keys), test
        self.random, self.day = np.random.default_rng(seed), 0

    def __call__(self, levels):
        levels = np.asarray(levels, dtype=float)
        values = self.random.normal(levels)
        if self.test == "poisson":
            values = self.random.poisson(100 + 10 * levels)
        times, self.day = days(self.day + np.arange(len(levels))), self.day + len(levels)
        return self.family.observe(values, time=times)

    def calm(self, count=CALM):
        return self(np.zeros(count))

    def spike(self, size, after=40):
        """Its alarm, if it raises one."""
        raised = alarms(self([size]))
        self.calm(after)
        return raised

    def restart(self):
        self.family = Family.restore(self.family.snapshot())


def states(family):
    return {each.stream: each.state for each in family.status()}


@pytest.mark.parametrize(
    ("test", "keys"), [("z", {}), ("t", {}), ("poisson", {}), ("poisson", {"expected": 100})]
)
def test_a_closed_alarm_is_resolved_once_and_its_stream_stays_watched(test, keys):
    feed = Feed(test, **keys)
    feed.calm()
    (alarm,) = alarms(feed([9, 9]))

    (closed,) = feed.family.close(alarm)

    assert (closed.decision, closed.reason, closed.alarm_id) == ("resolve", "operator", alarm.id)
    assert states(feed.family) == {None: "active"}
    assert feed.family.close(alarm) == feed.calm(50) == []
    (later,) = alarms(feed([25, 25]))
    assert later.round == alarm.round + 1
    assert feed.family.close(alarm) == []
    assert states(feed.family) == {None: "rejected"}


@pytest.mark.parametrize("test", ["z", "t"])
def test_a_change_that_outlasts_its_closing_raises_a_new_alarm(test):
    feed = Feed(test)
    feed.calm()
    (alarm,) = alarms(feed([5] * 10))
    feed.family.close(alarm)

    assert [each.round for each in alarms(feed([5] * 10))] == [alarm.round + 1]


@pytest.mark.parametrize("test", ["z", "t"])
def test_closing_every_alarm_at_once_keeps_within_the_budget(test):
    streams, steps, raised = 200, 1_000, 0
    family = watching("1 per 2d", test, step="day", max_streams=streams)
    random = np.random.default_rng(0)
    for step in range(steps):
        made = family.observe(
            random.normal(size=streams), stream=np.arange(streams), time=days(step)
        )
        raised += sum(len(family.close(alarm)) for alarm in alarms(made))

    assert 50 < raised <= 1.1 * steps / 2


@pytest.mark.parametrize("test", ["t", "poisson"])
def test_a_real_shift_is_never_adopted(test):
    endings = []
    for is_marked in (False, True):
        feed = Feed(test, adapt_after=30)
        feed.calm()
        (alarm,) = alarms(feed([6] * 5))
        assert not is_marked or feed.family.mark(alarm, "real") == []
        feed.restart()
        first, *_ = feed([6] * 200) + feed.calm(20)
        endings.append((first.n, first.new_normal))

    assert endings[0] == (pytest.approx(CALM + 31, abs=2), True)
    assert endings[1][0] > CALM + 205
    assert not endings[1][1]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("when", ["open", "closed", "over"])
def test_real_events_go_on_raising_alarms_however_often_they_come(when, seed):
    unmarked, marked, found = Feed(seed=seed), Feed(seed=seed), 0
    unmarked.calm(), marked.calm()
    for _ in range(8):
        raised = alarms(marked([12]))
        for alarm in raised * (when != "over"):
            marked.family.mark(alarm, "real")
            assert when == "open" or marked.family.close(alarm)
        marked.calm(40)
        marked.restart()
        for alarm in raised * (when == "over"):
            marked.family.mark(alarm, "real")
        found += len(raised)

    assert sum(len(unmarked.spike(12)) for _ in range(8)) <= 4
    assert found == 8


def test_a_real_event_is_not_learned_as_part_of_the_season():
    found = []
    for is_marked in (False, True):
        feed, raised = Feed(season="week"), []
        feed.calm(700)
        for _ in range(6):
            raised.append(feed.spike(12, after=6))
            for alarm in raised[-1] * is_marked:
                feed.family.mark(alarm, "real")
        found.append([len(each) for each in raised])

    assert found[0][3:] == [0, 0, 0]
    assert found[1] == [1] * 6


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("test", ["t", "poisson"])
@pytest.mark.parametrize("is_open", [True, False])
def test_a_false_spike_raises_no_second_alarm_but_a_larger_one_does(is_open, test, seed):
    unmarked, marked = Feed(test, seed), Feed(test, seed)
    unmarked.calm(), marked.calm()
    (alarm,) = alarms(marked([12]))
    marked.calm(0 if is_open else 40)

    closed = marked.family.mark(alarm, "false")

    assert [each.reason for each in closed] == ["operator"] * is_open
    assert marked.calm(40) == []
    assert (len(unmarked.spike(12)), len(unmarked.spike(12))) == (1, 1)
    assert [len(marked.spike(size)) for size in (12, 12, 12, 30)] == [0, 0, 0, 1]


@pytest.mark.parametrize("is_open", [True, False])
def test_a_second_mark_takes_the_place_of_the_first(is_open):
    feed = Feed()
    feed.calm()
    (alarm,) = alarms(feed([12]))
    feed.calm(0 if is_open else 40)

    feed.family.mark(alarm, "false")
    feed.family.mark(alarm, "real")

    feed.calm(40)
    assert len(feed.spike(12)) == 1


@pytest.mark.parametrize("test", ["t", "poisson"])
@pytest.mark.parametrize("age", [2, 40])
def test_a_false_shift_becomes_the_new_normal_without_another_word(test, age):
    feed = Feed(test)
    feed.calm()
    (alarm,) = alarms(feed([8] * age))

    (closed,) = feed.family.mark(alarm, "false")

    assert closed.alarm_id == alarm.id
    assert feed([8] * 100) == []
    assert states(feed.family) == {None: "active"}
    (later,) = alarms(feed([16] * 10))
    assert later.baseline == pytest.approx(180 if test == "poisson" else 8, rel=0.1)


def test_a_far_larger_change_is_not_hidden_by_a_dismissed_one():
    feed = Feed()
    feed.calm()
    (alarm,) = alarms(feed([8] * 4))
    feed.family.mark(alarm, "false")

    assert [(each.decision, each.round) for each in feed([8, 100])] == [("reject", 2)]


def test_a_marks_lesson_does_not_depend_on_the_batching():
    levels = np.concatenate([[12] * 3, np.zeros(30), [12], np.zeros(30), [12], np.zeros(9)])
    made = []
    for parts in (1, len(levels)):
        feed = Feed()
        feed.calm()
        feed.family.mark(*alarms(feed([12])), "real")
        decisions = [each for part in np.array_split(levels, parts) for each in feed(part)]
        made.append((decisions, feed.family.snapshot()))

    assert made[0] == made[1]
    assert len(made[0][0]) > 2


def test_an_early_alarm_on_late_reports_can_be_closed():
    keys = {"bucket": "day", "lateness": "5d", "reported": "known", "direction": "greater"}
    family = watching(test="poisson", expected=3, **keys)

    def cases(first, last, count):
        when = days(np.repeat(np.arange(first, last), count))
        return family.observe(np.ones(len(when)), time=when, reported=when)

    assert cases(0, 60, 3) == []
    (alarm,) = cases(60, 61, 30)

    (closed,) = family.close(alarm)

    assert closed.alarm_id == alarm.id
    assert cases(61, 90, 3) == []
    assert [each.round for each in cases(90, 91, 30)] == [alarm.round + 1]


class LineList(Feed):
    """Cases that are reported within three days. A level is the cases to expect in a day."""

    def __init__(self, seed):
        keys = {"bucket": "day", "lateness": "5d", "reported": "known", "adapt_after": 20}
        self.family = watching("1 per 10y", "poisson", direction="greater", **keys)
        self.random, self.day = np.random.default_rng(seed), 0

    def __call__(self, levels):
        known = np.repeat(self.day + np.arange(len(levels)), self.random.poisson(levels))
        self.day += len(levels)
        onsets = known - self.random.integers(3, size=len(known))
        return self.family.observe(np.ones(len(known)), time=days(onsets), reported=days(known))

    def calm(self, count=CALM):
        return self([10] * count)


@pytest.mark.parametrize("seed", range(3))
def test_an_early_alarm_that_is_real_is_not_adopted_once_its_buckets_are_complete(seed):
    endings = []
    for is_marked in (False, True):
        feed = LineList(seed)
        feed.calm()
        (alarm,) = alarms(feed([40] * 5))
        assert not is_marked or feed.family.mark(alarm, "real") == []
        feed.restart()
        endings.append([each.new_normal for each in feed([40] * 150)])

    assert endings == [[True], []]


@pytest.mark.parametrize("seed", range(3))
def test_a_mark_on_an_early_alarm_is_for_that_change_alone(seed):
    feed = LineList(seed)
    feed.calm()
    (alarm,) = alarms(feed([40] * 5))
    feed.family.mark(alarm, "real")
    feed.calm(20)

    later = feed([40] * 150)

    assert [(d.decision, d.new_normal) for d in later] == [("reject", False), ("resolve", True)]


def test_a_mark_that_waits_does_not_depend_on_the_batching():
    made, known = [], np.repeat(np.arange(CALM + 5, CALM + 105), [40] * 40 + [10] * 60)
    for parts in (1, 37):
        feed = LineList(0)
        feed.calm()
        feed.family.mark(*alarms(feed([40] * 5)), "real")
        for part in map(days, np.array_split(known, parts)):
            feed.family.observe(np.ones(len(part)), time=part, reported=part)
        made.append(feed.family.snapshot())

    assert made[0] == made[1]


@pytest.fixture
def incident():
    fleet, random = Fleet(zones=3, hosts=8), np.random.default_rng(0)
    family, step = fleet.family(), 0

    def feed(steps, size):
        nonlocal step
        shift, step = np.array([size, 0, 0])[:, None], step + steps
        return fleet.feed(family, fleet.values(random, steps, shift), step - steps)

    assert feed(400, 0) == []
    raised = alarms(feed(10, 8))
    assert (len(raised), raised[0].stream) == (9, "(zone=0)")
    return family, raised, feed


def test_closing_a_group_leaves_its_members_open(incident):
    family, (group, member, *_), feed = incident

    (of_member,), (of_group,) = family.close(member), family.close(group)

    assert (of_member.incident, of_group.alarm_id) == (group.id, group.id)
    assert list(states(family).values()).count("rejected") == 7
    assert [each.decision for each in feed(30, 0)] == ["resolve"] * 7


def test_a_false_incident_closes_with_its_members_and_all_learn(incident):
    family, raised, feed = incident

    closed = family.mark(raised[0], "false")

    assert {each.alarm_id for each in closed} == {each.id for each in raised}
    assert closed[-1].stream == "(zone=0)"
    assert feed(400, 8) == []
    assert [each.stream for each in incidents(feed(10, 16))] == ["(zone=0)"]


def test_only_an_alarm_of_this_family_can_be_closed():
    tested = Family("f", [Hypothesis("h", test="z", sd=1)])
    (rejection,) = tested.observe(9.0)

    with pytest.raises(InputError, match='only an alarm under "watch"'):
        tested.close(rejection)
    with pytest.raises(InputError, match='of family "f", not "fleet"'):
        Fleet().family().close(rejection)
    with pytest.raises(InputError, match='Did you mean "false"'):
        watching().mark(rejection, "flase")
