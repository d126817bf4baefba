"""The log in one SQLite file. Every commit is synced to disk before it is acknowledged."""

import sqlite3
import sys
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import astuple
from pathlib import Path

import msgspec

from monitor.errors import StateError
from monitor.log.base import (
    DEAD_LETTER_SECONDS,
    REQUEST_KEY_SECONDS,
    BackloggedError,
    LogUnavailableError,
    Message,
    OffsetLostError,
    Output,
    Partition,
    Posted,
    Run,
    Topics,
)

FORMAT_VERSION = 1
FILE_NAME = "log.sqlite3"

_MOST_MESSAGES_POLLED = 20_000
_MOST_UNROUTED, _MOST_UNDECIDED, _MOST_BYTES_WAITING = 500_000, 2_000, 128 * 2**20
_MOST_BYTES_READ = 4 * 2**20
_DAMAGED = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_SCHEMA = f"""
PRAGMA auto_vacuum = INCREMENTAL;
BEGIN;
CREATE TABLE messages (
    topic TEXT NOT NULL, offset INTEGER NOT NULL, timestamp INTEGER NOT NULL,
    key BLOB, value BLOB, headers BLOB, UNIQUE (topic, offset)
);
CREATE TABLE topics (
    topic TEXT PRIMARY KEY, end INTEGER NOT NULL, committed INTEGER NOT NULL DEFAULT 0
);
CREATE TABLE compacted (topic TEXT, key BLOB, value BLOB NOT NULL, PRIMARY KEY (topic, key));
CREATE TABLE requests (topic TEXT, key TEXT, time REAL NOT NULL, PRIMARY KEY (topic, key));
CREATE INDEX requests_by_time ON requests (time);
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
_decode_headers = msgspec.msgpack.Decoder(list[tuple[str, bytes]]).decode


class EmbeddedLog:
    shards: int | None = None
    largest_dead_letter = sys.maxsize
    topics = Topics.of()

    def __init__(self, directory: Path, read_only: bool = False) -> None:
        self._path = directory / FILE_NAME
        self._changed = threading.Condition()  # Its lock also guards the connection.
        self._owner: sqlite3.Connection | None = None
        self._is_closed = False
        try:
            if not read_only:
                directory.mkdir(parents=True, exist_ok=True)
                self._owner = _take_ownership(directory)
            self._db = self._open(read_only)
        except (OSError, sqlite3.Error, StateError) as error:
            if self._owner:
                self._owner.close()
            raise error if isinstance(error, StateError) else self._unusable(error) from None

    def _open(self, read_only: bool) -> sqlite3.Connection:
        uri = self._path.resolve().as_uri() + "?mode=ro" * read_only
        db = sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if version > FORMAT_VERSION:
            raise StateError(
                f"{self._path} has format {version}, and this release reads up to "
                f"{FORMAT_VERSION}. Run the newer release that wrote it."
            )
        if not read_only:
            if version == 0:
                db.executescript(_SCHEMA)
            db.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
                "PRAGMA journal_size_limit = 16777216;"
            )
        return db

    def prepare(self, sources: Sequence[str]) -> Sequence[str]:
        return ()

    def create(self, sources: Sequence[str]) -> None:
        """A topic begins with its first message."""

    def join(self, stage: str, topics: Sequence[str]) -> "_Member":
        return _Member(self, topics)

    def latest(self, topic: str, partitions: Sequence[int] = (0,)) -> dict[bytes, bytes]:
        with self._using() as db:
            return dict(db.execute("SELECT key, value FROM compacted WHERE topic = ?", (topic,)))

    def put(self, outputs: Sequence[Output]) -> None:
        self.commit(outputs, {})

    def trim(self, partition: Partition, before: int) -> None:
        with self._transaction() as db:
            db.execute(
                "DELETE FROM messages WHERE topic = ? AND offset < ?", (partition[0], before)
            )
        with self._using() as db:
            db.executescript("PRAGMA incremental_vacuum")

    def append(self, topic: str, records: Sequence[Posted], request_key: str | None) -> list[Run]:
        with self._transaction() as db:
            self._check_backlog(topic)
            if request_key is not None:
                now = time.time()
                db.execute("DELETE FROM requests WHERE time < ?", (now - REQUEST_KEY_SECONDS,))
                noted = "INSERT OR IGNORE INTO requests VALUES (?, ?, ?)"
                if not db.execute(noted, (topic, request_key, now)).rowcount:
                    return []
            end = self._insert(topic, [(key, value, None) for key, value in records])
        return [Run(Partition(topic, 0), range(end - len(records), end))]

    def ends(self, topic: str, *, settled: bool = False) -> dict[int, int]:
        offsets = self.offsets()
        return {0: offsets[topic][1]} if topic in offsets else {}

    def unread(self, stage: str, ends: Mapping[Partition, int]) -> int:
        offsets = self.offsets()
        return sum(max(end - offsets[topic][0], 0) for (topic, _), end in ends.items())

    def read(self, topic: str, start: int, limit: int) -> tuple[list[Message], int]:
        messages, size = [], 0
        with self._using() as db:
            cursor = db.execute(
                "SELECT offset, timestamp, key, value, headers FROM messages"
                " WHERE topic = ? AND offset >= ? ORDER BY offset LIMIT ?",
                (topic, start, limit),
            )
            for offset, timestamp, key, value, headers in cursor:
                decoded = _decode_headers(headers) if headers else ()
                messages.append(Message(offset, timestamp, key, value, decoded))
                if (size := size + len(value or b"")) > _MOST_BYTES_READ:
                    break
            cursor.close()
        return messages, messages[-1].offset + 1 if messages else start

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._db.close()
        if self._owner:
            self._owner.close()

    def offsets(self) -> dict[str, tuple[int, int]]:
        """Each topic's committed offset and its end."""
        with self._using() as db:
            rows = db.execute("SELECT topic, committed, end FROM topics")
            return {topic: (committed, end) for topic, committed, end in rows}

    def wait_past(self, positions: Mapping[str, int], seconds: float) -> list[str]:
        """The topics that have messages at or after their position."""

        def with_news() -> list[str]:
            ends = self.offsets()
            return [t for t, at in positions.items() if t in ends and at < ends[t][1]]

        with self._changed:
            return self._changed.wait_for(with_news, seconds)

    def commit(self, outputs: Sequence[Output], positions: Mapping[str, int]) -> None:
        appended: dict[str, list[tuple[object, ...]]] = {}
        with self._transaction() as db:
            for topic, key, value, headers, _ in outputs:
                if topic not in (self.topics.state, self.topics.registry):
                    encoded = msgspec.msgpack.encode(headers) if headers else None
                    appended.setdefault(topic, []).append((key, value, encoded))
                elif value is None:
                    db.execute("DELETE FROM compacted WHERE topic = ? AND key = ?", (topic, key))
                else:
                    db.execute("REPLACE INTO compacted VALUES (?, ?, ?)", (topic, key, value))
            for topic, rows in appended.items():
                self._insert(topic, rows)
            for topic, position in positions.items():
                moved = "UPDATE topics SET committed = max(committed, ?) WHERE topic = ?"
                db.execute(moved, (position, topic))
                if topic not in astuple(self.topics):  # Evidence stays until a snapshot covers it.
                    done = "DELETE FROM messages WHERE topic = ? AND offset < ?"
                    db.execute(done, (topic, position))
            if self.topics.dead_letters in appended:
                self._expire(self.topics.dead_letters, DEAD_LETTER_SECONDS)

    def _check_backlog(self, topic: str) -> None:
        offsets = self.offsets()
        for name, most in ((topic, _MOST_UNROUTED), (self.topics.evidence, _MOST_UNDECIDED)):
            committed, end = offsets.get(name, (0, 0))
            # SQLite knows a value's length without reading it, but a long scan would still be slow.
            sizes = (
                "SELECT total(length(value)) FROM messages WHERE topic = ? AND offset >= "
                "? AND offset < ?"
            )
            (sampled,) = self._db.execute(sizes, (name, committed, committed + 1_000)).fetchone()
            if (
                end - committed > most
                or sampled * max(1, (end - committed) / 1_000) > _MOST_BYTES_WAITING
            ):
                raise BackloggedError("the daemon is behind with what it has. Try again shortly.")

    def _insert(self, topic: str, rows: Sequence[tuple[object, ...]]) -> int:
        ((end,),) = self._db.execute(
            "INSERT INTO topics (topic, end) VALUES (?, ?)"
            " ON CONFLICT DO UPDATE SET end = end + excluded.end RETURNING end",
            (topic, len(rows)),
        )
        now = time.time_ns() // 1_000_000
        numbered = ((topic, offset, now, *row) for offset, row in enumerate(rows, end - len(rows)))
        self._db.executemany("INSERT INTO messages VALUES (?, ?, ?, ?, ?, ?)", numbered)
        return int(end)

    def _expire(self, topic: str, seconds: float) -> None:
        self._db.execute(
            "DELETE FROM messages WHERE topic = :topic AND offset < (SELECT offset FROM messages"
            " WHERE topic = :topic AND timestamp >= :since ORDER BY offset LIMIT 1)",
            {"topic": topic, "since": (time.time() - seconds) * 1000},
        )

    @contextmanager
    def _using(self) -> Iterator[sqlite3.Connection]:
        with self._changed:
            if self._is_closed:  # A slow thread can outlast the daemon's wait for it.
                raise LogUnavailableError(f"{self._path} is closed, as the daemon is stopping.")
            try:
                yield self._db
            except sqlite3.OperationalError as error:
                raise LogUnavailableError(
                    f"{self._path} cannot be used: {error}. Check the disk and its free space."
                ) from None
            except sqlite3.DatabaseError as error:
                raise self._unusable(error) from None

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._using() as db:
            try:
                db.execute("BEGIN IMMEDIATE")
                yield db
                db.execute("COMMIT")
            finally:
                db.rollback()
            self._changed.notify_all()

    def _unusable(self, error: Exception) -> StateError:
        is_damaged = getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGED
        mend = ", or restore it from a backup" * is_damaged
        return StateError(
            f"{self._path} cannot be opened: {error}. Check state_dir and its permissions{mend}."
        )


class _Member:
    """Each topic has one reader, which holds all of it."""

    def __init__(self, log: EmbeddedLog, topics: Sequence[str]) -> None:
        self._log = log
        self._positions = dict.fromkeys(topics, 0)

    def claim(self) -> dict[Partition, int]:
        offsets = self._log.offsets()
        self._positions = {topic: offsets.get(topic, (0, 0))[0] for topic in self._positions}
        return {Partition(topic, 0): position for topic, position in self._positions.items()}

    def seek(self, partition: Partition, offset: int) -> None:
        self._positions[partition.topic] = offset

    reset = seek

    def poll(self, seconds: float) -> dict[Partition, list[Message]]:
        polled, following = {}, {}
        for topic in self._log.wait_past(self._positions, seconds):
            position, partition = self._positions[topic], Partition(topic, 0)
            messages, following[topic] = self._log.read(topic, position, _MOST_MESSAGES_POLLED)
            first = messages[0].offset if messages else self._log.offsets()[topic][1]
            if first != position:
                raise OffsetLostError(partition, position, first)
            polled[partition] = messages
        self._positions |= following
        return polled

    def is_behind(self, messages: int) -> bool:
        return sum(self.lag().values()) > messages

    def commit(self, outputs: Sequence[Output]) -> None:
        self._log.commit(outputs, self._positions)

    def partition_count(self, topic: str) -> int:
        return 1

    def topic_id(self, topic: str) -> str:
        """A topic here is never made again."""
        return ""

    def lag(self) -> dict[Partition, int]:
        offsets = self._log.offsets()
        return {
            Partition(topic, 0): offsets.get(topic, (0, 0))[1] - position
            for topic, position in self._positions.items()
        }

    def close(self) -> None:
        """There is nothing to give back."""


def _take_ownership(directory: Path) -> sqlite3.Connection:
    """Hold SQLite's own file lock, which works everywhere and dies with the process."""
    owner = sqlite3.connect(directory / "lock", timeout=0, check_same_thread=False)
    try:
        owner.execute("BEGIN EXCLUSIVE")
    except sqlite3.OperationalError as error:
        owner.close()
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        raise StateError(
            f"another daemon is using {directory}. Stop it, or give this one its own state_dir."
        ) from None
    return owner
