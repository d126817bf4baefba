"""Twenty minutes of steady load on both logs. Memory must stay flat and storage bounded."""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from kafka import KafkaProducer

from tools.deployment import DaemonProcess, Deployment
from tools.kafka.broker import Broker

SECONDS, RATE, STREAMS = 20 * 60, 10_000, 5_000
MOST_MEMORY_GROWTH, MOST_STORAGE_GROWTH = 1.05, 1.5
FAMILIES = f"""
[[family]]
name = "changes"
procedure = "watch"
period = 1000
topic = "TOPIC"
test = "t"
by = "host"
max_streams = {STREAMS}

[[family]]
name = "rounds"
procedure = "holm"
beta = 0.05
each = "host"
renew = "per-round"
id = "serial"
topic = "TOPIC"
test = "likelihood-ratio"
sd = 1
alternative = 0.1
"""
# Kafka's defaults wait minutes before they delete a segment, which would only delay the plateau.
PROMPT_DELETION = {"log.retention.check.interval.ms": 10_000, "log.segment.delete.delay.ms": 1_000}


def one_second(random: np.random.Generator, second: int) -> list[bytes]:
    hosts, values = random.integers(STREAMS, size=RATE), random.normal(size=RATE).round(4)
    records = [
        {"host": f"h{host}", "value": value, "serial": second * RATE + index}
        for index, (host, value) in enumerate(zip(hosts.tolist(), values.tolist(), strict=True))
    ]
    return [json.dumps(records[at : at + 1_000]).encode() for at in range(0, RATE, 1_000)]


def mebibytes(directory: Path, *patterns: str) -> float:
    sizes = []
    for path in (path for pattern in patterns for path in directory.glob(pattern)):
        try:
            sizes.append(path.stat().st_size)
        except FileNotFoundError:  # Deleted since it was listed.
            continue
    return sum(sizes) / 2**20


def memory(daemon: DaemonProcess) -> float:
    return daemon.metric("monitor_process_resident_memory_bytes") / 2**20


def load(on_kafka: Deployment, embedded: Deployment, broker: Broker) -> list[dict[str, float]]:
    on_kafka.create_topic(on_kafka.topic, 2)
    first, second = on_kafka.start(FAMILIES), embedded.start(FAMILIES)
    own_topics = [f"data/monitor.{name}-*/*.log" for name in ("evidence", "state", "registry")]
    random, start, samples = np.random.default_rng(0), time.monotonic(), []
    with KafkaProducer(bootstrap_servers=broker.address, compression_type="lz4") as producer:
        for tick in range(SECONDS):
            packs = one_second(random, tick)
            for pack in packs:
                producer.send(on_kafka.topic, pack)
            second.post(embedded.topic, b"\n".join(packs)).raise_for_status()
            if tick % 5 == 0:
                sample = {
                    "Kafka, memory": memory(first),
                    "Kafka, storage": mebibytes(broker.directory, *own_topics),
                    "embedded, memory": memory(second),
                    "embedded, storage": mebibytes(embedded.directory, "state/*"),
                }
                samples.append(sample)
            time.sleep(max(0.0, start + tick + 1 - time.monotonic()))
    for daemon in (first, second):
        print(f"tested {daemon.metric('monitor_observations_total', family='changes'):,.0f}")
    return samples


def main() -> int:
    with (
        tempfile.TemporaryDirectory() as one,
        tempfile.TemporaryDirectory() as other,
        Broker(settings=PROMPT_DELETION) as broker,
        Deployment(Path(one), broker.address) as on_kafka,
        Deployment(Path(other)) as embedded,
    ):
        samples = load(on_kafka, embedded, broker)
    print("| Peak MiB | First quarter | Second | Third | Fourth |\n|---|---|---|---|---|")
    grew = False
    for name in samples[0]:
        peaks = [part.max() for part in np.array_split([each[name] for each in samples], 4)]
        print(f"| {name} | {' | '.join(f'{peak:.0f}' for peak in peaks)} |")
        most = MOST_MEMORY_GROWTH if name.endswith("memory") else MOST_STORAGE_GROWTH
        grew |= max(peaks[2:]) > most * max(peaks[:2])
    return int(grew)


if __name__ == "__main__":
    sys.exit(main())
