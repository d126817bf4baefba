"""What the service lets the page and the routes read of a family that it runs."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from typing import NamedTuple

from monitor.compiled import Ints
from monitor.engine.diagnoses import Finding
from monitor.family.base import BaseMachine
from monitor.history.journal import Journal


class Holding(NamedTuple):
    machine: BaseMachine
    journal: Journal
    silent_rows: Ints
    findings: Mapping[tuple[str, str], Finding]
    """An example of each broken assumption, by hypothesis and assumption."""


Inspect = Callable[[str], AbstractContextManager[Holding | None]]
"""Holds a family still while it is read. None if another instance owns it."""
