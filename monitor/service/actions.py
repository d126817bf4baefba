"""An operator's actions. They go through the evidence log, so they are durable and in order."""

import time
import uuid
from datetime import datetime
from functools import partial
from typing import Literal

import msgspec

from monitor.engine.machines import successor_of
from monitor.errors import InputError, unknown
from monitor.family.base import BaseMachine
from monitor.family.decision import Decision
from monitor.family.design import Design, Maintenance
from monitor.family.machine import Machine
from monitor.family.sealed import Format
from monitor.log.base import Log, Output
from monitor.service.designs import design_record
from monitor.service.placement import place
from monitor.watch.machine import WatchMachine
from monitor.watch.maintenance import Window, window_of, with_window, without_window
from monitor.web.actions import ActionResult, Pause, Target, Word

FORMAT = Format("operator's action", b"MNTRACTN", version=1)
_SECONDS_TO_WAIT = 15.0
_FOR_EVER = "9999-01-01"


class Action(msgspec.Struct, frozen=True):
    id: str
    family: str
    fingerprint: str
    kind: Literal["retire", "new-round", "maintenance", "cancel maintenance", "alarm"]
    target: Target
    window: Window | None = None
    word: Word | None = None


def _action(design: Design, kind: str, target: Target | Pause | Word, key: str) -> Action:
    action = partial(Action, key, design.name, design.fingerprint)
    if isinstance(target, Word):
        return action("alarm", Target(), word=target)
    if isinstance(target, Pause):
        if design.procedure != "watch":
            raise InputError('maintenance is for a family under "watch".')
        stated = Maintenance(
            start=target.start,
            end=_FOR_EVER if target.cancel else target.end or "",
            labels=target.labels,
            hypothesis=target.hypothesis,
            instance=target.instance,
        )
        window = window_of(stated, design)
        return action("cancel maintenance" if target.cancel else "maintenance", Target(), window)
    names = [hypothesis.name for hypothesis in design.hypotheses]
    if kind == "retire" and target.hypothesis not in names:
        raise InputError(unknown("hypothesis", target.hypothesis or "", names))
    if kind == "new-round" and (target.hypothesis or target.stream) is not None:
        raise InputError("a new round is for a whole family or instance. Name no hypothesis.")
    return action("retire" if kind == "retire" else "new-round", target)


def request(
    log: Log, design: Design, kind: str, target: Target | Pause | Word, key: str | None
) -> ActionResult:
    """Record an action, and wait a while for the family's owner to carry it out."""
    action = _action(design, kind, target, key or uuid.uuid4().hex)
    shard = place(log, [design.name])[design.name]
    message = Output(
        log.topics.evidence, design.name.encode(), FORMAT.seal(action), partition=shard
    )
    log.put([design_record(log, design), message])
    deadline = time.monotonic() + _SECONDS_TO_WAIT
    while time.monotonic() < deadline:
        time.sleep(0.1)
        for result in _results_in(log, design.name):
            if result.id == action.id:
                return result
    return ActionResult(action.id, "pending")


def carry_out(
    action: Action, machine: BaseMachine, moment: datetime | None
) -> tuple[BaseMachine, list[Decision], ActionResult]:
    """The family's machine from now on, the decisions, and what to tell the operator."""
    hypothesis, stream, instance = msgspec.structs.astuple(action.target)
    try:
        if action.window:
            assert isinstance(machine, WatchMachine)
            change = with_window if action.kind == "maintenance" else without_window
            decisions, machine.windows = list[Decision](), change(machine.windows, action.window)
        elif action.kind == "retire":
            decisions = machine.retire(hypothesis, stream, instance, moment)
        elif isinstance(machine, Machine):
            decisions = machine.new_round(instance, moment)
        elif instance is None:
            decisions, machine = successor_of(machine, machine.plan, moment)
        else:
            raise InputError('under "watch" a new round is for the whole family. Name no instance.')
    except InputError as error:
        return machine, [], ActionResult(action.id, "refused", error=str(error))
    return machine, decisions, ActionResult(action.id, "done", decisions=len(decisions))


def results_record(log: Log, family: str, results: list[ActionResult]) -> Output:
    return Output(log.topics.registry, f"actions/{family}".encode(), msgspec.json.encode(results))


def _results_in(log: Log, family: str) -> list[ActionResult]:
    stored = log.latest(log.topics.registry).get(f"actions/{family}".encode(), b"[]")
    return msgspec.json.decode(stored, type=list[ActionResult])
