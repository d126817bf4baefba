"""Reads a file whose fields are not known yet."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from monitor.errors import InputError
from monitor.ingest.files.across import dated_header
from monitor.ingest.files.answers import HEAD, answer_in
from monitor.ingest.files.header import first_lines, guess_header, names_in
from monitor.ingest.files.lines import Lines
from monitor.ingest.files.options import FileOptions
from monitor.ingest.files.parquet import is_parquet, parquet_names
from monitor.ingest.files.reader import Format, documents_in, format_of, read_batches
from monitor.ingest.files.text import open_text, reading
from monitor.ingest.line_protocol import read_metrics
from monitor.ingest.records import BARE_FIELD, RecordDecoder
from monitor.ingest.table import Fields, Table, is_text

_MOST_RECORDS, _MOST_NAMES = 1_000_000, 100_000


class Outline(NamedTuple):
    names: list[str]
    dates_across: bool = False
    """Whether there are further columns, which dates name."""
    labels: Sequence[str] = ()
    """The fields that the format itself says are keys."""


def outline(path: Path, options: FileOptions) -> Outline:
    with path.open("rb") as file, reading(str(path)):
        if is_parquet(file):
            return Outline(parquet_names(file))
        lines = open_text(file, options, {})
        if (form := format_of(lines)) is None:
            raise InputError("it is empty.")
        if form == "csv":
            return _columns(first_lines(lines))
        return _fields(lines, form)


def _fields(lines: Lines, form: Format) -> Outline:
    answer = form == "json" and answer_in(lines.peek()[:HEAD].lstrip().encode(errors="replace"))
    names: dict[str, None] = {}
    tags: dict[str, None] = {}
    count, record = 0, None
    for document in islice(filter(None, documents_in(lines, form)), _MOST_RECORDS):
        count += 1
        with suppress(ValueError, RecursionError):
            if form == "line-protocol":
                for metric in read_metrics(document.decode()):
                    tags |= dict.fromkeys(["name", *metric.tags])
                    names |= dict.fromkeys(metric.record())
            else:
                names |= dict.fromkeys(_paths(record := _parsed(document)))
        if len(names) > _MOST_NAMES:
            raise InputError(
                f"its records have over {_MOST_NAMES:,} fields among them. "
                "Write a record for each observation, with its stream's name as a value."
            )
    for key, value in record.items() if count == 1 and isinstance(record, dict) else ():
        if isinstance(value, list) and len(value) > 1 and isinstance(value[0], dict | list):
            raise InputError(
                f'it is one record, with rows inside "{key}". Save those alone, as an array of '
                "objects."
            )
    if answer and answer.has_labels:
        return Outline(list(names), labels=[n for n in names if n not in ("time", BARE_FIELD)])
    return Outline(list(names), labels=list(tags))


def tables(path: Path, fields: Fields, options: FileOptions) -> Iterator[Table]:
    decoder = RecordDecoder(fields)
    with path.open("rb") as file:
        for batch in read_batches(str(path), file, fields, options):
            yield batch.table(decoder)


def _columns(lines: list[str]) -> Outline:
    header, dates = dated_header(lines) or (guess_header(lines), {})
    names = [name for place, name in enumerate(names_in(header.cells)) if place not in dates]
    if not all(map(is_text, names)):
        raise InputError("its header is not UTF-8. Name its code page, such as --encoding cp1252.")
    return Outline(list(dict.fromkeys(names)), bool(dates))


def _parsed(document: bytes) -> Any:
    try:
        return msgspec.json.decode(document)
    except msgspec.DecodeError:
        return json.loads(document)  # It reads NaN too.


def _paths(document: Any, prefix: str = "") -> Iterator[str]:
    if isinstance(document, dict):
        is_a_pack = _is_a_pack_by_column(document)
        for key, value in document.items():
            if isinstance(value, dict):
                yield from _paths(value, f"{prefix}{key}.")
            elif is_a_pack or not isinstance(value, list):
                yield prefix + key
    elif isinstance(document, list):
        for item in document:
            yield from _paths(item)
    else:
        yield BARE_FIELD


def _is_a_pack_by_column(record: dict[str, Any]) -> bool:
    """A mere list, such as of tags, would repeat its record for each item if it were read."""
    arrays = [value for value in record.values() if isinstance(value, list)]
    if len(set(map(len, arrays))) != 1 or not any(
        map(_is_number, next(zip(*arrays, strict=True), ()))
    ):
        return False
    is_all_there_is = not any(map(_is_number, record.values()))
    return len(arrays) > 1 or is_all_there_is or isinstance(record.get(BARE_FIELD), list)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float)
