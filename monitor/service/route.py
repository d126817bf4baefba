"""The route stage: from source records to the evidence log and dead letters. It has no state."""

import time
import uuid
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from operator import attrgetter

import numpy as np
import structlog

from monitor.compiled import Ints
from monitor.config.formats import decoders_for, polls_in
from monitor.config.schema import Config
from monitor.family.design import Hypothesis
from monitor.family.observations import NO_TIME, Observations, Origin
from monitor.ingest.extract import Extractor
from monitor.ingest.flat import Payloads
from monitor.ingest.refusal import Refusal
from monitor.ingest.tally import Tally
from monitor.log.base import Log, Loss, Member, Message, OffsetLostError, Output, Partition, Urgency
from monitor.log.bundles import OFFSET, TIMESTAMP, VALUE, Bundle, Chained, Listed, bundled
from monitor.service import dead_letters, evidence
from monitor.service.designs import Designs, design_record
from monitor.service.polling.records import is_backfill
from monitor.service.replay import history_of
from monitor.telemetry.metrics import Metrics

_MOST_BYTES_IN_A_COMMIT = 16 * 2**20
_POLLS_AT_ONCE, _BYTES_AT_ONCE = 1_000, 2**19
"""Enough to spread the fixed costs of decoding, yet few enough to stay in the processor's cache."""
_CHECKS_UNTIL_IDLE = 2
_SECONDS_BETWEEN_WARNINGS = 10.0
_LATEST_TIMESTAMP = 253_370_000_000_000  # The year 9998, in milliseconds.
_key, _headers, _epoch = map(attrgetter, ("key", "headers", "leader_epoch"))

logger = structlog.get_logger()


class Route:
    name = "route"
    long_backlog = 2_000

    def __init__(self, config: Config, designs: Designs, log: Log, metrics: Metrics) -> None:
        self._config = config
        self._designs, self._log, self._metrics = designs, log, metrics
        self.topics: Sequence[str] = list(config.topics)
        self._decoders = decoders_for(config.topics, config.formats)
        self._polled = polls_in(config.formats).keys()
        self._extractors = {
            topic: Extractor(topic, config.families, designs.configured) for topic in self.topics
        }
        self._fingerprints = {name: p.design.fingerprint for name, p in designs.configured.items()}
        self._warned: dict[tuple[str, str], float] = {}
        self.forget()

    def forget(self) -> None:
        self._recorded: set[str] = set()
        self._held: dict[Partition, list[Bundle]] = {}
        self._bytes_held, self._bytes_since_commit = Counter[Partition](), 0
        self._tally = Tally()
        self._waiting: list[Output] = []
        self._counts: dict[str, int] = {}
        self._topic_ids: dict[str, str] = {}
        self._quiet_checks: dict[Partition, int] = {}

    def restore(self, member: Member, committed: Mapping[Partition, int]) -> None:
        started = self._designs.confirm()
        self._counts = {topic: member.partition_count(topic) for topic, _ in committed}
        self._topic_ids = {topic: member.topic_id(topic) for topic in self._counts}
        for family in self._config.families:
            if committed and family.design.name not in started:
                priming_id, plan = uuid.uuid4().hex, self._designs.configured[family.design.name]
                for history in history_of(self._config, family, plan):
                    source = Partition("history", 0)
                    self._waiting += self._evidence(
                        family.design.name, source, history.record, history, priming_id
                    )

    def note_lag(self, lag: Mapping[Partition, int]) -> None:
        """Tell buckets and groups not to wait for a partition that has nothing more for now."""
        for source, behind in lag.items():
            self._quiet_checks[source] = 0 if behind > 0 else self._quiet_checks.get(source, 0) + 1
            if self._quiet_checks[source] != _CHECKS_UNTIL_IDLE:
                continue
            for family in self._config.families:
                entries = [
                    entry
                    for entry, each in family.sources.items()
                    if each.topic == source.topic
                    and _waits(family.design.hypotheses[entry], self._counts[source.topic])
                ]
                if entries:
                    origin = Origin(source.partition, self._counts[source.topic], idle=True)
                    notice = Observations.signs_of_life(entries, origin)
                    self._waiting += self._evidence(
                        family.design.name, source, notice.record, notice
                    )

    def caught_up(self) -> bool:
        return True

    def process(self, partition: Partition, messages: Sequence[Message]) -> None:
        self._quiet_checks[partition] = 0
        size = (bundle := bundled(messages)).size()
        self._bytes_since_commit += size
        self._bytes_held[partition] += size
        (held := self._held.setdefault(partition, [])).append(bundle)
        if self._bytes_held[partition] >= _BYTES_AT_ONCE or len(held) >= _POLLS_AT_ONCE:
            self._release(partition)

    def urgency(self) -> Urgency:
        return Urgency.FULL if self._bytes_since_commit > _MOST_BYTES_IN_A_COMMIT else Urgency.NEWS

    def outputs(self, closing: bool) -> list[Output]:
        for partition in list(self._held):
            self._release(partition)
        outputs, self._waiting, self._bytes_since_commit = self._waiting, [], 0
        return outputs

    def _release(self, source: Partition) -> None:
        del self._bytes_held[source]
        held = Chained(self._held.pop(source))
        if source.topic not in self._polled and held[0].leader_epoch == held[-1].leader_epoch:
            self._waiting += self._route(source, held, False)
            return
        runs = groupby(held, is_backfill) if source.topic in self._polled else [(False, held)]
        for priming, run in runs:
            for _, messages in groupby(run, _epoch):  # Evidence names one epoch.
                self._waiting += self._route(source, Listed(list(messages)), priming)

    def _route(self, source: Partition, messages: Bundle, priming: bool) -> list[Output]:
        data, columns = messages.columns()
        stamps = columns[:, TIMESTAMP]
        stamps = np.where((stamps >= 0) & (stamps < _LATEST_TIMESTAMP), stamps * 1000, NO_TIME)
        decoder = self._decoders[source.topic]
        values = Payloads(data, columns[:, VALUE:])
        table = decoder.decode(values, stamps, map(_key, messages), map(_headers, messages))
        extracted = self._extractors[source.topic].extract(table)
        self._tally.records[source.topic] += len(messages)
        self._tally.skipped.update(extracted.skipped)
        outputs = [
            self._refuse(source, messages[index], list(refusals))
            for index, refusals in groupby(extracted.refusals, attrgetter("origin"))
        ]
        offsets = columns[:, OFFSET][table.origins]
        origin = Origin(source.partition, self._counts[source.topic])
        topic_id, last = self._topic_ids[source.topic], messages[-1]
        reach = evidence.Reach(topic_id, last.leader_epoch, last.offset + 1) if topic_id else None
        for name, found in extracted.observations.items():
            placed = replace(found, origin=origin, priming=priming)
            outputs += self._evidence(name, source, offsets[found.record], placed, reach=reach)
        return outputs

    def _evidence(
        self,
        family: str,
        source: Partition,
        offsets: Ints,
        observations: Observations,
        priming_id: str | None = None,
        reach: evidence.Reach | None = None,
    ) -> list[Output]:
        outputs = []
        if family not in self._recorded:
            self._recorded.add(family)
            outputs.append(design_record(self._log, self._designs.configured[family].design))
        fingerprint, shard = self._fingerprints[family], self._designs.placed[family]
        found = evidence.Evidence(
            family, fingerprint, source, offsets, observations, priming_id, reach
        )
        topic, key = self._log.topics.evidence, family.encode()
        return outputs + [
            Output(topic, key, each, partition=shard) for each in evidence.encode(found)
        ]

    def _refuse(self, source: Partition, message: Message, refusals: list[Refusal]) -> Output:
        self._tally.refused.update((source.topic, refusal.cause) for refusal in refusals)
        _, cause, detail, _ = refusals[0]
        if time.monotonic() >= self._warned.get((source.topic, cause), 0):
            self._warned[source.topic, cause] = time.monotonic() + _SECONDS_BETWEEN_WARNINGS
            place = {**source._asdict(), "offset": message.offset}
            logger.warning("record refused", cause=str(cause), detail=detail, **place)
        return dead_letters.of_message(self._log, source, message, refusals)

    def committed(self) -> None:
        self._metrics.count(self._tally)
        self._tally = Tally()

    def recover(self, member: Member, lost: OffsetLostError) -> None:
        """Skipping records that are gone costs power but not validity, so go on, loudly."""
        if lost.loss is Loss.EXPIRED:
            logger.error(
                "records lost before they were read", cause=str(lost), offsets=lost.offsets
            )
        if lost.partition in self._held:
            self._release(lost.partition)
        self._metrics.offsets_lost.labels(lost.partition.topic).inc(lost.offsets)
        member.reset(lost.partition, lost.first)


def _waits(hypothesis: Hypothesis, partitions: int) -> bool:
    """For other partitions, or for the members of a step."""
    if hypothesis.bucket or hypothesis.groups is None:
        return partitions > 1 and bool(hypothesis.bucket or hypothesis.expire_after)
    return True
