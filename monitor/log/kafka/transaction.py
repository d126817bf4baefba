"""The one place that writes to Kafka, and the order in which it does so."""

from collections.abc import Iterable, Mapping
from typing import Any

from kafka import OffsetAndMetadata, TopicPartition

from monitor.log.base import Output, Partition
from monitor.log.kafka.clients import COMMIT_SECONDS, within
from monitor.log.kafka.failover import outdate_stray_requests

ANY_PARTITION = -1
_MOST_BYTES_HELD = 2**24
"""The producer copies all that it is given, and would take a whole snapshot at once."""


def write(
    producer: Any,
    outputs: Iterable[Output],
    offsets: Mapping[Partition, int] | None = None,
    membership: Any = None,
) -> list[Any]:
    """Write all or nothing, and give the future of each output.

    After any exception the outcome is unknown: discard the producer.

    The broker accepts the offsets only from the group's current generation. That is what stops a
    replaced owner, so a member sends offsets with every transaction.
    """

    sent: list[Any] = []

    def transact() -> None:
        outdate_stray_requests(producer, COMMIT_SECONDS)
        producer.begin_transaction()
        held = 0
        for topic, key, value, headers, partition in outputs:
            chosen = None if partition == ANY_PARTITION else partition
            sent.append(producer.send(topic, value, key, list(headers), chosen))
            if (held := held + len(value or b"")) > _MOST_BYTES_HELD:
                producer.flush(COMMIT_SECONDS)
                held = 0
        producer.flush(COMMIT_SECONDS)
        for future in sent:
            if future.failed():
                raise future.exception
        if offsets is not None:
            producer.send_offsets_to_transaction(
                {TopicPartition(*place): OffsetAndMetadata(at) for place, at in offsets.items()},
                membership,
            )
        producer.commit_transaction()

    within(COMMIT_SECONDS, transact)
    return sent
