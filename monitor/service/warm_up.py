"""Loads or compiles the loops before the daemon takes partitions that would wait on them."""

from collections.abc import Iterable

import numpy as np

from monitor.compiled import Ints
from monitor.engine.diagnoses import Diagnoses
from monitor.engine.machines import cohorts_of, machine_for, triangles_of
from monitor.engine.status import status
from monitor.family.base import BaseMachine
from monitor.family.observations import Keys, Observations
from monitor.family.plan import Plan
from monitor.history.rings import History
from monitor.ingest.flat import Payloads
from monitor.ingest.records import RecordDecoder
from monitor.stats import registry
from monitor.stats.base import SHARE, VALUE
from monitor.watch.change_test import ChangeTest
from monitor.watch.plan import lateness_of

_OBSERVATIONS, _POINTS = 2, 1_000


def warm_up(plans: Iterable[Plan]) -> None:
    for message in (b'{"key": "a"}', b'{"key": ["a"]}'):
        values = Payloads(message, np.array([[0, len(message)]]))
        table = RecordDecoder(["key"]).decode(values, np.zeros(1, dtype=np.int64))
        keys, _ = table.columns["key"].keys
    for plan in plans:
        _rehearse(plan, keys)


def _rehearse(plan: Plan, keys: Keys) -> None:
    """Run a scratch family from its first observation to its decisions."""
    machine = machine_for(plan)
    Diagnoses(machine, lambda finding, count: None)
    History(machine, _POINTS)
    for entry, test in plan.tests.items():
        hypothesis, times = plan.design.hypotheses[entry], _times(machine, entry)
        values = np.ones((len(times), plan.value_width))
        if hypothesis.counter:
            values = values.cumsum(axis=0)
        elif isinstance(test, ChangeTest) and test.almanac.step and not hypothesis.bucket:
            times, values = np.append(times, times[-1]), np.vstack([values, values[-1]])
            values[-1, VALUE] = 0  # A correction.
        if hypothesis.arm:
            values[:, SHARE] = 0.5
        repeated = Keys(np.repeat(keys.codes, len(times)), keys.labels)
        # A user's own statistic is shown nothing but the user's data.
        if hypothesis.test in registry.built_in() and test.admits(values).all():
            machine.feed(
                Observations(
                    entry=np.full(len(times), entry, dtype=np.int32),
                    values=values,
                    record=np.arange(len(times)),
                    time=times,
                    stream=repeated if hypothesis.max_streams else None,
                    instance=repeated if plan.design.max_instances else None,
                )
            )
    for cohort in cohorts_of(machine).values():
        cohort.groups.detectors.rehearse()
    status(machine, 1)
    if len(machine.catalog.marks):
        machine.retire_row(0, None)
    machine.wind_up(None)


def _times(machine: BaseMachine, entry: int) -> Ints:
    """Of records that bring a stream's first two observations."""
    test, hypothesis = machine.plan.tests[entry], machine.design.hypotheses[entry]
    step = test.almanac.step if isinstance(test, ChangeTest) else 0
    if not hypothesis.bucket:
        return np.arange(_OBSERVATIONS + hypothesis.counter) * (2 * step + 1)  # Never in one step.
    if triangle := triangles_of(machine).get(entry):
        return np.arange(_OBSERVATIONS + triangle.horizon + 1) * step
    # The last two close the buckets of the others.
    return np.array([0, step, *[3 * step + lateness_of(hypothesis)] * 2])
