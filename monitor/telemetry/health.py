"""What keeps the daemon from its work. The metrics and the page both read it, so they agree."""

import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import structlog

from monitor.log.base import Loss, Partition, Problem

_CALM_SECONDS = 10.0
_MOST_MEASURES = 1_000
_LOSS_SHOWN_SECONDS = 3_600.0

logger = structlog.get_logger()


class Backlog:
    """How long the oldest record that a stage has yet to read has been known to wait."""

    def __init__(self) -> None:
        self.records = 0
        self._read_to: dict[Partition, int] = {}
        self._ends: deque[tuple[float, dict[Partition, int]]] = deque()

    def start_at(self, offsets: Mapping[Partition, int]) -> None:
        self._read_to = dict(offsets)

    def note_read(self, partition: Partition, offset: int) -> None:
        self._read_to[partition] = offset + 1

    def note_lag(self, lag: Mapping[Partition, int]) -> None:
        behind = {partition: count for partition, count in lag.items() if count > 0}
        self.records, read_to = sum(behind.values()), self._read_to
        if len(self._ends) < _MOST_MEASURES:
            ends = {place: read_to.get(place, 0) + count for place, count in behind.items()}
            self._ends.append((time.monotonic(), ends))
        while self._ends and not any(
            place in behind and read_to.get(place, 0) < end
            for place, end in self._ends[0][1].items()
        ):
            self._ends.popleft()

    @property
    def seconds(self) -> float:
        return next((time.monotonic() - since for since, _ in list(self._ends)), 0.0)


class Progress:
    """Whether a stage is getting anywhere. Others judge it, since its own thread may hang.

    A stage that fails on the same record again and again also restores and polls again and again,
    so after a failure only new work counts, or a calm spell.
    """

    def __init__(self, stage: str, seconds: float) -> None:
        self.stage, self._seconds = stage, seconds
        self._moved = self._restored = time.monotonic()
        self.must_prove = False
        """Whether it has failed at its work since it last made progress."""
        self._cause = "it is starting."
        self.stalled: Sequence[str] = ()
        """The partitions that have records waiting and deliver none."""
        self.backlog = Backlog()

    def hindered(self, cause: str) -> None:
        self._cause = cause

    def restored(self) -> None:
        self._restored = time.monotonic()

    def turned(self, took_new_input: bool) -> None:
        """It went through its loop, and all that it had is committed."""
        now = time.monotonic()
        is_calm = now - self._restored >= min(_CALM_SECONDS, self._seconds)
        if took_new_input or is_calm or not self.must_prove:
            self._moved, self.must_prove = now, False
            self._cause = "one step has not finished. If that lasts, restart the daemon."

    @property
    def stuck(self) -> bool:
        return time.monotonic() - self._moved > self._seconds

    def troubles(self) -> Iterator[str]:
        if self.stuck:
            seconds = time.monotonic() - self._moved
            yield f"The {self.stage} stage has been stuck for {seconds:,.0f} s: {self._cause}"
        if self.stalled:
            yield (
                f"Records are waiting in {', '.join(self.stalled[:5])}, and none arrives. "
                "Look for a producer's open transaction."
            )


class LastLoss(NamedTuple):
    time: float
    account: str


class Health:
    def __init__(self) -> None:
        self.stages: Sequence[Progress] = ()
        self.problems: Sequence[Problem] = ()
        self.losses: dict[tuple[str, Loss], LastLoss] = {}
        """By topic and kind."""
        self.stranded: str | None = None
        """Why this instance can never work again as it is configured."""
        self.refused_reload: str | None = None

    def note_loss(self, topic: str, loss: Loss, account: str) -> None:
        logger.error("the log lost records", topic=topic, cause=account)
        self.losses = self.losses | {(topic, loss): LastLoss(time.time(), account)}

    def losses_of(self, topic: str) -> list[object]:
        """When these change, the topic's offsets may name other records."""
        return [last for (name, _), last in self.losses.items() if name == topic]

    def troubles(self) -> list[str]:
        since = time.time() - _LOSS_SHOWN_SECONDS
        return [
            *filter(None, [self.stranded]),
            *(trouble for stage in self.stages for trouble in stage.troubles()),
            *(problem.account for problem in self.problems),
            *(f"Records were lost: {at.account}" for at in self.losses.values() if at.time > since),
        ]
