"""Random families, each beside its naive rejection function."""

from dataclasses import dataclass, field
from itertools import combinations

from hypothesis import strategies as st

from monitor import Family, Hypothesis
from tests.support import naive

PROCEDURES = ["bonferroni", "step-down", "holm", "in-order", "closed", "graph"]
UNIT_SHIFT = {"test": "likelihood-ratio", "null": 0, "alternative": 1, "sd": 1}


@dataclass
class Case:
    k: int
    rules: dict
    reject: object
    accept: object = None
    extras: dict = field(default_factory=dict)

    def family(self, **more):
        hypotheses = [
            Hypothesis(f"h{j}", **UNIT_SHIFT, **self.extras.get(j, {})) for j in range(self.k)
        ]
        return Family("f", hypotheses, **self.rules, **more)


@st.composite
def cases(draw, procedure):
    k, alpha = draw(st.integers(1, 6)), draw(st.sampled_from([0.01, 0.05, 0.3]))
    rules = {"procedure": procedure, "alpha": alpha}
    if procedure == "bonferroni":
        return Case(k, rules, naive.bonferroni_rho(k, alpha))
    if procedure == "step-down":
        return Case(k, rules, naive.step_down_rho(k, alpha))
    if procedure == "holm":
        beta = draw(st.sampled_from([0.05, 0.4]))
        rho = naive.step_down_rho(k, alpha)
        return Case(k, rules | {"beta": beta}, rho, naive.holm_acceptance(k, beta))
    if procedure == "in-order":
        ranks = draw(st.lists(st.integers(0, 3), min_size=k, max_size=k))
        stages = [[j for j in range(k) if ranks[j] == rank] for rank in sorted(set(ranks))]
        exclusive = draw(st.booleans())
        rules |= {"order": [[f"h{j}" for j in stage] for stage in stages], "exclusive": exclusive}
        return Case(k, rules, naive.in_order_rho(stages, alpha, exclusive))
    if procedure == "closed":
        base = range(draw(st.integers(1, 3)))
        sets = [set(c) for size in base for c in combinations(base, size + 1)]
        extras = {
            j: {"intersection_of": [f"h{i}" for i in members]}
            for j, members in enumerate(sets)
            if len(members) > 1
        }
        closure = draw(st.sampled_from(["marcus", "dimension"]))
        rho = naive.marcus_rho if closure == "marcus" else naive.closed_by_dimension_rho
        return Case(len(sets), rules | {"closure": closure}, rho(sets, alpha), extras=extras)
    weights = _shares(draw(st.lists(st.integers(0, 3), min_size=k, max_size=k)), anchor=0)
    rows = []
    for j in range(k):
        row = draw(st.lists(st.integers(0, 2), min_size=k, max_size=k))
        row[j] = 0
        rows.append(_shares(row, anchor=j + 1))  # The anchors form a chain that reaches everyone.
    extras = {
        j: {"weight": weights[j], "transitions": {f"h{i}": g for i, g in enumerate(rows[j]) if g}}
        for j in range(k)
    }
    return Case(k, rules, naive.graph_rho(weights, rows, alpha), extras=extras)


def _shares(parts, anchor):
    parts = [part + (i == anchor) for i, part in enumerate(parts)]
    return [part / max(1, sum(parts)) for part in parts]


def checkpoint_lists(longest=16):
    fully_sequential = st.integers(1, longest).map(lambda last: list(range(1, last + 1)))
    return fully_sequential | st.sets(st.integers(1, longest), min_size=1, max_size=5).map(sorted)


seeds = st.integers(0, 2**32 - 1)
