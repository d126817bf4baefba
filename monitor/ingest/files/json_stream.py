"""Reads the items of a JSON array a few at a time, so that its size does not matter."""

import re
from collections.abc import Iterator

import msgspec
import numpy as np

from monitor.compiled import Ints, lean_kernel
from monitor.errors import InputError
from monitor.ingest.records import LARGEST_RECORD
from monitor.ingest.spans import Octets

_QUOTE, _BACKSLASH, _COMMA, _OPEN_ARRAY, _OPEN_OBJECT, _CLOSE_ARRAY, _CLOSE_OBJECT = b'"\\,[{]}'
_DEPTH, _IN_TEXT, _ESCAPED, _CLOSED = range(4)
_LONGEST_OPENING = 256
_split = msgspec.json.Decoder(list[msgspec.Raw]).decode


class JsonStream:
    def __init__(self, pieces: Iterator[str]) -> None:
        self._pieces, self._buffer = pieces, b""

    def head(self, size: int) -> bytes:
        """At least so many of the next bytes, if there are so many, less any leading space."""
        parts, length = [self._buffer.lstrip()], len(self._buffer.lstrip())
        while length < size and (more := self._more()) is not None:
            parts.append(more if length else more.lstrip())
            length += len(parts[-1])
        self._buffer = b"".join(parts)
        return self._buffer

    def skip_past(self, opening: re.Pattern[bytes]) -> bool:
        while not (match := opening.search(self._buffer)):
            if (more := self._more()) is None:
                return False
            self._buffer = self._buffer[-_LONGEST_OPENING:] + more
        self._buffer = self._buffer[match.end() :]
        return True

    def items(self) -> Iterator[bytes]:
        """Those of the array whose opening bracket has just been passed."""
        state, held, piece = np.zeros(4, np.int64), bytearray(), self._buffer
        is_first = True
        while True:
            if (end := _last_end(np.frombuffer(piece, np.uint8), state)) >= 0:
                items = _decoded(b"[%b%b]" % (bytes(held), piece[:end]))
                if (not items and not (is_first and state[_CLOSED])) or piece[end] == _CLOSE_OBJECT:
                    raise malformed("an array has a stray comma or bracket")
                yield from map(bytes, items)
                held, piece, is_first = bytearray(), piece[end + 1 :], False
            if state[_CLOSED]:
                self._buffer = piece
                return
            held += piece
            if len(held) > LARGEST_RECORD:
                raise too_large()
            if (more := self._more()) is None:
                raise malformed("it ends inside an array")
            piece = more

    def _more(self) -> bytes | None:
        piece = next(self._pieces, None)
        return None if piece is None else piece.encode(errors="surrogateescape")


def malformed(reason: object) -> InputError:
    return InputError(
        f"it is not one JSON document ({reason}). Mend it, or put each record on its own line."
    )


def too_large() -> InputError:
    return InputError(
        f"it has a JSON record of over {LARGEST_RECORD // 2**20} MiB. "
        "Write the records as an array, or each on its own line."
    )


def _decoded(array: bytes) -> list[msgspec.Raw]:
    try:
        return _split(array)
    except (msgspec.DecodeError, RecursionError) as error:
        # The error counts bytes from the start of this part, which would mislead.
        reason, _, at = str(error).partition(" (byte ")
        place = int(at.rstrip(")") or 0)
        near = array[max(1, place - 20) : place + 20].decode(errors="replace")
        raise malformed(f"{reason}, near {near!r}") from None


@lean_kernel
def _last_end(data: Octets, state: Ints) -> int:
    """Where the last whole item ends, or -1. `state` carries on from one call to the next."""
    end = -1
    for at, octet in enumerate(data):
        if state[_ESCAPED]:
            state[_ESCAPED] = False
        elif state[_IN_TEXT]:
            state[_IN_TEXT], state[_ESCAPED] = octet != _QUOTE, octet == _BACKSLASH
        elif octet == _QUOTE:
            state[_IN_TEXT] = True
        elif octet in (_OPEN_ARRAY, _OPEN_OBJECT):
            state[_DEPTH] += 1
        elif octet in (_CLOSE_ARRAY, _CLOSE_OBJECT):
            if not state[_DEPTH]:
                state[_CLOSED] = True
                return at
            state[_DEPTH] -= 1
        elif octet == _COMMA and not state[_DEPTH]:
            end = at
    return end
