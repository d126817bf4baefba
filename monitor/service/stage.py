"""The loop that both stages run: claim, restore, then poll, process and commit.

A stage's memory is only ever a cache of the log. After a rebalance or any doubtful outcome it is
dropped and restored, exactly as after a crash.
"""

import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from typing import Protocol

import structlog

from monitor.log.base import (
    Log,
    LogUnavailableError,
    Member,
    Message,
    OffsetLostError,
    Output,
    Partition,
    ReassignedError,
)
from monitor.service.designs import SupersededError
from monitor.service.stalls import Stalls
from monitor.telemetry.metrics import Metrics

_IDLE_POLL_SECONDS = 0.5
_LAG_SECONDS = 2.0
_LONGEST_RETRY_SECONDS = 5.0

logger = structlog.get_logger()


class Stage(Protocol):
    name: str
    topics: Sequence[str]
    commit_seconds: float
    """How long to go on collecting after the first message, while more keep coming."""

    def restore(self, member: Member, committed: Mapping[Partition, int]) -> None: ...

    def caught_up(self) -> bool:
        """Whether memory again reflects everything that was committed."""

    def process(self, partition: Partition, messages: Sequence[Message]) -> None: ...

    def note_lag(self, lag: Mapping[Partition, int]) -> None: ...

    def full(self) -> bool:
        """Whether so much is held that it should be committed now."""

    def outputs(self, closing: bool) -> Sequence[Output]:
        """Everything to write with the offsets polled so far."""

    def committed(self) -> None:
        """The outputs are durable, so they may now be counted and logged."""

    def recover(self, member: Member, lost: OffsetLostError) -> None: ...

    def forget(self) -> None: ...


class Runner:
    def __init__(
        self,
        stage: Stage,
        log: Log,
        metrics: Metrics,
        stop: threading.Event,
        stall_seconds: float,
        confirm: Callable[[], object],
    ) -> None:
        self.stage, self._log, self._metrics, self._stop = stage, log, metrics, stop
        self._confirm = confirm
        self._stalls = Stalls(stall_seconds)
        self._restored = self._standing_by = False
        self._lag_due = self._retry_seconds = 0.0

    @property
    def ready(self) -> bool:
        return self._restored and self.stage.caught_up()

    def run(self) -> None:
        while not self._stop.is_set():
            try:
                with closing(self._log.join(self.stage.name, self.stage.topics)) as member:
                    self._serve(member)
            except SupersededError as error:
                if not self._standing_by:
                    logger.error("standing by", stage=self.stage.name, cause=str(error))
                self._standing_by = True
                self._wait_for_agreement()
            except LogUnavailableError as error:
                self._retry_seconds = min(_LONGEST_RETRY_SECONDS, 2 * self._retry_seconds + 0.1)
                report_outage(self._metrics, self.stage.name, error, self._retry_seconds)
                self._stop.wait(self._retry_seconds)

    def _wait_for_agreement(self) -> None:
        """Outside the group, since each attempt to join would interrupt the other instances."""
        while not self._stop.wait(_LAG_SECONDS):
            with suppress(SupersededError, LogUnavailableError):
                self._confirm()
                return

    def _serve(self, member: Member) -> None:
        while not self._stop.is_set():
            if (committed := member.claim()) is None:
                self._measure_lag(member)
                continue
            try:
                self.stage.restore(member, committed)
                self._restored, self._standing_by = True, False
                logger.info("stage restored", stage=self.stage.name, partitions=len(committed))
                self._work(member)
            except ReassignedError:
                logger.info("partitions are being reassigned", stage=self.stage.name)
            finally:
                self._restored = False
                self.stage.forget()
                self._metrics.set_lag(self.stage.name, {})

    def _work(self, member: Member) -> None:
        while True:
            closing = self._stop.is_set()
            polled = not closing and self._collect(member)
            outputs = self.stage.outputs(closing)
            if polled or outputs:
                member.commit(outputs)
                self._retry_seconds = 0.0
                self._metrics.commits.labels(self.stage.name).inc()
                self.stage.committed()
            if closing:
                return
            self._measure_lag(member)

    def _collect(self, member: Member) -> bool:
        deadline, wait = None, _IDLE_POLL_SECONDS
        while True:
            try:
                polled = member.poll(wait)
            except OffsetLostError as lost:
                self.stage.recover(member, lost)
                return True
            self._stalls.note_messages(polled)
            for partition, messages in polled.items():
                self.stage.process(partition, messages)
            if not polled:
                return deadline is not None
            deadline = deadline or time.monotonic() + self.stage.commit_seconds
            if time.monotonic() >= deadline or self.stage.full():
                return True
            wait = 0.01

    def _measure_lag(self, member: Member) -> None:
        if time.monotonic() >= self._lag_due:
            lag = member.lag()
            self._metrics.set_lag(self.stage.name, lag)
            self.stage.note_lag(lag)
            self._lag_due = time.monotonic() + _LAG_SECONDS
            newly_stalled = self._stalls.newly_stalled(lag) if lag else set()
            self._metrics.stalled_partitions.labels(self.stage.name).set(len(self._stalls.stalled))
            for partition in newly_stalled:
                mend = "reconnecting; if it lasts, look for a producer's open transaction"
                logger.error(
                    "partition is stalled", **partition._asdict(), lag=lag[partition], mend=mend
                )
            if newly_stalled:
                raise LogUnavailableError("a partition has stalled.")


def report_outage(metrics: Metrics, stage: str, error: Exception, retry_seconds: float) -> None:
    metrics.log_errors.labels(stage).inc()
    logger.error(
        "log unavailable, will retry",
        stage=stage,
        cause=str(error),
        retry_in=round(retry_seconds, 1),
    )
