"""The Kafka daemon's rate beside its peers', on the same records."""

import json
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np
from kafka import KafkaConsumer, KafkaProducer

from benchmarks.speed.files import FAMILY, STREAMS
from benchmarks.speed.measuring import Figure, peer, ratio
from tests.support.deployment import Deployment
from tools.kafka.broker import Broker

RECORDS, REPEATS, PACKED_COPIES = 1_000_000, 3, 10


class Run(NamedTuple):
    rate: float
    cpu_microseconds: float
    rejections: dict[str, int]


def produce(setup: Deployment) -> None:
    values = np.random.default_rng(0).normal(size=(RECORDS // STREAMS, STREAMS))
    values[:, :20] += 0.3
    names, steps = [f"s{stream}" for stream in range(STREAMS)], values.round(4).tolist()
    for topic in ("records", "packs"):
        setup.create_topic(topic)
    with KafkaProducer(bootstrap_servers=setup.servers, linger_ms=20, batch_size=2**17) as producer:
        for step in steps:
            for name, value in zip(names, step, strict=True):
                record = json.dumps({"id": name, "value": value})
                producer.send("records", record.encode(), name.encode())
        for copy in range(PACKED_COPIES):
            for step in (values * (-1) ** copy).round(4).tolist():
                producer.send("packs", json.dumps({"id": names, "value": step}).encode())


def bare_loop(broker: Broker, group: str) -> float:
    with KafkaConsumer(
        "records", bootstrap_servers=broker.address, group_id=group, auto_offset_reset="earliest"
    ) as consumer:
        while not (first := consumer.poll(1_000)):
            pass
        seen = skipped = sum(map(len, first.values()))
        start = time.perf_counter()
        while seen < RECORDS:
            seen += sum(map(len, consumer.poll(1_000).values()))
        return (RECORDS - skipped) / (time.perf_counter() - start)


def daemon(setup: Deployment, group: str, topic: str, total: int) -> Run:
    """From the first observation that is tested and committed to the last."""
    family = FAMILY.replace("records", topic) + 'procedure = "bonferroni"'
    with Deployment(setup.directory, setup.servers, group) as deployment:
        running, progress = deployment.start(family, service="max_stream_metrics = 0"), []
        while not progress or progress[-1][0] < total:
            time.sleep(0.1)
            samples = running.samples()
            counted, cpu = (
                sum(each.value for each in samples if each.name.endswith(names))
                for names in (("observations_total", "skipped_total"), "cpu_seconds_total")
            )
            if counted:
                progress.append((counted, time.perf_counter(), cpu))
        rejections = {made["stream"]: made["n"] for made in running.listed()}
    assert progress[-1][0] == total
    count, seconds, cpu = np.subtract(progress[-1], progress[0])
    return Run(count / seconds, cpu / count * 1e6, rejections)


def figures() -> Iterator[Figure]:
    with Broker() as broker, tempfile.TemporaryDirectory() as directory:
        produce(setup := Deployment(Path(directory), broker.address))
        pairs = [
            (bare_loop(broker, f"bare{turn}"), daemon(setup, f"ours{turn}", "records", RECORDS))
            for turn in range(REPEATS)
        ]
        bare, ours = median(b for b, _ in pairs), sorted(run for _, run in pairs)[REPEATS // 2]
        yield ratio("daemon, times a bare loop", ours.rate, bare, 0.7)
        if quix := peer("quix_streams.py", broker.address, RECORDS, STREAMS, directory):
            published = {r.key.decode(): json.loads(r.value) for r in setup.consume("quix-out")}
            assert published == ours.rejections != {}
            yield ratio("daemon, times Quix Streams", ours.rate, quix["rate"], 2)
        packed = daemon(setup, "packed", "packs", RECORDS * PACKED_COPIES)
        yield ratio("daemon with packs, times a bare loop", packed.rate, bare, 10)
        yield Figure("CPU microseconds an observation, alone", ours.cpu_microseconds)
        yield Figure("CPU microseconds an observation, in packs", packed.cpu_microseconds)
