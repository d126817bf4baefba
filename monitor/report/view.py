"""What the service lets the reports see."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from monitor.family.status import FamilyStatus


class FamilyView(NamedTuple):
    status: FamilyStatus
    last_observation: float | None
    """When the daemon last routed one, in epoch seconds."""
    broken: Mapping[tuple[str, str], int]
    """By hypothesis and assumption, the streams that plainly break it."""


View = Callable[[int], list[FamilyView]]
"""The families that this instance owns, each with at most that many hypotheses listed."""
