"""The stage that stores what the pollers fetch.

A topic's records and its cursor go in one transaction, so a crash leaves both or neither. The
instance that holds one partition of one of our own topics is the one that polls, and the log
refuses the commits of any that held it before.
"""

import time
from collections.abc import Mapping, Sequence

import msgspec
import structlog

from monitor.config.polls import Poll
from monitor.config.schema import Config
from monitor.errors import located
from monitor.family.observations import to_datetime
from monitor.log.base import Log, Member, Message, OffsetLostError, Output, Partition, Urgency
from monitor.service.designs import Designs
from monitor.service.polling.feed import Feed
from monitor.service.polling.metrics import PollMetrics
from monitor.service.polling.poller import Poller
from monitor.service.polling.records import outputs_of

_RECORDS_IN_A_COMMIT = 30_000

logger = structlog.get_logger()


class _Cursor(msgspec.Struct):
    through: int
    """In milliseconds. Every step up to it is in the topic, or is not wanted."""
    filled: bool
    """Whether the topic has had any record from the query."""
    backfill_end: int = 0
    """Steps up to it were already past when the query was first asked."""


class Polling:
    name = "poll"
    long_backlog = 2_000

    def __init__(
        self,
        config: Config,
        polls: Mapping[str, Poll],
        designs: Designs,
        log: Log,
        metrics: PollMetrics,
    ) -> None:
        self._designs = designs
        self.topics: Sequence[str] = [log.topics.requests]  # It is only there to be held.
        self._config, self._polls, self._log, self._metrics = config, polls, log, metrics
        self._feeds: dict[str, Feed] = {}
        self._backfill_ends: dict[str, int] = {}
        self._pending: list[Output] = []
        for topic, poll in polls.items():
            with located(f"{config.path}: [topic.{topic}]"):
                poll.endpoint(), poll.tls()  # A bad secret or certificate is refused at the start.
            for outcome in ("answered", "split", "failed"):
                metrics.requests.labels(topic, outcome)

    def restore(self, member: Member, committed: Mapping[Partition, int]) -> None:
        self._designs.confirm()
        if Partition(self.topics[0], 0) not in committed:
            return
        registry = self._log.latest(self._log.topics.registry)
        for topic, poll in self._polls.items():
            settled = int(time.time() * 1000) - poll.delay
            cursor = _Cursor(max(0, settled - poll.backfill), False)
            if stored := registry.get(_key(topic)):
                found = msgspec.json.decode(stored, type=_Cursor)
                cursor = found if found.filled or found.through < cursor.through else cursor
            if not cursor.filled:
                cursor.backfill_end = settled
                self._pending.append(self._kept(topic, cursor))
            self._backfill_ends[topic] = cursor.backfill_end
            logger.info("polling", topic=topic, after=str(to_datetime(cursor.through * 1000)))
            poller = Poller(topic, poll, _stream_fields(self._config, topic), self._metrics)
            self._feeds[topic] = Feed(poller, cursor.through)
        self.committed()

    def outputs(self, closing: bool) -> list[Output]:
        outputs, self._pending = self._pending, []
        for topic in list(self._feeds):
            if closing or len(outputs) >= _RECORDS_IN_A_COMMIT:
                break
            feed = self._feeds[topic] = self._feeds.pop(topic)  # Next time, the others go first.
            records, through = feed.take()
            if records:  # The cursor stays at the last records, so a mended query fills its gap.
                cursor = _Cursor(through, True, self._backfill_ends[topic])
                outputs += outputs_of(topic, records, cursor.backfill_end)
                outputs.append(self._kept(topic, cursor))
        if not outputs:
            self.committed()
        return outputs

    def committed(self) -> None:
        for topic, feed in self._feeds.items():
            poll = self._polls[topic]
            due = (feed.through // poll.step + 1) * poll.step + poll.delay
            self._metrics.due.labels(topic).set(due / 1000)

    def forget(self) -> None:
        for feed in self._feeds.values():
            feed.close()
        self._feeds, self._pending = {}, []
        self._metrics.due.clear()
        self._metrics.series.clear()

    def recover(self, member: Member, lost: OffsetLostError) -> None:
        member.reset(lost.partition, lost.first)

    def process(self, partition: Partition, messages: Sequence[Message]) -> None:
        """They are not for us."""

    def note_lag(self, lag: Mapping[Partition, int]) -> None:
        """Polling does not depend on it."""

    def caught_up(self) -> bool:
        return True

    def urgency(self) -> Urgency:
        return Urgency.NEWS

    def _kept(self, topic: str, cursor: _Cursor) -> Output:
        return Output(self._log.topics.registry, _key(topic), msgspec.json.encode(cursor))


def _key(topic: str) -> bytes:
    return f"poll/{topic}".encode()


def _stream_fields(config: Config, topic: str) -> dict[str, Sequence[str]]:
    """For the watched hypotheses that take every record as an observation of its own."""
    return {
        family.design.hypotheses[entry].name: source.key_fields
        for family in config.families
        for entry, source in family.sources.items()
        if family.design.procedure == "watch"
        and source.topic == topic
        and not (source.bucketed or source.where)
    }
