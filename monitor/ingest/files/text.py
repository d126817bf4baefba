"""From bytes to lines of text: compression, byte-order marks and encodings."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, Any

from monitor.errors import InputError
from monitor.ingest.files.lines import PIECE, Lines
from monitor.ingest.files.options import FileOptions
from monitor.ingest.files.workbook import sheet_lines
from monitor.ingest.table import Fields

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ZIP = b"PK\x03\x04"
_OTHER_FORMATS = {
    _ZIP: "a zip archive or a workbook",
    b"\xd0\xcf\x11\xe0": "an Excel 97-2003 workbook, or one with a password",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"BZh91AY&SY": "compressed with bzip2",
}


def peekable(stream: IO[bytes]) -> Any:
    return stream if hasattr(stream, "peek") else io.BufferedReader(stream)


def open_text(
    stream: IO[bytes], options: FileOptions, fields: Fields | None = None, live: bool = False
) -> Lines:
    """Bytes that the encoding does not allow are kept, and matter only in a field that is read.

    A workbook is taken only with `fields`, which help to tell its table from its other sheets.
    """
    buffered = peekable(stream)
    if fields is not None and buffered.peek(4).startswith(_ZIP):
        return Lines(sheet_lines(buffered, options.sheet, fields))
    if buffered.peek(2).startswith(b"\x1f\x8b"):
        buffered = gzip.GzipFile(fileobj=buffered)
    start = buffered.peek(64)[:64]
    for magic, kind in _OTHER_FORMATS.items():
        if start.startswith(magic):
            raise InputError(f"it is {kind}. Save the table as CSV.")
    marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    chosen = marked or options.encoding or _unmarked_encoding(start)
    text = io.TextIOWrapper(buffered, chosen, errors="surrogateescape", newline="")
    return Lines(iter(partial(text.readline if live else text.read, PIECE), ""))


def _unmarked_encoding(start: bytes) -> str:
    for name, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return name
    return "utf-8"


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Name the file in any error from reading it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except (gzip.BadGzipFile, zlib.error, EOFError) as error:
        raise InputError(f"{name}: its gzip data is damaged or cut short ({error}).") from None
    except UnicodeError as error:
        raise InputError(f"{name}: it cannot be decoded ({error}). Pass --encoding.") from None
