"""Which partition of the evidence log each family lives on. It never moves.

A new family goes where the fewest are. Each choice is a record of its own in the registry, and the
first for a family holds, so instances that choose at the same moment still agree.
"""

import uuid
import zlib
from collections import Counter
from collections.abc import Collection, Mapping

import msgspec

from monitor.log.base import Log, Output
from monitor.service.designs import running_in

_CHOICE, _RESIDENT = b"placement/", b"resident/"
_FORMER_SHARDS = 8


def placed_in(registry: Mapping[bytes, bytes]) -> dict[str, int]:
    placed: dict[str, int] = {}
    for key, value in registry.items():  # In the order in which they were written.
        if key.startswith(_CHOICE):
            placed = msgspec.json.decode(value, type=dict[str, int]) | placed
    return placed


def place(log: Log, families: Collection[str]) -> dict[str, int]:
    """Where each of them lives, once any that is new has been given a partition."""
    if log.shards is None:
        return dict.fromkeys(families, 0)
    registry = log.latest(log.topics.registry)
    placed = placed_in(registry)
    if placed.keys() >= set(families):
        return placed
    chosen = _already_there(log, registry, families, placed)
    loads = Counter(shard for name, shard in (chosen | placed).items() if name in families)
    for name in (each for each in families if each not in placed and each not in chosen):
        chosen[name] = min(range(log.shards), key=loads.__getitem__)
        loads[chosen[name]] += 1
    key = _CHOICE + uuid.uuid4().hex.encode()
    log.put([Output(log.topics.registry, key, msgspec.json.encode(chosen))])
    return placed_in(log.latest(log.topics.registry))


def residence(log: Log, family: str, shard: int) -> Output:
    """A second copy, for when the registry is lost."""
    return Output(log.topics.state, _RESIDENT + family.encode(), b"%d" % shard, partition=shard)


def _already_there(
    log: Log, registry: Mapping[bytes, bytes], families: Collection[str], placed: Collection[str]
) -> dict[str, int]:
    """Up to format 2, a family's partition followed from its name."""
    former, found = set(running_in(registry)), dict[str, int]()
    ends = log.ends(log.topics.evidence)
    if not placed and (any(ends.values()) or any(key.startswith(b"owner/") for key in registry)):
        for shard in ends:
            residents = (
                k for k in log.latest(log.topics.state, [shard]) if k.startswith(_RESIDENT)
            )
            found |= {key.removeprefix(_RESIDENT).decode(): shard for key in residents}
        former |= set(families)  # An instance of that release may be about to route to any.
    by_name = {name: zlib.crc32(name.encode()) % _FORMER_SHARDS for name in former - set(placed)}
    return {name: shard for name, shard in by_name.items() if shard in ends} | found
