"""The decide stage: from the evidence log to decisions.

State is not written at every commit. A restore loads the last snapshot and replays the evidence
after it, silently up to the committed offset. The core is deterministic, so that rebuilds exactly
the state from which the published decisions came.
"""

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import NamedTuple

import numpy as np
import structlog

from monitor.config.schema import Service
from monitor.engine.diagnoses import Diagnoses, Finding
from monitor.engine.machines import changed_to, machine_for, successor_of
from monitor.engine.status import status
from monitor.errors import StateError
from monitor.family.base import BaseMachine
from monitor.family.decision import Decision
from monitor.family.design import Design
from monitor.family.observations import NO_TIME, Fate, Observations, to_datetime, to_microseconds
from monitor.family.plan import Plan
from monitor.history.journal import Journal
from monitor.ingest.refusal import Cause
from monitor.ingest.tally import Tally, about_stray, overflows
from monitor.log.base import Log, Loss, Member, Message, OffsetLostError, Output, Partition, Urgency
from monitor.service import actions, dead_letters, evidence, marks, memory, owners, placement
from monitor.service.designs import Designs
from monitor.service.evidence import Evidence
from monitor.service.shard import Shard
from monitor.service.silence import Silence
from monitor.service.verdicts import start_of_round
from monitor.telemetry.metrics import Metrics
from monitor.telemetry.view import BusyError, FamilyView
from monitor.web.actions import ActionResult
from monitor.web.holding import Holding

_MOST_OUTPUTS_HELD = 10_000
_MOST_FINDINGS_LOGGED = 10
_MOST_DECISIONS_LOGGED = 100
_ACTIONS_REMEMBERED = 100

logger = structlog.get_logger()


@dataclass
class _Effects:
    """What processing has produced since the last commit."""

    outputs: list[Output] = field(default_factory=list)
    decisions: list[Decision] = field(default_factory=list)
    tally: Tally = field(default_factory=Tally)
    snapshot_positions: dict[int, int] = field(default_factory=dict)


class _Observed(NamedTuple):
    machine: BaseMachine
    diagnoses: Diagnoses
    silence: Silence


class Decide:
    name = "decide"
    long_backlog = 50

    def __init__(
        self, designs: Designs, log: Log, metrics: Metrics, url: str, service: Service
    ) -> None:
        self._designs, self._log, self._metrics = designs, log, metrics
        self._url, self._service = url, service
        self.topics: Sequence[str] = [log.topics.evidence]
        self._lock = threading.Lock()  # HTTP threads read the machines.
        self._blank = {name: machine_for(plan) for name, plan in designs.configured.items()}
        self.is_stuck: Callable[[], bool] = lambda: False
        self._warned: set[tuple[str, Cause]] = set()
        self.forget()

    def forget(self) -> None:
        self._shards: dict[int, Shard] = {}
        self._observed: dict[str, _Observed] = {}
        self._pending = _Effects()

    def restore(self, member: Member, committed: Mapping[Partition, int]) -> None:
        self._designs.confirm()
        memory.reclaim()
        shards, numbers = {}, [place.partition for place in committed]
        state = self._log.latest(self._log.topics.state, numbers) if numbers else {}
        for place, offset in committed.items():
            shard = shards[place.partition] = Shard(
                place.partition, offset, state, self._designs, self._service.max_history_points
            )
            member.seek(place, shard.position)
            for machine in shard.machines.values():
                self._run(shard, machine)
            self._pending.outputs.append(owners.announcement(self._log, shard.number, self._url))
        self._shards = shards

    def caught_up(self) -> bool:
        return all(shard.position >= shard.committed for shard in self._shards.values())

    def process(self, partition: Partition, messages: Sequence[Message]) -> None:
        shard = self._shards[partition.partition]
        for message in messages:
            # What a replayed message produces was published before, so it is thrown away.
            effects = self._pending if message.offset >= shard.committed else _Effects()
            sealed, moment = message.value or b"", to_datetime(message.timestamp * 1_000)
            is_action = actions.FORMAT.opens(sealed)
            found = (
                actions.FORMAT.open(sealed, actions.Action)
                if is_action
                else evidence.decode(sealed)
            )
            plan = self._designs.by_fingerprint(found.fingerprint)
            with self._lock:
                conflict = self._settle_design(shard, plan, found, moment, effects)
                if isinstance(found, actions.Action):
                    self._act(shard, found, conflict, moment, effects)
                else:
                    self._test(shard, found, plan.design, conflict, effects)
                    if not (found.observations.origin.idle or found.priming_id):
                        shard.last_seen[found.family] = message.timestamp / 1000
                shard.advance(message.offset, len(sealed))

    def _settle_design(
        self,
        shard: Shard,
        plan: Plan,
        found: Evidence | actions.Action,
        moment: datetime | None,
        effects: _Effects,
    ) -> str | None:
        """Start or replace the family if this design calls for it, or say why it conflicts."""
        design, machine = plan.design, shard.machines.get(found.family)
        if machine is not None and design.revision <= machine.design.revision:
            if design is machine.design:
                return None
            # An action may have been asked for under the design before a live change.
            is_action, running = isinstance(found, actions.Action), machine.design
            if (changes := design.changes_from(running)) and not (
                is_action and design.procedure == "watch" and not running.changes_from(design)
            ):
                return f"it was sent under another {' and '.join(changes)}."
            if not (is_action and design.differences_from(running)):
                self._change(shard, machine, plan, moment, effects)
            return None
        closing, machine = (
            successor_of(machine, plan, moment) if machine else ([], machine_for(plan))
        )
        self._run(shard, machine)
        shard.primed_by[found.family] = found.priming_id if isinstance(found, Evidence) else None
        effects.outputs += [
            self._designs.started_under(design),
            start_of_round(self._log, machine, None),
            placement.residence(self._log, found.family, shard.number),
        ]
        self._publish(closing, effects)
        return None

    def _change(
        self, shard: Shard, old: BaseMachine, plan: Plan, moment: datetime | None, effects: _Effects
    ) -> None:
        changes = plan.design.differences_from(old.design)
        decisions, machine = changed_to(old, plan, to_microseconds(moment) if moment else NO_TIME)
        if changes:
            self._run(shard, machine)
            effects.outputs.append(self._designs.started_under(plan.design))
            self._publish(decisions, effects)
            if effects is self._pending:
                logger.info("family changed", family=plan.design.name, changes=changes)

    def _test(
        self, shard: Shard, found: Evidence, design: Design, conflict: str | None, effects: _Effects
    ) -> None:
        if repeats := shard.count_repeats(found):
            fates = np.full(repeats, Fate.DUPLICATE)
            effects.tally.add_fates(design, found.part(0, repeats).observations, fates)
            if repeats == len(found.offsets):
                return
            found = found.part(repeats)
        machine, observations = shard.machines[found.family], found.observations
        if found.priming_id:
            if found.priming_id == shard.primed_by.get(found.family):
                machine.feed(observations)
        elif conflict:
            refused = ((at, Cause.DESIGN_CONFLICT, conflict) for at in range(len(observations)))
            self._refuse(design, found, refused, effects)
        else:
            decisions, fates, strays = machine.feed(replace(observations, place=found.offsets))
            effects.tally.add_fates(design, observations, fates)
            self._refuse(design, found, overflows(design, observations, fates), effects)
            for stray in strays:
                self._set_aside(design, found, stray, effects)
            shard.journals[found.family].casebook.count(decisions)
            self._publish(decisions, effects)

    def _set_aside(
        self, design: Design, found: Evidence, stray: Observations, effects: _Effects
    ) -> None:
        assert stray.place is not None
        source = found.source._replace(partition=stray.origin.partition)
        own = found._replace(source=source, offsets=stray.place, observations=stray)
        self._refuse(design, own, [(0, Cause.BAD_TIME, about_stray(stray))], effects)

    def _act(
        self,
        shard: Shard,
        action: actions.Action,
        conflict: str | None,
        moment: datetime | None,
        effects: _Effects,
    ) -> None:
        earlier = shard.actions.get(action.family, [])
        if any(result.id == action.id for result in earlier):
            return
        result = ActionResult(action.id, "refused", error=conflict)
        machine, casebook = shard.machines[action.family], shard.journals[action.family].casebook
        if action.word:  # It names its alarm in a way that no change of design can alter.
            decisions, result = marks.carry_out(action.id, action.word, machine, moment)
            self._publish(decisions, effects)
            if result.status == "done":
                effects.outputs += marks.record(self._log, action.word, casebook, moment)
        elif conflict is None:
            machine, decisions, result = actions.carry_out(action, machine, moment)
            self._run(shard, machine)
            self._publish(decisions, effects)
            if (action.kind, result.status) == ("new-round", "done"):
                effects.outputs.append(start_of_round(self._log, machine, action.target.instance))
        results = shard.actions[action.family] = [*earlier, result][-_ACTIONS_REMEMBERED:]
        effects.outputs.append(actions.results_record(self._log, action.family, results))
        if effects is self._pending:
            logger.info(
                "operator action", action=action.kind, family=action.family, status=result.status
            )

    def _run(self, shard: Shard, machine: BaseMachine) -> None:
        name = machine.design.name
        shard.run(machine)
        if name not in self._observed or self._observed[name].machine is not machine:
            silence = Silence(machine, self._service.silent_seconds)
            self._observed[name] = _Observed(machine, Diagnoses(machine, _log_finding), silence)

    def _publish(self, decisions: list[Decision], effects: _Effects) -> None:
        effects.decisions += decisions
        effects.outputs += [
            Output(self._log.topics.decisions, made.family.encode(), made.to_json().encode())
            for made in decisions
        ]

    def _refuse(
        self,
        design: Design,
        found: Evidence,
        refused: Iterable[tuple[int, Cause, str]],
        effects: _Effects,
    ) -> None:
        for position, cause, detail in refused:
            effects.tally.refused[found.source.topic, cause] += 1
            letter = dead_letters.of_observation(self._log, design, found, position, cause, detail)
            effects.outputs.append(letter)
            if (design.name, cause) not in self._warned:
                self._warned.add((design.name, cause))
                logger.warning(
                    "record refused", cause=str(cause), detail=detail, family=design.name
                )

    def note_lag(self, lag: Mapping[Partition, int]) -> None:
        """Deciding does not depend on the lag, but this is a regular moment to look around."""
        with self._lock:
            for name, observed in self._observed.items():
                if name in self._blank:
                    observed.silence.review()

    def urgency(self) -> Urgency:
        if len(self._pending.outputs) > _MOST_OUTPUTS_HELD:
            return Urgency.FULL
        has_news = self._pending.outputs or any(map(Shard.is_saving, self._shards.values()))
        return Urgency.NEWS if has_news else Urgency.NONE

    def outputs(self, closing: bool) -> list[Output]:
        for shard in self._shards.values():
            if not (closing or shard.is_saving()):
                continue
            with self._lock:
                written, is_whole = shard.save(self._log.topics.state, closing)
            self._pending.outputs += written
            if is_whole:
                self._pending.outputs += (
                    placement.residence(self._log, name, shard.number) for name in shard.machines
                )
                self._pending.snapshot_positions[shard.number] = shard.position
        return self._pending.outputs

    def committed(self) -> None:
        done, self._pending = self._pending, _Effects()
        self._metrics.count(done.tally, done.decisions)
        for decision in done.decisions[:_MOST_DECISIONS_LOGGED]:
            logger.info("decision", **decision.summary())
        if (unlogged := len(done.decisions) - _MOST_DECISIONS_LOGGED) > 0:
            logger.info("more decisions were published", count=unlogged)
        for number, position in done.snapshot_positions.items():
            self._log.trim(Partition(self._log.topics.evidence, number), position)

    def recover(self, member: Member, lost: OffsetLostError) -> None:
        """Go on only from the state that the published decisions came from."""
        shard = self._shards[lost.partition.partition]
        if lost.loss is not Loss.EXPIRED and shard.position >= shard.committed:
            member.reset(lost.partition, lost.first)
            shard.move_to(lost.first)
            return
        # A replaced owner can meet its successor's trimming. Its commit is then refused instead.
        member.commit(self.outputs(closing=False))
        raise StateError(
            f"the state cannot be rebuilt: {lost} Something removed data from "
            f'"{self._log.topics.state}" or "{self._log.topics.evidence}". Restore them, or use a '
            "new group or state_dir to start again with a fresh alpha."
        )

    def save_state(self) -> None:
        """At the next commit. Any thread may ask."""
        for shard in self._shards.values():
            shard.unsaved = shard.position > 0

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """The page and the metrics must still answer if a user's own test never returns."""
        while not self._lock.acquire(timeout=0.5):
            if self.is_stuck():
                raise BusyError("The families cannot be read while their stage is stuck.")
        try:
            yield
        finally:
            self._lock.release()

    @contextmanager
    def inspect(self, family: str) -> Iterator[Holding | None]:
        shard = self._shards.get(self._designs.placed.get(family, -1))
        with self._reading():
            seen = self._observed.get(family)
            if shard and seen and family in shard.journals:
                journal, findings = shard.journals[family], seen.diagnoses.examples
                yield Holding(seen.machine, journal, seen.silence.rows(), findings)
            elif shard and family in self._blank:
                blank = machine_for(self._blank[family].plan)
                yield Holding(blank, Journal(blank, 0), np.zeros(0, np.int64), {})
            else:
                yield None

    def view(self, limit: int) -> list[FamilyView]:
        """The configured families that this instance owns."""
        views, shards = [], self._shards
        for name, blank in self._blank.items():
            if shard := shards.get(self._designs.placed.get(name, -1)):
                with self._reading():
                    view = FamilyView(
                        status(shard.machines.get(name, blank), limit),
                        shard.last_seen.get(name),
                        {},
                    )
                    if seen := self._observed.get(name):
                        silent, stalled = seen.silence.silent, seen.silence.stalled
                        view = view._replace(
                            broken=dict(seen.diagnoses.counts), silent=silent, stalled=stalled
                        )
                views.append(view)
        return views


def _log_finding(finding: Finding, count: int) -> None:
    if count <= _MOST_FINDINGS_LOGGED:
        logger.warning("assumption broken", **finding._asdict())
