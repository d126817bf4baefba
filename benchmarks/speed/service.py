"""Start-up, takeover and size, on Kafka."""

import json
import os
import signal
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.speed.measuring import (
    ROUNDS,
    Figure,
    peak_megabytes,
    seconds_for,
)
from benchmarks.speed.stages import FAMILIES
from tools.deployment import DaemonProcess, Deployment, command, eventually
from tools.kafka.broker import Broker

SESSION_SECONDS, DECISIVE = 10, 100


def start(deployment: Deployment, streams: int, service: str = "") -> DaemonProcess:
    family = 'name = "f"\ntopic = "TOPIC"\ntest = "z"\nsd = 1\nby = "id"'
    families = f"[[family]]\n{family}\nmax_streams = {streams}"
    return deployment.start(families, kafka=f"session_timeout = {SESSION_SECONDS}", service=service)


def record(names: object, value: object) -> bytes:
    return json.dumps({"id": names, "value": value}).encode()


def fill(deployment: Deployment, streams: int) -> DaemonProcess:
    daemon = start(deployment, streams)
    names = ([f"s{i}" for i in range(at, at + 1_000)] for at in range(0, streams, 1_000))
    deployment.produce(record(some, [0.1] * len(some)) for some in names)
    eventually(lambda: daemon.metric("monitor_observations_total") == streams)
    return daemon


def starting(deployment: Deployment) -> Iterator[Figure]:
    """With empty caches, the daemon compiles its families' loops before it is ready."""

    def seconds_until_ready(family: str, cache: str) -> tuple[float, float]:
        """Joining aside, and in all."""
        config, began = deployment.configure(family), time.monotonic()
        daemon = deployment.launch(config, env=os.environ | {"NUMBA_CACHE_DIR": cache})
        daemon.wait_until_ready()
        seconds = time.monotonic() - began
        daemon.stop()
        return seconds - min(each["seconds"] for each in daemon.events("group joined")), seconds

    for test, stated in FAMILIES.items():
        family = stated.replace("records", "TOPIC").replace("bench", test)
        cache = str(deployment.directory / test)
        (cold, _), *warm = (seconds_until_ready(family, cache) for _ in range(ROUNDS + 1))
        aside, in_all = sorted(warm)[ROUNDS // 2]
        detail = f"{in_all:.2f} with joining"
        yield Figure(f"{test}: seconds until ready", aside, most=3, detail=detail)
        yield Figure(f"{test}: the same with nothing compiled", cold)


def takeover(deployment: Deployment) -> Iterator[Figure]:
    """From the signal to the owner until its successor publishes a decision."""
    daemons = [fill(deployment, 100_000)]
    for made, (how, most) in enumerate(
        ((signal.SIGTERM, 5), (signal.SIGKILL, SESSION_SECONDS + 5))
    ):
        daemons.append(start(deployment, 100_000))
        time.sleep(3)
        owner = eventually(lambda: next((each for each in daemons if each.families(1)), None))
        daemons.remove(owner)
        began = time.monotonic()
        owner.stop(how)
        deployment.produce([record(f"s{made}", DECISIVE)])
        assert daemons[0].wait_for(made + 1)[made]["n"] == 2
        yield Figure(f"takeover after {how.name}, seconds", time.monotonic() - began, most=most)


def million(deployment: Deployment) -> Iterator[Figure]:
    daemon = fill(deployment, 1_000_000)
    scrape = median(seconds_for(lambda: daemon.http.get("/metrics")) for _ in range(9))
    yield Figure("a million streams: scrape, ms", scrape * 1000, most=200)
    yield Figure("a million streams: peak MB", peak_megabytes(daemon.process.pid), most=1_000)
    assert daemon.stop() == 0
    restore = seconds_for(lambda: start(deployment, 1_000_000))
    yield Figure("a million streams: seconds from start to restored", restore, most=10)


def figures() -> Iterator[Figure]:
    helping = median(seconds_for(lambda: command("--help")) for _ in range(ROUNDS))
    yield Figure("--help, seconds", helping, most=0.3)
    with Broker() as broker:
        # A new broker is busy compiling its own code, so the finest timings come last.
        for measure in (takeover, million, starting):
            with (
                tempfile.TemporaryDirectory() as directory,
                Deployment(Path(directory), broker.address, measure.__name__) as deployment,
            ):
                deployment.create_topic(deployment.topic)
                yield from measure(deployment)
