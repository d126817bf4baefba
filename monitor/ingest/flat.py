"""The quick way to read the commonest message: one JSON object, with nothing nested in it.

It takes only what is plainly valid. Anything else, in any message, is left to the general reader.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from monitor.compiled import Ints, lean_kernel, unsigned
from monitor.ingest.spans import Octets, Spans

_NULL = b"null"
_LONGEST_NUMBER, _LONGEST_TEXT = 40, 2**20
_QUOTE, _ESCAPE, _COMMA, _COLON, _OPEN, _CLOSE, _SPACE = b'"\\,:{} '
_MINUS, _PLUS, _POINT, _ZERO, _NINE, _E = b"-+.09e"
_ESCAPED, _BLANKS = tuple(b'"\\/bfnrt'), tuple(b" \n\r\t")
_WORDS = np.frombuffer(b"null true false ", np.uint8)
_UNSURE = -1


class Payloads(Sequence[bytes | None]):
    """Messages' values, in one piece of data. One that is None starts after its end."""

    def __init__(self, data: bytes, bounds: Ints) -> None:
        self.data, self.bounds = data, np.ascontiguousarray(bounds)

    def __len__(self) -> int:
        return len(self.bounds)

    def __getitem__(self, index: Any) -> Any:
        start, end = self.bounds[index].tolist()
        return self.data[start:end] if start <= end else None

    def __iter__(self) -> Iterator[bytes | None]:
        data, (starts, ends) = self.data, self.bounds.T.tolist()
        return (data[a:b] if a <= b else None for a, b in zip(starts, ends, strict=True))


class FlatDecoder:
    def __init__(self, names: Sequence[str], parse: Callable[[bytes], Any]) -> None:
        spelled = [name.encode() for name in names]
        self._names = np.frombuffer(b"".join(spelled), np.uint8)
        self._edges = np.cumsum([0, *map(len, spelled)])
        self._read = lambda cells: parse(b"[%b]" % cells)

    def columns(self, payloads: Payloads) -> list[Spans] | None:
        data = payloads.data + _NULL
        cells = np.empty((len(self._edges) - 1, len(payloads), 2), np.int64)
        cells[...] = len(payloads.data), len(data)
        if not _scan(
            np.frombuffer(data, np.uint8), payloads.bounds, self._names, self._edges, cells
        ):
            return None
        columns = [Spans(data, bounds, b",", self._read) for bounds in cells]
        try:
            for column in columns:
                column.joined(b",").decode()
        except UnicodeError:
            return None
        return columns


@lean_kernel
def _scan(data: Octets, messages: Ints, names: Octets, edges: Ints, cells: Ints) -> bool:
    """Finds each wanted field's cell in each message. Of a repeated key, the last counts."""
    for row in range(len(messages)):
        at, end = messages[row, 0], messages[row, 1]
        if end - at > _LONGEST_TEXT or _octet(data, at, end) != _OPEN:
            return False
        separator = _COMMA
        while separator == _COMMA:
            key = _skip(data, at + 1, end)
            key_end = _text_end(data, key, end, False)
            at = _skip(data, key_end, end)
            if key_end == _UNSURE or _octet(data, at, end) != _COLON:
                return False
            start = _skip(data, at + 1, end)
            at = _value_end(data, start, end)
            if at == _UNSURE:
                return False
            for field in range(len(edges) - 1):
                length = edges[field + 1] - edges[field]
                if length == key_end - key - 2 and _same(
                    data, key + 1, names, edges[field], length
                ):
                    cells[field, row, 0], cells[field, row, 1] = start, at
            at = _skip(data, at, end)
            separator = _octet(data, at, end)
        if separator != _CLOSE or _skip(data, at + 1, end) != end:
            return False
    return True


@lean_kernel
def _octet(data: Octets, at: int, end: int) -> int:
    return int(data[unsigned(at)]) if 0 <= at < end else 0


@lean_kernel
def _skip(data: Octets, at: int, end: int) -> int:
    while _octet(data, at, end) <= _SPACE and _octet(data, at, end) in _BLANKS:
        at += 1
    return at


@lean_kernel
def _same(data: Octets, at: int, other: Octets, start: int, length: int) -> bool:
    differing = 0
    for i in range(length):
        differing |= data[unsigned(at + i)] ^ other[unsigned(start + i)]
    return differing == 0


@lean_kernel
def _text_end(data: Octets, at: int, end: int, may_escape: bool) -> int:
    if _octet(data, at, end) != _QUOTE:
        return _UNSURE
    while True:
        at += 1
        octet = _octet(data, at, end)
        if octet == _QUOTE:
            return at + 1
        if octet == _ESCAPE:
            at += 1
            if not (may_escape and _octet(data, at, end) in _ESCAPED):
                return _UNSURE
        elif octet < _SPACE:
            return _UNSURE


@lean_kernel
def _value_end(data: Octets, start: int, end: int) -> int:
    first = _octet(data, start, end)
    if first == _QUOTE:
        return _text_end(data, start, end, True)
    if first <= _NINE:
        return _number_end(data, start, end)
    for word, length in ((0, 4), (5, 4), (10, 5)):
        if start + length <= end and _same(data, start, _WORDS, word, length):
            return start + length
    return _UNSURE


@lean_kernel
def _number_end(data: Octets, start: int, end: int) -> int:
    at = start + (_octet(data, start, end) == _MINUS)
    at = at + 1 if _octet(data, at, end) == _ZERO else _digits_end(data, at, end)
    if _octet(data, at, end) == _POINT:
        at = _digits_end(data, at + 1, end)
    if _octet(data, at, end) | _SPACE == _E:  # In either case.
        first = at + 1 + (_octet(data, at + 1, end) in (_MINUS, _PLUS))
        at = _digits_end(data, first, end)
        at = at if at - first <= 2 else _UNSURE  # It might overflow.
    return at if at - start <= _LONGEST_NUMBER else _UNSURE


@lean_kernel
def _digits_end(data: Octets, start: int, end: int) -> int:
    at = start
    while _ZERO <= _octet(data, at, end) <= _NINE:
        at += 1
    return at if at > start else _UNSURE
