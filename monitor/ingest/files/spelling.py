"""Rewrites a table's local spellings of numbers and dates in the forms that messages use.

A file settles its own conventions where it can: "1,5" shows a decimal comma. Where nothing does,
reading stops and names the option that would.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

from monitor.errors import InputError
from monitor.ingest.files.batches import RowBatch
from monitor.ingest.files.dates import Dates
from monitor.ingest.files.options import Decimal, FileOptions
from monitor.ingest.notation import Quantity, read_quantity
from monitor.ingest.refusal import shown
from monitor.ingest.spans import Spans
from monitor.ingest.table import Fields, is_text

_Convention = TypeVar("_Convention")
_SPACES = (
    " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
)
_MINUS = "\N{MINUS SIGN}"
_LOCAL_MARKS = f",{_SPACES}{_MINUS}"
_FEWEST_GROUPED = 10
_AROUND_A_NUMBER = re.compile(r"([^\d.,]{0,12})([\d.,].{0,30}?)(\D{0,12})")


def _number_pattern(grouping: str, point: str) -> re.Pattern[str]:
    in_thousands = rf"[1-9]\d{{0,2}}(?:[{grouping}{_SPACES}]\d{{3}})+"
    in_lakhs = rf"[1-9]\d?(?:[{grouping}]\d\d)+[{grouping}]\d{{3}}"
    grouped = f"{in_thousands}|{in_lakhs}"
    return re.compile(rf"([+{_MINUS}-]?)({grouped}|\d*)(?:[{point}](\d*))?([eE][+-]?\d+)?")


_NUMBERS: dict[Decimal, re.Pattern[str]] = {
    "point": _number_pattern(",", "."),
    "comma": _number_pattern(".", ","),
}


class Respeller:
    def __init__(self, fields: Fields, options: FileOptions, delimiter: str) -> None:
        self._fields, self._options, self._delimiter = fields, options, delimiter
        self._decimals: dict[str, Decimal] = {}
        self._dates = Dates(fields, options)

    def respelled(self, batches: Iterator[RowBatch], live: bool) -> Iterator[RowBatch]:
        held: list[RowBatch] = []
        for batch in batches:
            self._respell_numbers(batch.columns, batch.lines)
            self._dates.study(batch.columns)
            held.append(batch)
            if live or not self._dates.waits(held):
                yield from map(self._with_dates, held)
                held = []
        yield from map(self._with_dates, held)

    def _with_dates(self, batch: RowBatch) -> RowBatch:
        self._dates.respell(batch.columns, batch.lines)
        return batch

    def _respell_numbers(self, columns: dict[str, Sequence[str]], lines: Sequence[int]) -> None:
        texts = {name: _text_of(cells) for name, cells in columns.items()}
        for name, text in texts.items():
            if self._fields.get(name) not in ("raw", "optional") and not is_text(text):
                row = next(row for row, cell in enumerate(columns[name]) if not is_text(cell))
                raise InputError(
                    f'line {lines[row]}: "{name}" is not {self._options.encoding or "UTF-8"} text. '
                    "Name the file's code page, such as --encoding cp1252 for Western Windows."
                )
        numeric = [name for name in columns if self._fields.get(name) == "number"]
        for name in numeric:
            unsettled = name not in self._decimals and ("." in texts[name] or "," in texts[name])
            if unsettled and (shown_by := _decimal_shown_by(columns[name])):
                self._decimals[name] = shown_by
        for name in numeric if not self._decimals else ():
            marks: dict[str, Decimal] = {",": "point", ".": "comma"}
            for mark in ",." if self._delimiter == ";" else ",":
                if mark in texts[name] and _groups_thousands(mark, columns[name]):
                    self._decimals[name] = marks[mark]
        for name in numeric:
            decimal = self._options.decimal or self._decimals.get(name)
            decimal = decimal or _only(self._decimals.values())
            # A file with semicolons may well come from where "1.234" is a thousand and more.
            plain = decimal == "point" or (decimal is None and self._delimiter != ";")
            if not plain or any(mark in texts[name] for mark in _LOCAL_MARKS):
                columns[name] = self._numbers(name, columns[name], decimal, lines)

    def _numbers(
        self, name: str, cells: Sequence[str], decimal: Decimal | None, lines: Sequence[int]
    ) -> list[str]:
        plain = {}
        for cell in dict.fromkeys(cells):
            readings = {style: _read_number(cell, style) for style in _NUMBERS}
            found = {reading for reading in readings.values() if reading is not None}
            if decimal is None and len(found) > 1 and ("," in cell or self._delimiter == ";"):
                raise InputError(
                    f'line {lines[cells.index(cell)]}: "{name}" is {shown(cell)}, which could be '
                    f"{readings['point']} or {readings['comma']}. "
                    "Pass --decimal point or --decimal comma."
                )
            plain[cell] = readings[decimal or "point"] or cell
        return [plain[cell] for cell in cells]


def _text_of(cells: Sequence[str]) -> str:
    return cells.joined(b"\n").decode() if isinstance(cells, Spans) else "\n".join(cells)


def looks_numeric(cell: str) -> bool:
    return any(_bare_number(cell, style) for style in _NUMBERS)


def quantity_in(cell: str) -> Quantity | None:
    """Under whichever convention can read it."""
    readings = (_read_number(cell, style) or cell for style in _NUMBERS)
    return next(filter(None, map(read_quantity, readings)), None)


def _read_number(cell: str, decimal: Decimal) -> str | None:
    """With any unit or bound kept as it is, for the column to read."""
    if (number := _bare_number(cell, decimal)) or not (parts := _AROUND_A_NUMBER.fullmatch(cell)):
        return number
    number = _bare_number(parts[2], decimal)
    whole = f"{parts[1]}{number}{parts[3]}"
    return whole if number and read_quantity(whole) else None


def _bare_number(cell: str, decimal: Decimal) -> str | None:
    match = _NUMBERS[decimal].fullmatch(cell.strip())
    if match is None or not (match[2] or match[3]):
        return None
    sign, whole, fraction, exponent = match.groups()
    digits = "".join(filter(str.isdigit, whole)) + (f".{fraction}" if fraction else "")
    return sign.replace(_MINUS, "-") + digits + (exponent or "")


def _decimal_shown_by(cells: Sequence[str]) -> Decimal | None:
    """The convention of most cells that can be read in only one way. The rest are then typos."""
    votes: list[Decimal] = []
    for cell in dict.fromkeys(cells):
        if ("." in cell or "," in cell) and (
            only := _only(style for style in _NUMBERS if _read_number(cell, style))
        ):
            votes.append(only)
            if len(votes) == 101:
                break
    return max(_NUMBERS, key=votes.count) if votes else None


def _groups_thousands(mark: str, cells: Sequence[str]) -> bool:
    """Fractions of always three digits would not lie among whole numbers under 1,000."""
    distinct = set(cells)
    whole = [cell for cell in distinct if cell.isdigit() and cell != "0"]
    marked = sum(mark in cell for cell in distinct)
    return marked >= _FEWEST_GROUPED and max(map(len, whole), default=0) == 3


def _only(conventions: Iterable[_Convention]) -> _Convention | None:
    distinct = set(conventions)
    return distinct.pop() if len(distinct) == 1 else None
