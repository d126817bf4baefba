"""The pieces that one shard has in the state topic, and which of them its snapshot needs.

Each piece has two keys. A new version goes under the one that the stored snapshot does not need,
so it can be written ahead of the next snapshot, and a crash in between loses nothing.
"""

import zlib
from collections.abc import Iterable

from monitor.service import memory

Writes = dict[bytes, bytes | memoryview | None]
"""By key. None deletes it."""

_PIECES_BETWEEN_TRIMS = 64


class Shelf:
    def __init__(self, keys: Iterable[bytes]) -> None:
        self._checksums: dict[bytes, int | None] = dict.fromkeys(keys)
        """Of every key in the topic, or None where that cannot be relied on."""
        self._needed: set[bytes] = set()

    def take(self, state: dict[bytes, bytes], name: str, checksum: int | None) -> bytes | None:
        """Out of `state`, so that it is not held twice. With no checksum, it has only one key."""
        if len(state) % _PIECES_BETWEEN_TRIMS == 0:
            memory.give_back()
        for key in _keys_of(name):
            piece = state.pop(key, None)
            if piece is not None and (checksum is None or zlib.crc32(piece) == checksum):
                self._checksums[key] = checksum
                self._needed.add(key)
                return piece
        return None

    def put(self, name: str, piece: memoryview, checksum: int | None, writes: Writes) -> bytes:
        """Unless it is there already. Gives its key. One with no checksum cannot go ahead."""
        key, other = _keys_of(name)
        if checksum is not None:
            for each in (key, other):
                if self._checksums.get(each) == checksum:
                    return each
            key = other if key in self._needed else key
        writes[key], self._checksums[key] = piece, checksum
        return key

    def keep_only(self, needed: set[bytes], writes: Writes) -> None:
        """In the transaction that writes the snapshot."""
        writes |= dict.fromkeys(sorted(self._checksums.keys() - needed))
        self._checksums, self._needed = {key: self._checksums[key] for key in needed}, needed

    def distrust(self) -> None:
        self._checksums = dict.fromkeys(self._checksums)


def _keys_of(name: str) -> tuple[bytes, bytes]:
    return name.encode(), f"{name}+".encode()
