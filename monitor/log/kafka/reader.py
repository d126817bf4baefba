"""Reads committed messages up to a fixed end, outside any consumer group."""

import time
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any

from kafka import TopicPartition

from monitor.log.base import Message
from monitor.log.kafka.clients import REQUEST_SECONDS, TRANSACTION_SECONDS, Cluster, discard
from monitor.log.kafka.internals import look_up_topics_promptly

# Long enough for the broker to abort a transaction that a dead writer left open.
_PATIENCE_SECONDS = TRANSACTION_SECONDS + 20


class Reader:
    def __init__(self, cluster: Cluster) -> None:
        self._consumer = cluster.consumer(fetch_max_wait_ms=20, max_poll_records=50)
        look_up_topics_promptly(self._consumer)

    def bounds(self, topic: str, partition: int = 0) -> tuple[int, int]:
        """The first offset, and the end of what is settled: an open transaction comes after it."""
        place, timeout = TopicPartition(topic, partition), REQUEST_SECONDS * 1000
        self._consumer.assign([place])
        first = self._consumer.beginning_offsets([place], timeout)[place]
        return first, self._consumer.end_offsets([place], timeout)[place]

    def has_any(self, place: Any, start: int, end: int) -> bool:
        first = max(start, self.bounds(*place)[0])
        found = next(self.messages({place: (first, end)}), None)
        return found is not None and found.offset < end

    def messages(self, spans: Mapping[Any, tuple[int, int]]) -> Iterator[Message]:
        """Markers and compaction leave gaps in the offsets, so the end is judged by position."""
        ends = {place: end for place, (start, end) in spans.items() if start < end}
        if not ends:
            return
        self._consumer.assign(list(ends))
        for place in ends:
            self._consumer.seek(place, spans[place][0])
        positions: dict[Any, int] = {}
        deadline = 0.0
        while True:
            latest = {place: self._consumer.position(place) for place in ends}
            if all(latest[place] >= end for place, end in ends.items()):
                return
            if latest != positions:
                positions, deadline = latest, time.monotonic() + _PATIENCE_SECONDS
            elif time.monotonic() > deadline:
                raise TimeoutError(f'reading "{next(iter(ends)).topic}" makes no progress')
            for batches in self._consumer.poll(20).values():
                yield from chain.from_iterable(batches)

    def close(self) -> None:
        discard(self._consumer)
