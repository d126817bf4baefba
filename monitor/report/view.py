"""What the service lets the reports see and do."""

from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

import msgspec

from monitor.engine.status import FamilyStatus


class FamilyView(NamedTuple):
    status: FamilyStatus
    last_observation: float | None
    """When the daemon last routed one, in epoch seconds."""
    broken: Mapping[tuple[str, str], int]
    """By hypothesis and assumption, the streams that plainly break it."""
    silent: int = 0
    stalled: bool = False


class Target(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    hypothesis: str | None = None
    stream: str | None = None
    instance: str | None = None


class ActionResult(msgspec.Struct, frozen=True):
    id: str
    status: Literal["done", "pending", "refused"]
    decisions: int = 0
    error: str | None = None


Act = Callable[[str, str, Target, str | None], ActionResult]
"""Takes a family, an action, its target and an idempotency key."""


View = Callable[[int], list[FamilyView]]
"""The families that this instance owns, each with at most that many hypotheses listed."""
