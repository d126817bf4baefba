"""Condition 1 of the paper's theorem: rho(R, A) is inside rho(R', {}) | R' whenever R <= R'."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.procedures.base import Decided
from monitor.procedures.driver import decide
from tests.support.designs import PROCEDURES, cases


def rho(procedure, rejected, accepted, p):
    rejected, accepted = Decided(procedure.sizes, rejected), Decided(procedure.sizes, accepted)
    active = {j: value for j, value in p.items() if j not in rejected and j not in accepted}
    falling = procedure.reject(rejected, accepted, procedure.with_combined(active))
    return {*falling, *procedure.imply(rejected, accepted)}


def p_values(data, k, largest):
    return dict(enumerate(data.draw(st.lists(st.floats(0, largest), min_size=k, max_size=k))))


@pytest.mark.parametrize("name", PROCEDURES)
@given(data=st.data())
def test_rejection_is_monotone(name, data):
    case = data.draw(cases(name))
    procedure = case.family()._machine.plan.procedure
    everyone = st.sets(st.integers(0, case.k - 1))
    if name in ("bonferroni", "step-down", "holm"):
        premises = tuple(data.draw(everyone) or {0})
        procedure = replace(procedure, sizes=(*procedure.sizes, 0), implied_by={case.k: premises})
    p = p_values(data, case.k, 1.2 * procedure.alpha)
    smaller = data.draw(everyone)
    larger, accepted = smaller | data.draw(everyone), data.draw(everyone) - smaller

    # Rerouting a graph's weights rounds, so the larger set is allowed the last few bits.
    nudged = {j: value * (1 - 1e-12) for j, value in p.items()}
    assert rho(procedure, smaller, accepted, p) <= rho(procedure, larger, set(), nudged) | larger


@given(data=st.data())
def test_holms_acceptance_is_monotone(data):
    case = data.draw(cases("holm"))
    procedure = case.family()._machine.plan.procedure
    everyone = st.sets(st.integers(0, case.k - 1))
    p = p_values(data, case.k, 1.2 * procedure.beta)

    def accepted_from(accepted, rejected):
        sets = Decided(procedure.sizes, rejected), Decided(procedure.sizes, accepted)
        list(decide(procedure, *sets, lambda level: {}, lambda level: p))
        return set(sets[1])

    smaller = data.draw(everyone)
    larger, rejected = smaller | data.draw(everyone), data.draw(everyone) - smaller
    assert accepted_from(smaller, rejected) <= accepted_from(larger, set())


@pytest.mark.parametrize("name", PROCEDURES)
@given(data=st.data())
def test_no_level_exceeds_the_one_that_the_shortlist_relies_on(name, data):
    case = data.draw(cases(name))
    procedure = case.family()._machine.plan.procedure
    rejected = Decided(procedure.sizes, data.draw(st.sets(st.integers(0, case.k - 1))))

    levels = [procedure.level(j, rejected) for j in range(case.k) if j not in rejected]

    assert max(levels, default=0) <= procedure.largest_level(rejected) <= procedure.alpha
