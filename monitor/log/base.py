"""What the service asks of a log."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from monitor.errors import MonitorError

Headers = Sequence[tuple[str, bytes]]

LARGEST_MESSAGE = 900_000
"""Our own messages stay under Kafka's default limit."""
DEAD_LETTER_SECONDS = 30 * 86_400
REQUEST_KEY_SECONDS = 86_400


class LogUnavailableError(MonitorError):
    """The log failed, and the last write may or may not have landed. Start again from the log."""


class BackloggedError(MonitorError):
    """Nothing was stored, because the daemon is too far behind."""


class ReassignedError(Exception):
    """The member's partitions may have changed. Drop what is uncommitted and claim again."""


class OffsetLostError(MonitorError):
    def __init__(self, partition: "Partition", wanted: int, first: int) -> None:
        super().__init__(
            f'offset {wanted} of topic "{partition.topic}", partition {partition.partition}, '
            f"is not in the log, which now starts at {first}."
        )
        self.partition, self.wanted, self.first = partition, wanted, first


class Partition(NamedTuple):
    topic: str
    partition: int


class Message(NamedTuple):
    offset: int
    timestamp: int
    """Milliseconds since the epoch, or -1."""
    key: bytes | None
    value: bytes | None
    headers: Headers


class Output(NamedTuple):
    topic: str
    key: bytes | None
    value: bytes | None
    headers: Headers = ()
    partition: int = 0


class Posted(NamedTuple):
    key: bytes | None
    value: bytes


@dataclass(frozen=True)
class Topics:
    """The topics that the daemon writes."""

    decisions: str
    dead_letters: str
    evidence: str
    state: str
    registry: str
    requests: str

    @staticmethod
    def of(
        group: str = "monitor", decisions: str | None = None, dead_letters: str | None = None
    ) -> "Topics":
        internal = (f"{group}.{name}" for name in ("evidence", "state", "registry", "requests"))
        return Topics(
            decisions or f"{group}.decisions", dead_letters or f"{group}.dead-letters", *internal
        )


class Member(Protocol):
    """One stage's place in its consumer group. Only one thread uses it."""

    def claim(self) -> Mapping[Partition, int] | None:
        """The committed offset of each partition that is ours, or None while we wait for them."""

    def seek(self, partition: Partition, offset: int) -> None:
        """Read again from an earlier offset. The committed one does not move back."""

    def reset(self, partition: Partition, offset: int) -> None:
        """Go on from this offset, as if it had been committed."""

    def poll(self, seconds: float) -> Mapping[Partition, Sequence[Message]]: ...

    def commit(self, outputs: Sequence[Output]) -> None:
        """Write the outputs and the offsets of everything polled, all or nothing."""

    def partition_count(self, topic: str) -> int: ...

    def lag(self) -> Mapping[Partition, int]:
        """This asks the log, so it also finds out whether the log is still there."""

    def close(self) -> None: ...


class Log(Protocol):
    topics: Topics
    shards: int
    """The number of partitions of the evidence and state topics."""
    largest_dead_letter: int

    def prepare(self, sources: Sequence[str]) -> Sequence[str]:
        """Create our own topics, and name any source topic that does not exist yet."""

    def create(self, sources: Sequence[str]) -> None:
        """Create those of these source topics that do not exist yet."""

    def join(self, stage: str, topics: Sequence[str]) -> Member: ...

    def latest(self, topic: str, partitions: Sequence[int] = (0,)) -> dict[bytes, bytes]:
        """The newest committed value of each key in a compacted topic."""

    def put(self, outputs: Sequence[Output]) -> None:
        """Write all or nothing, outside any stage."""

    def trim(self, partition: Partition, before: int) -> None: ...

    def append(self, topic: str, records: Sequence[Posted], request_key: str | None) -> bool:
        """Store records durably, all or nothing. False if that key's request is already stored."""

    def read(self, topic: str, start: int, limit: int) -> tuple[list[Message], int]:
        """Committed messages of an output topic, and where to go on from. Empty at the end."""

    def close(self) -> None: ...
