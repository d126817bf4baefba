"""Tells a file's format from its first lines, and reads it in batches."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import IO, Literal

import msgspec

from monitor.errors import InputError
from monitor.ingest.files.batches import Batch, JsonBatch
from monitor.ingest.files.delimited import read_delimited
from monitor.ingest.files.lines import batched
from monitor.ingest.files.options import FileOptions
from monitor.ingest.files.text import open_text, reading
from monitor.ingest.table import Fields

Format = Literal["csv", "json", "json-lines"]
_REMARKS = ("# ", "//", "```")
_JSON_START = re.compile(r"""\{|\[\s*($|[{\]\d"-])|-?\d[\d.eE+-]*$""")


def read_batches(
    name: str,
    stream: IO[bytes],
    fields: Fields,
    options: FileOptions,
    stated: Format | None = None,
    live: bool = False,
) -> Iterator[Batch]:
    with reading(name):
        lines = open_text(stream, options, None if stated else fields)
        start = first_content(lines)
        if not start or not start[-1].strip():
            return
        form = stated or format_of(start[-1].strip())
        if form == "csv":
            yield from read_delimited(start, lines, fields, options, live)
        elif form == "json":
            yield from _json_batches(_documents(_to_bytes("".join(chain(start, lines)))), live)
        else:
            yield from _json_batches(map(_to_bytes, chain(start, lines)), live)


def first_content(lines: Iterator[str]) -> list[str]:
    start = []
    for line in lines:
        start.append(line)
        if line.strip() and not (line.startswith(_REMARKS) and len(start) < 50):
            break
    return start


def format_of(line: str) -> Format:
    if not _JSON_START.match(line):
        return "csv"
    # A document that is spread over lines opens with a line that leaves a bracket open.
    return "json" if line[-1] in "[{," else "json-lines"


def _to_bytes(text: str) -> bytes:
    return text.strip().encode(errors="surrogateescape")


def _documents(whole: bytes) -> list[bytes]:
    """An array is split into its items, so that no message grows with the file."""
    try:
        if whole.startswith(b"["):
            return [bytes(item) for item in msgspec.json.decode(whole, type=list[msgspec.Raw])]
        return [bytes(msgspec.json.decode(whole, type=msgspec.Raw))]
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(
            f"it is not one JSON document ({error}). Mend it, or put each record on its own line."
        ) from None


def _json_batches(documents: Iterable[bytes], live: bool) -> Iterator[JsonBatch]:
    for batch in batched(enumerate(documents, start=1), live):
        kept = [(line, document) for line, document in batch if document]
        yield JsonBatch([document for _, document in kept], [line for line, _ in kept])
