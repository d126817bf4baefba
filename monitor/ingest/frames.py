"""Reads a pandas or polars frame as a file's table would be read, importing neither library."""

import math
import re
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from typing import Any

from monitor.errors import InputError
from monitor.family.observations import to_label
from monitor.ingest.files.batches import RowBatch
from monitor.ingest.files.header import places_in
from monitor.ingest.files.lines import BATCH_SIZE
from monitor.ingest.files.options import FileOptions
from monitor.ingest.files.spelling import Respeller
from monitor.ingest.table import Fields
from monitor.ingest.templates import with_parts

_AN_OPTION = re.compile(r"\. (Pass --|Name the file's).*| If each stream has a column.*")


class _Pandas:
    def __init__(self, frame: Any) -> None:
        self._frame, index = frame, frame.index
        self.names = [str(name) for name in frame.columns]
        # An index counts as columns, under the names that `reset_index` would give.
        named = {str(name or "index"): level for level, name in enumerate(index.names)}
        self._levels = [level for name, level in named.items() if name not in self.names]
        self.names += [name for name in named if name not in self.names]

    def cells(self, place: int, rows: range) -> list[Any]:
        part = self._frame.iloc[rows.start : rows.stop]
        if (level := place - len(part.columns)) < 0:
            column = part.iloc[:, place]
        else:
            column = part.index.get_level_values(self._levels[level])
        pairs = zip(column.tolist(), column.isna().tolist(), strict=True)
        return [None if is_missing else cell for cell, is_missing in pairs]


class _Polars:
    def __init__(self, frame: Any) -> None:
        self._frame, self.names = frame, list(frame.columns)

    def cells(self, place: int, rows: range) -> list[Any]:
        cells = self._frame.to_series(place).slice(rows.start, len(rows)).to_list()
        return [None if isinstance(cell, float) and math.isnan(cell) else cell for cell in cells]


def read_frame(name: str, frame: Any, fields: Fields) -> Iterator[RowBatch]:
    """A row's position stands for its line."""
    if hasattr(type(frame), "collect_schema") and hasattr(type(frame), "collect"):
        frame = frame.collect()
    if not (hasattr(frame, "columns") and (hasattr(frame, "iloc") or hasattr(frame, "to_series"))):
        raise InputError(
            f"{name} must be a pandas or polars DataFrame, not {type(frame).__name__}."
        )
    try:
        source = _Pandas(frame) if hasattr(frame, "iloc") else _Polars(frame)
        yield from _batches(source, len(frame), fields)
    except InputError as error:
        cause = re.sub(r"^line (?=\d+: \")", "row ", str(error)).removeprefix("line 1: ")
        cause = _AN_OPTION.sub(lambda m: ". Convert the column first." if m[1] else "", cause)
        raise InputError(f"{name}: {cause}") from None


def _batches(source: _Pandas | _Polars, height: int, fields: Fields) -> Iterator[RowBatch]:
    places = places_in(source.names, with_parts(fields))
    numbers: dict[int, dict[str, Sequence[Any]]] = {}

    def texts() -> Iterator[RowBatch]:
        for start in range(0, height, BATCH_SIZE):
            rows = range(start, min(start + BATCH_SIZE, height))
            columns: dict[str, Sequence[str]] = {}
            numbers[start] = {}
            for field, place in places.items():
                cells = source.cells(place, rows)
                # A number that is one already must not be read by another column's decimal comma.
                if fields.get(field) == "number" and str not in set(map(type, cells)):
                    numbers[start][field] = list(map(_number, cells))
                else:
                    columns[field] = list(map(_text, cells))
            yield RowBatch(columns, {}, (), rows, [])

    for batch in Respeller(fields, FileOptions(), ",").respelled(texts(), live=False):
        batch.columns |= numbers.pop(batch.lines[0])
        yield batch


def _number(cell: Any) -> Any:
    return cell.total_seconds() if isinstance(cell, timedelta) else cell


def _text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell
    cell = getattr(cell, "start_time", cell)  # Of a pandas Period.
    if isinstance(cell, date):
        return cell.isoformat()
    label = to_label(_number(cell))
    return str(cell) if label is None else label
