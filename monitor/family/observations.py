"""What goes into a family, and what comes of it."""

import math
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitor.compiled import Codes, Floats, Ints
from monitor.family.decision import Decision

NO_TIME = np.iinfo(np.int64).min
LONGEST_KEY = 1_000
TOTAL = "(total)"
"""The stream that adds up the others."""
BEAT = math.inf
"""The value of a heartbeat, whose time is a machine's and so is trusted further."""
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

Fates = NDArray[np.int8]


class Keys(NamedTuple):
    """A column of text: observation i has the key `labels[codes[i]]`."""

    codes: Codes
    labels: Sequence[str]

    def take(self, positions: Ints | slice) -> "Keys":
        """The chosen keys, with only the labels that they use."""
        used, codes = np.unique(self.codes[positions], return_inverse=True)
        return Keys(codes.astype(np.int32), [self.labels[code] for code in used.tolist()])

    @staticmethod
    def join(parts: "Sequence[Keys | None]", lengths: Sequence[int]) -> "Keys | None":
        """End to end. A part that has no keys gets filler, which its hypotheses never read."""
        if not any(parts):
            return None
        labels: list[str] = []
        codes = []
        for part, length in zip(parts, lengths, strict=True):
            codes.append(part.codes + len(labels) if part else np.zeros(length, dtype=np.int32))
            labels += part.labels if part else ()
        return Keys(np.concatenate(codes), labels)


class Origin(NamedTuple):
    """Which of its topic's partitions a batch came from. Only buckets and groups need to know."""

    partition: int = 0
    partitions: int = 1
    idle: bool = False
    """The batch only says that its partition has been read to the end."""


@dataclass(frozen=True, kw_only=True)
class Observations:
    """Columns, in arrival order. The values must already be ones that their tests admit."""

    entry: Codes
    values: Floats
    record: Ints
    """Neighbours with the same number came from one record. A record never spans two batches."""
    time: Ints
    """Microseconds since the epoch, or NO_TIME."""
    stream: Keys | None = None
    instance: Keys | None = None
    identity: Ints | None = None
    """For spotting duplicates: a number, and a place among those of one pack that share it."""
    happened: Ints | None = None
    """For a hypothesis with `reported`. Its `time` is the report's, which sets the order."""
    place: Ints | None = None
    """Each one's line or offset, by which it is named if it is set aside in a later batch."""
    origin: Origin = Origin()  # noqa: RUF009 (it is immutable)
    priming: bool = False
    """It is history: a baseline learns from it, and its alarms are not announced."""

    def __len__(self) -> int:
        return len(self.entry)

    def take(self, positions: Ints | slice) -> "Observations":
        return replace(
            self,
            entry=self.entry[positions],
            values=self.values[positions],
            record=self.record[positions],
            time=self.time[positions],
            identity=None if self.identity is None else self.identity[positions],
            happened=None if self.happened is None else self.happened[positions],
            place=None if self.place is None else self.place[positions],
            stream=self.stream and self.stream.take(positions),
            instance=self.instance and self.instance.take(positions),
        )

    @staticmethod
    def signs_of_life(entries: Sequence[int], origin: Origin) -> "Observations":
        return Observations(
            entry=np.array(entries, dtype=np.int32),
            values=np.full((len(entries), 2), np.nan),
            record=np.zeros(len(entries), dtype=np.int64),
            time=np.full(len(entries), NO_TIME),
            origin=origin,
        )

    @staticmethod
    def interleave(parts: "Sequence[Observations]") -> "Observations":
        """In order of record number, and for equal numbers in the order given."""
        if len(parts) == 1:
            return parts[0]
        lengths = [len(part) for part in parts]
        identities = [part.identity for part in parts if part.identity is not None]
        places = [part.place for part in parts if part.place is not None]
        happened = [part.time if part.happened is None else part.happened for part in parts]
        any_happened = any(part.happened is not None for part in parts)
        joined = replace(
            parts[0],
            entry=np.concatenate([part.entry for part in parts]),
            values=np.concatenate([part.values for part in parts]),
            record=np.concatenate([part.record for part in parts]),
            time=np.concatenate([part.time for part in parts]),
            identity=np.concatenate(identities) if identities else None,
            happened=np.concatenate(happened) if any_happened else None,
            place=np.concatenate(places) if places else None,
            stream=Keys.join([part.stream for part in parts], lengths),
            instance=Keys.join([part.instance for part in parts], lengths),
        )
        return joined.take(np.argsort(joined.record, kind="stable"))


class Fate(IntEnum):
    USED = 0
    UNUSED = 1
    """Its hypothesis was already decided, or past its last checkpoint."""
    ZERO = 2
    """A rank test does not count a value that equals the null."""
    TOO_MANY_STREAMS = 3
    TOO_MANY_INSTANCES = 4
    LATE = 5
    SIGN_OF_LIFE = 6
    """Its value is NaN or BEAT: it only shows that the source of a bucketed hypothesis is alive."""
    DUPLICATE = 7
    NEXT_ROUND = 8
    """Only seen inside the machine: its round ended earlier in the batch."""
    CORRECTION = 9
    """It changed a past step's value, and gave no cause for alarm."""
    PASSED = 10
    """Its step is too old to be compared."""
    NO_INCREASE = 11
    """A counter's reading, from which no increase can be told."""
    HELD = 12
    """Its time is in doubt. It will be used, unless it comes back among the strays."""
    MAINTENANCE = 13


class Seen(NamedTuple):
    """Some observations of one family just after their tests, for diagnostics and charts."""

    entry: Codes
    rows: Codes
    values: Floats
    time: Ints
    looks: Floats
    kinds: Fates
    fates: Fates


class Outcome(NamedTuple):
    decisions: list[Decision]
    fates: Fates
    strays: Sequence[Observations] = ()
    """Records of this batch or an earlier one, one in each, whose times have proved wrong."""


def to_datetime(microseconds: int) -> datetime | None:
    return None if microseconds == NO_TIME else EPOCH + timedelta(microseconds=microseconds)


def to_microseconds(moment: datetime) -> int:
    """A time without a zone is taken as UTC."""
    aware = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    return (aware - EPOCH) // timedelta(microseconds=1)


def to_label(cell: object) -> str | None:
    """The text of a key, so that JSON's 7 and 7.0 and a file's "7" name one stream."""
    match cell:
        case str():
            return unicodedata.normalize("NFC", cell.strip())
        case None:
            return ""
        case bool():
            return str(cell).lower()
        case int():
            return str(cell)
        case float() if math.isfinite(cell):
            return str(int(cell)) if cell.is_integer() else repr(cell)
    return None
