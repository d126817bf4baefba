"""Streams that come and go."""

import numpy as np
import pytest

from monitor import Family, Hypothesis
from tools.fleets import START, STEP, incidents, step_of


def watching(**settings):
    given = {"test": "t", "step": "5m", "expire_after": "1h", "max_streams": 8} | settings
    return Family("f", [Hypothesis("ms", **given)], procedure="watch", budget="1 per year")


def send(family, values, names, first_step=0):
    """`values` and `names` are by step and place."""
    names = np.broadcast_to(names, values.shape)
    times = START + (first_step + np.indices(values.shape)[0]) * STEP
    return family.observe(values.ravel(), stream=names.ravel(), time=times.ravel())


def generations(steps, places, life):
    step, place = np.indices((steps, places))
    return step // life * places + place


@pytest.mark.parametrize("step", ["5m", None])
def test_a_silent_streams_alarm_ends_and_its_name_may_return_under_a_new_id(step):
    family, quiet = watching(test="z", sd=1, step=step), np.zeros((30, 2))
    (alarm,) = send(family, np.array([[0, 0], [0, 0], [0, 0], [0, 50.0]]), ["a", "b"])

    (end,) = send(family, quiet[:, :1], "a", 4)

    assert (end.alarm_id, end.reason, end.new_normal) == (alarm.id, "horizon", False)
    assert 12 <= step_of(end) - step_of(alarm) <= 16
    assert [each.stream for each in family.status()] == ["a"]
    quiet[-1, 1] = 50
    (again,) = send(family, quiet, ["a", "b"], 34)
    assert (again.stream, again.n, again.round) == ("b", 30, 2)


def test_a_pause_of_the_whole_source_ends_no_stream():
    family, values = watching(), np.random.default_rng(1).normal(size=(200, 3))

    send(family, values, [1, 2, 3])
    send(family, values, [1, 2, 3], 2_000)

    assert [each.n for each in family.status()] == [400] * 3


def test_the_streams_that_are_left_share_the_budget():
    family = watching(test="z", sd=1)
    send(family, np.zeros((5, 8)), range(8))
    crowded = family.status()[0].level

    send(family, np.zeros((20, 2)), [0, 1], 5)

    assert [each.level for each in family.status()] == pytest.approx([4 * crowded] * 2)


@pytest.mark.slow
@pytest.mark.parametrize("timing", [{}, {"step": None, "bucket": "5m"}], ids=["step", "bucket"])
def test_endless_turnover_keeps_the_state_flat(timing):
    family, random, sizes = watching(groups=[], **timing), np.random.default_rng(2), []

    for start in (0, 600, 1_200):
        names = generations(600, 4, 30) + start
        assert not send(family, random.normal(100, 5, (600, 4)), names, start)
        sizes.append((len(family.status()), family._machine.catalog.marks.rows.shape))

    assert sizes[0] == sizes[2]
    assert "warming-up" not in {each.state for each in family.status() if each.n}


@pytest.mark.parametrize(
    ("test", "draw"),
    [("t", lambda random, mean: random.normal(mean, 5)), ("poisson", lambda r, m: r.poisson(m))],
)
@pytest.mark.parametrize("places", [1, 2, 4])
def test_new_members_that_are_three_times_slower_raise_one_alarm_at_once(test, draw, places):
    means = np.full((900, places), 100.0)
    means[800:] = 300

    made = send(
        watching(test=test, groups=[]),
        draw(np.random.default_rng(3), means),
        generations(900, places, 200),
    )

    assert [step_of(each) for each in incidents(made)] == [800]


def test_a_newcomer_among_unlike_members_learns_its_own_baseline():
    family, random = watching(groups=[]), np.random.default_rng(4)
    sizes = np.array([1, 10, 100, 1_000, 30])
    send(family, sizes[:4] * random.normal(100, 5, (300, 4)), range(4))

    assert not send(family, sizes * random.normal(100, 5, (300, 5)), range(5), 300)


def test_a_newcomer_may_differ_as_far_as_the_members_do():
    family, random = watching(groups=[], max_streams=60), np.random.default_rng(5)
    levels = random.normal(100, 15, 60)
    send(family, random.normal(levels[:20], 2, (300, 20)), range(20))

    assert not send(family, random.normal(levels, 2, (200, 60)), range(60), 300)


def test_a_stream_that_finds_no_place_gives_a_warning():
    with pytest.warns(UserWarning, match="2 values were left out.*max_streams = 8"):
        send(watching(), np.zeros((2, 9)), range(9))
