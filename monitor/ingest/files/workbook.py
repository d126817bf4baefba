"""Reads a sheet of an xlsx workbook as lines of CSV, so that one reader handles both."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import date
from itertools import islice
from typing import IO, Any

from monitor.errors import InputError, quoted, unknown
from monitor.ingest.files.archive import BoundedArchive
from monitor.ingest.files.header import find_header, first_lines
from monitor.ingest.files.lines import Lines, LongLineError
from monitor.ingest.records import LARGEST_RECORD
from monitor.ingest.table import Fields

_LIKE_THOUSANDS = re.compile(r"-?\d{1,3}\.\d{3}")
_MOST_ROWS = 2**21  # Twice what a spreadsheet allows.
_NEEDS_QUOTES = re.compile(r'[",;|\t\r\n]')


def sheet_lines(stream: IO[bytes], name: str | None, fields: Fields) -> Iterator[str]:
    from openpyxl.reader.excel import ExcelReader  # Slow to import, and seldom needed.

    with _explained():
        source = stream if stream.seekable() else io.BytesIO(stream.read())
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles, which we do not read.
            reader = ExcelReader(source, read_only=True, data_only=True, keep_links=False)
            reader.archive = BoundedArchive(source)
            reader.read()
        with closing(book := reader.wb):
            yield from _lines(_chosen(book.worksheets, name, fields))


def _lines(sheet: Any) -> Iterator[str]:
    width = 0
    for number, row in enumerate(_rows(sheet), start=1):
        if sum(len(cell) for cell in row if isinstance(cell, str)) > LARGEST_RECORD:
            raise LongLineError(number)
        width = max(width, len(row))  # A workbook leaves out a row's last empty cells.
        yield ",".join([*map(_text, row), *[""] * (width - len(row))]) + "\n"


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # Some programs state a wrong size, which would cut the table short.
    rows = sheet.iter_rows(values_only=True)
    yield from islice(rows, _MOST_ROWS)
    if next(rows, None) is not None:
        raise InputError(f"a sheet has over {_MOST_ROWS:,} rows. Save the table as CSV.")


def _chosen(sheets: list[Any], name: str | None, fields: Fields) -> Any:
    titled = {sheet.title: sheet for sheet in sheets}
    if name is not None:
        if name not in titled:
            raise InputError(unknown("sheet", name, titled))
        return titled[name]
    filled = [
        sheet.title
        for sheet in sheets
        if sheet.sheet_state == "visible"
        and any(cell is not None for row in _rows(sheet) for cell in row)
    ]
    if len(filled) > 1:
        filled = [title for title in filled if _has_columns(titled[title], fields)] or filled
    if len(filled) > 1:
        raise InputError(f"it has the sheets {quoted(filled)}. Choose one with --sheet.")
    return titled[filled[0]] if filled else sheets[0]


def _has_columns(sheet: Any, fields: Fields) -> bool:
    try:
        find_header(first_lines(Lines(_lines(sheet))), iter(()), fields)
    except InputError:
        return False
    return True


def _text(cell: object) -> str:
    if cell is None:
        return ""
    if isinstance(cell, date):
        return cell.isoformat()
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, float):
        # A stored number is never in doubt, whatever convention the text cells near it follow.
        text = repr(cell).removesuffix(".0")
        return f"{text}0" if _LIKE_THOUSANDS.fullmatch(text) else text
    text = str(cell)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # A damaged file can fail anywhere in the zip and XML readers.
        if isinstance(error.__cause__, InputError):  # openpyxl wraps every ValueError.
            raise error.__cause__ from None
        raise InputError(
            f"it is a zip archive, but not a readable xlsx workbook ({error}). "
            "Unpack it, or save the table as xlsx or CSV."
        ) from None
