"""Reads the columns that are needed from a Parquet file, with pyarrow."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import IO, Any

from monitor.errors import InputError
from monitor.ingest.files.batches import RowBatch
from monitor.ingest.files.header import places_in
from monitor.ingest.files.lines import BATCH_SIZE
from monitor.ingest.table import Fields

_LARGE_CHUNK, _LARGEST_CHUNK, _LARGEST_MEAN_CELL = 2**26, 2**31, 2**12


def is_parquet(stream: Any) -> bool:
    return bool(stream.peek(4).startswith(b"PAR1"))


def parquet_names(stream: IO[bytes]) -> list[str]:
    with _opened(stream) as file:
        return _flat_names(file)


def read_parquet(stream: IO[bytes], fields: Fields) -> Iterator[RowBatch]:
    """Cells become text, as a CSV's are. A row's number stands for its line."""
    with _opened(stream) as file:
        names = _flat_names(file)
        chosen = {field: names[at] for field, at in places_in(names, fields).items()}
        wanted, done = list(dict.fromkeys(chosen.values())), 0
        _refuse_huge_cells(file.metadata, wanted)
        for batch in file.iter_batches(BATCH_SIZE, columns=wanted, use_threads=False):
            table = _flattened(batch)
            columns = {field: _texts(table[name]) for field, name in chosen.items()}
            yield RowBatch(columns, {}, (), range(done + 1, done + 1 + len(batch)), [])
            done += len(batch)


@contextmanager
def _opened(stream: IO[bytes]) -> Iterator[Any]:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise InputError(
            "it is a Parquet file, which needs pyarrow. Run pip install '.[parquet]', "
            "or save the table as CSV."
        ) from None
    with ExitStack() as stack:
        if not stream.seekable():  # Its index is at its end.
            copy = stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(stream, copy)
            stream = copy
        try:
            layout = parquet.read_metadata(stream).schema
            texts = [each.path for each in layout if each.physical_type == "BYTE_ARRAY"]
            # As dictionaries, so that a long text that many rows share is held once.
            yield parquet.ParquetFile(stream, read_dictionary=texts, buffer_size=2**20)
        except (pyarrow.ArrowException, OSError) as error:
            raise InputError(
                f"it is not a readable Parquet file ({str(error).strip()}). Export it again."
            ) from None


def _flat_names(file: Any) -> list[str]:
    """A struct's fields have dotted names. Lists and maps are left out."""
    return [each.path for each in file.schema if not each.max_repetition_level]


def _refuse_huge_cells(metadata: Any, wanted: list[str]) -> None:
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        for chunk in map(group.column, range(group.num_columns)):
            most = min(max(_LARGE_CHUNK, _LARGEST_MEAN_CELL * chunk.num_values), _LARGEST_CHUNK)
            if chunk.path_in_schema in wanted and chunk.total_uncompressed_size > most:
                raise InputError(
                    f'column "{chunk.path_in_schema}" unpacks to '
                    f"{chunk.total_uncompressed_size // 2**20:,} MiB in one row group. "
                    "Export the table without it, or with smaller row groups."
                )


def _flattened(batch: Any) -> Any:
    import pyarrow

    table = pyarrow.Table.from_batches([batch])
    while any(map(pyarrow.types.is_struct, table.schema.types)):
        table = table.flatten()
    return table


def _texts(column: Any) -> Sequence[str]:
    import pyarrow
    from pyarrow import compute, types

    array = column.combine_chunks()
    if types.is_dictionary(array.type):
        used = compute.unique(array.indices)
        labels = _texts(pyarrow.chunked_array([array.dictionary.take(used)]))
        return [labels[code] for code in compute.index_in(array.indices, used).to_pylist()]
    if types.is_floating(array.type):  # A data frame writes NaN for a missing number.
        array = compute.if_else(compute.is_nan(array), None, array)
    elif types.is_timestamp(array.type):  # It is stored in UTC, whatever its zone.
        array = array.cast(pyarrow.timestamp(array.type.unit))
    elif types.is_duration(array.type):
        per_second = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[array.type.unit]
        array = compute.divide(array.cast("int64").cast("double", safe=False), per_second)
    elif isinstance(array.type, pyarrow.BaseExtensionType) or "binary" in str(array.type):
        return ["" if cell is None else _as_text(cell) for cell in array.to_pylist()]
    return list(array.cast("string").fill_null("").to_pylist())


def _as_text(cell: object) -> str:
    return cell.decode(errors="surrogateescape") if isinstance(cell, bytes) else str(cell)
