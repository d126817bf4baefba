"""The families on one partition of the evidence log, and their snapshot in the state topic.

A snapshot is cut into chunks that fit in a message, and all are written in one transaction. So
are the pieces of each family's large tables. Most pieces of its charts go ahead, a few with each
commit, since decisions would otherwise wait for them all.
"""

import time

import msgspec
import structlog

from monitor import pieces
from monitor.engine import snapshot
from monitor.family.base import BaseMachine
from monitor.family.sealed import Format
from monitor.history.journal import Journal
from monitor.history.journal import Stored as StoredJournal
from monitor.log.base import LARGEST_MESSAGE, Output
from monitor.service.designs import Designs
from monitor.service.evidence import Evidence, Reach
from monitor.service.shelf import Shelf, Writes
from monitor.web.actions import ActionResult

FORMAT = Format("stored state", b"MNTRSHRD", version=2)

_LEAST_BYTES_BETWEEN_SNAPSHOTS = 8 * 2**20
_MOST_MESSAGES_BETWEEN_SNAPSHOTS = 2_000
_SECONDS_BETWEEN_SNAPSHOTS = 60.0
_NEARLY_DUE, _LOOKED_AT_IN_A_COMMIT = 0.8, 8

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
        sizes = {key: len(piece) for key, piece in state.items() if key.startswith(ours)}
        self._shelf = Shelf(sizes)
        self.last_seen: dict[str, float] = {}
        self.primed_by: dict[str, str | None] = {}
        self.actions: dict[str, list[ActionResult]] = {}
        """Each family's latest, so that a repeated request is not carried out twice."""
        self._tested: dict[str, Reach] = {}
        """By family and source partition."""
        chunks = list[bytes]()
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
                taker = self._taker(state, "tables", name, {})
                self.run(snapshot.restore(sealed, designs.plan_for, taker))
            for name, journal in stored.journals.items():
                taker = self._taker(state, "history", name, journal.checksums)
                if not self.journals[name].resume(journal, taker):
                    logger.warning("stored charts are damaged, and start again", family=name)
        self._note_snapshot(len(chunks), sum(sizes.values()) + sum(map(len, chunks)))

    def _taker(
        self, state: dict[bytes, bytes], kind: str, family: str, checksums: pieces.Checksums
    ) -> pieces.Lookup:
        def take(name: str) -> bytes | None:
            return self._shelf.take(state, self._name(kind, family, name), checksums.get(name))

        return take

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

    def is_saving(self) -> bool:
        return self.unsaved or self._ripeness() >= _NEARLY_DUE

    def save(self, topic: str, closing: bool) -> tuple[list[Output], bool]:
        """What is due, and whether that ends a snapshot.

        Commit it before any family is fed again, since most of it is views of their state.
        """
        writes, ripeness = Writes(), self._ripeness()
        is_due = self.unsaved or ripeness >= 1 or (closing and ripeness > 0)
        if not is_due and ripeness >= _NEARLY_DUE:
            is_due = self._write_ahead(writes)
        if is_due:
            self._snapshot(writes)
        return [Output(topic, *each, partition=self.number) for each in writes.items()], is_due

    def _ripeness(self) -> float:
        """At 1, replay after a crash would cost about as much as reading the snapshot."""
        if not self._messages_since:
            return 0.0
        return max(
            self._bytes_since / _LEAST_BYTES_BETWEEN_SNAPSHOTS,
            self._messages_since / _MOST_MESSAGES_BETWEEN_SNAPSHOTS,
            (time.monotonic() - self._snapshot_time) / _SECONDS_BETWEEN_SNAPSHOTS,
        ) / max(1.0, self._snapshot_size / _LEAST_BYTES_BETWEEN_SNAPSHOTS)

    def _write_ahead(self, writes: Writes) -> bool:
        """A little of the charts at each commit. True once it has been through them all."""
        every = [
            (self._name("history", family, name), piece)
            for family, journal in self.journals.items()
            for name, piece in pieces.views(journal.history.arrays())
        ]
        for name, piece in every[self._looked_at :][:_LOOKED_AT_IN_A_COMMIT]:
            self._looked_at += 1
            if (checksum := pieces.checksum(piece)) is not None:
                self._shelf.put(name, piece.data, checksum, writes)
            if _size_of(writes) >= pieces.PIECE:
                break
        if self._looked_at >= len(every):
            return True
        self._bytes_ahead += _size_of(writes)
        return False

    def _snapshot(self, writes: Writes) -> None:
        stored = _Stored(
            self.position, {}, self.last_seen, self.primed_by, self.actions, self._tested, {}
        )
        if self.unsaved:  # The topic may be a new one.
            self._shelf.distrust()
        needed, put = set[bytes](), self._shelf.put
        for family, machine in self.machines.items():
            stored.families[family], tables = snapshot.snapshot_in_pieces(machine)
            for name, piece in tables.items():
                needed.add(put(self._name("tables", family, name), piece, None, writes))
            stored.journals[family], charts = self.journals[family].stored()
            for name, checksum in stored.journals[family].checksums.items():
                needed.add(put(self._name("history", family, name), charts[name], checksum, writes))
        sealed = memoryview(FORMAT.seal(stored))
        starts = range(0, len(sealed), LARGEST_MESSAGE)
        writes |= {self._key(i): sealed[at : at + LARGEST_MESSAGE] for i, at in enumerate(starts)}
        writes |= dict.fromkeys(map(self._key, range(len(starts), self._chunks)))
        self._shelf.keep_only(needed, writes)
        self._note_snapshot(len(starts), self._bytes_ahead + _size_of(writes))

    def _name(self, kind: str, family: str, piece: str) -> str:
        return f"{kind}/{self.number}/{family}/{piece}"

    def _note_snapshot(self, chunks: int, size: int) -> None:
        self._chunks, self._snapshot_size, self._snapshot_time = chunks, size, time.monotonic()
        self._messages_since = self._bytes_since = self._looked_at = self._bytes_ahead = 0
        self.unsaved = False

    def _key(self, chunk: int) -> bytes:
        return f"{self.number}/{chunk}".encode()


def _size_of(writes: Writes) -> int:
    return sum(map(len, filter(None, writes.values())))
