"""Where a source partition is first read under `start = "latest"`, kept in the registry."""

import json
from collections.abc import Mapping, Sequence
from contextlib import closing

from kafka.admin import OffsetSpec

from monitor.log.base import Output, Partition
from monitor.log.kafka import transaction
from monitor.log.kafka.connection import Connection


def pin(connection: Connection, sources: Sequence[str], existing: set[str]) -> None:
    """Fix "latest" once for each topic, so that a partition added later is read whole."""
    with closing(connection.cluster.producer(f"{connection.cluster.group}.start")) as producer:
        registry, pins = connection.latest(connection.topics.registry), []
        for topic in sources:
            if (key := f"start/{topic}".encode()) not in registry:
                ends = (
                    connection.offsets(topic, None, OffsetSpec.LATEST) if topic in existing else {}
                )
                by_number = {place.partition: end for place, end in ends.items()}
                pins.append(Output(connection.topics.registry, key, json.dumps(by_number).encode()))
        if pins:
            transaction.write(producer, pins)


def pinned(registry: Mapping[bytes, bytes], partition: Partition) -> int | None:
    pins: dict[str, int] = json.loads(registry.get(f"start/{partition.topic}".encode(), "{}"))
    return pins.get(str(partition.partition))
