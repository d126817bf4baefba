"""Finds a table's header row and delimiter by looking for the configuration's fields."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from difflib import get_close_matches
from itertools import islice
from typing import NamedTuple

from monitor.errors import InputError
from monitor.ingest.files.spelling import looks_numeric
from monitor.ingest.refusal import shown
from monitor.ingest.table import Fields, is_text

_LINES_SEARCHED = 50
# With one column any delimiter fits, and the first of these leaves decimal commas alone.
_DELIMITERS = "\t;|,"
_COLUMNS_LISTED = 12


class Header(NamedTuple):
    lines: int
    """How many lines the header and anything above it take."""
    delimiter: str
    cells: list[str]
    places: dict[str, int]
    """The column of each field."""


def find_header(lines: list[str], rest: Iterator[str], fields: Fields) -> Header:
    """Lines move from `rest` to `lines` only as they are needed, since a pipe may be slow."""
    optional = [name for name, role in fields.items() if role == "optional"]
    fields = {name: role for name, role in fields.items() if role != "optional"}
    while True:
        best = max(
            _candidates(lines, fields),
            key=lambda header: (len(header.places), len(header.cells) > 1, -header.lines),
            default=Header(0, ",", [], {}),
        )
        complete = len(best.places) == len(fields) and best.cells and lines[-1].count('"') % 2 == 0
        if complete or len(lines) >= _LINES_SEARCHED or (line := next(rest, None)) is None:
            break
        lines.append(line)
    for name in fields:
        if name not in best.places:
            absent = sorted(role for each, role in fields.items() if each not in best.places)
            hint = " If each stream has a column, pass --wide." * (absent == ["key", "number"])
            raise InputError(_no_column(name, best.cells) + hint)
        if len(_columns_named(name, best.cells)) > 1:
            raise InputError(f'line {best.lines}: two columns are named "{name}". Rename one.')
    best.places.update(
        (name, at[0]) for name in optional if (at := _columns_named(name, best.cells))
    )
    return best


def find_wide_header(lines: list[str], rest: Iterator[str], fields: Fields) -> Header:
    """Most of its names are the streams', so only a time column can show which row it is."""
    lines += islice(rest, _LINES_SEARCHED)
    times: Fields = {name: role for name, role in fields.items() if role == "time"}
    header = find_header(lines, iter(()), times) if times else guess_header(lines)
    places = {name: at[0] for name in fields if (at := _columns_named(name, header.cells))}
    return header._replace(places=places)


def guess_header(lines: Sequence[str]) -> Header:
    """The first row that is as wide as most, under the delimiter that splits them most evenly."""
    candidates = []
    for delimiter in _DELIMITERS:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        with suppress(csv.Error, IndexError):
            rows = [Header(reader.line_num, delimiter, row, {}) for row in reader if any(row)]
            width, times = Counter(len(row.cells) for row in rows).most_common(1)[0]
            full = [(sum(map(bool, row.cells)), row) for row in rows if len(row.cells) == width]
            most_filled = max(filled for filled, _ in full)
            header, *below = (row for filled, row in full if filled >= most_filled - (width > 2))
            if below and not all(header.cells) and _names_every_column(below[0]):
                header = below[0]  # The row above only groups the columns.
            named = not all(looks_numeric(cell) for cell in header.cells if cell)
            candidates.append(((named, width > 1, times), header))
    best = max(candidates, key=lambda each: each[0], default=None)
    if best is None or not best[0][0]:
        raise InputError("it has no header row. Add one that names the columns.")
    return best[1]


def _names_every_column(row: Header) -> bool:
    return all(row.cells) and not any(map(str.isdigit, "".join(row.cells)))


def _candidates(lines: Sequence[str], fields: Fields) -> Iterator[Header]:
    for delimiter in _DELIMITERS:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        with suppress(csv.Error):
            for cells in reader:
                places = {name: at[0] for name in fields if (at := _columns_named(name, cells))}
                if any(cell.strip() for cell in cells):
                    header = Header(reader.line_num, delimiter, cells, places)
                    yield header
                    if len(places) == len(fields):
                        break


def _columns_named(name: str, cells: Sequence[str]) -> list[int]:
    exact = [place for place, cell in enumerate(cells) if cell == name]
    return exact or [place for place, cell in enumerate(cells) if _folded(cell) == _folded(name)]


def _folded(name: str) -> str:
    """Without the case, spaces and punctuation that exports change."""
    return re.sub(r"[\s_#\ufeff\u200b-]+", "", unicodedata.normalize("NFKC", name)).casefold()


def _no_column(name: str, cells: list[str]) -> str:
    if not cells:
        return "it has no header row."
    if not all(map(is_text, cells)):
        return f'it has no column "{name}", and its header is not UTF-8. Pass --encoding.'
    listed = ", ".join(map(shown, cells[:_COLUMNS_LISTED])) + ", ..." * (
        len(cells) > _COLUMNS_LISTED
    )
    mend = "Rename a column, or change the configuration."
    if any(name in re.split(r"[-+*/%() ]", cell) for cell in cells):
        mend = "In an expression, put a name that has spaces or signs in `backticks`."
    elif close := get_close_matches(name, cells, n=1):
        mend = f"Did you mean {shown(close[0])}?"
    return f'it has no column "{name}". Its columns are {listed}. {mend}'
