"""What the log, its members and its intake share: the admin client, and reads of whole topics."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any

from kafka import TopicPartition
from kafka.admin import OffsetSpec

from monitor.log.base import Message, Topics
from monitor.log.kafka.clients import REQUEST_SECONDS, Cluster, discard
from monitor.log.kafka.reader import Reader


class Connection:
    def __init__(self, cluster: Cluster, own_topics: Topics) -> None:
        self.cluster, self.topics = cluster, own_topics
        self._admin: Any = None
        self._admin_lock = threading.RLock()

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

    def latest(self, topic: str, partitions: Sequence[int] = (0,)) -> dict[bytes, bytes]:
        with self.cluster.translated():
            newest = {message.key: message.value for message in self.everything(topic, partitions)}
        return {key: value for key, value in newest.items() if key and value is not None}

    def everything(
        self, topic: str, partitions: Sequence[int], start: int = 0
    ) -> Iterator[Message]:
        """Read to the high watermark: an open transaction can hide later ones that committed."""
        firsts = self.offsets(topic, partitions, OffsetSpec.EARLIEST)
        ends = self.offsets(topic, partitions, OffsetSpec.LATEST)
        spans = {place: (max(start, firsts[place]), end) for place, end in ends.items()}
        if any(first < end for first, end in spans.values()):
            with closing(Reader(self.cluster)) as reader:
                yield from reader.messages(spans)

    def offsets(self, topic: str, partitions: Sequence[int] | None, which: Any) -> dict[Any, int]:
        with self.admin() as admin:
            if partitions is None:
                partitions = range(len(admin.describe_topics([topic])[0]["partitions"]))
            wanted = {TopicPartition(topic, partition): which for partition in partitions}
            found = admin.list_partition_offsets(wanted, timeout_ms=REQUEST_SECONDS * 1000)
        return {place: result.offset for place, result in found.items()}

    def close(self) -> None:
        discard(self._admin)
