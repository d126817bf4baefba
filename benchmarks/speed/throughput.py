"""The Kafka daemon's rate beside its peers', on the same records."""

import json
import tempfile
import time
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import numpy as np
from kafka import KafkaConsumer, KafkaProducer

from benchmarks.speed import stages
from benchmarks.speed.files import FAMILY, STREAMS
from benchmarks.speed.measuring import ROUNDS, Figure, peer, ratio
from tools.deployment import Deployment
from tools.kafka.broker import Broker

OBSERVATIONS = {"records": 3_000_000, "packs": 10_000_000}
"""By topic. One has a keyed record for each observation, and the other one for each step."""
STREAMS_COMMIT_MS = 250
"""As long as the daemon's, while that is behind. Its own default under exactly-once is 100."""


def produce(setup: Deployment) -> None:
    values = np.random.default_rng(0).normal(size=(OBSERVATIONS["packs"] // STREAMS, STREAMS))
    values[:, :20] += 0.3
    names, values = [f"s{stream}" for stream in range(STREAMS)], values.round(4)
    for topic in OBSERVATIONS:
        setup.create_topic(topic)
    with KafkaProducer(bootstrap_servers=setup.servers, linger_ms=20, batch_size=2**17) as producer:
        for step in values[: OBSERVATIONS["records"] // STREAMS]:
            for name, value in zip(names, step.tolist(), strict=True):
                record = json.dumps({"id": name, "value": value})
                producer.send("records", record.encode(), name.encode())
        for step in values:
            producer.send("packs", json.dumps({"id": names, "value": step.tolist()}).encode())


def bare_loop(servers: str, group: str) -> float:
    with KafkaConsumer(
        "records", bootstrap_servers=servers, group_id=group, auto_offset_reset="earliest"
    ) as consumer:
        while not (first := consumer.poll(1_000)):
            pass
        seen = skipped = sum(map(len, first.values()))
        start = time.perf_counter()
        while seen < OBSERVATIONS["records"]:
            seen += sum(map(len, consumer.poll(1_000).values()))
        return (seen - skipped) / (time.perf_counter() - start)


def daemon(setup: Deployment, group: str, topic: str) -> tuple[float, dict[str, int]]:
    """Its rate, from before its first poll to its last commit, and the n of each rejection."""
    family = FAMILY.replace("records", topic) + 'procedure = "bonferroni"'
    with Deployment(setup.directory, setup.servers, group) as deployment:
        running, counted = deployment.start(family, service="max_stream_metrics = 0"), 0
        while counted < OBSERVATIONS[topic]:
            time.sleep(0.05)
            counted = sum(each.value for each in running.samples() if each.name in stages.COUNTS)
        end, restored = time.time(), running.events("stage restored")[0]
        rejections = {made["stream"]: made["n"] for made in running.listed()}
    assert counted == OBSERVATIONS[topic]
    return counted / (end - datetime.fromisoformat(restored["timestamp"]).timestamp()), rejections


def quix_streams(setup: Deployment, group: str, rejections: dict[str, int]) -> list[float]:
    arguments = setup.servers, group, OBSERVATIONS["records"], STREAMS, setup.directory
    if not (theirs := peer("quix_streams.py", *arguments)):
        return []
    assert {r.key.decode(): json.loads(r.value) for r in setup.consume(group)} == rejections != {}
    return [theirs["rate"]]


def kafka_streams(setup: Deployment, group: str, rejections: dict[str, int]) -> list[float]:
    """Its rate over the second half of the records, when its JIT has done its work."""
    arguments = setup.servers, group, OBSERVATIONS["records"], STREAMS, setup.directory
    setup.create_topic(group)
    if not (theirs := peer("kafka_streams/Peer.java", *arguments, STREAMS_COMMIT_MS)):
        return []
    assert {r.key.decode(): json.loads(r.value) for r in setup.consume(group)} == rejections != {}
    return [max(theirs["rate"], theirs["warm_rate"])]


def figures() -> Iterator[Figure]:
    with Broker() as broker, tempfile.TemporaryDirectory() as directory:
        produce(setup := Deployment(Path(directory), broker.address))
        bare, alone, packed, quix, streams = [], [], [], [], []
        for turn in range(ROUNDS):
            rate, rejections = daemon(setup, f"alone{turn}", "records")
            alone.append(rate)
            streams += kafka_streams(setup, f"streams{turn}", rejections)
            bare.append(bare_loop(broker.address, f"bare{turn}"))
            rate, in_packs = daemon(setup, f"packed{turn}", "packs")
            packed.append(rate)
            assert rejections.items() <= in_packs.items()
            quix += quix_streams(setup, f"quix{turn}", rejections)
        yield from ratio("daemon, times Kafka Streams", alone, streams, 1.5)
        yield from ratio("daemon, times a bare loop", alone, bare, 0.7)
        yield from ratio("daemon, times Quix Streams", alone, quix, 2)
        yield from ratio("daemon with packs, times a bare loop", packed, bare, 10)
        yield from stages.figures(setup, broker, OBSERVATIONS)
