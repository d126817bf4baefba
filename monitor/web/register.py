"""Follows the published decisions: the latest of them, and every alarm that is still open.

It reads only the log, so each instance knows the alarms of every family.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec

from monitor.family.decision import Decision
from monitor.log.base import Log, Message

MOST_DECISIONS = 10_000
_PAGE = 2_000

Place = tuple[str, str, str | None, str | None]
"""A family, hypothesis, stream and instance."""


class Entry(NamedTuple):
    decision: Decision
    offset: int
    published: float = 0.0
    """In epoch seconds."""


@dataclass(eq=False, slots=True)
class Case:
    """An alarm, or a rejection."""

    id: str
    opened: Entry
    ended: Entry | None = None
    parent: "Case | None" = None
    """The group's alarm that it joined."""
    children: dict[str, "Case"] = field(default_factory=dict)
    open_under: int = 0

    @property
    def alarm(self) -> Decision:
        return self.opened.decision

    @property
    def is_open(self) -> bool:
        return self.alarm.is_watched and self.ended is None

    def above(self) -> Iterator["Case"]:
        case = self.parent
        while case:
            yield case
            case = case.parent

    def under(self) -> list["Case"]:
        """At any depth."""
        return [each for child in [*self.children.values()] for each in (child, *child.under())]


def place_of(decision: Decision) -> Place:
    return decision.family, decision.hypothesis, decision.stream, decision.instance


class Register:
    def __init__(self, log: Log, losses: Callable[[], object] = tuple) -> None:
        """When `losses` changes, the topic's offsets may name other records."""
        self._log, self._ask_losses, self._losses = log, losses, losses()
        self._lock = threading.Lock()
        self._start()

    def _start(self) -> None:
        self._cursor = 0
        self._entries: deque[Entry] = deque(maxlen=MOST_DECISIONS)
        self._cases: dict[str, Case] = {}
        self._of_stream: dict[Place, dict[str, Case]] = {}
        self._incidents: dict[str, Case] = {}
        self._over: deque[Case] = deque()

    def catch_up(self) -> None:
        with self._lock:
            if (losses := self._ask_losses()) != self._losses:
                self._losses = losses
                self._start()
            while True:
                messages, cursor = self._log.read(self._log.topics.decisions, self._cursor, _PAGE)
                for entry in _decoded(messages):
                    self._add(entry)
                self._cursor = cursor
                if not messages:
                    return

    # Readers take no lock, since the log may hang. Each copies its table in one step.

    def newest_first(self) -> list[Entry]:
        return list(self._entries)

    def incidents(self) -> list[Case]:
        """The alarms that joined no other, while they or any under them are open."""
        return list(self._incidents.values())

    def finished(self) -> list[Case]:
        """The latest rejections, and alarms that are over, oldest first."""
        return list(self._over)

    def of_stream(self, place: Place) -> list[Case]:
        return list(self._of_stream.get(place, {}).values())

    def case(self, identity: str) -> Case | None:
        return self._cases.get(identity)

    def cases(self) -> list[Case]:
        return list(self._cases.values())

    def entry(self, identity: str, offset: int | None) -> Entry | None:
        """The offset finds a decision that is no longer held."""
        if case := self.case(identity):
            return case.opened
        candidates = self.newest_first()
        if offset is not None:
            candidates = [entry for entry in candidates if entry.offset == offset]
            topic = self._log.topics.decisions
            candidates = candidates or _decoded(self._log.read(topic, offset, 1)[0])
        return next((entry for entry in candidates if entry.decision.id == identity), None)

    def _add(self, entry: Entry) -> None:
        self._entries.appendleft(entry)
        decision = entry.decision
        if decision.decision == "reject":
            self._open(Case(decision.id, entry, parent=self._cases.get(decision.incident or "")))
        elif decision.decision == "resolve":
            case = self._cases.get(decision.alarm_id)
            if case and case.is_open:
                case.ended = entry
                for each in case.above():
                    each.open_under -= 1
                for each in (case, *case.above()):
                    self._put_away(each)

    def _open(self, case: Case) -> None:
        self._cases[case.id] = case
        self._of_stream.setdefault(place_of(case.alarm), {})[case.id] = case
        if case.parent and (case.parent.is_open or case.parent.open_under):
            case.parent.children[case.id] = case
            for each in case.above():
                each.open_under += 1
        elif case.is_open:
            case.parent, self._incidents[case.id] = None, case
        else:
            self._put_away(case)

    def _put_away(self, case: Case) -> None:
        if case.is_open or case.open_under:
            return
        self._incidents.pop(case.id, None)
        self._over.append(case)
        if len(self._over) > MOST_DECISIONS:
            oldest = self._over.popleft()
            self._cases.pop(oldest.id, None)
            (oldest.parent.children if oldest.parent else {}).pop(oldest.id, None)
            others = self._of_stream.get(place := place_of(oldest.alarm), {})
            others.pop(oldest.id, None)
            if not others:
                self._of_stream.pop(place, None)


def _decoded(messages: list[Message]) -> list[Entry]:
    entries = []
    for message in messages:
        with suppress(msgspec.DecodeError):
            decision = msgspec.json.decode(message.value or b"", type=Decision)
            entries.append(Entry(decision, message.offset, message.timestamp / 1000))
    return entries
