"""Reaches into kafka-python's private parts. They are why its version is pinned so closely.

`tests/log` shows on a real broker what they guard against, and that they read what it would.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

from kafka.consumer.fetcher import Fetcher
from kafka.errors import UnknownTopicOrPartitionError
from kafka.record.default_records import DefaultRecord, DefaultRecordBatch

from monitor.log.base import Message, ReassignedError
from monitor.log.kafka.batches import Batch, messages_in


class _WholeBatch(DefaultRecordBatch):  # type: ignore[misc]
    """It poses as one record, whose value is its messages.

    So the fetcher still checks its CRC, drops it if it was aborted, and keeps the position.
    """

    __slots__ = ()

    def __iter__(self) -> Iterator[Any]:
        self._maybe_uncompress()
        stamped_by_broker = self.timestamp_type == self.LOG_APPEND_TIME
        messages = messages_in(
            bytes(memoryview(self._buffer)[self._pos :]),
            self.records_count,
            self.base_offset,
            self.max_timestamp if stamped_by_broker else self.first_timestamp,
            not stamped_by_broker,
            self.leader_epoch,
        )
        yield DefaultRecord(0, self.last_offset, 0, 0, None, messages, ())


class _PartitionRecords(Fetcher.PartitionRecords):  # type: ignore[misc]
    def _maybe_skip_record(self, record: Any) -> bool:
        return False  # What lies before the position is cut from its batch.

    def _unpack_records(
        self, place: Any, records: Any, *deserializers: Any
    ) -> Iterator[Sequence[Message]]:
        def next_batch() -> Any:
            batch = records.next_batch()
            if isinstance(batch, DefaultRecordBatch) and not batch.is_control_batch:
                batch.__class__ = _WholeBatch
            return batch

        batches, is_first = SimpleNamespace(next_batch=next_batch), True
        for record in super()._unpack_records(place, batches, *deserializers):
            if not isinstance(batch := record.value, Batch):
                # Formats from before Kafka 0.11 still come record by record.
                yield from [[record]] * (record.offset >= self.fetch_offset)
                continue
            if is_first:
                batch = batch.from_offset(self.fetch_offset)
            if len(batch):
                is_first = False
                yield batch

    def _contains_abort_marker(self, batch: Any) -> bool:
        """Compaction leaves control batches with no record, and the fetcher fails on them."""
        return batch.records_count > 0 and bool(super()._contains_abort_marker(batch))


class _Fetcher(Fetcher):  # type: ignore[misc]
    PartitionRecords = _PartitionRecords

    def _fetchable_partitions(self) -> list[Any]:
        """A fetch that leaves out a broker's busy partition would wait on its idle ones, and only
        one can be under way. So a broker is asked again only when all that it sent is taken."""
        free = super()._fetchable_partitions()
        held = set(self._subscriptions.fetchable_partitions()).difference(free)
        busy = set(map(self._select_read_replica, held))
        return [each for each in free if not (busy and self._select_read_replica(each) in busy)]

    def fetch_records(self, *arguments: Any, **options: Any) -> tuple[Any, bool]:
        """The consumer sleeps if it is told that there is nothing to wait for."""
        records, is_idle = super().fetch_records(*arguments, **options)
        return records, is_idle and not self._completed_fetches


def read_whole_batches(consumer: Any) -> None:
    """From now on `poll` gives whole batches of our own messages, and counts those."""
    consumer._fetcher.__class__ = _Fetcher


def is_far_behind(consumer: Any, records: int) -> bool:
    """By the ends that its latest fetches told it of, which costs no request."""
    states = list(consumer._subscription.assignment.values())
    return records < sum(
        each.highwater - each.position.offset for each in states if each.highwater and each.position
    )


def kafka_version(admin: Any) -> tuple[int, ...]:
    """As inferred from the requests that a broker offers."""
    return tuple(admin._manager.broker_version[:2])


def topic_id_seen(consumer: Any, topic: str) -> str:
    """In the latest metadata that it has, which costs no request."""
    return str(consumer._cluster.topic_id(topic) or "")


def look_up_topics_promptly(consumer: Any) -> None:
    """A new client waits 100 ms to ask about its first topic, whatever retry_backoff_ms says."""
    consumer._cluster.config["retry_backoff_ms"] = 10


class GroupJoiner:
    """Takes joining the group out of `poll`, which from now on raises ReassignedError instead.

    A poll that times out during a join abandons its result. The consumer then joins all over
    again or, if a change of metadata began the join, fetches nothing ever after.
    """

    def __init__(self, consumer: Any) -> None:
        self._consumer, self._coordinator = consumer, consumer._coordinator
        self._join = self._coordinator.ensure_active_group
        self._coordinator.ensure_active_group = self._refuse

    @staticmethod
    def _refuse(timeout_ms: float | None = None) -> None:
        raise ReassignedError

    def join(self, metadata_timeout_ms: float) -> None:
        """Blocks until the group has settled."""
        consumer = self._consumer
        # With stale metadata the leader would assign too little, and need a second rebalance.
        update = consumer._cluster.request_update()
        with suppress(UnknownTopicOrPartitionError):  # We rejoin once it exists.
            consumer._net.run(consumer._manager.wait_for, update, metadata_timeout_ms)
        self._coordinator.request_rejoin()
        self._join(timeout_ms=None)
        self._coordinator.poll_heartbeat()

    def committed(self, partitions: list[Any], timeout_ms: float) -> dict[Any, int]:
        """In one request. Under read_committed it waits out any pending transaction."""
        found = self._coordinator.fetch_committed_offsets(partitions, timeout_ms)
        return {partition: position.offset for partition, position in found.items()}


def stop_threads(client: Any) -> None:
    """A failed bootstrap, or a close whose flush timed out, leaves the I/O thread running."""
    with suppress(Exception):
        if hasattr(client, "_sender"):
            client._sender.force_close()
        else:
            client._client.close()
