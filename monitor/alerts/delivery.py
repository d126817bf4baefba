"""What both kinds of delivery share: a stage that follows the decisions from a durable cursor.

Polled messages only wake the stage, which then reads from its own cursor. So a dead receiver's
backlog stays in the log and not in memory, and each receiver goes at its own pace. The cursor is
committed after the delivery, so a crash between the two repeats it.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import msgspec
import structlog

from monitor.alerts.incidents import Incidents
from monitor.alerts.metrics import AlertMetrics
from monitor.config.schema import Config
from monitor.explain.account import Accounts
from monitor.explain.links import decision_link
from monitor.family.decision import Decision
from monitor.log.base import Log, Member, Message, OffsetLostError, Output, Partition, Urgency

TURN_SECONDS = 2.0
"""How long a stage delivers before it commits and polls again."""
_LOOK_BACK_SECONDS = 3_600.0

logger = structlog.get_logger()


class Published(NamedTuple):
    decision: Decision
    offset: int
    time: float


class _Progress(msgspec.Struct):
    cursor: int
    since: float
    """A receiver that is added later is not told of what was over before this."""


class Delivery(ABC):
    name: str
    long_backlog = 2_000

    def __init__(self, config: Config, url: str, log: Log, metrics: AlertMetrics) -> None:
        self.topics: Sequence[str] = [log.topics.decisions]
        self._settings, self._accounts = config.alerts, Accounts(config.families)
        self._url, self._log = url, log
        self._waiting_since = metrics.waiting_since.labels(self.name)
        self._prefix = f"alerts/{self.name}/"
        self._progress = _Progress(0, 0.0)
        self._stored, self._incidents = b"", Incidents({})
        self._ours = self._behind = False

    @abstractmethod
    def _resume(self, stored: Mapping[str, bytes]) -> None:
        """Take up what `_keep` stored."""

    @abstractmethod
    def _deliver(self) -> list[Output]:
        """Work for one turn, moving the cursor past what needs no more reading."""

    def restore(self, member: Member, committed: Mapping[Partition, int]) -> None:
        self._ours = self._behind = Partition(self._log.topics.decisions, 0) in committed
        if not self._ours:
            return
        stored = {
            key.decode().removeprefix(self._prefix): value
            for key, value in self._log.latest(self._log.topics.registry).items()
            if key.startswith(self._prefix.encode())
        }
        self._stored = stored.pop("progress", b"")
        self._progress = _Progress(0, time.time() - _LOOK_BACK_SECONDS)
        if self._stored:
            self._progress = msgspec.json.decode(self._stored, type=_Progress)
        self._incidents = Incidents(stored)
        self._resume({key: value for key, value in stored.items() if not Incidents.is_ours(key)})

    def process(self, partition: Partition, messages: Sequence[Message]) -> None:
        self._behind = True

    def outputs(self, closing: bool) -> list[Output]:
        if closing or not self._ours:
            return []
        outputs = self._deliver()
        outputs += (self._keep(*change) for change in self._incidents.changes())
        if (progress := msgspec.json.encode(self._progress)) != self._stored:
            self._stored = progress
            outputs.append(self._keep("progress", progress))
        return outputs

    def recover(self, member: Member, lost: OffsetLostError) -> None:
        logger.error("decisions lost before they were read", stage=self.name, cause=str(lost))
        member.reset(lost.partition, lost.first)
        if lost.first <= lost.wanted:  # It was cut short or made again, and reuses its offsets.
            self._progress.cursor = min(self._progress.cursor, lost.first)

    def forget(self) -> None:
        self._ours = False
        self._waiting_since.set(0)

    def caught_up(self) -> bool:
        return True

    def urgency(self) -> Urgency:
        return Urgency.NEWS

    def note_lag(self, lag: Mapping[Partition, int]) -> None:  # noqa: B027
        """Delivery does not depend on it."""

    def committed(self) -> None:  # noqa: B027
        """Requests are counted as they are made."""

    def _read(self, limit: int) -> tuple[list[Published], int]:
        """The decisions at the cursor, and the offset after them."""
        messages, after = self._log.read(self.topics[0], self._progress.cursor, limit)
        self._behind, found = bool(messages), []
        for message in messages:
            try:
                decision = msgspec.json.decode(message.value or b"", type=Decision)
            except msgspec.DecodeError:
                logger.warning("not a decision record", stage=self.name, offset=message.offset)
            else:
                found.append(Published(decision, message.offset, message.timestamp / 1000))
        return found, after

    def _keep(self, key: str, value: bytes | None) -> Output:
        return Output(self._log.topics.registry, (self._prefix + key).encode(), value)

    def _link(self, decision: Decision, offset: int) -> str:
        return f"{self._url}/{decision_link(decision.id, offset)}"
