"""Reads one query's steps in order, each once it has settled, in ranges that the server can bear.

Steps are multiples of `step` since the epoch, so any reader asks for the very same instants. Times
are in milliseconds. Nothing is ever skipped: a range that fails is asked for again.
"""

import threading
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from typing import NamedTuple

import structlog

from monitor.config.polls import Poll
from monitor.family.observations import to_datetime
from monitor.service.polling.client import Answer, Client, PollError, TooMuchError
from monitor.service.polling.metrics import PollMetrics
from monitor.service.polling.records import fields_of, records_of

_MOST_STEPS = 10_000  # Prometheus refuses more than 11,000.
_POINTS_WANTED = 20_000
_MOST_HASTE = 32
"""How much longer ranges may get while they come back empty."""
_RECOVERY = 1.05
"""How much longer a range may be after each success, once the server has refused one."""
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.5, 15.0
_LONGEST_SLEEP_SECONDS = 60.0
_SKEW_NOISE_SECONDS, _NOTABLE_SKEW_SECONDS = 2.0, 30.0  # HTTP dates have whole seconds.
_MOST_WARNINGS = 100

logger = structlog.get_logger()


class Fetched(NamedTuple):
    records: list[bytes]
    through: int


class Poller:
    def __init__(
        self,
        topic: str,
        poll: Poll,
        stream_fields: Mapping[str, Sequence[str]],
        metrics: PollMetrics,
    ) -> None:
        """`stream_fields` has, by hypothesis, the labels that must tell the series apart."""
        self._topic, self._poll, self._stream_fields = topic, poll, stream_fields
        self._metrics, self.stop = metrics, threading.Event()
        self._client, self._logger = Client(poll), logger.bind(topic=topic)
        self._series: int | None = None
        self._most_steps, self._haste = float(_MOST_STEPS), 1
        self._pause = self._clock_behind = 0.0
        self._empty = self._flowing = False
        self._warned: set[str] = set()

    def follow(self, through: int) -> Iterator[Fetched]:
        """Every step after `through`, until it is stopped."""
        step = self._poll.step
        with closing(self._client):
            while not self.stop.is_set():
                start, settled = through // step * step + step, self._settled(time.time())
                if start > settled:
                    self._wait_for(start)
                    continue
                try:
                    fetched = self._fetch(start, settled)
                except PollError as error:
                    self._back_off(error, start)
                    continue
                if fetched:
                    through = fetched.through
                    yield fetched

    def _wait_for(self, step: int) -> None:
        early = (step + self._poll.delay) / 1000 + self._clock_behind - time.time()
        self.stop.wait(min(max(early, 0.01), _LONGEST_SLEEP_SECONDS))
        if early > _LONGEST_SLEEP_SECONDS:
            self._clock_behind = 0.0  # Only asking shows whether a clock has been put right.

    def _settled(self, now: float) -> int:
        """The last step for which no sample can still be on its way."""
        latest = int((now - self._clock_behind) * 1000) - self._poll.delay
        return latest // self._poll.step * self._poll.step

    def _fetch(self, start: int, settled: int) -> Fetched | None:
        step = self._poll.step
        if self._series is None and start < settled:
            # The past may open with nothing, which says nothing of how large its answers get.
            self._series = len(self._ask(settled, settled).series)
        end, asked_at = min(settled, self._end_of_range(start)), time.time()
        try:
            answer = self._ask(start, end)
        except PollError as error:
            # Whatever the cause, it may lie in one step, and those before it can still be had.
            if end > start:
                self._most_steps = ((end - start) // step + 1) / 2
            if end == start or not isinstance(error, TooMuchError):
                raise
            self._logger.info("asking Prometheus for less at once", cause=str(error))
            return None
        self._most_steps = min(_MOST_STEPS, self._most_steps * _RECOVERY)
        if self._pause:
            self._logger.info("Prometheus answers again")
        self._pause = 0.0
        self._series = len(answer.series) or self._series
        self._haste = 1 if answer.series else min(2 * self._haste, _MOST_HASTE)
        # Asked about its own future, the server would repeat the last samples that it has.
        if (end := min(end, self._settled(asked_at))) < start:
            return None
        if firsts := [round(each.values[0][0] * 1000) for each in answer.series if each.values]:
            # An answer can be far larger than was expected, and one commit must hold what is kept.
            end = min(end, self._end_of_range(max(start, min(firsts))))
        self._review(answer, start, is_latest=end >= self._settled(asked_at))
        return Fetched(records_of(answer.series, start - step, end), end)

    def _end_of_range(self, start: int) -> int:
        steps = min(self._most_steps, self._haste * _POINTS_WANTED / (self._series or 1))
        return start + (max(1, int(steps)) - 1) * self._poll.step

    def _ask(self, start: int, end: int) -> Answer:
        try:
            answer = self._client.query(start, end)
        except PollError as error:
            is_split = end > start and isinstance(error, TooMuchError)
            self._metrics.requests.labels(self._topic, "split" if is_split else "failed").inc()
            raise
        self._metrics.requests.labels(self._topic, "answered").inc()
        if abs(answer.clock_behind - self._clock_behind) > _SKEW_NOISE_SECONDS:
            self._clock_behind = answer.clock_behind
        if answer.clock_behind > _NOTABLE_SKEW_SECONDS:
            self._warn_once("Prometheus's clock is behind ours, so steps are read that much later.")
        return answer

    def _back_off(self, error: PollError, start: int) -> None:
        self._pause = min(_LONGEST_PAUSE_SECONDS, 2 * self._pause or _FIRST_PAUSE_SECONDS)
        mend = " That is for one step, so select fewer series." * isinstance(error, TooMuchError)
        self._logger.error(
            "Prometheus cannot be polled, will retry",
            cause=f"{error}{mend}",
            waiting_at=_shown(start),
            retry_in=self._pause,
        )
        self.stop.wait(self._pause)

    def _review(self, answer: Answer, start: int, is_latest: bool) -> None:
        """Say what would otherwise pass for calm."""
        if not self.stop.is_set():
            self._metrics.series.labels(self._topic).set(len(answer.series))
        if answer.series:
            self._empty, self._flowing = False, True
        elif not self._empty and (self._flowing or is_latest):
            self._empty = True
            mend = "Check query, its targets, and the server's retention."
            self._logger.warning("the query gives no series", since=_shown(start), mend=mend)
        for warning in answer.warnings:
            self._warn_once(warning)
        for hypothesis, fields in self._stream_fields.items():
            if _share_a_stream(answer, fields):
                self._warn_once(
                    f'several series feed one stream of hypothesis "{hypothesis}". Name the labels '
                    'that tell them apart in "by", or add them up with sum by (...).'
                )

    def _warn_once(self, detail: str) -> None:
        if detail not in self._warned and len(self._warned) < _MOST_WARNINGS:
            self._warned.add(detail)
            self._logger.warning("polled data is in doubt", detail=detail)


def _share_a_stream(answer: Answer, fields: Sequence[str]) -> bool:
    """At one time, that is: a pod that takes over from another does no harm."""
    ends = Counter(
        (series.values[-1][0], *map(fields_of(series).get, fields))
        for series in answer.series
        if series.values
    )
    return max(ends.values(), default=0) > 1


def _shown(milliseconds: int) -> str:
    return str(to_datetime(milliseconds * 1000))
