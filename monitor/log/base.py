"""What the service asks of a log."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from enum import Enum, StrEnum, auto
from typing import Literal, NamedTuple, Protocol, runtime_checkable

from monitor.errors import MonitorError

Headers = Sequence[tuple[str, bytes]]

LARGEST_MESSAGE = 900_000
"""Our own messages stay under Kafka's default limit."""
DEAD_LETTER_SECONDS = 30 * 86_400
REQUEST_KEY_SECONDS = 86_400
NO_EPOCH = -1


class LogUnavailableError(MonitorError):
    """The log failed, and the last write may or may not have landed. Start again from the log."""


class BackloggedError(MonitorError):
    """Nothing was stored, because the daemon is too far behind."""


class ReassignedError(Exception):
    """The member's partitions may have changed. Drop what is uncommitted and claim again."""


class Urgency(Enum):
    """Of what a stage has to commit."""

    NONE = auto()
    """Only its offsets."""
    NEWS = auto()
    FULL = auto()


class Loss(StrEnum):
    EXPIRED = "expired"
    TRUNCATED = "truncated"
    RECREATED = "recreated"


class OffsetLostError(MonitorError):
    """Reading cannot go on at `wanted`. No record from `first` on has been read."""

    def __init__(
        self, partition: "Partition", wanted: int, first: int, loss: Loss = Loss.EXPIRED
    ) -> None:
        place = f'topic "{partition.topic}", partition {partition.partition},'
        accounts = {
            Loss.EXPIRED: f"offset {wanted} of {place} is not in the log, which now starts at "
            f"{first}.",
            Loss.TRUNCATED: f"{place} lost its end: it was read up to offset {wanted}, and then "
            f"cut back to {first}.",
            Loss.RECREATED: f"{place} was deleted and made again after it was read up to offset "
            f"{wanted}.",
        }
        super().__init__(accounts[loss])
        self.partition, self.wanted, self.first, self.loss = partition, wanted, first, loss

    @property
    def offsets(self) -> int:
        """How many are known to be gone. Nobody knows how long a deleted topic was."""
        return 0 if self.loss is Loss.RECREATED else abs(self.first - self.wanted)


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
    leader_epoch: int = NO_EPOCH
    """Where an offset is given out again, it is under a higher one."""


class Output(NamedTuple):
    topic: str
    key: bytes | None
    value: bytes | memoryview | None
    headers: Headers = ()
    partition: int = 0


class Posted(NamedTuple):
    key: bytes | None
    value: bytes


class Run(NamedTuple):
    """Where some records were stored, one after the other."""

    partition: Partition
    offsets: range


class Problem(NamedTuple):
    """Something about a shared log that only an operator can mend."""

    kind: Literal["missing_topic", "unsafe_topic", "weak_topic", "foreign_consumer"]
    name: str
    """Of the topic or group."""
    account: str


class Inspection(NamedTuple):
    problems: Sequence[Problem]
    recreated: Set[str]
    """Those of our own topics that were made again since the last one."""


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

    def poll(self, seconds: float) -> Mapping[Partition, Sequence[Message]]:
        """After an OffsetLostError, reset that partition."""

    def is_behind(self, messages: int) -> bool:
        """Whether more than so many are known to wait. Unlike `lag`, it is cheap."""

    def commit(self, outputs: Sequence[Output]) -> None:
        """Write the outputs and the offsets of everything polled, all or nothing."""

    def partition_count(self, topic: str) -> int: ...

    def topic_id(self, topic: str) -> str:
        """What tells it from other topics that have had its name. Empty if that is not known."""

    def lag(self) -> Mapping[Partition, int]:
        """This asks the log, so it also finds out whether the log is still there."""

    def close(self) -> None: ...


class Log(Protocol):
    topics: Topics
    shards: int | None
    """How many partitions of the evidence log new families may use. None if it is all one."""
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

    def append(self, topic: str, records: Sequence[Posted], request_key: str | None) -> list[Run]:
        """Store records durably, all or nothing. Empty if that key's request is already stored."""

    def ends(self, topic: str, *, settled: bool = False) -> dict[int, int]:
        """The offset after each partition's last. Empty if the topic does not exist yet.

        A `settled` end is before any transaction that is still open, which is where `read` stops.
        """

    def unread(self, stage: str, ends: Mapping[Partition, int]) -> int:
        """About how many messages before these offsets the stage has yet to commit. 0 is exact."""

    def read(self, topic: str, start: int, limit: int) -> tuple[list[Message], int]:
        """Committed messages of an output topic, and where to go on from. Empty at the end."""

    def close(self) -> None: ...


@runtime_checkable
class SharedLog(Log, Protocol):
    """One that others use too, and can change under us."""

    def inspect(self, sources: Sequence[str]) -> Inspection:
        """Also make again any of our own topics that is gone, where that is safe."""

    def has_instances(self) -> bool:
        """Whether any is at work. One that stands by is not."""
