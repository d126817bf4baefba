"""The Log interface on Kafka."""

import threading
from collections.abc import Sequence

from kafka import TopicPartition

from monitor.log.base import LARGEST_MESSAGE, Member, Message, Output, Partition, Posted, Topics
from monitor.log.kafka import orphans, starts, topics
from monitor.log.kafka.clients import Cluster
from monitor.log.kafka.connection import Connection
from monitor.log.kafka.intake import Intake
from monitor.log.kafka.member import KafkaMember
from monitor.log.kafka.reader import Reader


class KafkaLog:
    shards = topics.SHARDS

    def __init__(self, cluster: Cluster, own_topics: Topics) -> None:
        self.cluster, self.topics = cluster, own_topics
        self.largest_dead_letter = LARGEST_MESSAGE
        self._connection = Connection(cluster, own_topics)
        self._intake = Intake(self._connection)
        self._reader: Reader | None = None
        self._reader_lock = threading.Lock()

    def prepare(self, sources: Sequence[str]) -> Sequence[str]:
        with self.cluster.translated(), self._connection.admin() as admin:
            topics.create_own(admin, self.topics, self.cluster.replication_factor)
            limit = int(topics.settings_of(admin, self.topics.dead_letters)["max.message.bytes"])
            self.largest_dead_letter = min(limit, 16 * 2**20) - 1_000
            existing = set(admin.list_topics())
            orphans.wait_out(self._connection)
            if self.cluster.start == "latest":
                starts.pin(self._connection, sources, existing)
        return [source for source in sources if source not in existing]

    def create(self, sources: Sequence[str]) -> None:
        with self.cluster.translated(), self._connection.admin() as admin:
            for source in set(sources) - set(admin.list_topics()):
                topics.create(admin, source, self.cluster.replication_factor)
                admin.wait_for_topics([source])

    def join(self, stage: str, topics: Sequence[str]) -> Member:
        with self.cluster.translated():
            return KafkaMember(self._connection, stage, topics)

    def latest(self, topic: str, partitions: Sequence[int] = (0,)) -> dict[bytes, bytes]:
        return self._connection.latest(topic, partitions)

    def put(self, outputs: Sequence[Output]) -> None:
        with self.cluster.translated():
            self._intake.put(outputs)

    def trim(self, partition: Partition, before: int) -> None:
        with self.cluster.translated(), self._connection.admin() as admin:
            admin.delete_records({TopicPartition(*partition): before})

    def append(self, topic: str, records: Sequence[Posted], request_key: str | None) -> bool:
        with self.cluster.translated():
            return self._intake.append(topic, records, request_key)

    def read(self, topic: str, start: int, limit: int) -> tuple[list[Message], int]:
        with self.cluster.translated(), self._reader_lock:
            if self._reader is None:
                with self._connection.admin() as admin:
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
        self._connection.close()
