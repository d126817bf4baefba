"""Finds a table's header row and delimiter by looking for the configuration's fields."""

import csv
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from difflib import get_close_matches
from functools import lru_cache
from itertools import takewhile
from typing import NamedTuple

from monitor.errors import InputError
from monitor.ingest.files.dates import is_time
from monitor.ingest.files.lines import Lines
from monitor.ingest.files.spelling import looks_numeric, quantity_in
from monitor.ingest.notation import is_marker
from monitor.ingest.refusal import shown
from monitor.ingest.table import Fields, is_missing, is_text

_LINES_SEARCHED = 50
# With one column any delimiter fits, and the first of these leaves decimal commas alone.
DELIMITERS = "\t;|,"
_COLUMNS_LISTED = 12
_LONGEST_HEADER, _LONGEST_NAME = 2 * 2**20, 1_000
_MOST_COLUMNS = 100_000
_UNNAMED = re.compile(r"column \d+")


class Header(NamedTuple):
    lines: int
    """How many lines the header and anything above it take."""
    delimiter: str
    cells: list[str]
    places: dict[str, int]
    """The column of each field."""


def first_lines(lines: Lines) -> list[str]:
    """Those among which the header is."""
    start = lines.take(_LINES_SEARCHED)
    filled = [line for line in start if not line.isspace()]
    if filled and not any(map(_could_be_a_header, filled)):
        raise InputError(
            f"its lines have over {_LONGEST_HEADER // 2**20} MiB or {_MOST_COLUMNS:,} columns, so "
            "none is a header row. Write a row for each observation."
        )
    return start


def _could_be_a_header(line: str) -> bool:
    return len(line) <= _LONGEST_HEADER and max(map(line.count, DELIMITERS)) < _MOST_COLUMNS


def find_header(lines: list[str], rest: Iterator[str], fields: Fields) -> Header:
    """Lines move from `rest` to `lines` only as they are needed, since a pipe may be slow."""
    needed = {name: role for name, role in fields.items() if role != "optional"}
    if any(map(_UNNAMED.fullmatch, needed)) and lines:
        with suppress(InputError):  # A row with a blank cell would match, wherever it was.
            header = guess_header(lines)
            return header._replace(places=places_in(header.cells, fields))
    while True:
        best = max(
            _candidates(lines, needed),
            key=lambda header: (len(header.places), len(header.cells) > 1, -header.lines),
            default=Header(0, ",", [], {}),
        )
        complete = len(best.places) == len(needed) and best.cells and lines[-1].count('"') % 2 == 0
        if complete or len(lines) >= _LINES_SEARCHED or (line := next(rest, None)) is None:
            return best._replace(places=places_in(best.cells, fields, best.lines))
        lines.append(line)


def places_in(cells: list[str], fields: Fields, line: int = 1) -> dict[str, int]:
    """Each field's column. Any but an optional one must have exactly one."""
    found = _columns_named(fields, cells)
    needed = {name: role for name, role in fields.items() if role != "optional"}
    for name in needed:
        if name not in found:
            absent = sorted(role for each, role in needed.items() if each not in found)
            hint = " If each stream has a column, pass --wide." * (absent == ["key", "number"])
            raise InputError(_no_column(name, cells) + hint)
        if len(found[name]) > 1:
            raise InputError(f'line {line}: two columns are named "{name}". Rename one.')
    return find_places(cells, fields)


def find_places(cells: list[str], fields: Fields) -> dict[str, int]:
    return {name: places[0] for name, places in _columns_named(fields, cells).items()}


def names_in(cells: Sequence[str]) -> list[str]:
    """A column with no heading goes by its number."""
    return [cell.strip() or f"column {place}" for place, cell in enumerate(cells, start=1)]


def find_wide_header(lines: list[str], fields: Fields) -> Header:
    """Most of its names are the streams', so only a time column can show which row it is."""
    times: Fields = {name: role for name, role in fields.items() if role == "time"}
    header = find_header(lines, iter(()), times) if times else guess_header(lines)
    return header._replace(places=find_places(header.cells, fields))


def guess_header(lines: Sequence[str]) -> Header:
    """The first row that is as wide as most, under the delimiter that splits them most evenly."""
    candidates = []
    for delimiter in DELIMITERS:
        if not (rows := list(rows_under(delimiter, lines))):
            continue
        width, times = Counter(len(row.cells) for row in rows).most_common(1)[0]
        header = _heading([row for row in rows if len(row.cells) == width])
        named = not all(looks_numeric(cell) or is_time(cell) for cell in header.cells if cell)
        candidates.append(((named, width > 1, times), header))
    best = max(candidates, key=lambda each: each[0], default=None)
    if best is None or not best[0][0]:
        raise InputError("it has no header row. Add one that names the columns.")
    return best[1]


def _heading(rows: list[Header]) -> Header:
    """Among rows of one width."""
    above = list(takewhile(lambda row: not is_time(row.cells[0]), rows))
    if 1 < len(above) < len(rows) and any(map(quantity_in, rows[len(above)].cells)):
        # Several rows describe the columns, as in CloudWatch's CSV. The nearest says most.
        distinct = [row for row in above if _are_distinct(row.cells) and _are_words(row.cells[1:])]
        if distinct and _are_words(above[-1].cells[1:]):
            return distinct[-1]
    most_filled = max(sum(map(bool, row.cells)) for row in rows) - (len(rows[0].cells) > 2)
    header, *below = (row for row in rows if sum(map(bool, row.cells)) >= most_filled)
    if header != rows[0] and not rows[0].cells[0] and len(header.cells) == 2:
        return rows[0]  # A data frame's index has no name.
    if below and not all(header.cells) and _names_every_column(below[0]):
        return below[0]  # The row above only groups the columns.
    return header


def _are_distinct(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells)


def _are_words(cells: list[str]) -> bool:
    tests = (is_time, is_missing, is_marker, quantity_in)
    return not any(test(cell) for cell in cells for test in tests)


def _names_every_column(row: Header) -> bool:
    return all(row.cells) and not any(map(str.isdigit, "".join(row.cells)))


def rows_under(delimiter: str, lines: Sequence[str]) -> Iterator[Header]:
    """Each row that is not blank, as if it were the header."""
    short = takewhile(_could_be_a_header, lines)
    reader = csv.reader(short, delimiter=delimiter, skipinitialspace=True)
    with suppress(csv.Error):
        for cells in reader:
            if any(map(str.strip, cells)):
                yield Header(reader.line_num, delimiter, cells, {})


def _candidates(lines: Sequence[str], fields: Fields) -> Iterator[Header]:
    for delimiter in DELIMITERS:
        for row in rows_under(delimiter, lines):
            yield row._replace(places=(places := find_places(row.cells, fields)))
            if len(places) == len(fields):
                break


def _columns_named(names: Iterable[str], cells: Sequence[str]) -> dict[str, list[int]]:
    """For the names that have any. One that matches exactly is spared those that nearly do."""
    exact, near = defaultdict(list), defaultdict(list)
    for place, (cell, name) in enumerate(zip(cells, names_in(cells), strict=True)):
        exact[cell].append(place)
        near[_folded(name[:_LONGEST_NAME])].append(place)
    found = {name: exact.get(name) or near.get(_folded(name[:_LONGEST_NAME])) for name in names}
    return {name: places for name, places in found.items() if places}


@lru_cache(maxsize=2**14)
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
