"""How long each view of the page takes with 100,000 learned streams, on Kafka."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.speed.measuring import ROUNDS, Figure, seconds_for
from tools import scenes
from tools.deployment import DaemonProcess, Deployment, eventually
from tools.fleets import Fleet
from tools.kafka.broker import Broker

ZONES, HOSTS, STEPS = 50, 2_000, 130
SHIFTED_ZONES, LONE_SPIKES = 5, 3_000


def fill(deployment: Deployment) -> DaemonProcess:
    """A tenth of the fleet is in alarm under its zones, and a few thousand more hosts besides."""
    random, daemon = np.random.default_rng(0), deployment.start(scenes.FLEET.format(ZONES * HOSTS))
    shift = np.zeros((STEPS, ZONES, HOSTS))
    shift[-6:, :SHIFTED_ZONES] = 15
    shift[-8:].reshape(8, -1)[:, random.choice(ZONES * HOSTS, LONE_SPIKES, replace=False)] = 30
    values = Fleet(zones=ZONES, hosts=HOSTS).values(random, STEPS, shift)
    deployment.produce([b"unreadable", *scenes.fleet_packs(values)], max_request_size=2**21)
    eventually(lambda: daemon.metric("monitor_observations_total") == values.size, seconds=900)
    return daemon


def views(daemon: DaemonProcess) -> dict[str, str]:
    alarms = [each for each in daemon.listed() if each["decision"] == "reject"]
    assert len(alarms) > SHIFTED_ZONES * HOSTS
    group = next(each for each in alarms if each.get("members"))
    stream = "family=fleet&hypothesis=latency&stream=z1/h7"
    return {
        "the first screen": "/",
        "open alarms": "/?view=alarms",
        "decisions, searched": "/?view=decisions&q=z1",
        "a family and its heat map": "/?family=fleet",
        "the same, searched and sorted": "/?family=fleet&q=h1&sort=size&range=all",
        "the same, by label and state": "/?family=fleet&label.zone=z1&state=alarm",
        "a stream": f"/?{stream}",
        "an incident": f"/?decision={group['id']}",
        "an alarm": f"/?decision={alarms[-1]['id']}",
        "a stream's history": f"/api/v1/history?{stream}",
    }


def figures() -> Iterator[Figure]:
    with (
        Broker() as broker,
        tempfile.TemporaryDirectory() as directory,
        Deployment(Path(directory), broker.address) as deployment,
    ):
        deployment.create_topic(deployment.topic)
        daemon = fill(deployment)
        addresses = views(daemon)

        def seconds_to_answer(address: str) -> float:
            return seconds_for(lambda: daemon.http.get(address).raise_for_status())

        detail = "it reads every decision so far"
        yield Figure(
            "the first visit after a start, seconds", seconds_to_answer("/"), detail=detail
        )
        eventually(lambda: "still being read" not in daemon.http.get("/").text)
        for name, address in addresses.items():
            times = [seconds_to_answer(address) for _ in range(ROUNDS)]
            detail = f"median {np.median(times):.3f}"
            yield Figure(
                f"{name}: slowest of {ROUNDS}, seconds", max(times), most=0.5, detail=detail
            )
