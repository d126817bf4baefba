"""Splits lines that need none of CSV's rules all at once, far faster than the csv module."""

from collections.abc import Iterator

import numpy as np

from monitor.compiled import Ints, lean_kernel
from monitor.ingest.spans import Octets, Spans

_LINE_FEED, _RETURN, _QUOTE, _SPACE = b'\n\r" '


class PlainRows:
    def __init__(self, data: bytes, bounds: Ints) -> None:
        self.columns = [Spans(data, of_column, b"\n", _cells) for of_column in bounds]

    def __iter__(self) -> Iterator[tuple[str, ...]]:
        return zip(*self.columns, strict=True)


def split_plain(lines: list[str], delimiter: str, width: int) -> PlainRows | None:
    """None if there is a quote, a space to skip, or a line that does not have `width` cells."""
    try:
        data = "".join(lines).encode()
    except UnicodeError:  # Bytes that could not be decoded.
        return None
    bounds = np.empty((width, len(lines), 2), np.int64)
    is_plain = delimiter.isascii() and _split(np.frombuffer(data, np.uint8), ord(delimiter), bounds)
    return PlainRows(data, bounds) if is_plain else None


def _cells(joined: bytes) -> list[str]:
    return joined.decode().split("\n")


@lean_kernel
def _split(data: Octets, delimiter: int, bounds: Ints) -> bool:
    width, height, _ = bounds.shape
    start = row = column = 0
    for at, octet in enumerate(data):
        if octet in (delimiter, _LINE_FEED):
            ends_line = octet == _LINE_FEED
            if row == height or ends_line != (column == width - 1):
                return False
            bounds[column, row, 0] = start
            bounds[column, row, 1] = at - (at > start and data[at - 1] == _RETURN)
            start, row, column = at + 1, row + ends_line, 0 if ends_line else column + 1
        elif octet <= _QUOTE:
            stray_return = octet == _RETURN and (at + 1 == len(data) or data[at + 1] != _LINE_FEED)
            if stray_return or octet == _QUOTE or (octet == _SPACE and at == start):
                return False
    return row == height and start == len(data)
