"""Reads the start of a file whose fields are not known yet."""

import json
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

from monitor.errors import InputError
from monitor.ingest.files.batches import Batch, JsonBatch
from monitor.ingest.files.header import guess_header
from monitor.ingest.files.options import FileOptions
from monitor.ingest.files.reader import first_content, format_of, read_batches
from monitor.ingest.files.text import open_text, reading
from monitor.ingest.records import BARE_FIELD, RecordDecoder
from monitor.ingest.table import Column, Fields, is_text

_MOST_BATCHES = 25
_LINES_EXAMINED = 60


def field_names(path: Path, options: FileOptions) -> list[str]:
    with path.open("rb") as file, reading(str(path)):
        lines = open_text(file, options, {})
        start = first_content(lines)
        if not start:
            raise InputError("it is empty.")
        if format_of(start[-1].strip()) == "csv":
            return _names([*start, *islice(lines, _LINES_EXAMINED)])
    names: dict[str, None] = {}
    for batch in _batches(path, {}, options)[:1]:
        assert isinstance(batch, JsonBatch)
        for document in batch.documents[:1_000]:
            with suppress(ValueError, RecursionError):
                names |= dict.fromkeys(_paths(json.loads(document)))
    return list(names)


def columns(path: Path, fields: Fields, options: FileOptions) -> dict[str, Column]:
    decoder = RecordDecoder(fields)
    tables = [batch.table(decoder) for batch in _batches(path, fields, options)]
    return {name: Column([c for t in tables for c in t.columns[name].cells]) for name in fields}


def _batches(path: Path, fields: Fields, options: FileOptions) -> list[Batch]:
    with path.open("rb") as file:
        return list(islice(read_batches(str(path), file, fields, options), _MOST_BATCHES))


def _names(lines: list[str]) -> list[str]:
    cells = [cell.strip() for cell in guess_header(lines).cells]
    if not all(map(is_text, cells)):
        raise InputError("its header is not UTF-8. Name its code page, such as --encoding cp1252.")
    return [name for name in dict.fromkeys(cells) if name]


def _paths(document: Any, prefix: str = "") -> list[str]:
    if isinstance(document, list):
        return _paths(document[0], prefix) if document else []
    if not isinstance(document, dict):
        return [prefix.rstrip(".") or BARE_FIELD]
    return [path for key, value in document.items() for path in _paths(value, f"{prefix}{key}.")]
