"""What runs beside the two stages for the people who operate them: alerts and the page."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager

from starlette.routing import BaseRoute

from monitor.config.schema import Config
from monitor.family.machine import Machine
from monitor.log.base import Log
from monitor.report.metrics import Metrics
from monitor.report.view import View
from monitor.service.stage import Stage

Inspect = Callable[[str], AbstractContextManager[Machine | None]]
"""Holds a family still while it is read. None if another instance owns it."""


class Attachments:
    """A reload makes a new one, with the same log and metrics."""

    def __init__(
        self, config: Config, url: str, log: Log, metrics: Metrics, view: View, inspect: Inspect
    ) -> None:
        self.stages: Sequence[Stage] = []
        self.routes: Sequence[BaseRoute] = []

    def attach(self, machine: Machine) -> None:
        """Called for each family's machine before it is first fed, and again after a restore."""
