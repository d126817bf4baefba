"""The Log interface on Kafka."""

import threading
from collections.abc import Mapping, Sequence
from contextlib import closing

import structlog
from kafka import TopicPartition, errors
from kafka.admin import OffsetSpec

from monitor.log.base import (
    LARGEST_MESSAGE,
    Inspection,
    Member,
    Message,
    Output,
    Partition,
    Posted,
    Run,
    Topics,
)
from monitor.log.kafka import orphans, starts, topics
from monitor.log.kafka.clients import Cluster
from monitor.log.kafka.connection import Connection
from monitor.log.kafka.intake import Intake
from monitor.log.kafka.member import KafkaMember
from monitor.log.kafka.reader import Reader
from monitor.log.kafka.upkeep import Upkeep

logger = structlog.get_logger()


class KafkaLog:
    def __init__(self, cluster: Cluster, own_topics: Topics) -> None:
        self.cluster, self.topics = cluster, own_topics
        self.shards: int | None = cluster.shards
        self.largest_dead_letter = LARGEST_MESSAGE
        self._connection = Connection(cluster, own_topics)
        self._intake, self._upkeep = Intake(self._connection), Upkeep(cluster, own_topics)
        self._reader: Reader | None = None
        self._reader_lock = threading.Lock()
        self._warned_of_trimming = False

    def prepare(self, sources: Sequence[str]) -> Sequence[str]:
        with self.cluster.translated():
            self._upkeep.prepare()
            self._fit_dead_letters()
            existing = self._connection.ask(lambda admin: topics.existing(admin, sources))
            orphans.wait_out(self._connection)
            if self.cluster.start == "latest":
                starts.pin(self._connection, sources, existing)
        return [source for source in sources if source not in existing]

    def inspect(self, sources: Sequence[str]) -> Inspection:
        with self.cluster.translated():
            inspection = self._upkeep.inspect(sources)
        self._fit_dead_letters()
        return inspection

    def _fit_dead_letters(self) -> None:
        settings = self._upkeep.described[self.topics.dead_letters].settings
        self.largest_dead_letter = min(int(settings["max.message.bytes"]), 16 * 2**20) - 1_000

    def has_instances(self) -> bool:
        with self.cluster.translated():
            return self._upkeep.has_instances()

    def create(self, sources: Sequence[str]) -> None:
        with self.cluster.translated(), self._connection.admin() as admin:
            topics.ensure(admin, sources, self.cluster.replication_factor)

    def join(self, stage: str, topics: Sequence[str]) -> Member:
        with self.cluster.translated():
            return KafkaMember(self._connection, stage, topics)

    def latest(self, topic: str, partitions: Sequence[int] = (0,)) -> dict[bytes, bytes]:
        return self._connection.latest(topic, partitions)

    def put(self, outputs: Sequence[Output]) -> None:
        with self.cluster.translated():
            self._intake.put(outputs)

    def trim(self, partition: Partition, before: int) -> None:
        with self.cluster.translated():
            try:
                self._connection.trim(partition, before)
            except (errors.TopicAuthorizationFailedError, errors.PolicyViolationError) as error:
                if not self._warned_of_trimming:  # It costs storage, which is no reason to stop.
                    mend = f'allow Delete on "{partition.topic}", or it grows for ever'
                    logger.warning("evidence cannot be trimmed", cause=str(error), mend=mend)
                self._warned_of_trimming = True

    def append(self, topic: str, records: Sequence[Posted], request_key: str | None) -> list[Run]:
        with self.cluster.translated():
            return self._intake.append(topic, records, request_key)

    def ends(self, topic: str, *, settled: bool = False) -> dict[int, int]:
        with self.cluster.translated():
            if not self._connection.ask(lambda admin: topics.existing(admin, [topic])):
                return {}
            ends = self._connection.offsets(topic, None, OffsetSpec.LATEST, settled)
        return {place.partition: end for place, end in ends.items()}

    def unread(self, stage: str, ends: Mapping[Partition, int]) -> int:
        group = self.cluster.group_of(stage)
        with self.cluster.translated(), self._connection.admin() as admin:
            committed = admin.list_group_offsets(group)[group]
            spans = {
                place: (committed[place].offset if place in committed else 0, end)
                for place, end in ((TopicPartition(*each), end) for each, end in ends.items())
            }
            spans = {place: (start, end) for place, (start, end) in spans.items() if start < end}
            # What is left may be only transactions' markers, which no stage commits past.
            with closing(Reader(self.cluster)) as reader:
                is_behind = any(reader.has_any(place, *span) for place, span in spans.items())
        return sum(end - start for start, end in spans.values()) * is_behind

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
        self._upkeep.close()
        if self._reader:
            self._reader.close()
        self._connection.close()
