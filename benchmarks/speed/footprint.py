"""The daemon's memory and storage with 100,000 learned streams and no season, on Kafka."""

import json
import signal
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.speed.measuring import Figure, peak_megabytes, seconds_for
from tools.deployment import DaemonProcess, Deployment, eventually
from tools.kafka.broker import Broker

STREAMS, IN_A_PACK, STEPS_IN_A_TURN, TURNS = 100_000, 1_000, 200, 6
FAMILY = f"""
[[family]]
name = "learned"
procedure = "watch"
period = 100000
topic = "TOPIC"
test = "t"
by = "id"
max_streams = {STREAMS}
"""
_PROMPT_CLEANING = {"log.retention.check.interval.ms": 1_000, "log.segment.delete.delay.ms": 0}
_PROMPT_CLEANING |= {"log.initial.task.delay.ms": 0}


def feed(deployment: Deployment, daemon: DaemonProcess, random: np.random.Generator) -> None:
    names = np.char.add("s", np.arange(STREAMS).astype(str)).reshape(-1, IN_A_PACK).tolist()
    before = daemon.metric("monitor_observations_total")
    deployment.produce(
        json.dumps({"id": some, "value": random.normal(size=IN_A_PACK).round(3).tolist()}).encode()
        for _ in range(STEPS_IN_A_TURN)
        for some in names
    )
    total = before + STREAMS * STEPS_IN_A_TURN
    eventually(lambda: daemon.metric("monitor_observations_total") == total, seconds=600)


def stored_megabytes(broker: Broker, group: str) -> float:
    """Of the daemon's own topics, once the cleaner has had its turn."""

    def size() -> int:
        files = broker.data.glob(f"{group}.*/*.log")
        return sum(each.stat().st_size for each in files if each.exists())

    last, now = -1, size()
    while now != last:
        time.sleep(4)
        last, now = now, size()
    return now / 1e6


def figures() -> Iterator[Figure]:
    """Each turn restores, takes more data, shows the page, and reloads, which saves it all."""
    random, peaks, sizes, starts = np.random.default_rng(0), [], [], []
    with (
        Broker(settings=_PROMPT_CLEANING) as broker,
        tempfile.TemporaryDirectory() as directory,
        Deployment(Path(directory), broker.address) as deployment,
    ):
        deployment.create_topic(deployment.topic)
        config = deployment.configure(FAMILY)
        for _ in range(TURNS):
            daemon = deployment.launch(config)
            starts.append(seconds_for(daemon.wait_until_ready))
            feed(deployment, daemon, random)
            daemon.http.get("/?family=learned").raise_for_status()
            daemon.process.send_signal(signal.SIGHUP)
            eventually(lambda running=daemon: running.events("reloaded"))
            peaks.append(peak_megabytes(daemon.wait_until_ready().process.pid))
            daemon.stop()
            sizes.append(stored_megabytes(broker, deployment.group))
    detail = ", ".join(f"{each:.0f}" for each in peaks)
    yield Figure("100,000 learned streams: peak MB", max(peaks), most=800, detail=detail)
    detail = ", ".join(f"{each:.0f}" for each in sizes) + " MB"
    growth = max(sizes[TURNS // 2 :]) / max(sizes[1 : TURNS // 2])
    yield Figure("its storage, late over early", growth, most=1.2, detail=detail)
    yield Figure("its seconds from start to restored", float(np.median(starts[1:])))
