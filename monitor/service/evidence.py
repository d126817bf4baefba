"""The messages of the evidence log, which gives each family one durable order of observations."""

import zlib
from collections.abc import Iterator
from typing import NamedTuple

import msgspec
import numpy as np

from monitor.compiled import Codes, Ints
from monitor.family.observations import Keys, Observations, Origin
from monitor.family.sealed import Format, Packed
from monitor.log.base import LARGEST_MESSAGE, Partition

FORMAT = Format("evidence log", b"MNTREVID", version=1)
_BYTES_PER_OBSERVATION = 40


class Evidence(NamedTuple):
    family: str
    fingerprint: str
    """Of the design under which the observations were checked and numbered."""
    source: Partition
    offsets: Ints
    """Of each observation's message in the source."""
    observations: Observations
    priming_id: str | None = None
    """Tells one router's copy of the history from another's."""


class _Stored(msgspec.Struct):
    family: str
    fingerprint: str
    source: Partition
    offsets: Packed
    entry: Packed
    values: Packed
    record: Packed
    time: Packed
    stream: tuple[Packed, list[str]] | None
    instance: tuple[Packed, list[str]] | None
    identity: Packed | None
    origin: Origin
    priming_id: str | None


def shard_of(family: str, shards: int) -> int:
    return zlib.crc32(family.encode()) % shards


def encode(evidence: Evidence) -> Iterator[bytes]:
    """As many messages as it takes. The observations of one record stay together."""
    observations = evidence.observations
    pieces = -(-len(observations) * _BYTES_PER_OBSERVATION // LARGEST_MESSAGE)
    if pieces == 1 or observations.record[0] == observations.record[-1]:
        message = _seal(evidence)
        if len(message) <= LARGEST_MESSAGE or observations.record[0] == observations.record[-1]:
            yield message
            return
    starts = np.flatnonzero(np.diff(observations.record, prepend=-1))
    cuts = [int(run[0]) for run in np.array_split(starts, max(2, pieces)) if len(run)]
    for start, end in zip(cuts, [*cuts[1:], len(observations)], strict=True):
        part = slice(start, end)
        yield from encode(
            evidence._replace(offsets=evidence.offsets[part], observations=observations.take(part))
        )


def _seal(evidence: Evidence) -> bytes:
    def keys(column: Keys | None) -> tuple[Packed, list[str]] | None:
        if column is None:
            return None
        codes, labels = (
            column.take(slice(None)) if len(column.labels) > len(column.codes) else column
        )
        return _narrowed(codes), list(labels)

    observations = evidence.observations
    stored = _Stored(
        family=evidence.family,
        fingerprint=evidence.fingerprint,
        source=evidence.source,
        offsets=_narrowed(evidence.offsets),
        entry=_narrowed(observations.entry),
        values=Packed.of(observations.values),
        record=_narrowed(observations.record),
        time=Packed.of(observations.time),
        stream=keys(observations.stream),
        instance=keys(observations.instance),
        identity=None if observations.identity is None else Packed.of(observations.identity),
        origin=observations.origin,
        priming_id=evidence.priming_id,
    )
    return FORMAT.seal(stored)


def _narrowed(numbers: Ints | Codes) -> Packed:
    """None is negative. Every byte saved is spared two checksums, a compression and the broker."""
    return Packed.of(numbers.astype(np.min_scalar_type(numbers.max(initial=0))))


def decode(message: bytes) -> Evidence:
    def keys(column: tuple[Packed, list[str]] | None) -> Keys | None:
        return column and Keys(column[0].unpack(np.int32), column[1])

    stored = FORMAT.open(message, _Stored)
    observations = Observations(
        entry=stored.entry.unpack(np.int32),
        values=stored.values.unpack(np.float64),
        record=stored.record.unpack(np.int64),
        time=stored.time.unpack(np.int64),
        stream=keys(stored.stream),
        instance=keys(stored.instance),
        identity=None if stored.identity is None else stored.identity.unpack(np.int64),
        origin=stored.origin,
        priming=stored.priming_id is not None,
    )
    offsets = stored.offsets.unpack(np.int64)
    return Evidence(
        stored.family, stored.fingerprint, stored.source, offsets, observations, stored.priming_id
    )
