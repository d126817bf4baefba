"""Families and data that put something on the page: for its tests and its benchmark."""

import json

import numpy as np

from tools.deployment import ROOT, eventually
from tools.fleets import START, STEP

FLEET = """
[[family]]
name = "fleet"
procedure = "watch"
budget = "1 per month"
topic = "TOPIC"

[[family.hypothesis]]
name = "latency"
test = "t"
value = "ms"
time = "at"
step = "5m"
by = ["zone", "host"]
groups = ["zone"]
max_streams = {}
"""
CANARY = (ROOT / "config" / "canary.toml").read_text()
_ROWS_IN_A_PACK = 5_000


def fleet_packs(values, first_step=0):
    """`values` is by step, zone and host."""
    zone, host = (each.ravel() for each in np.indices(values.shape[1:]))
    zones, hosts = [f"z{each}" for each in zone], [f"h{each}" for each in host]
    for step, row in enumerate(values.reshape(len(values), -1).round(2), first_step):
        for start in range(0, len(row), _ROWS_IN_A_PACK):
            part, at = slice(start, start + _ROWS_IN_A_PACK), f"{START + step * STEP}:00Z"
            pack = {"zone": zones[part], "host": hosts[part], "ms": row[part].tolist(), "at": at}
            yield json.dumps(pack).encode()


def canary_packs(random, release, count, error_rate=0.02, slowness=1.0):
    is_canary = random.random(count) < 0.3
    fails = random.random(count) < np.where(is_canary, error_rate, 0.02)
    pack = {
        "release": release,
        "fleet": np.where(is_canary, "canary", "stable").tolist(),
        "status": np.where(fails, 500, 200).tolist(),
        "ms": (random.lognormal(4, 0.4, count) * np.where(is_canary, slowness, 1))
        .round(1)
        .tolist(),
    }
    return [json.dumps(pack).encode()]


def send(daemon, topic, packs, at_once=50):
    """Gives what was refused, once the daemon has dealt with them all."""
    packs, refused = list(packs), []
    for start in range(0, len(packs), at_once):
        answer = daemon.post(topic, b"\n".join(packs[start : start + at_once]), Prefer="wait=100")
        refused += answer.raise_for_status().json()["refused"]
    return refused


def open_alarms(daemon, count):
    def listed():
        alarms = daemon.http.get("/api/v1/alarms").json()["alarms"]
        return alarms if len(alarms) >= count else None

    return eventually(listed, f"{count} open alarms")
