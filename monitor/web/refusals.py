"""Follows the dead letters, to say what has been refused lately."""

import time
from collections import Counter
from typing import NamedTuple

from monitor.log.base import Log
from monitor.log.receipts import Letter

HOURS = 24
_MOST_READ_AT_ONCE, _PAGE = 20_000, 2_000
_MOST_SHOWN = 300


class Refusals(NamedTuple):
    topic: str
    cause: str
    observations: int
    is_a_floor: bool
    """Whether letters were passed over, because they came too fast."""
    latest: float
    detail: str
    record: str
    """These three are of the latest."""


class RefusalFollower:
    def __init__(self, log: Log) -> None:
        self._log, self._cursor, self._skipped_at = log, 0, 0.0
        self._counts = Counter[tuple[str, str, int]]()
        """By topic, cause and hour."""
        self._latest: dict[tuple[str, str], tuple[float, str, str]] = {}

    def catch_up(self) -> list[Refusals]:
        topic, since = self._log.topics.dead_letters, time.time() - 3_600 * HOURS
        end = self._log.ends(topic, settled=True).get(0, 0)
        is_skipping = end - self._cursor > _MOST_READ_AT_ONCE
        if is_skipping or end < self._cursor:  # The topic may have been made again.
            self._cursor = max(end - _MOST_READ_AT_ONCE, 0)
        while self._cursor < end:
            messages, cursor = self._log.read(topic, self._cursor, _PAGE)
            self._cursor = cursor if messages else end
            if messages and is_skipping:
                self._skipped_at, is_skipping = messages[0].timestamp / 1000, False
            for message in messages:
                if (letter := Letter.of(message)) and (at := message.timestamp / 1000) >= since:
                    kind = letter.source.topic, letter.cause
                    self._counts[*kind, int(at // 3_600)] += letter.observations
                    record = (message.value or b"")[:_MOST_SHOWN].decode(errors="replace")
                    self._latest[kind] = at, letter.detail, record
        totals = Counter[tuple[str, str]]()
        for (source, cause, hour), count in list(self._counts.items()):
            if hour < since // 3_600:
                del self._counts[source, cause, hour]
            else:
                totals[source, cause] += count
        return [
            Refusals(source, cause, count, self._skipped_at >= since, *self._latest[source, cause])
            for (source, cause), count in totals.most_common()
        ]
