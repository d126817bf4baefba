"""Rewrites a table's local spellings of numbers and dates in the forms that messages use.

A file settles its own conventions where it can: "1,5" shows a decimal comma, and "31/01/2026" shows
that days come first. Where nothing does, reading stops and names the option that would.
"""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta
from typing import TypeVar

from monitor.errors import InputError
from monitor.ingest.files.options import DateOrder, Decimal, FileOptions
from monitor.ingest.refusal import shown
from monitor.ingest.spans import Spans
from monitor.ingest.table import Fields, is_text
from monitor.ingest.times import DAY_AND_MONTH, full_year

_Convention = TypeVar("_Convention")
_SPACES = (
    " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
)
_SERIAL = re.compile(r"[2-7]\d{4}([.,]\d+)?")  # From 1954 to 2119.
_SPREADSHEET_EPOCH = datetime(1899, 12, 30, tzinfo=UTC)
_MINUS = "\N{MINUS SIGN}"
_LOCAL_MARKS = f",{_SPACES}{_MINUS}"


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
        self._date_orders: dict[str, DateOrder] = {}

    def respell(self, columns: dict[str, Sequence[str]], lines: Sequence[int]) -> None:
        """Rewrite the columns in place."""
        texts = {name: _text_of(cells) for name, cells in columns.items()}
        for name, text in texts.items():
            if self._fields[name] not in ("raw", "optional") and not is_text(text):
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
        for name in numeric:
            decimal = self._options.decimal or self._decimals.get(name)
            decimal = decimal or _only(self._decimals.values())
            # A file with semicolons may well come from where "1.234" is a thousand and more.
            plain = decimal == "point" or (decimal is None and self._delimiter != ";")
            if not plain or any(mark in texts[name] for mark in _LOCAL_MARKS):
                columns[name] = self._numbers(name, columns[name], decimal, lines)
        for name, role in self._fields.items():
            if role == "time" and any(map(DAY_AND_MONTH.match, set(columns[name]))):
                columns[name] = self._dates(name, columns[name], lines)
            elif role == "time" and columns[name]:
                columns[name] = self._serial_dates(name, columns[name], lines[0])

    def _serial_dates(self, name: str, cells: Sequence[str], line: int) -> Sequence[str]:
        """Spreadsheets count days from 1899. Read as epoch seconds, that would be 1970."""
        if self._options.dates == "spreadsheet":
            return [_from_serial(cell) if _SERIAL.fullmatch(cell) else cell for cell in cells]
        undecided = self._options.dates != "epoch" and name not in self._date_orders
        if undecided and _SERIAL.fullmatch(cells[0]):
            raise InputError(
                f'line {line}: "{name}" is {shown(cells[0])}, which could be days, as spreadsheets '
                "count them, or seconds. Pass --dates spreadsheet or --dates epoch."
            )
        if cells[0].isdigit():
            self._date_orders.setdefault(name, "epoch")
        return cells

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

    def _dates(self, name: str, cells: Sequence[str], lines: Sequence[int]) -> list[str]:
        matches = {cell: m for cell in dict.fromkeys(cells) if (m := DAY_AND_MONTH.match(cell))}
        order = self._options.dates or self._date_orders.get(name)
        order = order or _only(filter(None, map(_order_shown_by, matches.values())))
        order = order if order in ("day-first", "month-first") else None
        iso = {}
        for cell, match in matches.items():
            first, _, second, year = match.groups()
            if order is None and int(first) != int(second):
                raise InputError(
                    f'line {lines[cells.index(cell)]}: "{name}" is {shown(cell)}, whose day and '
                    "month could be in either order. Pass --dates day-first or --dates month-first."
                )
            day, month = (first, second) if order == "day-first" else (second, first)
            iso[cell] = f"{full_year(year)}-{month:0>2}-{day:0>2}{cell[match.end() :]}"
        if order:
            self._date_orders[name] = order
        return [iso.get(cell, cell) for cell in cells]


def _text_of(cells: Sequence[str]) -> str:
    return cells.joined(b"\n").decode() if isinstance(cells, Spans) else "\n".join(cells)


def looks_numeric(cell: str) -> bool:
    return any(_read_number(cell, style) for style in _NUMBERS)


def _from_serial(cell: str) -> str:
    seconds = round(float(cell.replace(",", ".")) * 86_400)
    return (_SPREADSHEET_EPOCH + timedelta(seconds=seconds)).isoformat()


def _read_number(cell: str, decimal: Decimal) -> str | None:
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


def _order_shown_by(match: re.Match[str]) -> DateOrder | None:
    if int(match[1]) > 12 or match[2] == ".":
        return "day-first"
    return "month-first" if int(match[3]) > 12 else None


def _only(conventions: Iterable[_Convention]) -> _Convention | None:
    distinct = set(conventions)
    return distinct.pop() if len(distinct) == 1 else None
