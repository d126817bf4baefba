"""Reads files whose records are messages already: JSON, JSON Lines and line protocol."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import msgspec

from monitor.ingest.files.answers import HEAD, answer_in
from monitor.ingest.files.batches import JsonBatch
from monitor.ingest.files.dates import Dates
from monitor.ingest.files.json_stream import JsonStream, malformed, too_large
from monitor.ingest.files.lines import Lines, batched
from monitor.ingest.records import LARGEST_RECORD, RecordDecoder
from monitor.ingest.table import Column

_ARRAY = re.compile(rb"\[")
_SAMPLED = 20


def whole_documents(lines: Lines) -> Iterator[bytes]:
    """An array is split into its items, so that no message grows with the file."""
    stream = JsonStream(lines.pieces())
    if answer := answer_in(stream.head(HEAD)):
        yield from answer.records(stream)
        return
    while stream.head(1).startswith(b"[") and stream.skip_past(_ARRAY):
        yield from stream.items()
    if len(rest := stream.head(LARGEST_RECORD + 1)) > LARGEST_RECORD:
        raise too_large()
    try:
        yield from [bytes(msgspec.json.decode(rest, type=msgspec.Raw))] if rest else ()
    except (msgspec.DecodeError, RecursionError) as error:
        raise malformed(error) from None


def line_documents(lines: Lines, has_comments: bool) -> Iterator[bytes]:
    """A blank line gives an empty one, which keeps the count of lines."""
    for block in lines.blocks():
        if has_comments:
            block = ["" if line.lstrip().startswith("#") else line for line in block]
        yield from [line.strip().encode(errors="surrogateescape") for line in block]


def json_batches(documents: Iterator[bytes], dates: Dates, live: bool) -> Iterator[JsonBatch]:
    batches = _numbered(documents, live)
    for batch in batches:
        if dates.fields and _needs_respelling(batch, dates):
            yield from _respelled(batch, batches, dates, live)
        else:
            yield batch


def _numbered(documents: Iterator[bytes], live: bool) -> Iterator[JsonBatch]:
    done = 0
    for batch in batched(documents, live, len):
        lines: Sequence[int] = range(done + 1, done + 1 + len(batch))
        done += len(batch)
        if not all(batch):
            lines = [line for line, document in zip(lines, batch, strict=True) if document]
        yield JsonBatch(list(filter(None, batch)), lines)


def _needs_respelling(batch: JsonBatch, dates: Dates) -> bool:
    """Most files have times that a message may have, and are spared being decoded twice."""
    step = max(1, len(batch.documents) // _SAMPLED)
    sample = JsonBatch(batch.documents[::step], batch.lines[::step])
    table = sample.table(RecordDecoder(dates.needed))
    return dates.would_respell({name: _texts(each) for name, each in table.columns.items()})


def _respelled(
    first: JsonBatch, rest: Iterator[JsonBatch], dates: Dates, live: bool
) -> Iterator[JsonBatch]:
    decoder, held = RecordDecoder(dates.needed), []
    batch: JsonBatch | None = first
    while batch:
        table = batch.table(decoder)
        columns: dict[str, Sequence[str]] = {n: _texts(c) for n, c in table.columns.items()}
        dates.study(columns)
        held.append((batch, columns, table.origins.tolist()))
        batch = next(rest, None) if not live and dates.waits(held) else None
    for batch, columns, origins in held:
        dates.respell(columns, origins)
        rows: dict[int, list[int]] = {}
        for row, line in enumerate(origins):
            rows.setdefault(line, []).append(row)
        documents = [
            _with(document, {n: [columns[n][r] for r in rows.get(line, ())] for n in dates.fields})
            for line, document in zip(batch.lines, batch.documents, strict=True)
        ]
        yield JsonBatch(documents, batch.lines)


def _texts(column: Column) -> list[str]:
    return ["" if cell is None else str(cell) for cell in column.cells]


def _with(document: bytes, times: dict[str, list[str]]) -> bytes:
    """With these times, one for each of its rows. One that cannot be read is left as it is."""
    with suppress(msgspec.DecodeError, RecursionError, ValueError, TypeError):
        record: Any = msgspec.json.decode(document)
        for name, cells in times.items():
            if isinstance(record, list):
                for item, cell in zip(record, cells, strict=True):
                    item[name] = cell
            else:
                record[name] = cells[0] if len(cells) == 1 else cells
        return msgspec.json.encode(record)
    return document
