"""The quick way to read packs by column: objects whose fields are arrays of one length."""

from collections.abc import Callable, Sequence
from typing import Any

import msgspec
import numpy as np

from monitor.compiled import Ints, kernel, unsigned
from monitor.ingest.spans import Octets, Spans

_SCALAR = -1
_LONGEST_CELL = 1_000  # Python refuses to read a whole number that is a few times as long.
_MOST_COPIED = 64  # Bytes to a row. A longer plain field is better held once, as an object.
_NULL = msgspec.Raw(b"null")
_QUOTE, _ESCAPE, _COMMA, _OPEN, _CLOSE, _BRACE, _SPACE = b'"\\,[]{ '


def struct_of(names: Sequence[str], kind: Any, default: object) -> type[msgspec.Struct]:
    """It reads these fields of an object, in this order. Their names need not be identifiers."""
    renames = {f"field{i}": name for i, name in enumerate(names)}
    slots = [(slot, kind, default) for slot in renames]
    return msgspec.defstruct("Fields", slots, rename=renames, gc=False)


class PackDecoder:
    def __init__(self, names: Sequence[str], parse: Callable[[bytes], Any]) -> None:
        self._decode = msgspec.json.Decoder(struct_of(names, msgspec.Raw, _NULL)).decode
        self._read = lambda cells: parse(b"[%b]" % cells)

    def columns(self, messages: Sequence[bytes]) -> tuple[Ints, list[Spans]] | None:
        """Each message's number of rows, and the cells. None if any message needs a closer look."""
        packs = map(msgspec.structs.astuple, map(self._decode, messages))
        texts = [b",".join([*field, b""]) for field in zip(*packs, strict=True)]
        for message in messages:
            if not message.isascii():
                message.decode()  # Reading a field raw does not check that it is UTF-8.
        found = [_split(np.frombuffer(text, np.uint8), len(messages)) for text in texts]
        if not found or not all(is_flat for is_flat, _, _ in found):
            return None
        lengths = np.array([of_field for _, of_field, _ in found])
        longest = lengths.max(axis=0)
        if ((lengths != longest) & (lengths != _SCALAR)).any():
            return None
        counts, columns = np.abs(longest), []
        for text, (_, own, bounds) in zip(texts, found, strict=True):
            if (own != longest).any():  # A plain field applies to every row of its pack.
                copies = np.repeat(np.where(own == _SCALAR, counts, 1), np.abs(own))
                if np.diff(bounds).ravel() @ copies > len(text) + _MOST_COPIED * counts.sum():
                    return None
                bounds = np.repeat(bounds, copies, axis=0)
            columns.append(Spans(text, bounds, b",", self._read))
        return counts, columns


@kernel
def _split(text: Octets, count: int) -> tuple[bool, Ints, Ints]:
    """Find the cells of `count` valid JSON values, each of which is followed by a comma.

    Gives whether none has anything nested, each one's length or _SCALAR, and the cells' bounds.
    """
    lengths, bounds = np.full(count, _SCALAR), np.empty((len(text) // 2, 2), np.int64)
    value = cells = at = 0
    in_array = False
    while at < len(text):
        octet, start = text[unsigned(at)], at
        at += 1
        if octet == _BRACE or (octet == _OPEN and in_array):
            return False, lengths, bounds
        if octet == _OPEN:
            in_array, lengths[value] = True, 0
        elif octet == _CLOSE:
            in_array = False
        elif octet == _COMMA:
            value += not in_array
        elif octet > _SPACE:
            if octet == _QUOTE:
                while text[unsigned(at)] != _QUOTE:
                    at += 1 + (text[unsigned(at)] == _ESCAPE)
                at += 1
            while text[unsigned(at)] > _SPACE and text[unsigned(at)] not in (_COMMA, _CLOSE):
                at += 1
            if at - start > _LONGEST_CELL:
                return False, lengths, bounds
            bounds[cells, 0], bounds[cells, 1] = start, at
            lengths[value] += in_array
            cells += 1
    return True, lengths, bounds[:cells]
