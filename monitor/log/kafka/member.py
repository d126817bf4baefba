"""One stage's consumer and transactional producer."""

import time
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, wait
from typing import Any

import structlog
from kafka import TopicPartition, errors
from kafka.admin import OffsetSpec
from kafka.coordinator.assignors.range import RangePartitionAssignor
from kafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor

from monitor.log.base import (
    LogUnavailableError,
    Message,
    Output,
    Partition,
)
from monitor.log.bundles import Chained
from monitor.log.kafka import orphans, transaction
from monitor.log.kafka.clients import REQUEST_SECONDS, discard, in_background, new_identity
from monitor.log.kafka.connection import Connection
from monitor.log.kafka.internals import GroupJoiner, is_far_behind, topic_id_seen
from monitor.log.kafka.positions import Positions

_TIMEOUT_MS = REQUEST_SECONDS * 1000
_JOIN_WAIT_SECONDS = 0.2
_BATCHES_IN_A_POLL = 100
_ASSIGNORS = RangePartitionAssignor, RoundRobinPartitionAssignor
"""Families fill the lowest partitions first, so those are dealt out in turn."""

logger = structlog.get_logger()


class KafkaMember:
    def __init__(self, connection: Connection, stage: str, topics: Sequence[str]) -> None:
        self._connection, self._cluster, self._stage = connection, connection.cluster, stage
        self._group = self._cluster.group_of(stage)
        self._joining: Future[None] | None = None
        self._positions = Positions(connection, stage, [], {})
        self._consumer: Any = None
        self._producer: Any = None
        self._membership: Any = None
        self._name = f"{self._cluster.group}.{stage}.{new_identity()}"
        timeout_ms = int(self._cluster.session_timeout * 1000)
        try:
            self._producer = self._cluster.producer(self._name)
            self._consumer = self._cluster.consumer(
                group_id=self._group,
                client_id=self._name,
                session_timeout_ms=timeout_ms,
                heartbeat_interval_ms=min(1_000, timeout_ms // 4),
                max_poll_records=_BATCHES_IN_A_POLL,
                partition_assignment_strategy=_ASSIGNORS[:: -1 if stage == "decide" else 1],
            )
            self._consumer.subscribe(list(topics))
            self._joiner = GroupJoiner(self._consumer)
        except BaseException:
            self.close()
            raise

    def claim(self) -> Mapping[Partition, int] | None:
        with self._cluster.translated():
            self._joining = self._joining or in_background(self._join)
            if not wait([self._joining], _JOIN_WAIT_SECONDS).done:
                return None
            joined, self._joining = self._joining, None
            joined.result()
            # Captured once: after a poll timeout the client reports generation -1, which the
            # broker accepts without any fencing.
            self._membership = self._consumer.group_metadata()
            if self._membership.generation_id < 0:
                raise LogUnavailableError(f'we lost our place in group "{self._group}".')
            orphans.abort(self._connection)
            assigned = sorted(self._consumer.assignment())
            # This waits out the last owner's transaction, so it comes first.
            committed = self._joiner.committed(assigned, _TIMEOUT_MS)
            self._positions = Positions(
                self._connection,
                self._stage,
                [Partition(*place) for place in assigned],
                {Partition(*place): offset for place, offset in committed.items()},
            )
            for partition, offset in self._positions.offsets().items():
                self.seek(partition, offset)
            return self._positions.offsets()

    def _join(self) -> None:
        start = time.monotonic()
        self._joiner.join(_TIMEOUT_MS)
        logger.info("group joined", stage=self._stage, seconds=round(time.monotonic() - start, 3))

    def seek(self, partition: Partition, offset: int) -> None:
        self._consumer.seek(TopicPartition(*partition), offset)

    def reset(self, partition: Partition, offset: int) -> None:
        self.seek(partition, offset)
        with self._cluster.translated():
            self._positions.reset(partition, offset)

    def poll(self, seconds: float) -> Mapping[Partition, Sequence[Message]]:
        self._positions.raise_any_loss()
        with self._cluster.translated():
            try:
                polled = self._consumer.poll(seconds * 1000)
            except errors.OffsetOutOfRangeError as error:
                self._positions.explain({Partition(*p): at for p, at in error.args[0].items()})
                self._positions.raise_any_loss()
                return {}
            except errors.LogTruncationError as error:
                self._positions.review([Partition(*place) for place in error.divergent_offsets])
                self._positions.raise_any_loss()
                raise  # Only markers or aborted records were lost, which a new claim passes over.
            return self._positions.admit(
                {Partition(*place): Chained(batches) for place, batches in polled.items()},
                {name: topic_id_seen(self._consumer, name) for name in self._positions.topic_ids},
            )

    def is_behind(self, messages: int) -> bool:
        return is_far_behind(self._consumer, messages)

    def commit(self, outputs: Sequence[Output]) -> None:
        outputs = [*outputs, *self._positions.records()]
        with self._cluster.translated():
            transaction.write(self._producer, outputs, self._positions.offsets(), self._membership)

    def partition_count(self, topic: str) -> int:
        return len(self._consumer.partitions_for_topic(topic))

    def topic_id(self, topic: str) -> str:
        return self._positions.topic_ids[topic]

    def lag(self) -> Mapping[Partition, int]:
        places = [TopicPartition(*partition) for partition in self._positions.offsets()]
        with self._cluster.translated():
            if not places or self._joining:
                with self._connection.admin() as admin:
                    admin.describe_topics([self._connection.topics.registry])
                return {}
            positions = {place: self._consumer.position(place, _TIMEOUT_MS) for place in places}
            # The high watermark also counts what an open transaction is holding back.
            ends: dict[Any, int] = {}
            for topic in {place.topic for place in places}:
                numbers = [place.partition for place in places if place.topic == topic]
                ends |= self._connection.offsets(topic, numbers, OffsetSpec.LATEST)
            return {Partition(*place): ends[place] - at for place, at in positions.items()}

    def close(self) -> None:
        discard(self._producer)
        discard(self._consumer)
