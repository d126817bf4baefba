"""What the log, its members and its intake share: the admin client, and reads of whole topics."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from typing import Any, TypeVar

from kafka import TopicPartition, errors
from kafka.admin import OffsetSpec

from monitor.log.base import Message, Partition, Topics
from monitor.log.kafka.clients import FAILOVER_SECONDS, Cluster, discard
from monitor.log.kafka.failover import confirmed_offsets
from monitor.log.kafka.reader import Reader

_RETRY_SECONDS = 0.25
_TRIM_MS = 1_000
_NEW_TOPIC_SECONDS = 2.0
"""Brokers hear of a new topic one by one."""

_Result = TypeVar("_Result")


class _Admin:
    """The methods of kafka-python's admin client, each of which outlasts a failover."""

    def __init__(self, ask: Callable[[Callable[[Any], Any]], Any]) -> None:
        self._ask = ask

    def __getattr__(self, name: str) -> Callable[..., Any]:
        def method(*arguments: Any, **options: Any) -> Any:
            return self._ask(lambda admin: getattr(admin, name)(*arguments, **options))

        return method


class Connection:
    def __init__(self, cluster: Cluster, own_topics: Topics) -> None:
        self.cluster, self.topics = cluster, own_topics
        self._admin: Any = None
        self._admin_lock = threading.RLock()

    @contextmanager
    def admin(self) -> Iterator[Any]:
        yield _Admin(self.ask)

    def ask(self, question: Callable[[Any], _Result]) -> _Result:
        """Put it to the admin client, and again while a failover may be under way.

        That spares a stage its restore. With no broker to reach, it fails at once.
        """
        start = time.monotonic()
        while True:
            with self._admin_lock:
                self._admin = self._admin or self.cluster.admin()
                try:
                    return question(self._admin)
                except BaseException as error:
                    discard(self._admin)  # It never forgets a coordinator.
                    self._admin = None
                    if time.monotonic() - start >= _patience_with(error):
                        raise
            time.sleep(_RETRY_SECONDS)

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

    def offsets(
        self, topic: str, partitions: Sequence[int] | None, which: Any, settled: bool = False
    ) -> dict[Any, int]:
        """Unlike a consumer's, these never come from a leader that has been replaced."""
        found = self.ask(lambda admin: confirmed_offsets(admin, topic, partitions, which, settled))
        return {TopicPartition(topic, partition): at for partition, at in found.items()}

    def trim(self, partition: Partition, before: int) -> None:
        """Not worth waiting out a failover for, since the next trim covers this one."""

        def attempt(admin: Any) -> None:
            with suppress(errors.RetriableError):
                admin.delete_records({TopicPartition(*partition): before}, _TRIM_MS)

        self.ask(attempt)

    def close(self) -> None:
        discard(self._admin)


def _patience_with(error: BaseException) -> float:
    if isinstance(error, errors.UnknownTopicOrPartitionError):
        return _NEW_TOPIC_SECONDS
    return FAILOVER_SECONDS if isinstance(error, errors.RetriableError) else 0.0
