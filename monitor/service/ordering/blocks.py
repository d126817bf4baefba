"""Observations on their way through a sort, and the temporary file in which they wait."""

import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import msgspec
import numpy as np

from monitor.compiled import Ints
from monitor.family.observations import Observations
from monitor.family.sealed import Packed
from monitor.log.base import Partition
from monitor.service import evidence
from monitor.service.ordering.scratch import scratch_space

_MOST_BYTES_IN_MEMORY = 2**20
_NOWHERE = Partition("", 0)
_decode = msgspec.msgpack.Decoder(tuple[list[bytes], Packed]).decode


class Block(NamedTuple):
    observations: Observations
    """Their record numbers rise through the input, and so settle ties."""
    order: Ints
    places: Ints
    """A row for each observation: whatever its reader needs to say where it came from."""

    def take(self, positions: Ints | slice) -> "Block":
        taken = self.observations.take(positions)
        return Block(taken, self.order[positions], self.places[positions])

    def sorted(self) -> "Block":
        return self.take(np.lexsort((self.observations.record, self.order)))

    def rank(self, position: int) -> tuple[int, int]:
        return int(self.order[position]), int(self.observations.record[position])

    def count_before(self, rank: tuple[int, int]) -> int:
        """In a sorted block."""
        first, end = (np.searchsorted(self.order, rank[0], side) for side in ("left", "right"))
        return int(first + np.searchsorted(self.observations.record[first:end], rank[1]))


def joined(blocks: Sequence[Block]) -> Block:
    if len(blocks) == 1:
        return blocks[0]
    observations, orders, places = zip(*blocks, strict=True)
    return Block(_end_to_end(observations), np.concatenate(orders), np.concatenate(places))


def _end_to_end(parts: Sequence[Observations]) -> Observations:
    if len(parts) == 1:
        return parts[0]
    tied = Observations.interleave([replace(p, record=np.zeros_like(p.record)) for p in parts])
    return replace(tied, record=np.concatenate([part.record for part in parts]))


class Stored(NamedTuple):
    first: tuple[int, int]
    start: int
    size: int


class BlockFile:
    """It uses the evidence log's encoding, which already holds all of an observation."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY)  # noqa: SIM115
        self._end = 0

    def write(self, block: Block) -> Stored:
        whole = evidence.Evidence("", "", _NOWHERE, block.order, block.observations)
        data = msgspec.msgpack.encode((list(evidence.encode(whole)), Packed.of(block.places)))
        with scratch_space():
            self._file.seek(self._end)
            self._end += self._file.write(data)
            self._file.flush()
        return Stored(block.rank(0), self._end - len(data), len(data))

    def read(self, stored: Stored) -> Block:
        self._file.seek(stored.start)
        messages, places = _decode(self._file.read(stored.size))
        parts = [evidence.decode(message) for message in messages]
        observations = _end_to_end([part.observations for part in parts])
        order = np.concatenate([part.offsets for part in parts])
        return Block(observations, order, places.unpack(np.int64))

    def close(self) -> None:
        with suppress(OSError):  # It tries once more to write what a full disk refused.
            self._file.close()
