"""Notices streams that have gone quiet, and a lockstep family that is stuck waiting for them."""

import time

import numpy as np
import structlog

from monitor.compiled import Ints
from monitor.engine.status import awaited_streams
from monitor.family.base import BaseMachine
from monitor.family.observations import Seen
from monitor.family.tables import ACTIVE, INSTANCE, NONE, OVER, SLOT, STATUS, TIER
from monitor.stats.base import N
from monitor.watch.roster import Roster

_NAMES_LOGGED = 5

logger = structlog.get_logger()


class Silence:
    """It uses the wall clock and starts again at a restore, so it never touches a decision."""

    def __init__(self, machine: BaseMachine, seconds: float) -> None:
        self._machine, self._seconds = machine, seconds
        self.silent, self.stalled = 0, False
        self._rows = np.zeros(0, np.int64)
        self._numbering: object = None
        self._progress, self._progress_at, self._due = -1.0, 0.0, 0.0
        machine.observers.append(self._observe)

    def _observe(self, seen: Seen) -> None:
        self._grow()
        self._heard[seen.rows] = time.monotonic()

    def _grow(self) -> None:
        catalog = self._machine.catalog
        if self._numbering is not catalog.numbering:
            self._numbering, self._heard = catalog.numbering, np.empty(0)
            self._filled, self._rows = 0, self._rows[:0]
        if len(catalog.marks) > len(self._heard):
            self._heard = np.pad(
                self._heard, (0, len(catalog.marks) // 2 + len(catalog.marks) - len(self._heard))
            )
        self._heard[self._filled : len(catalog.marks)] = time.monotonic()
        self._filled = len(catalog.marks)

    def rows(self) -> Ints:
        """Those that were silent at the last review, and still are."""
        if self._numbering is not self._machine.catalog.numbering:
            return self._rows[:0]
        return self._rows[self._heard[self._rows] < time.monotonic() - self._seconds]

    def review(self) -> None:
        now = time.monotonic()
        if now < self._due:
            return
        self._due = now + min(self._seconds / 4, 15.0)
        self._grow()
        catalog, family = self._machine.catalog, self._machine.design.name
        rows = np.flatnonzero(self._heard[: self._filled] < now - self._seconds)
        marks = catalog.marks.rows[rows]
        awaited = (marks[:, STATUS] == ACTIVE) & (marks[:, SLOT] >= 0)
        if isinstance(catalog, Roster):  # A group is silent only as its members are.
            awaited &= marks[:, TIER] == NONE
        rows = rows[awaited & (catalog.instances.rows[marks[:, INSTANCE], OVER] == 0)]
        if len(rows) > self.silent:
            latest = rows[np.argsort(-self._heard[rows])[:_NAMES_LOGGED]].tolist()
            names = [self._name(row) for row in latest]
            logger.warning("streams are silent", family=family, count=len(rows), latest=names)
        self.silent, self._rows = len(rows), rows
        if self._machine.design.pace == "lockstep":
            self._review_lockstep(now)

    def _review_lockstep(self, now: float) -> None:
        awaited = awaited_streams(self._machine)
        progress = float(self._machine.catalog.evidence.rows[:, N].sum())
        if progress != self._progress or not awaited:
            self._progress, self._progress_at = progress, now
        stalled = now - self._progress_at > self._seconds
        if stalled and not self.stalled:
            mend = "send their data, or use `monitor retire`"
            family = self._machine.design.name
            logger.warning("lockstep family is stalled", family=family, awaited=awaited, mend=mend)
        self.stalled = stalled

    def _name(self, row: int) -> str:
        hypothesis, stream, instance = self._machine.catalog.names_of(row)
        return "/".join(filter(None, (instance, hypothesis, stream)))
