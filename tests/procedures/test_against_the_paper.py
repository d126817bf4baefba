from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor import Family, Hypothesis
from tests.support import naive
from tests.support.designs import PROCEDURES, UNIT_SHIFT, cases, checkpoint_lists, seeds


def draw_streams(seed, k, length):
    random = np.random.default_rng(seed)
    means = random.choice([0, 0.5, 1, 2], size=(k, 1))
    return (means + random.normal(size=(k, length))).tolist()


def shuffled(seed, streams):
    """The streams' values in one arrival order that keeps each stream's own."""
    order = np.random.default_rng(seed).permutation(np.repeat(range(len(streams)), len(streams[0])))
    remaining = [iter(stream) for stream in streams]
    return [(int(j), next(remaining[j])) for j in order]


@pytest.mark.parametrize("procedure", PROCEDURES)
@given(data=st.data(), sizes=checkpoint_lists(), seed=seeds)
def test_lockstep_is_the_papers_recursion_however_streams_interleave(procedure, data, sizes, seed):
    case = data.draw(cases(procedure))
    streams = draw_streams(seed, case.k, sizes[-1])
    family = case.family(checkpoints=sizes, pace="lockstep")

    made = [d for j, x in shuffled(seed, streams) for d in family.observe(x, hypothesis=f"h{j}")]

    rules = [case.reject, case.accept] if case.accept else [case.reject]
    expected = naive.by_recursion(streams, sizes, *rules)
    assert sorted((int(d.hypothesis[1:]), d.decision, d.n) for d in made) == sorted(expected)


@given(k=st.sampled_from([2, 5, 150]), sizes=checkpoint_lists(), seed=seeds)
def test_step_down_follows_the_papers_numbered_steps(k, sizes, seed):
    streams = draw_streams(seed, k, sizes[-1])
    hypothesis = Hypothesis("h", max_streams=k, **UNIT_SHIFT)
    family = Family("f", [hypothesis], checkpoints=sizes, pace="lockstep")
    keys, values = zip(*shuffled(seed, streams), strict=True)

    made = family.observe(values, stream=keys)

    expected = naive.step_down(streams, sizes, 0.05)
    assert sorted((int(d.stream), d.decision, d.n) for d in made) == sorted(expected)


@pytest.mark.parametrize("procedure", PROCEDURES)
@given(data=st.data(), sizes=checkpoint_lists(), seed=seeds)
def test_independent_pace_decides_at_the_same_observation(procedure, data, sizes, seed):
    case = data.draw(cases(procedure))
    arrivals = shuffled(seed, draw_streams(seed, case.k, sizes[-1]))
    family = case.family(checkpoints=sizes)

    made = [
        (int(d.hypothesis[1:]), d.decision, index)
        for index, (j, x) in enumerate(arrivals)
        for d in family.observe(x, hypothesis=f"h{j}")
    ]

    assert sorted(made) == sorted(
        naive.at_own_pace(arrivals, case.k, sizes, case.reject, case.accept)
    )


@pytest.mark.parametrize("beta", [None, 0.2])
@pytest.mark.parametrize("seed", range(4))
def test_a_family_large_enough_to_need_its_shortlist(beta, seed):
    k, sizes = 120, list(range(1, 13))
    arrivals = shuffled(seed, draw_streams(seed, k, sizes[-1]))
    hypothesis = Hypothesis("h", max_streams=k, **UNIT_SHIFT)
    procedure = "holm" if beta else "step-down"
    family = Family("f", [hypothesis], procedure=procedure, alpha=0.3, beta=beta, checkpoints=sizes)
    keys, values = zip(*arrivals, strict=True)
    times = [datetime.fromtimestamp(index, UTC) for index in range(len(keys))]

    made = family.observe(values, stream=keys, time=times)

    accept = beta and naive.holm_acceptance(k, beta)
    expected = naive.at_own_pace(arrivals, k, sizes, naive.step_down_rho(k, 0.3), accept)
    assert sorted((int(d.stream), d.decision, d.time.timestamp()) for d in made) == sorted(expected)


@pytest.mark.parametrize("procedure", [name for name in PROCEDURES if name != "holm"])
@given(data=st.data(), sizes=checkpoint_lists(), seed=seeds)
def test_the_rejected_set_does_not_depend_on_the_interleaving(procedure, data, sizes, seed):
    case = data.draw(cases(procedure))
    streams = draw_streams(seed, case.k, sizes[-1])

    def rejected(arrivals):
        family = case.family(checkpoints=sizes)
        made = [d for j, x in arrivals for d in family.observe(x, hypothesis=f"h{j}")]
        return {d.hypothesis for d in made if d.decision == "reject"}

    one_after_another = [(j, x) for j, stream in enumerate(streams) for x in stream]
    assert rejected(shuffled(seed, streams)) == rejected(one_after_another)


def test_an_untested_intersection_takes_bonferroni_on_its_members():
    both = Hypothesis("both", intersection_of=["a", "b"])
    hypotheses = [Hypothesis("a", **UNIT_SHIFT), Hypothesis("b", **UNIT_SHIFT), both]
    family = Family("f", hypotheses, procedure="closed")

    assert family.observe(0.5 + np.log(30), hypothesis="a") == []  # p = 1/30, and 2/30 > alpha.
    made = family.observe(0.5 + np.log(2), hypothesis="a")

    assert [(d.hypothesis, d.p_value) for d in made] == [
        ("both", pytest.approx(2 / 60)),
        ("a", pytest.approx(1 / 60)),
    ]


def test_an_implied_hypothesis_takes_no_share_and_needs_every_premise():
    either = Hypothesis("either", implied_by=["a", "b"])
    family = Family("f", [Hypothesis("a", **UNIT_SHIFT), Hypothesis("b", **UNIT_SHIFT), either])

    (first,) = family.observe(9, hypothesis="a")
    second, implied = family.observe([0, 9], hypothesis="b")

    assert (first.level, second.level) == (0.025, 0.05)
    assert (implied.hypothesis, implied.reason, implied.n, implied.p_value) == (
        "either",
        "implied",
        2,
        None,
    )


def test_a_stage_with_streams_blocks_the_next_until_all_of_them_fall():
    hypotheses = [Hypothesis("many", max_streams=2, **UNIT_SHIFT), Hypothesis("last", **UNIT_SHIFT)]
    family = Family("f", hypotheses, procedure="in-order")

    assert family.observe(9, hypothesis="last") == []
    assert [d.level for d in family.observe(9, hypothesis="many", stream="x")] == [0.025]
    made = family.observe(9, hypothesis="many", stream="y")

    assert [(d.hypothesis, d.level) for d in made] == [("many", 0.05), ("last", 0.05)]
