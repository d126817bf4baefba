"""Stores state as this release does: `python -m tests.state.make_fixture tests/state/format-N`.

Run it once for each new format, in a directory with a families.toml. Never change a released one.
"""

import gzip
import json
import signal
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np

from monitor.log.base import Posted
from monitor.log.embedded import FILE_NAME, EmbeddedLog
from tools.deployment import Deployment, eventually

SNAPSHOT, EVIDENCE, STORED, ALL = 200, 260, 300, 480


def records():
    """Quiet until the state is stored, so that the later decisions depend on that state."""
    random = np.random.default_rng(0)
    for serial in range(ALL):
        shift = 1.5 * (serial >= STORED)
        record = {
            "host": "ab"[serial % 2],
            "arm": "xy"[serial // 2 % 2],
            "value": round(random.normal(shift * (1 + serial // 2 % 2)), 2),
            "count": int(random.poisson(3 + 3 * shift)),
            "hit": int(random.random() < 0.3 + 0.4 * shift),
            "at": 1_700_000_000 + 60 * serial,
            "onset": 1_700_000_000 + 60 * (serial - 2 * (serial % 2)),
            "total": 5 * serial + 9 * max(serial - STORED, 0),
            "serial": serial - 10 * (serial == STORED),
        }
        yield json.dumps(record).encode()


def main(fixture):
    lines = list(records())
    with tempfile.TemporaryDirectory() as scratch, Deployment(Path(scratch)) as deployment:
        for start, end, stream, how in (
            (0, SNAPSHOT, "a", signal.SIGTERM),
            (SNAPSHOT, EVIDENCE, "b", signal.SIGKILL),
        ):
            daemon = deployment.start((fixture / "families.toml").read_text())
            body = b"\n".join([*lines[start:end], b'"bad"'])
            daemon.post("in", body, Idempotency_Key=stream).raise_for_status()
            eventually(lambda d=daemon: d.metric("monitor_observations_total"))
            target = {"hypothesis": "retired", "stream": stream}
            daemon.http.post("/api/v1/families/retired/retire", json=target).raise_for_status()
            daemon.stop(how)
        with closing(EmbeddedLog(Path(scratch) / "state")) as log:
            log.append("in", [Posted(None, line) for line in lines[EVIDENCE:STORED]], None)
        stored = (Path(scratch) / "state" / FILE_NAME).read_bytes()
    for name, content in {
        FILE_NAME: stored,
        "before.jsonl": b"\n".join(lines[:STORED]),
        "after.jsonl": b"\n".join(lines[STORED:]),
    }.items():
        (fixture / f"{name}.gz").write_bytes(gzip.compress(content, mtime=0))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
