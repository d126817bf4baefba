"""Waits until the daemon has dealt with some records, and finds those that it refused."""

import time
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterable
from typing import NamedTuple

from monitor.log.base import Log, Message, Partition, Run

_PAGE = 5_000
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.01, 0.5


class Letter(NamedTuple):
    """What a dead letter's headers say."""

    source: Partition
    offset: int
    cause: str
    detail: str
    observations: int

    @staticmethod
    def of(message: Message) -> "Letter | None":
        """None for a message that the daemon did not write."""
        said = {
            name.removeprefix("monitor."): (value or b"").decode(errors="replace")
            for name, value in message.headers
            if name.startswith("monitor.")
        }
        try:
            source, count = Partition(said["topic"], int(said["partition"])), 1
            count += said.get("items", "").count(",")
            return Letter(source, int(said["offset"]), said["cause"], said["detail"], count)
        except (KeyError, ValueError):
            return None


class Refused(NamedTuple):
    cause: str
    observations: int
    example: str


class Receipt:
    """Make it before the records are stored."""

    def __init__(self, log: Log) -> None:
        self._log, self._runs = log, dict[Partition, list[range]]()
        self._first_letter = log.ends(log.topics.dead_letters).get(0, 0)

    def add(self, runs: Iterable[Run]) -> None:
        for partition, offsets in runs:
            self._runs.setdefault(partition, []).append(offsets)

    def refusals(self, patience: float) -> list[Refused] | None:
        """None if the daemon makes no progress with them for so many seconds."""
        ends = {partition: runs[-1].stop for partition, runs in self._runs.items()}
        if not _dwindles(lambda: self._log.unread("route", ends), patience):
            return None
        topic = self._log.topics.evidence
        ends = {Partition(topic, number): end for number, end in self._log.ends(topic).items()}
        if not _dwindles(lambda: self._log.unread("decide", ends), patience):
            return None
        last = self._log.ends(topic := self._log.topics.dead_letters).get(0, 0)
        # Any stage's open transaction hides the letters that were committed after it began.
        if not _dwindles(lambda: last - self._log.ends(topic, settled=True).get(0, 0), patience):
            return None
        counts, examples, cursor = Counter[str](), dict[str, str](), self._first_letter
        while cursor < last:
            messages, cursor = self._log.read(topic, cursor, _PAGE)
            for letter in filter(None, map(Letter.of, messages)):
                if self._holds(letter):
                    counts[letter.cause] += letter.observations
                    examples.setdefault(letter.cause, letter.detail)
            if not messages:
                break
        return [Refused(cause, count, examples[cause]) for cause, count in counts.most_common()]

    def _holds(self, letter: Letter) -> bool:
        runs = self._runs.get(letter.source, [])
        before = bisect_right(runs, letter.offset, key=lambda run: run.start)
        return before > 0 and letter.offset in runs[before - 1]


def _dwindles(ask_left: Callable[[], int], patience: float) -> bool:
    """Wait until nothing is left. False if it stops falling for so many seconds."""
    least, deadline, pause = None, 0.0, _SHORTEST_PAUSE
    while (left := ask_left()) > 0:
        if least is None or left < least:
            least, deadline = left, time.monotonic() + patience
        if time.monotonic() > deadline:
            return False
        time.sleep(pause := min(1.5 * pause, _LONGEST_PAUSE))
    return True
