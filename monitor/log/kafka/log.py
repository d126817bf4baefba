"""The Log interface on Kafka."""

import json
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from typing import Any

from kafka import TopicPartition
from kafka.admin import OffsetSpec

from monitor.log.base import LARGEST_MESSAGE, Member, Message, Output, Partition, Posted, Topics
from monitor.log.kafka import orphans, topics, transaction
from monitor.log.kafka.clients import REQUEST_SECONDS, Cluster, discard
from monitor.log.kafka.intake import Intake
from monitor.log.kafka.member import KafkaMember
from monitor.log.kafka.reader import Reader


class KafkaLog:
    shards = topics.SHARDS

    def __init__(self, cluster: Cluster, own_topics: Topics) -> None:
        self.cluster, self.topics = cluster, own_topics
        self.largest_dead_letter = LARGEST_MESSAGE
        self._intake = Intake(self)
        self._admin: Any = None
        self._admin_lock = threading.RLock()
        self._reader: Reader | None = None
        self._reader_lock = threading.Lock()

    @contextmanager
    def admin(self) -> Iterator[Any]:
        """The shared admin client, which is replaced after any failure."""
        with self._admin_lock:
            self._admin = self._admin or self.cluster.admin()
            try:
                yield self._admin
            except BaseException:
                discard(self._admin)
                self._admin = None
                raise

    def prepare(self, sources: Sequence[str]) -> Sequence[str]:
        with self.cluster.translated(), self.admin() as admin:
            topics.create_own(admin, self.topics, self.cluster.replication_factor)
            limit = int(topics.settings_of(admin, self.topics.dead_letters)["max.message.bytes"])
            self.largest_dead_letter = min(limit, 16 * 2**20) - 1_000
            existing = set(admin.list_topics())
            orphans.wait_out(self)
            if self.cluster.start == "latest":
                self._pin_starts(sources, existing)
        return [source for source in sources if source not in existing]

    def _pin_starts(self, sources: Sequence[str], existing: set[str]) -> None:
        """Fix "latest" once for each topic, so that a partition added later is read whole."""
        with closing(self.cluster.producer(f"{self.cluster.group}.start")) as producer:
            registry, pins = self.latest(self.topics.registry), []
            for topic in sources:
                if (key := f"start/{topic}".encode()) not in registry:
                    ends = (
                        self._offsets(topic, None, OffsetSpec.LATEST) if topic in existing else {}
                    )
                    by_number = {place.partition: end for place, end in ends.items()}
                    pins.append(Output(self.topics.registry, key, json.dumps(by_number).encode()))
            if pins:
                transaction.write(producer, pins)

    @staticmethod
    def pinned_start(registry: Mapping[bytes, bytes], partition: Partition) -> int | None:
        pins: dict[str, int] = json.loads(registry.get(f"start/{partition.topic}".encode(), "{}"))
        return pins.get(str(partition.partition))

    def join(self, stage: str, topics: Sequence[str]) -> Member:
        with self.cluster.translated():
            return KafkaMember(self, stage, topics)

    def latest(self, topic: str, partitions: Sequence[int] = (0,)) -> dict[bytes, bytes]:
        with self.cluster.translated():
            newest = {message.key: message.value for message in self.everything(topic, partitions)}
        return {key: value for key, value in newest.items() if key and value is not None}

    def everything(
        self, topic: str, partitions: Sequence[int], start: int = 0
    ) -> Iterator[Message]:
        """Read to the high watermark: an open transaction can hide later ones that committed."""
        firsts = self._offsets(topic, partitions, OffsetSpec.EARLIEST)
        ends = self._offsets(topic, partitions, OffsetSpec.LATEST)
        spans = {place: (max(start, firsts[place]), end) for place, end in ends.items()}
        if any(first < end for first, end in spans.values()):
            with closing(Reader(self.cluster)) as reader:
                yield from reader.messages(spans)

    def _offsets(self, topic: str, partitions: Sequence[int] | None, which: Any) -> dict[Any, int]:
        with self.admin() as admin:
            if partitions is None:
                partitions = range(len(admin.describe_topics([topic])[0]["partitions"]))
            wanted = {TopicPartition(topic, partition): which for partition in partitions}
            found = admin.list_partition_offsets(wanted, timeout_ms=REQUEST_SECONDS * 1000)
        return {place: result.offset for place, result in found.items()}

    def put(self, outputs: Sequence[Output]) -> None:
        with self.cluster.translated():
            self._intake.put(outputs)

    def trim(self, partition: Partition, before: int) -> None:
        with self.cluster.translated(), self.admin() as admin:
            admin.delete_records({TopicPartition(*partition): before})

    def append(self, topic: str, records: Sequence[Posted], request_key: str | None) -> bool:
        with self.cluster.translated():
            return self._intake.append(topic, records, request_key)

    def read(self, topic: str, start: int, limit: int) -> tuple[list[Message], int]:
        with self.cluster.translated(), self._reader_lock:
            if self._reader is None:
                with self.admin() as admin:
                    if topic not in admin.list_topics():
                        return [], start
            reader, self._reader = self._reader or Reader(self.cluster), None
            try:
                first, end = reader.bounds(topic)
                messages = []
                for message in reader.messages(
                    {TopicPartition(topic, 0): (max(first, start), end)}
                ):
                    messages.append(message)
                    if len(messages) == limit:
                        break
            except BaseException:
                reader.close()
                raise
            self._reader = reader
        return messages, messages[-1].offset + 1 if messages else start

    def close(self) -> None:
        self._intake.close()
        if self._reader:
            self._reader.close()
        discard(self._admin)
