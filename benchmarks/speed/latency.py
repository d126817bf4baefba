"""From producing an observation to reading its decision, among single records at a steady rate."""

import json
import math
import multiprocessing
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from kafka import KafkaConsumer, KafkaProducer, TopicPartition

from benchmarks.speed.measuring import Figure, processor_seconds
from benchmarks.speed.service import DECISIVE, record, start
from tools.deployment import Deployment
from tools.kafka.broker import Broker

RATE, PROBES_A_SECOND, SECONDS, IDLE_SECONDS = 10_000, 10, 60, 30
SETTINGS = "linger_ms = 200", "max_history_points = 0"


def produce(servers: str, topic: str) -> None:
    """Each probe decides a stream, whose name is the time that it was sent."""
    background = [record(f"s{index}", 0) for index in range(RATE // PROBES_A_SECOND)]
    with KafkaProducer(bootstrap_servers=servers, linger_ms=5) as producer:
        began = time.monotonic()
        for probe in range(SECONDS * PROBES_A_SECOND):
            for tenth in range(10):
                for each in background[tenth::10]:
                    producer.send(topic, each)
                due = began + (probe + tenth / 10) / PROBES_A_SECOND
                time.sleep(max(0, due - time.monotonic()))
            producer.send(topic, record(str(time.monotonic()), DECISIVE))
    assert time.monotonic() - began < 1.02 * SECONDS, "the load fell behind"


def under_load(deployment: Deployment, service: str) -> tuple[float, str]:
    daemon, delays = start(deployment, 2_000, service), []
    before = processor_seconds(daemon.process.pid)
    load = multiprocessing.get_context("spawn").Process(
        target=produce, args=(deployment.servers, deployment.topic)
    )
    with KafkaConsumer(
        bootstrap_servers=deployment.servers,
        isolation_level="read_committed",
        consumer_timeout_ms=30_000,
    ) as consumer:
        consumer.assign([TopicPartition(f"{deployment.group}.decisions", 0)])
        consumer.seek_to_beginning()
        load.start()
        while len(delays) < SECONDS * PROBES_A_SECOND:
            sent = float(json.loads(next(consumer).value)["stream"])
            delays.append(1000 * (time.monotonic() - sent))
    load.join()
    assert load.exitcode == 0
    busy = (processor_seconds(daemon.process.pid) - before) / SECONDS
    return np.percentile(delays, 99), f"median {np.median(delays):.0f} ms, {busy:.0%} of a core"


def idle_percent(deployment: Deployment) -> float:
    pid = start(deployment, 2_000).process.pid
    before = processor_seconds(pid)
    time.sleep(IDLE_SECONDS)
    return 100 * (processor_seconds(pid) - before) / IDLE_SECONDS


def figures() -> Iterator[Figure]:
    runs = [
        ("while a new broker compiles its own code", "", math.inf),
        *((f"with {setting}", setting, math.inf) for setting in SETTINGS),
        ("by default", "", 150),
    ]
    with Broker() as broker, tempfile.TemporaryDirectory() as directory:
        for number, (name, service, most) in enumerate(runs):
            with Deployment(Path(directory), broker.address, f"run{number}") as deployment:
                deployment.create_topic(deployment.topic)
                p99, detail = under_load(deployment, service)
            yield Figure(f"latency {name}, p99 ms", p99, most=most, detail=detail)
        with Deployment(Path(directory), broker.address, "idle") as deployment:
            deployment.create_topic(deployment.topic)
            yield Figure("idle, percent of a core", idle_percent(deployment), most=2)
