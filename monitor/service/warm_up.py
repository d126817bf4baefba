"""Loads or compiles the loops before the daemon takes partitions that would wait on them."""

from collections.abc import Iterable

import numpy as np

from monitor.engine.diagnoses import Diagnoses
from monitor.engine.machines import buckets_of, machine_for
from monitor.engine.status import status
from monitor.family.observations import Keys, Observations
from monitor.family.plan import Plan
from monitor.ingest.records import RecordDecoder
from monitor.stats import registry
from monitor.watch.change_test import ChangeTest
from monitor.web.page.history import History

_OBSERVATIONS = 2


def warm_up(plans: Iterable[Plan]) -> None:
    table = RecordDecoder(["key"]).decode([b'{"key": ["a"]}'], np.zeros(1, dtype=np.int64))
    keys, _ = table.columns["key"].keys
    for plan in plans:
        _rehearse(plan, Keys(np.repeat(keys.codes, _OBSERVATIONS), keys.labels))


def _rehearse(plan: Plan, keys: Keys) -> None:
    """Run a scratch family from its first observation to its decisions."""
    machine = machine_for(plan)
    buckets_of(machine).clear()  # Or the observations would wait in one, and never be tested.
    Diagnoses(machine, lambda finding, count: None)
    History(machine)
    for entry, test in plan.tests.items():
        hypothesis, values = (
            plan.design.hypotheses[entry],
            np.ones((_OBSERVATIONS, plan.value_width)),
        )
        step = test.almanac.step if isinstance(test, ChangeTest) else 0
        # A user's own statistic is shown nothing but the user's data.
        if hypothesis.test in registry.built_in() and test.admits(values).all():
            machine.feed(
                Observations(
                    entry=np.full(_OBSERVATIONS, entry, dtype=np.int32),
                    values=values,
                    record=np.arange(_OBSERVATIONS),
                    time=np.arange(_OBSERVATIONS) * (2 * step + 1),  # Never in one step.
                    stream=keys if hypothesis.max_streams else None,
                    instance=keys if plan.design.max_instances else None,
                )
            )
    status(machine, 1)
    if len(machine.catalog.marks):
        machine.retire_row(0, None)
    machine.wind_up(None)
