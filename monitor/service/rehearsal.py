"""Runs every kind of family and input once, so that all the loops are compiled into the cache."""

import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from monitor.boundaries.calibrator import Calibrator
from monitor.config.load import load, plan
from monitor.ingest.files.json_stream import JsonStream
from monitor.ingest.files.options import FileOptions
from monitor.ingest.files.plain import split_plain
from monitor.ingest.files.reader import read_batches
from monitor.log.kafka.batches import messages_in
from monitor.service.ordering.replay import OrderedReplay
from monitor.service.warm_up import warm_up
from monitor.stats.arms.stakes import critical_z
from monitor.watch.laws import LEVEL
from monitor.watch.learned.detector import warm_up_for
from monitor.watch.machine import WatchMachine
from monitor.watch.rulings import Alarm, rule

_STEPS, _JUMPS = 200, (*range(140, 143), *range(190, 200))


def rehearse() -> None:
    config = load(Path(__file__).with_name("rehearsal.toml"))
    plans = plan(config, Calibrator())  # With no cache, so that it needs the loops that calibrate.
    warm_up(plans.values())
    warm_up_for(1.0, LEVEL)  # These two are also called on their own, to describe a test.
    critical_z(1.0, 1.0, 0.05)
    messages_in(b"", 0, 0, 0, True, 0)
    split_plain("a,b\n", ",", 2, 1)
    list(JsonStream(iter(["1]"])).items())
    rows = _rows()
    lines = [",".join(rows[0]), *(",".join(map(str, row.values())) for row in rows)]
    for name, text in (("rows.csv", "\n".join(lines)), ("rows.json", json.dumps(rows))):
        batches = read_batches(name, io.BytesIO(text.encode()), config.topics["in"], FileOptions())
        run = OrderedReplay(config, plans, lambda file, refusal: None)
        for decision in list(run.run({"in": [(name, batch) for batch in batches]})):
            if isinstance(machine := run.machines[decision.family], WatchMachine):
                for ruling in ("real", "false", "real"):
                    rule(machine, Alarm.of(decision), ruling, 0)


def _rows() -> list[dict[str, Any]]:
    """Two streams, with a jump that ends and one that does not."""
    random, rows = np.random.default_rng(0), []
    for step in range(_STEPS):
        for host in "ab":
            at, value = 1_700_000_040 + 60 * step, int(random.poisson(3)) + 99 * (step in _JUMPS)
            rows.append({"host": host, "at": at, "known": at, "value": value, "hit": value % 2})
    return rows
