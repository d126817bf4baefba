"""The decide stage: from the evidence log to decisions.

State is not written at every commit. A restore loads the last snapshot and replays the evidence
after it, silently up to the committed offset. The core is deterministic, so that rebuilds exactly
the state from which the published decisions came.
"""

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

import structlog

from monitor.errors import StateError
from monitor.family.decision import Decision
from monitor.family.design import Design
from monitor.family.diagnoses import Diagnoses, Finding
from monitor.family.machine import Machine
from monitor.family.status import status
from monitor.family.watch_machine import machine_for
from monitor.ingest.refusal import Cause
from monitor.ingest.tally import Tally, overflows
from monitor.log.base import Log, Member, Message, OffsetLostError, Output, Partition
from monitor.report.metrics import Metrics
from monitor.report.view import FamilyView
from monitor.service import dead_letters, evidence, owners
from monitor.service.designs import Designs
from monitor.service.evidence import Evidence
from monitor.service.shard import Shard

_MOST_OUTPUTS_HELD = 10_000
_MOST_FINDINGS_LOGGED = 10
_MOST_DECISIONS_LOGGED = 100

logger = structlog.get_logger()


class Decide:
    name = "decide"
    commit_seconds = 0.05

    def __init__(self, designs: Designs, log: Log, metrics: Metrics, url: str) -> None:
        self._designs, self._log, self._metrics = designs, log, metrics
        self.topics: Sequence[str] = [log.topics.evidence]
        self.url = url
        self.on_machine: Callable[[Machine], None] = lambda machine: None
        self._lock = threading.Lock()  # HTTP threads read the machines.
        self._blank = {name: machine_for(plan) for name, plan in designs.configured.items()}
        self._warned: set[tuple[str, Cause]] = set()
        self.forget()

    def forget(self) -> None:
        self._shards: dict[int, Shard] = {}
        self._diagnoses: dict[str, Diagnoses] = {}
        self._start_transaction()

    def _start_transaction(self) -> None:
        self._outputs: list[Output] = []
        self._decisions: list[Decision] = []
        self._tally = Tally()
        self._snapshotted: dict[int, int] = {}

    def restore(self, member: Member, committed: Mapping[Partition, int]) -> None:
        shards = {}
        numbers = [place.partition for place in committed]
        state = self._log.latest(self._log.topics.state, numbers) if numbers else {}
        for place, lag in member.lag().items():
            if lag < 0:
                raise self._lost(f"partition {place.partition} ends before its committed offset.")
        for place, offset in committed.items():
            shard = shards[place.partition] = Shard(place.partition, offset, state, self._designs)
            member.seek(place, shard.position)
        self._outputs += [owners.announcement(self._log, number, self.url) for number in shards]
        self._shards = shards

    def caught_up(self) -> bool:
        return all(shard.position >= shard.committed for shard in self._shards.values())

    def process(self, partition: Partition, messages: Sequence[Message]) -> None:
        shard = self._shards[partition.partition]
        for message in messages:
            found = evidence.decode(message.value or b"")
            design = self._designs.by_fingerprint(found.fingerprint).design
            with self._lock:
                self._apply(shard, found, design, is_new=message.offset >= shard.committed)
                if not found.observations.origin.idle:
                    shard.last_seen[found.family] = message.timestamp / 1000
                shard.advance(message.offset, len(message.value or b""))

    def _apply(self, shard: Shard, found: Evidence, design: Design, is_new: bool) -> None:
        if found.family not in shard.machines:
            shard.machines[found.family] = machine_for(
                self._designs.by_fingerprint(found.fingerprint)
            )
            self._outputs += [self._designs.started_under(design)] if is_new else []
            if found.priming_id:
                shard.primed_by[found.family] = found.priming_id
        if found.priming_id and found.priming_id != shard.primed_by.get(found.family):
            return
        machine, observations = shard.machines[found.family], found.observations
        if design is not machine.design:
            if changes := design.changes_from(machine.design):
                detail = f"an instance read it under another {' and '.join(changes)}."
                refused = ((at, Cause.DESIGN_CONFLICT, detail) for at in range(len(observations)))
                self._refuse(design, found, refused if is_new else ())
                return
            machine.adopt(design)
        if found.family not in self._diagnoses:
            self._diagnoses[found.family] = Diagnoses(machine, _log_finding)
            self.on_machine(machine)
        decisions, fates = machine.feed(observations)
        if is_new and not found.priming_id:
            self._tally.add_fates(design, observations, fates)
            self._refuse(design, found, overflows(design, observations, fates))
            self._decisions += decisions
            self._outputs += [
                Output(self._log.topics.decisions, design.name.encode(), made.to_json().encode())
                for made in decisions
            ]

    def _refuse(
        self, design: Design, found: Evidence, refused: Iterable[tuple[int, Cause, str]]
    ) -> None:
        for position, cause, detail in refused:
            self._tally.refused[found.source.topic, cause] += 1
            letter = dead_letters.of_observation(self._log, design, found, position, cause, detail)
            self._outputs.append(letter)
            if (design.name, cause) not in self._warned:
                self._warned.add((design.name, cause))
                logger.warning(
                    "record refused", cause=str(cause), detail=detail, family=design.name
                )

    def note_lag(self, lag: Mapping[Partition, int]) -> None:
        """Deciding does not depend on it."""

    def full(self) -> bool:
        return len(self._outputs) > _MOST_OUTPUTS_HELD

    def outputs(self, closing: bool) -> list[Output]:
        for shard in self._shards.values():
            if shard.snapshot_due(closing):
                with self._lock:
                    self._outputs += shard.snapshot(self._log.topics.state)
                self._snapshotted[shard.number] = shard.position
        return self._outputs

    def committed(self) -> None:
        self._metrics.count(self._tally, self._decisions)
        for decision in self._decisions[:_MOST_DECISIONS_LOGGED]:
            logger.info("decision", **decision.summary())
        if (unlogged := len(self._decisions) - _MOST_DECISIONS_LOGGED) > 0:
            logger.info("more decisions were published", count=unlogged)
        snapshotted = self._snapshotted
        self._start_transaction()
        for number, position in snapshotted.items():
            self._log.trim(Partition(self._log.topics.evidence, number), position)

    def recover(self, member: Member, lost: OffsetLostError) -> None:
        raise self._lost(str(lost))

    def _lost(self, cause: str) -> StateError:
        return StateError(
            f"the state cannot be rebuilt: {cause} Something removed data from "
            f'"{self._log.topics.state}" or "{self._log.topics.evidence}". Restore them, or use a '
            "new group or state_dir to start again with a fresh alpha."
        )

    @contextmanager
    def inspect(self, family: str) -> Iterator[Machine | None]:
        shard = self._shards.get(evidence.shard_of(family, self._log.shards))
        with self._lock:
            yield shard.machines.get(family, self._blank.get(family)) if shard else None

    def view(self, limit: int) -> list[FamilyView]:
        """The configured families that this instance owns."""
        views, shards = [], self._shards
        for name, blank in self._blank.items():
            if shard := shards.get(evidence.shard_of(name, self._log.shards)):
                with self._lock:
                    current = status(shard.machines.get(name, blank), limit)
                    broken = dict(found.counts) if (found := self._diagnoses.get(name)) else {}
                    views.append(FamilyView(current, shard.last_seen.get(name), broken))
        return views


def _log_finding(finding: Finding, count: int) -> None:
    if count <= _MOST_FINDINGS_LOGGED:
        logger.warning("assumption broken", **finding._asdict())
