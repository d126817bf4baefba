"""The messages of the evidence log, which gives each family one durable order of observations."""

from collections.abc import Iterator
from typing import NamedTuple

import msgspec
import numpy as np

from monitor.compiled import Codes, Ints
from monitor.family.observations import Keys, Observations, Origin
from monitor.family.sealed import Format, Packed
from monitor.log.base import LARGEST_MESSAGE, Partition

FORMAT = Format("evidence log", b"MNTREVID", version=3)
_SHORTEST_MEAN_RUN = 4

_Whole = Packed | dict[str, Packed]
"""Whole numbers as they are or, from format 2, as runs of equal `steps` with their `lengths`."""


class Reach(NamedTuple):
    """How far into a source partition some evidence goes."""

    topic_id: str
    leader_epoch: int
    offset: int
    """The first whose observations may not all be in it, or in the evidence before it."""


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
    reach: Reach | None = None

    def repeated(self, tested: Reach | None) -> int:
        """How many of the first observations lie before that, and so were routed a second time."""
        reach = self.reach
        if not (tested and reach) or tested.topic_id != reach.topic_id:
            return 0
        if reach.leader_epoch == tested.leader_epoch:
            return int(np.searchsorted(self.offsets, tested.offset))
        return len(self.offsets) if reach.leader_epoch < tested.leader_epoch else 0

    def part(self, start: int, end: int | None = None) -> "Evidence":
        reach, span = self.reach, slice(start, end)
        if reach and end is not None and end < len(self.offsets):
            reach = reach._replace(offset=int(self.offsets[end]))
        return self._replace(
            offsets=self.offsets[span], observations=self.observations.take(span), reach=reach
        )


class _Stored(msgspec.Struct):
    family: str
    fingerprint: str
    source: Partition
    offsets: _Whole
    entry: _Whole
    values: Packed
    record: _Whole
    time: _Whole
    stream: tuple[Packed, list[str]] | None
    instance: tuple[Packed, list[str]] | None
    identity: Packed | None
    origin: Origin
    priming_id: str | None
    happened: _Whole | None = None
    priming: bool = False
    reach: Reach | None = None


def encode(evidence: Evidence) -> Iterator[bytes]:
    """As many messages as it takes. The observations of one record stay together."""
    observations, message = evidence.observations, _seal(evidence)
    if len(message) <= LARGEST_MESSAGE or observations.record[0] == observations.record[-1]:
        yield message
        return
    starts = np.flatnonzero(np.diff(observations.record, prepend=-1))
    cuts = [
        int(run[0])
        for run in np.array_split(starts, 1 + len(message) // LARGEST_MESSAGE)
        if len(run)
    ]
    for start, end in zip(cuts, [*cuts[1:], len(observations)], strict=True):
        yield from encode(evidence.part(start, end))


def _seal(evidence: Evidence) -> bytes:
    def keys(column: Keys | None) -> tuple[Packed, list[str]] | None:
        if column is None:
            return None
        codes, labels = (
            column.take(slice(None)) if len(column.labels) > len(column.codes) else column
        )
        return Packed.of(codes.astype(np.min_scalar_type(len(labels)))), list(labels)

    observations = evidence.observations
    stored = _Stored(
        family=evidence.family,
        fingerprint=evidence.fingerprint,
        source=evidence.source,
        offsets=_pack(evidence.offsets),
        entry=_pack(observations.entry),
        values=Packed.of(observations.values),
        record=_pack(observations.record),
        time=_pack(observations.time),
        stream=keys(observations.stream),
        instance=keys(observations.instance),
        identity=None if observations.identity is None else Packed.of(observations.identity),
        origin=observations.origin,
        priming_id=evidence.priming_id,
        happened=None if observations.happened is None else _pack(observations.happened),
        priming=observations.priming,
        reach=evidence.reach,
    )
    return FORMAT.seal(stored)


def _pack(numbers: Ints | Codes) -> _Whole:
    """These columns mostly stand still or count up, and a byte saved is saved at every hop."""
    steps = np.diff(numbers, prepend=0)  # An overflow here is undone by one in the sum.
    starts = np.append(0, np.flatnonzero(steps[1:] != steps[:-1]) + 1)
    if len(starts) * _SHORTEST_MEAN_RUN > len(numbers):
        return Packed.of(numbers)
    lengths = np.diff(starts, append=len(numbers))
    return {"steps": Packed.of(steps[starts]), "lengths": Packed.of(lengths)}


def _unpack(stored: _Whole) -> Ints:
    if isinstance(stored, Packed):
        return stored.unpack(np.int64)
    steps, lengths = (stored[key].unpack(np.int64) for key in ("steps", "lengths"))
    numbers = np.repeat(steps, lengths)
    return np.cumsum(numbers, out=numbers)


def decode(message: bytes) -> Evidence:
    def keys(column: tuple[Packed, list[str]] | None) -> Keys | None:
        return column and Keys(column[0].unpack(np.int32), column[1])

    stored = FORMAT.open(message, _Stored)
    observations = Observations(
        entry=_unpack(stored.entry).astype(np.int32),
        values=stored.values.unpack(np.float64),
        record=_unpack(stored.record),
        time=_unpack(stored.time),
        stream=keys(stored.stream),
        instance=keys(stored.instance),
        identity=None if stored.identity is None else stored.identity.unpack(np.int64),
        happened=None if stored.happened is None else _unpack(stored.happened),
        origin=stored.origin,
        priming=stored.priming or stored.priming_id is not None,
    )
    offsets = _unpack(stored.offsets)
    return Evidence(
        stored.family,
        stored.fingerprint,
        stored.source,
        offsets,
        observations,
        stored.priming_id,
        stored.reach,
    )
