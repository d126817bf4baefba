import json
import os

import pytest

from monitor.cache import shared_calibrator
from monitor.config.load import load, plan
from monitor.engine.machines import machine_for
from monitor.family.tables import SAMPLE_SIZE
from monitor.service import warm_up
from tests.support.watching import watching
from tools.catalogue import CASES
from tools.deployment import ROOT

FAMILIES = """
[[family]]
name = "fixed"
topic = "TOPIC"
test = "z"
sd = 1
by = "id"
max_streams = 100

[[family]]
name = "endless"
topic = "TOPIC"
procedure = "watch"
period = 100
test = "z"
sd = 1

[[family]]
name = "learned"
topic = "TOPIC"
procedure = "watch"
budget = "2 per year"
step = "day"
test = "t"
"""


@pytest.fixture
def scratch(monkeypatch):
    machines = []
    monkeypatch.setattr(
        warm_up, "machine_for", lambda plan: machines.append(machine_for(plan)) or machines[-1]
    )
    return machines


def test_every_kind_of_design_is_exercised(scratch):
    plans = [case.plan(case.directions[0]) for case in CASES]
    for path in [*ROOT.glob("config/*.toml"), *ROOT.glob("tests/state/*/families.toml")]:
        plans += plan(load(path), shared_calibrator()).values()

    warm_up.warm_up(plans)

    unfed = [m.design for m in scratch if not m.catalog.evidence.rows[:, SAMPLE_SIZE].any()]
    assert len(scratch) == len(plans)
    assert all(design.renew != "never" for design in unfed), "only a new round clears the count"


def test_no_loop_is_loaded_between_ready_and_the_first_decisions(deployment, tmp_path):
    config, report = deployment.configure(FAMILIES), tmp_path / "loops.txt"
    settings = {"NUMBA_DEBUG_CACHE": "1", "PYTHONUNBUFFERED": "1"}
    with report.open("w") as output:
        daemon = deployment.launch(config, env=os.environ | settings, stdout=output)
    daemon.wait_until_ready()
    when_ready = report.read_text()

    daemon.post(deployment.topic, json.dumps({"id": ["a"], "value": [50]})).raise_for_status()
    daemon.wait_for(2)

    assert all(loop in when_ready for loop in ("stated.watch", "detector.watch", "clock.advance"))
    assert report.read_text().removeprefix(when_ready) == ""


@pytest.mark.parametrize(
    "keys", [{}, {"step": "month"}, {"bucket": "day"}, {"holidays": ["01-01"]}]
)
def test_a_design_in_event_time_is_exercised(scratch, keys):
    warm_up.warm_up([watching(**keys)._machine.plan])

    assert scratch[0].catalog.evidence.rows[:, SAMPLE_SIZE].max() == 2
