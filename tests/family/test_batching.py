"""Neither batching nor a snapshot and restore may change any decision, down to the last bit."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor import Every, Family, Hypothesis
from tests.support.designs import PROCEDURES, cases, checkpoint_lists, seeds

paces = st.sampled_from(["independent", "lockstep"])
renewals = st.sampled_from(["never", "per-round", "lifetime"])


def feed(family, cuts, restore, values, **columns):
    decisions = []
    for start, end in pairwise(cuts):
        part = slice(start, end)
        chosen = {name: column[part] for name, column in columns.items()}
        decisions += family.observe({name: x[part] for name, x in values.items()}, **chosen)
        if restore:
            family = Family.restore(family.snapshot())
    return decisions, family.status()


def assert_invariant(make, cuts, values, **columns):
    count = len(next(iter(values.values())))
    columns["time"] = np.arange(count).astype("datetime64[s]")
    one_by_one = feed(make(), range(count + 1), False, values, **columns)
    cuts = sorted({0, count, *(cut % count for cut in cuts)})
    assert feed(make(), [0, count], False, values, **columns) == one_by_one
    assert feed(make(), cuts, True, values, **columns) == one_by_one
    return one_by_one[0]


cut_lists = st.lists(st.integers(0, 1_000), max_size=4)


@pytest.mark.parametrize("procedure", PROCEDURES)
@given(
    data=st.data(),
    sizes=checkpoint_lists(8),
    pace=paces,
    renew=renewals,
    cuts=cut_lists,
    seed=seeds,
)
def test_every_procedure_with_instances_and_rounds(procedure, data, sizes, pace, renew, cuts, seed):
    case, random = data.draw(cases(procedure)), np.random.default_rng(seed)
    values = {f"h{j}": random.normal(random.choice([0, 1, 2]), size=30) for j in range(case.k)}

    def make():
        return case.family(checkpoints=sizes, pace=pace, renew=renew, max_instances=3)

    assert assert_invariant(make, cuts, values, instance=random.integers(3, size=30))


@given(
    test=st.sampled_from(["z", "t", "signed-rank"]),
    design=st.sampled_from(
        [("lockstep", [8, 12]), ("independent", [8, 12]), ("independent", Every(2))]
    ),
    renew=renewals,
    instances=st.booleans(),
    cuts=cut_lists,
    seed=seeds,
)
def test_streams_beside_a_single_hypothesis(test, design, renew, instances, cuts, seed):
    random, (pace, checkpoints) = np.random.default_rng(seed), design
    settings = {"test": test, "direction": "greater", "sd": 1 if test == "z" else None}
    hypotheses = [Hypothesis("many", max_streams=4, **settings), Hypothesis("one", **settings)]
    columns = {"stream": random.choice(list("wxyz"), size=120)}
    if instances:
        columns["instance"] = random.choice(["p", "q"], size=120)
    values = {"many": random.normal(0.8, size=120).round(1), "one": random.normal(3, size=120)}

    def make():
        rules = {"pace": pace, "checkpoints": checkpoints, "renew": renew, "alpha": 0.2}
        return Family("f", hypotheses, max_instances=2 if instances else None, **rules)

    assert_invariant(make, cuts, values, **columns)


@pytest.mark.parametrize("renew", ["never", "per-round"])
@pytest.mark.parametrize("pace", ["independent", "lockstep"])
def test_batches_larger_than_a_pass_while_finished_instances_are_dropped(renew, pace):
    random, count = np.random.default_rng(0), 30_000
    values = {"h": random.normal(1, size=count)}
    columns = {"stream": random.integers(2, size=count), "instance": np.arange(count) // 12}
    columns["instance"] += random.integers(3, size=count)

    def run(cuts, restore):
        hypothesis = Hypothesis("h", test="z", sd=1, max_streams=2)
        family = Family(
            "f", [hypothesis], checkpoints=[2, 4], pace=pace, renew=renew, max_instances=9_999
        )
        return feed(family, cuts, restore, values, **columns)

    whole = run([0, count], False)
    assert run(range(0, count + 1, 100), False) == whole
    assert run(range(0, count + 1, 3_000), True) == whole
    assert len(whole[0]) > 3_000
