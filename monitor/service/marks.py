"""Carries out an operator's word on an alarm, and keeps its mark where all instances see it."""

from collections.abc import Mapping
from datetime import datetime

import msgspec

from monitor.explain.wording import counted
from monitor.family.base import BaseMachine
from monitor.family.decision import Decision
from monitor.family.observations import NO_TIME, to_microseconds
from monitor.history.casebook import Casebook, Mark
from monitor.log.base import Log, Output
from monitor.watch.machine import WatchMachine
from monitor.watch.rulings import Alarm, Ruled, rule
from monitor.web.actions import ActionResult, Word

_PREFIX = b"mark/"
_FINAL = 'a rejection is final, and only an alarm under "watch" can be closed. Acknowledge it.'
_LESSONS = {
    "real": "It stays out of the baseline, so another like it will raise an alarm too.",
    "false": "The baseline learns from it, so another like it should raise none.",
}
_LESSONS_WITH_LATE_REPORTS = _LESSONS | {
    "false": "The baseline learns from it once its buckets are complete. Open buckets are still "
    "tested in full, so another like it may raise an alarm."
}
_NO_LESSON = (
    "No baseline has changed: it is stated, or has adopted the change already, or the alarm is too "
    "old."
)


def carry_out(
    key: str, word: Word, machine: BaseMachine, moment: datetime | None
) -> tuple[list[Decision], ActionResult]:
    label, is_watched = word.remark.label, word.alarm.is_watched
    if word.deed == "acknowledge":
        effect = "It is no longer acknowledged." if word.remark.undo else "It is acknowledged."
        return [], ActionResult(key, "done", effect=effect)
    if not is_watched:
        if label is None:
            return [], ActionResult(key, "refused", error=_FINAL)
        return [], ActionResult(key, "done", effect=f"It is marked as {label}.")
    ruled, time = Ruled([], 0, 0), to_microseconds(moment) if moment else NO_TIME
    if isinstance(machine, WatchMachine):
        ruled = rule(machine, Alarm.of(word.alarm), label or "close", time, word.members)
    closed = f"{counted(ruled.closed, 'alarm')} closed, and watching goes on."
    effect = closed if ruled.closed else "It was over already."
    if label:
        early = {each.name for each in machine.design.hypotheses if each.reported}
        lessons = _LESSONS_WITH_LATE_REPORTS if word.alarm.hypothesis in early else _LESSONS
        lesson = lessons[label] if ruled.taught else _NO_LESSON
        effect = f"It is marked as {label}. {f'{closed} ' * bool(ruled.closed)}{lesson}"
    return ruled.decisions, ActionResult(key, "done", len(ruled.decisions), effect=effect)


def record(log: Log, word: Word, casebook: Casebook, moment: datetime | None) -> list[Output]:
    """Whoever closes or marks an alarm has seen it too."""
    former, remark = casebook.marks.get(word.alarm.id, Mark()), word.remark
    mark = Mark(
        acknowledged=not remark.undo,
        label=remark.label or former.label,
        by=remark.by or former.by,
        note=remark.note or former.note,
        at=moment,
    )
    values: dict[str, bytes | None] = dict.fromkeys(casebook.note(word.alarm, mark))
    values[word.alarm.id] = msgspec.json.encode(mark)
    return [Output(log.topics.registry, _PREFIX + k.encode(), v) for k, v in values.items()]


def marks_in(registry: Mapping[bytes, bytes]) -> dict[str, Mark]:
    """By the alarm's id."""
    return {
        key.removeprefix(_PREFIX).decode(): msgspec.json.decode(value, type=Mark)
        for key, value in registry.items()
        if key.startswith(_PREFIX)
    }
