"""Runs a scenario through the sequential design and its fixed-sample counterpart."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cache, partial
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np

from monitor.cache import shared_calibrator
from monitor.compiled import Floats
from monitor.engine.plans import plan_for
from monitor.engine.status import status
from monitor.family.design import Design
from monitor.family.machine import Machine
from monitor.family.observations import Observations
from monitor.family.plan import Plan
from monitor.simulation.scenarios import Group, Scenario

_OBSERVATIONS_PER_BLOCK = 1_000_000
_MOST_PATHS_PER_BLOCK = 2_000

REJECTED, ACCEPTED_AT_BOUNDARY, SAMPLE_SIZE, LARGEST_SAMPLE = range(4)
"""The last axis of an outcome. All but the last are sums over a group's hypotheses."""


class Outcomes(NamedTuple):
    """Each is indexed by path, then group, then one of the four measures."""

    sequential: Floats
    fixed: Floats | None


@dataclass(frozen=True)
class Job:
    sequential: Design
    fixed: Design | None
    scenario: Scenario
    seed: int


def one_round(design: Design) -> Design:
    """The first round of one instance, which is what a path is."""
    share = 0.5 if design.renew == "lifetime" else 1.0
    return replace(
        design,
        alpha=design.alpha * share,
        beta=design.beta and design.beta * share,
        renew="never",
        max_instances=_MOST_PATHS_PER_BLOCK,
    )


def fixed_sample(design: Design, size: int) -> Design:
    """The same procedure and tests, with a single look."""
    plain = [
        replace(h, boundary=None, critical_value=None, max_expected=None) for h in design.hypotheses
    ]
    return replace(design, checkpoints=[size], hypotheses=plain)


def simulate(
    job: Job,
    paths: int,
    workers: int = 1,
    progress: Callable[[int], None] = lambda _: None,
    prepare_worker: Callable[[], object] | None = None,
) -> Outcomes:
    """Each block of paths has its own seed, so the result does not depend on `workers`."""
    length = job.scenario.path_length(plan_of(job.sequential))
    size = int(np.clip(_OBSERVATIONS_PER_BLOCK // length, 1, _MOST_PATHS_PER_BLOCK))
    blocks = [(start // size, min(size, paths - start)) for start in range(0, paths, size)]
    done = []
    with ExitStack() as stack:
        run_all: Callable[..., Iterable[Outcomes]] = map
        if workers > 1 and len(blocks) > 2:
            pool = ProcessPoolExecutor(workers, get_context("spawn"), prepare_worker)
            stack.callback(pool.shutdown, cancel_futures=True)
            run_all = pool.map
        for outcomes in run_all(partial(_run_block, job), blocks):
            done.append(outcomes)
            progress(len(outcomes.sequential))
    fixed = [each.fixed for each in done if each.fixed is not None]
    return Outcomes(
        np.concatenate([each.sequential for each in done]), np.concatenate(fixed) if fixed else None
    )


def plan_of(design: Design) -> Plan:
    return _plan_of(design.encode())


@cache
def _plan_of(encoded: bytes) -> Plan:
    return plan_for(Design.decode(encoded), shared_calibrator())


def _run_block(job: Job, block: tuple[int, int]) -> Outcomes:
    number, count = block
    plan = plan_of(job.sequential)
    observations = job.scenario.paths(plan, count, np.random.default_rng([job.seed, number]))
    run = partial(_outcomes, observations, count, job.scenario.groups(plan))
    return Outcomes(run(plan), run(plan_of(job.fixed)) if job.fixed else None)


def _outcomes(observations: Observations, count: int, groups: list[Group], plan: Plan) -> Floats:
    machine = Machine(plan, with_estimates=False)
    names = [hypothesis.name for hypothesis in plan.design.hypotheses]
    group_of = {(names[g.entry], s): index for index, g in enumerate(groups) for s in g.streams}

    def endings() -> Iterator[tuple[int, int, bool, bool, int]]:
        for d in machine.feed(observations).decisions:
            rejected = d.decision == "reject"
            accepted = not rejected and d.reason == "boundary"
            yield int(d.instance or 0), group_of[d.hypothesis, d.stream], rejected, accepted, d.n
        for left in status(machine, limit=None).hypotheses:
            if left.state == "active":  # The data ran out first.
                yield (
                    int(left.instance or 0),
                    group_of[left.hypothesis, left.stream],
                    False,
                    False,
                    left.n,
                )

    path, group, *measures = np.array(list(endings())).T
    outcomes = np.zeros((count, len(groups), 4))
    np.add.at(outcomes[:, :, :LARGEST_SAMPLE], (path, group), np.transpose(measures))
    np.maximum.at(outcomes[:, :, LARGEST_SAMPLE], (path, group), measures[SAMPLE_SIZE])
    return outcomes
