"""The families on one partition of the evidence log, and their snapshot in the state topic.

A snapshot is cut into chunks that fit in a message, and all are written in one transaction. So
are the pieces of each family's large tables, and those of its history that have changed.
"""

import time

import msgspec
import structlog

from monitor.engine import snapshot
from monitor.family.base import BaseMachine
from monitor.family.sealed import Format
from monitor.history.journal import Journal
from monitor.history.journal import Stored as StoredJournal
from monitor.log.base import LARGEST_MESSAGE, Output
from monitor.pieces import Lookup
from monitor.service import memory
from monitor.service.designs import Designs
from monitor.service.evidence import Evidence, Reach
from monitor.web.actions import ActionResult

FORMAT = Format("stored state", b"MNTRSHRD", version=2)

_LEAST_BYTES_BETWEEN_SNAPSHOTS = 8 * 2**20
_MOST_MESSAGES_BETWEEN_SNAPSHOTS = 2_000
_SECONDS_BETWEEN_SNAPSHOTS = 60.0
_PIECES_BETWEEN_TRIMS = 64

logger = structlog.get_logger()


class _Stored(msgspec.Struct):
    position: int
    families: dict[str, bytes]
    last_seen: dict[str, float]
    primed_by: dict[str, str | None]
    actions: dict[str, list[ActionResult]]
    tested: dict[str, Reach] = {}
    journals: dict[str, StoredJournal] = {}


class Shard:
    def __init__(
        self,
        number: int,
        committed: int,
        state: dict[bytes, bytes],
        designs: Designs,
        most_points: int,
    ) -> None:
        """It takes its pieces out of `state`, so that they are not held twice."""
        self.number, self._most_points = number, most_points
        self.committed = committed
        """Evidence before this offset has had its decisions published already."""
        self.position = 0
        self.machines: dict[str, BaseMachine] = {}
        self.journals: dict[str, Journal] = {}
        ours = f"tables/{number}/".encode(), f"history/{number}/".encode()
        self._pieces: dict[bytes, int | None] = {k: None for k in state if k.startswith(ours)}
        """By key, the checksum of each stored piece, where that can be relied on."""
        self.last_seen: dict[str, float] = {}
        self.primed_by: dict[str, str | None] = {}
        self.actions: dict[str, list[ActionResult]] = {}
        """Each family's latest, so that a repeated request is not carried out twice."""
        self._tested: dict[str, Reach] = {}
        """By family and source partition."""
        size, chunks = sum(len(state[key]) for key in self._pieces), list[bytes]()
        while (chunk := state.get(self._key(len(chunks)))) is not None:
            chunks.append(chunk)
        if not chunks and any(key.startswith(f"{number}/".encode()) for key in state):
            raise FORMAT.corrupt("its first chunk is missing")
        if chunks:
            stored = FORMAT.open(b"".join(chunks), _Stored)
            self.position, self.last_seen = stored.position, stored.last_seen
            self.primed_by, self.actions = stored.primed_by, stored.actions
            self._tested = stored.tested
            for name, sealed in stored.families.items():
                taker = self._taker(state, "tables", name)
                self.run(snapshot.restore(sealed, designs.plan_for, taker))
            for name, journal in stored.journals.items():
                self._resume_journal(name, journal, self._taker(state, "history", name))
        self._note_snapshot(len(chunks), size + sum(map(len, chunks)))

    def _taker(self, state: dict[bytes, bytes], kind: str, family: str) -> Lookup:
        def take(name: str) -> bytes | None:
            if len(state) % _PIECES_BETWEEN_TRIMS == 0:
                memory.give_back()
            return state.pop(self._key_of_piece(kind, family, name), None)

        return take

    def _resume_journal(self, family: str, stored: StoredJournal, piece_named: Lookup) -> None:
        if not self.journals[family].resume(stored, piece_named):
            logger.warning("stored charts are damaged, and start again", family=family)
            return
        for name, checksum in stored.checksums.items():
            self._pieces[self._key_of_piece("history", family, name)] = checksum

    def run(self, machine: BaseMachine) -> None:
        """Make it its family's machine."""
        self.machines[name := machine.design.name] = machine
        if name not in self.journals:
            self.journals[name] = Journal(machine, self._most_points)
        self.journals[name].follow(machine)

    def advance(self, offset: int, size: int) -> None:
        self.position = offset + 1
        self._messages_since += 1
        self._bytes_since += size

    def count_repeats(self, found: Evidence) -> int:
        """Note how far it reaches, and say how many of its first observations were tested before.

        Some were if Kafka lost the route stage's position, and kept the evidence written with it.
        """
        key = f"{found.family}/{found.source.topic}/{found.source.partition}"
        repeats = found.repeated(self._tested.get(key))
        if found.reach and repeats < len(found.offsets):
            self._tested[key] = found.reach
        return repeats

    def move_to(self, offset: int) -> None:
        """Go on from there with the state as it is. The stored snapshot no longer fits the log."""
        self.position = self.committed = offset
        self.unsaved = True

    def snapshot_due(self, closing: bool) -> bool:
        """Replay after a crash then costs about as much as reading the snapshot, at most."""
        slowness = max(1.0, self._snapshot_size / _LEAST_BYTES_BETWEEN_SNAPSHOTS)
        return self.unsaved or (
            self._messages_since > 0
            and (
                closing
                or self._bytes_since >= _LEAST_BYTES_BETWEEN_SNAPSHOTS * slowness
                or self._messages_since >= _MOST_MESSAGES_BETWEEN_SNAPSHOTS * slowness
                or time.monotonic() - self._snapshot_time >= _SECONDS_BETWEEN_SNAPSHOTS * slowness
            )
        )

    def snapshot(self, topic: str) -> list[Output]:
        """Commit them before any family is fed again, since most are views of its state."""
        stored = _Stored(
            self.position, {}, self.last_seen, self.primed_by, self.actions, self._tested, {}
        )
        former, self._pieces = self._pieces, {}
        written: dict[bytes, bytes | memoryview | None] = {}
        for family, machine in self.machines.items():
            stored.families[family], tables = snapshot.snapshot_in_pieces(machine)
            for name, piece in tables.items():
                key = self._key_of_piece("tables", family, name)
                written[key], self._pieces[key] = piece, None
            stored.journals[family], history = self.journals[family].stored()
            for name, checksum in stored.journals[family].checksums.items():
                self._pieces[key := self._key_of_piece("history", family, name)] = checksum
                if former.get(key) != checksum or self.unsaved:  # The topic may be a new one.
                    written[key] = history[name]
        sealed = memoryview(FORMAT.seal(stored))
        starts = range(0, len(sealed), LARGEST_MESSAGE)
        written |= {self._key(i): sealed[at : at + LARGEST_MESSAGE] for i, at in enumerate(starts)}
        stale = [*map(self._key, range(len(starts), self._chunks)), *former.keys() - self._pieces]
        self._note_snapshot(len(starts), sum(map(len, filter(None, written.values()))))
        written |= dict.fromkeys(stale)  # None deletes it.
        return [Output(topic, key, value, partition=self.number) for key, value in written.items()]

    def _key_of_piece(self, kind: str, family: str, name: str) -> bytes:
        return f"{kind}/{self.number}/{family}/{name}".encode()

    def _note_snapshot(self, chunks: int, size: int) -> None:
        self._chunks, self._snapshot_size, self._snapshot_time = chunks, size, time.monotonic()
        self._messages_since = self._bytes_since = 0
        self.unsaved = False

    def _key(self, chunk: int) -> bytes:
        return f"{self.number}/{chunk}".encode()
