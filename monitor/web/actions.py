"""An operator's action, as the routes take it and answer it."""

from collections.abc import Callable
from typing import Annotated, Literal

import msgspec

from monitor.family.decision import Decision
from monitor.history.casebook import Label
from monitor.watch.rulings import Alarm

Deed = Literal["acknowledge", "close", "mark"]


class Target(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    hypothesis: str | None = None
    stream: str | None = None
    instance: str | None = None


class Pause(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A maintenance window. With `cancel`, the end of those that name the same streams."""

    start: str
    end: str | None = None
    labels: dict[str, str] = {}
    hypothesis: str | None = None
    instance: str | None = None
    cancel: bool = False


class Remark(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """What comes with an action on one alarm."""

    label: Label | None = None
    members: bool | None = None
    """Whether it is also for the alarms under this one. A mark is, unless it says otherwise."""
    undo: bool = False
    by: Annotated[str, msgspec.Meta(max_length=100)] | None = None
    note: Annotated[str, msgspec.Meta(max_length=500)] | None = None


class Word(msgspec.Struct, frozen=True):
    """An action on one alarm, with all that its family needs to find it."""

    deed: Deed
    alarm: Decision
    remark: Remark
    members: list[Alarm] | None = None
    """None if it is for this alarm alone. Otherwise those under it that are over."""


class ActionResult(msgspec.Struct, frozen=True):
    id: str
    status: Literal["done", "pending", "refused"]
    decisions: int = 0
    error: str | None = None
    effect: str | msgspec.UnsetType = msgspec.UNSET
    """Of an action on an alarm, in words."""


Act = Callable[[str, str, Target | Pause | Word, str | None], ActionResult]
"""Takes a family, an action, its target and an idempotency key."""
