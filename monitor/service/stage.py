"""The loop that both stages run: claim, restore, then poll, process and commit.

A stage's memory is only ever a cache of the log. After a rebalance or any doubtful outcome it is
dropped and restored, exactly as after a crash.
"""

import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from typing import Protocol

import structlog

from monitor.config.schema import Service
from monitor.log.base import (
    Log,
    LogUnavailableError,
    Member,
    Message,
    OffsetLostError,
    Output,
    Partition,
    ReassignedError,
    Urgency,
)
from monitor.service.designs import SupersededError
from monitor.service.stalls import Stalls
from monitor.telemetry.health import Progress
from monitor.telemetry.metrics import Metrics

_IDLE_POLL_SECONDS = 0.5
_LAG_SECONDS = 2.0
_CATCHING_UP_SECONDS = 0.25
_LULL_SECONDS, _MOST_SECONDS_WITHOUT_NEWS = 0.05, 0.5
_LONGEST_RETRY_SECONDS = 5.0

logger = structlog.get_logger()


class Stage(Protocol):
    name: str
    topics: Sequence[str]
    long_backlog: int
    """In messages. With so many waiting, fewer and larger commits get through them sooner."""

    def restore(self, member: Member, committed: Mapping[Partition, int]) -> None: ...

    def caught_up(self) -> bool:
        """Whether memory again reflects everything that was committed."""

    def process(self, partition: Partition, messages: Sequence[Message]) -> None: ...

    def note_lag(self, lag: Mapping[Partition, int]) -> None: ...

    def urgency(self) -> Urgency: ...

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
        service: Service,
        may_resume: Callable[[], bool],
    ) -> None:
        self.stage, self._log, self._metrics, self._stop = stage, log, metrics, stop
        self._may_resume = may_resume
        self._linger, patience = service.linger_ms / 1000, service.stall_seconds
        self.progress, self._stalls = Progress(stage.name, patience), Stalls(patience)
        self._restored = self._standing_by = self._has_new_input = False
        self._claimed: Mapping[Partition, int] = {}
        self._lag_due = self._retry_seconds = self._committed_at = 0.0

    @property
    def ready(self) -> bool:
        return self._restored and self.stage.caught_up() and not self.progress.stuck

    def run(self) -> None:
        while not self._stop.is_set():
            try:
                with closing(self._log.join(self.stage.name, self.stage.topics)) as member:
                    self._serve(member)
            except SupersededError as error:
                if not self._standing_by:
                    logger.error("standing by", stage=self.stage.name, cause=str(error))
                self._standing_by = True
                self.progress.hindered(str(error))
                self._note_lag({})
                # Outside the group, since each attempt to join would interrupt the other instances.
                while not (self._stop.wait(_LAG_SECONDS) or self._may_resume()):
                    pass
            except LogUnavailableError as error:
                self._retry_seconds = min(_LONGEST_RETRY_SECONDS, 2 * self._retry_seconds + 0.1)
                self.progress.hindered(str(error))
                report_outage(self._metrics, self.stage.name, error, self._retry_seconds)
                self._stop.wait(self._retry_seconds)

    def _serve(self, member: Member) -> None:
        while not self._stop.is_set():
            try:
                if (committed := member.claim()) is None:
                    if time.monotonic() >= self._lag_due:
                        member.lag()  # Only to learn of an outage.
                        self._lag_due = time.monotonic() + _LAG_SECONDS
                    continue
                self._restore_and_work(member, committed)
            except ReassignedError:
                logger.info("partitions are being reassigned", stage=self.stage.name)
                self.progress.hindered("its consumer group does not settle.")

    def _restore_and_work(self, member: Member, committed: Mapping[Partition, int]) -> None:
        try:
            self.stage.restore(member, committed)
            if self.progress.must_prove:  # It may fail again before it has measured anything.
                self._metrics.set_lag(self.stage.name, member.lag())
            self._restored, self._standing_by, self._claimed = True, False, committed
            self.progress.restored()
            self.progress.backlog.start_at(committed)
            logger.info("stage restored", stage=self.stage.name, partitions=len(committed))
            self._work(member)
        except LogUnavailableError:
            self.progress.must_prove |= self._restored
            raise
        finally:
            self._restored = self._has_new_input = False
            self.stage.forget()

    def _work(self, member: Member) -> None:
        is_first = bool(self._claimed)  # A claim may have learned what is worth keeping.
        while True:
            closing = self._stop.is_set()
            polled = not closing and self._collect(member)
            outputs = self.stage.outputs(closing)
            if polled or outputs or is_first:
                member.commit(outputs)
                self._committed_at = time.monotonic()
                self._metrics.commits.labels(self.stage.name).inc()
                self.stage.committed()
            if closing:
                return
            if self.stage.caught_up():
                self.progress.turned(self._has_new_input)
            if not self.progress.must_prove:
                self._retry_seconds = 0.0
            is_first = self._has_new_input = False
            self._measure_lag(member)

    def _collect(self, member: Member) -> bool:
        """Until a commit is due. False if nothing came."""
        has_any, wait = False, _IDLE_POLL_SECONDS
        while True:
            try:
                polled = member.poll(wait)
            except OffsetLostError as lost:
                self._recover(member, lost)
                has_any, wait = True, 0.0
                continue
            has_any |= bool(polled)
            self._stalls.note_messages(polled)
            for partition, messages in polled.items():
                self._has_new_input |= messages[-1].offset >= self._claimed[partition]
                self.stage.process(partition, messages)
                self.progress.backlog.note_read(partition, messages[-1].offset)
            if not has_any:
                return False
            wait = self._seconds_until_commit(member, is_flowing=bool(polled))
            if wait <= 0 or self._stop.is_set():
                return True

    def _seconds_until_commit(self, member: Member, is_flowing: bool) -> float:
        """Offsets alone wait for a lull, so that a decision seldom finds a commit in its way."""
        urgency, since = self.stage.urgency(), time.monotonic() - self._committed_at
        if urgency is Urgency.FULL:
            return 0.0
        wait = self._linger - since
        if is_flowing and member.is_behind(self.stage.long_backlog):
            wait = max(wait, _CATCHING_UP_SECONDS - since)
        if is_flowing and urgency is Urgency.NONE:
            wait = max(wait, min(_LULL_SECONDS, _MOST_SECONDS_WITHOUT_NEWS - since))
        return wait

    def _recover(self, member: Member, lost: OffsetLostError) -> None:
        self.stage.recover(member, lost)
        self._claimed = {**self._claimed, lost.partition: lost.first}
        if lost.partition.topic != self._log.topics.requests:  # It expires unread by design.
            self._metrics.health.note_loss(lost.partition.topic, lost.loss, str(lost))

    def _measure_lag(self, member: Member) -> None:
        if time.monotonic() >= self._lag_due:
            lag = member.lag()
            self.stage.note_lag(lag)
            self._lag_due = time.monotonic() + _LAG_SECONDS
            if newly_stalled := self._note_lag(lag):
                mend = "reconnecting; if it lasts, look for a producer's open transaction"
                for each in newly_stalled:
                    logger.error("partition is stalled", **each._asdict(), lag=lag[each], mend=mend)
                raise LogUnavailableError("a partition has stalled.")

    def _note_lag(self, lag: Mapping[Partition, int]) -> set[Partition]:
        """It stands through a failure, when it is most wanted. Gives the newly stalled."""
        self._metrics.set_lag(self.stage.name, lag)
        self.progress.backlog.note_lag(lag)
        newly_stalled = self._stalls.newly_stalled(lag)
        stalled = sorted(self._stalls.stalled)
        self._metrics.stalled_partitions.labels(self.stage.name).set(len(stalled))
        self.progress.stalled = [f'partition {number} of "{topic}"' for topic, number in stalled]
        return newly_stalled


def report_outage(metrics: Metrics, stage: str, error: Exception, retry_seconds: float) -> None:
    metrics.log_errors.labels(stage).inc()
    logger.error(
        "log unavailable, will retry",
        stage=stage,
        cause=str(error),
        retry_in=round(retry_seconds, 1),
    )
