"""Familywise error with dependent streams, some of whose nulls are false.

The z test spends almost exactly its level, so a procedure that overspent would show here.
"""

import numpy as np
import pytest

from monitor import Every, Family, Hypothesis
from tests.support.designs import UNIT_SHIFT
from tests.support.simulation import assert_rate_within, correlated_normals

PATHS, ALPHA, SIZES = 4_000, 0.1, [5, 10, 15, 20]
NAMES = ["a", "b", "c", "d"]
MEANS = np.array([1.2, 0.8, 0.0, 0.0])
Z = {"test": "z", "sd": 1, "direction": "greater"}
RING = {name: {"weight": 0.25, "transitions": {NAMES[i - 1]: 1.0}} for i, name in enumerate(NAMES)}
DESIGNS = {
    "bonferroni": ({"procedure": "bonferroni"}, {}),
    "step-down": ({}, {}),
    "holm": ({"procedure": "holm", "beta": 0.1}, {name: {"alternative": 0.8} for name in NAMES}),
    "in-order": ({"procedure": "in-order", "order": [["a", "b"], ["c", "d"]]}, {}),
    "in-order, exclusive": (
        {"procedure": "in-order", "order": [["a"], ["b", "c"], ["d"]], "exclusive": True},
        {},
    ),
    "graph": ({"procedure": "graph"}, RING),
}


def run(hypotheses, data, **rules):
    family = Family("f", hypotheses, alpha=ALPHA, max_instances=PATHS, **rules)
    paths = np.repeat(np.arange(PATHS), next(iter(data.values())).shape[1])
    return family.observe({name: values.ravel() for name, values in data.items()}, instance=paths)


def paths_with(decisions, decision, hypotheses):
    wanted = (decision, "boundary")
    return len(
        {
            d.instance
            for d in decisions
            if (d.decision, d.reason) == wanted and d.hypothesis in hypotheses
        }
    )


def streams(correlation, means=MEANS, length=SIZES[-1]):
    values = means + correlated_normals(np.random.default_rng(0), PATHS, length, 4, correlation)
    return {name: values[:, :, j] for j, name in enumerate(NAMES)}


@pytest.mark.parametrize(("pace", "correlation"), [("independent", -0.3), ("lockstep", 0.6)])
@pytest.mark.parametrize("design", DESIGNS)
def test_type_one_error_stays_within_alpha(design, pace, correlation):
    rules, extras = DESIGNS[design]
    hypotheses = [Hypothesis(name, **Z, **extras.get(name, {})) for name in NAMES]

    made = run(hypotheses, streams(correlation), checkpoints=SIZES, pace=pace, **rules)

    errors = paths_with(made, "reject", {"c", "d"})
    assert_rate_within(errors, PATHS, ALPHA)
    assert errors > 0.3 * ALPHA * PATHS, "a simulation that never errs would show nothing"
    assert paths_with(made, "reject", {"a"}) > 0.95 * PATHS


@pytest.mark.parametrize("closure", ["marcus", "dimension"])
@pytest.mark.parametrize("correlation", [-0.3, 0.6])
def test_closed_testing_stays_within_alpha(closure, correlation):
    data = {name: values for name, values in streams(correlation).items() if name != "b"}
    data["cd"] = (data["c"] + data["d"]) / np.sqrt(2 + 2 * correlation)
    hypotheses = [Hypothesis(name, **Z) for name in "acd"]
    hypotheses += [Hypothesis("cd", intersection_of=["c", "d"], **Z)]
    hypotheses += [Hypothesis(name, intersection_of=list(name)) for name in ("ac", "ad", "acd")]

    made = run(hypotheses, data, procedure="closed", closure=closure, checkpoints=SIZES)

    errors = paths_with(made, "reject", {"c", "d", "cd"})
    assert_rate_within(errors, PATHS, ALPHA)
    assert errors > 0.7 * ALPHA * PATHS


@pytest.mark.parametrize(
    ("test", "checkpoints"),
    [
        (UNIT_SHIFT | {"alternative": 0.5}, Every()),
        (Z | {"alternative": 0.5}, Every(10, until=80)),
        ({"test": "z", "sd": 1, "alternative": 0.5}, Every(10, until=80)),
    ],
)
@pytest.mark.parametrize("correlation", [-0.3, 0.6])
def test_holm_bounds_both_kinds_of_error(test, checkpoints, correlation):
    data = streams(correlation, means=np.array([0.5, 0.5, 0, 0]), length=80)
    hypotheses = [Hypothesis(name, **test) for name in NAMES]

    made = run(hypotheses, data, procedure="holm", beta=0.2, checkpoints=checkpoints)

    assert_rate_within(paths_with(made, "reject", {"c", "d"}), PATHS, ALPHA)
    assert_rate_within(missed := paths_with(made, "accept", {"a", "b"}), PATHS, 0.2)
    assert missed > 0.04 * PATHS
    assert paths_with(made, "accept", {"c"}) > 0.85 * PATHS


def test_a_false_claim_of_exclusivity_is_caught_by_this_simulation():
    hypotheses = [Hypothesis(name, **Z) for name in NAMES]
    rules = {"procedure": "in-order", "order": [["a", "b"], ["c", "d"]], "exclusive": True}

    made = run(hypotheses, streams(0.0), checkpoints=SIZES, **rules)

    with pytest.raises(AssertionError, match="exceeds"):
        assert_rate_within(paths_with(made, "reject", {"c", "d"}), PATHS, ALPHA)


@pytest.mark.parametrize(("renew", "holds"), [("lifetime", True), ("per-round", False)])
def test_only_lifetime_renewal_bounds_the_error_over_all_rounds(renew, holds):
    data = {"c": streams(0.0, length=16)["c"]}

    made = run([Hypothesis("c", **Z)], data, checkpoints=[2, 4], renew=renew)

    assert (paths_with(made, "reject", {"c"}) < ALPHA * PATHS) == holds
    first_rounds = [d for d in made if d.round == 1]
    assert_rate_within(paths_with(first_rounds, "reject", {"c"}), PATHS, ALPHA)
