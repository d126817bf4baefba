"""Tells a file's format from its first lines, and reads it in batches."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Literal

from monitor.ingest.files.answers import HEAD, answer_in
from monitor.ingest.files.batches import Batch
from monitor.ingest.files.dates import Dates
from monitor.ingest.files.delimited import read_delimited
from monitor.ingest.files.documents import json_batches, line_documents, whole_documents
from monitor.ingest.files.lines import Lines, LongLineError
from monitor.ingest.files.options import FileOptions
from monitor.ingest.files.parquet import is_parquet, read_parquet
from monitor.ingest.files.spelling import Respeller
from monitor.ingest.files.text import open_text, peekable, reading
from monitor.ingest.line_protocol import is_line_protocol, read_metrics
from monitor.ingest.table import Fields
from monitor.ingest.templates import with_parts

Format = Literal["csv", "json", "json-lines", "line-protocol"]
_REMARKS = ("# ", "//", "```")
_MOST_REMARKS = 50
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
        stream = peekable(stream)
        if not stated and is_parquet(stream):
            batches = read_parquet(stream, with_parts(fields))
            yield from Respeller(fields, options, ",").respelled(batches, live)
            return
        lines = open_text(stream, options, None if stated else with_parts(fields), live)
        if (found := format_of(lines, stated)) == "csv":
            yield from read_delimited(lines, fields, options, live)
        elif found:
            yield from json_batches(documents_in(lines, found), Dates(fields, options), live)


def documents_in(lines: Lines, form: Format) -> Iterator[bytes]:
    if form == "json":
        return whole_documents(lines)
    return line_documents(lines, has_comments=form == "line-protocol")


def format_of(lines: Lines, stated: Format | None = None) -> Format | None:
    """None if there is nothing but space. The lines that this looks at are put back."""
    start: list[str] = []
    try:
        for line in lines:
            start.append(line)
            if line.strip() and not (line.startswith(_REMARKS) and len(start) < _MOST_REMARKS):
                return stated or _format_shown_by(line.strip())
    except LongLineError:
        if stated not in (None, "json") or not lines.unfinished.lstrip().startswith(("[", "{")):
            raise
        return "json"
    finally:
        lines.put_back(start)
    return (stated or "csv") if start and start[-1].strip() else None


def _format_shown_by(line: str) -> Format:
    if _JSON_START.match(line):
        # A document that is spread over lines opens with a line that leaves a bracket open.
        is_whole = line[-1] in "[{," or answer_in(line[:HEAD].encode(errors="replace"))
        return "json" if is_whole else "json-lines"
    with suppress(ValueError):
        # With neither, it may as well be a title such as "Report year=2026".
        if is_line_protocol(line) and any(m.tags or m.timestamp for m in read_metrics(line)):
            return "line-protocol"
    return "csv"
