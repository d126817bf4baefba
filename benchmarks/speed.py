"""The Kafka daemon's rate beside a bare kafka-python poll loop's, on the same records."""

import json
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from kafka import KafkaConsumer

from tests.support.deployment import Deployment
from tools.kafka.broker import Broker

RECORDS, STREAMS, REPEATS = 2_000_000, 1_000, 3
TARGET = 0.5
FAMILY = f"""
[[family]]
name = "bench"
topic = "records"
test = "z"
sd = 1
by = "id"
max_streams = {STREAMS}
"""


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


def daemon(broker: Broker, group: str) -> float:
    """From the first observation that is tested and committed to the last."""
    with (
        tempfile.TemporaryDirectory() as directory,
        Deployment(Path(directory), broker.address, group) as deployment,
    ):
        running = deployment.start(FAMILY, service="max_stream_metrics = 0")
        progress = []
        while not progress or progress[-1][1] < RECORDS:
            time.sleep(0.1)
            counted = sum(
                running.metric(name)
                for name in ("monitor_observations_total", "monitor_skipped_total")
            )
            if counted:
                progress.append((time.perf_counter(), counted))
    (start, skipped), (end, total) = progress[0], progress[-1]
    assert total == RECORDS
    return (total - skipped) / (end - start)


def main() -> int:
    values = np.random.default_rng(0).normal(size=RECORDS).round(4).tolist()
    records = (
        json.dumps({"id": f"s{i % STREAMS}", "value": x}).encode() for i, x in enumerate(values)
    )
    with Broker() as broker, tempfile.TemporaryDirectory() as directory:
        producer = Deployment(Path(directory), broker.address)
        producer.create_topic("records")
        producer.produce(records, topic="records", batch_size=2**17)
        ratios = []
        for repeat in range(REPEATS):
            bare, ours = bare_loop(broker, f"bare{repeat}"), daemon(broker, f"daemon{repeat}")
            ratios.append(ours / bare)
            print(
                f"bare loop {bare:,.0f}/s, daemon {ours:,.0f}/s, ratio {ours / bare:.2f}",
                flush=True,
            )
    print(f"median ratio {statistics.median(ratios):.2f}, target {TARGET}")
    return int(statistics.median(ratios) < TARGET)


if __name__ == "__main__":
    sys.exit(main())
