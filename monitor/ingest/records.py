"""Decodes messages into a table.

A message is a JSON object, a bare number, or a pack: an array of those, several of them on separate
lines, or an object whose fields are arrays of one length. It may also be in line protocol.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, repeat
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np

from monitor.compiled import Ints
from monitor.ingest.avro import AvroReader, id_header, is_framed
from monitor.ingest.envelopes import UNWRAPPERS, Unwrap
from monitor.ingest.flat import FlatDecoder, Payloads
from monitor.ingest.line_protocol import is_line_protocol, read_metrics
from monitor.ingest.packs import PackDecoder, struct_of
from monitor.ingest.refusal import Cause, Refusal, shown
from monitor.ingest.spans import Spans
from monitor.ingest.table import KAFKA_KEY, MALFORMED, Column, Table
from monitor.ingest.templates import composed, parts_of

LARGEST_RECORD = 16 * 2**20
BARE_FIELD = "value"

_Scalar = int | float | str | bool | None
_Cells = list[list[Any]]
_UNDECODABLE = (ValueError, TypeError, RecursionError, msgspec.DecodeError)


class RecordDecoder:
    def __init__(
        self,
        fields: Iterable[str],
        unwrap: Unwrap | None = None,
        avro: AvroReader | None = None,
    ) -> None:
        self._wanted = list(fields)
        self._templates = list(filter(parts_of, self._wanted))
        names = list(dict.fromkeys(chain(self._wanted, *map(parts_of, self._templates))))
        self._unwrap, self._avro = unwrap, avro
        self._wants_key = KAFKA_KEY in names
        self._fields = names
        self._paths = [name.split(".") for name in names]
        self._flat = all(
            len(path) == 1 and path[0].isprintable() for path in self._paths
        ) and not any(character in name for name in names for character in '"\\')
        self._flat &= unwrap is None and avro is None
        if self._flat:
            row = struct_of(names, _Scalar, None)
            self._getters = [attrgetter(slot) for slot in row.__struct_fields__]
            self._decode_row = msgspec.json.Decoder(row).decode
            self._decode_rows = msgspec.json.Decoder(list[row]).decode  # type: ignore[valid-type]
            self._packs, self._objects = PackDecoder(names, _parse), FlatDecoder(names, _parse)

    def decode(
        self,
        values: Sequence[bytes | None],
        timestamps: Ints,
        keys: Iterable[bytes | None] = (),
        headers: Iterable[Iterable[tuple[str, bytes]]] = (),
    ) -> Table:
        """Row origins are indexes into `values`."""
        unreadable: list[Refusal] = []
        origins = np.arange(len(values))
        cells: Sequence[Sequence[Any]] | None = None
        if self._flat and isinstance(values, Payloads):
            cells = self._objects.columns(values)
        if cells is None:
            cells = self._one_row_each(values := list(values))
        if cells is None:
            ids = list(map(id_header, headers)) if self._avro else []
            packs = self._packs_by_column(values)
            counts, cells = packs or self._one_by_one(values, ids, unreadable)
            origins = np.repeat(origins, counts)
        named = dict(zip(self._fields, cells, strict=True))
        if self._wants_key and (texts := [_key_text(key) for key in keys]):
            given = zip(origins.tolist(), named[KAFKA_KEY], strict=True)
            named[KAFKA_KEY] = [texts[origin] if own is None else own for origin, own in given]
        for template in self._templates:
            named[template] = _filled_in(template, named)
        table = {name: Column(named[name]) for name in self._wanted}
        return Table(table, origins, timestamps[origins], unreadable)

    def _one_row_each(self, values: Sequence[Any]) -> _Cells | None:
        """With no Python code run for each message."""
        try:
            if not self._flat or max(map(len, values), default=0) > LARGEST_RECORD:
                return None
            if values and values[0].startswith(b"{"):
                return self._columns_of(list(map(self._decode_row, values)))
            return self._bare(list(map(_decode_number, values)))
        except _UNDECODABLE:
            return None

    def _packs_by_column(self, values: Sequence[Any]) -> tuple[Ints, list[Spans]] | None:
        try:
            if self._flat and max(map(len, values)) <= LARGEST_RECORD:
                return self._packs.columns(values)
        except _UNDECODABLE:
            pass
        return None

    def _one_by_one(
        self, values: Sequence[bytes | None], ids: list[bytes | None], unreadable: list[Refusal]
    ) -> tuple[Ints, _Cells]:
        cells: _Cells = [[] for _ in self._fields]
        counts = np.zeros(len(values), dtype=np.int64)
        for index, value in enumerate(values):
            try:
                counts[index], columns = self._unpack(value, ids[index] if ids else None)
            except _UNDECODABLE as error:
                unreadable.append(Refusal(index, Cause.UNREADABLE, _explain(error, value)))
                continue
            for whole, part in zip(cells, columns, strict=False):
                whole += part
        return counts, cells

    def _columns_of(self, rows: list[Any]) -> _Cells:
        return [list(map(getter, rows)) for getter in self._getters]

    def _bare(self, numbers: list[Any]) -> _Cells:
        return [numbers if name == BARE_FIELD else [None] * len(numbers) for name in self._fields]

    def _unpack(self, value: bytes | None, schema_id: bytes | None) -> tuple[int, _Cells]:
        if value is None:  # A tombstone is a record whose fields are all missing.
            return (0, []) if self._unwrap else (1, self._bare([None]))
        if len(value) > LARGEST_RECORD:
            raise ValueError(f"it is larger than {LARGEST_RECORD // 2**20} MiB")
        if self._flat and value.startswith(b"[{"):
            try:
                rows = self._decode_rows(value)
                return len(rows), self._columns_of(rows)
            except _UNDECODABLE:
                pass
        document = self._document(value, schema_id)
        if self._unwrap:
            packed = document if isinstance(document, list) else [document]
            document = [record for item in packed for record in self._unwrap(item)]
        if isinstance(document, dict):
            return _spread([_dig(document, path) for path in self._paths])
        items = document if isinstance(document, list) else [document]
        rows = [item if isinstance(item, dict) else _bare_row(item, items) for item in items]
        return len(rows), [[_dig(row, path) for row in rows] for path in self._paths]

    def _document(self, value: bytes, schema_id: bytes | None) -> Any:
        if schema_id or is_framed(value):
            return self._avro(value, schema_id) if self._avro else _parse(value)
        if value.startswith((b"{", b"[")) or b"=" not in value:
            return _parse(value)
        if not is_line_protocol(text := value.decode("utf-8-sig")):
            return _parse(value)
        metrics = list(read_metrics(text))
        # A stray log line such as "failed code=5" must not pass for a record with no value.
        if self._unwrap is not UNWRAPPERS["telegraf"] and any(m.timestamp is None for m in metrics):
            raise ValueError(
                "it is not JSON, and as line protocol it has no timestamp. If it is line protocol, "
                'set envelope = "telegraf" under [topic.NAME]'
            )
        return [each.record() | {"tags": each.tags, "fields": each.fields} for each in metrics]


_decode_number = msgspec.json.Decoder(float).decode


def _filled_in(template: str, cells: Mapping[str, Sequence[Any]]) -> list[Any]:
    """A record from `send` may have the time already, under the template's own name."""
    parts = {p: [None if c is None else str(c) for c in cells[p]] for p in parts_of(template)}
    pairs = zip(cells[template], composed(template, parts), strict=True)
    return [made if own is None else own for own, made in pairs]


def _parse(value: bytes) -> Any:
    try:
        return msgspec.json.decode(value)
    except msgspec.DecodeError:
        # The slower parser reads NaN and a byte-order mark, so a refusal can name the real cause.
        try:
            return json.loads(value)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data" or b"\n" not in value.strip():
                raise
            return [json.loads(line) for line in value.splitlines() if line.strip()]


def _bare_row(item: Any, items: list[Any]) -> dict[str, Any]:
    if isinstance(item, list) or (isinstance(item, str) and len(items) == 1 and not _numeric(item)):
        raise ValueError("it is not an object, a number or a pack of them")
    return {BARE_FIELD: item}


def _numeric(text: str) -> bool:
    return bool(Column([text]).numbers.flaws[0] != MALFORMED)


def _dig(document: dict[str, Any], path: list[str]) -> Any:
    """A key that itself has dots in it is found too."""
    if len(path) == 1:
        return document.get(path[0])
    for split in range(len(path), 0, -1):
        found = document.get(".".join(path[:split]))
        if found is not None and split == len(path):
            return found
        if isinstance(found, dict):
            return _dig(found, path[split:])
    return None


def _spread(fields: list[Any]) -> tuple[int, _Cells]:
    lengths = {len(field) for field in fields if isinstance(field, list)}
    if len(lengths) > 1:
        raise ValueError(f"its arrays differ in length: {sorted(lengths)}")
    count = lengths.pop() if lengths else 1
    return count, [f if isinstance(f, list) else list(repeat(f, count)) for f in fields]


def _key_text(key: bytes | None) -> str | None:
    return None if key is None else key.decode(errors="surrogateescape")


def _explain(error: Exception, value: bytes | None) -> str:
    start = shown((value or b"")[:100].decode(errors="replace"))
    if isinstance(error, RecursionError):
        return f"{start} is nested too deeply."
    if is_framed(value or b"") and isinstance(error, json.JSONDecodeError | UnicodeError):
        return f"{start} is not JSON. If it is Avro, set schema_registry under [topic.NAME]."
    if isinstance(error, json.JSONDecodeError):
        return f"{start} is not JSON: {error.msg.lower()} (character {error.pos + 1})."
    if isinstance(error, UnicodeError):
        return f"{start} is not UTF-8 text."
    return f"{start} cannot be read: {error}."
