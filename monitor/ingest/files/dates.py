"""Rewrites a file's own ways of writing times in the forms that messages use.

A file settles its conventions where it can: "31/01/2026" shows that days come first, and "2026-33"
that 2026-07 is a week. Where nothing does, reading stops and names what would.
"""

import re
from collections.abc import Collection, Mapping, Sequence, Sized
from datetime import UTC, datetime, timedelta
from itertools import pairwise

from monitor.errors import InputError
from monitor.ingest.files.options import DateOrder, FileOptions
from monitor.ingest.periods import Unit, bare_period, first_day, unit_named
from monitor.ingest.refusal import shown
from monitor.ingest.spans import Spans
from monitor.ingest.table import Fields, is_missing
from monitor.ingest.templates import composed, parts_of, with_parts
from monitor.ingest.times import DAY_AND_MONTH, full_year, month_named, parse_time

_SERIAL = re.compile(r"[2-7]\d{4}([.,]\d+)?")  # From 1954 to 2119.
_SPREADSHEET_EPOCH = datetime(1899, 12, 30, tzinfo=UTC)
_SHORT_MONTH = re.compile(r"([^\W\d_]{3,9})[-' ]+(\d\d)")
_ONLY_A_NUMBER = re.compile(r"[+-]?\d*[.,]?\d*([eE][+-]?\d+)?")
_LONGEST_PERIOD = len("2026-33 ")
_MOSTLY = 0.9
_MOST_BATCHES_HELD = 64


class Dates:
    """The time fields of one file. Each batch is studied before it is respelled."""

    def __init__(self, fields: Fields, options: FileOptions) -> None:
        self.fields = [name for name, role in fields.items() if role == "time"]
        self.needed = list(with_parts(dict.fromkeys(self.fields, "time")))
        self._spellings = {name: _Spelling(name, options.dates) for name in self.fields}

    def waits(self, held: Sized) -> bool:
        """Whether to hold these batches back, in the hope of one that settles a doubt."""
        in_doubt = any(spelling.in_doubt for spelling in self._spellings.values())
        return in_doubt and len(held) < _MOST_BATCHES_HELD

    def would_respell(self, columns: Mapping[str, Sequence[str]]) -> bool:
        return any(
            self._is_to_be_composed(name, columns) or any(map(is_local_time, columns[name]))
            for name in self.fields
        )

    def study(self, columns: dict[str, Sequence[str]]) -> None:
        """This also adds the column of each template."""
        for name, spelling in self._spellings.items():
            if self._is_to_be_composed(name, columns):
                columns[name] = composed(name, columns)
            cells = columns[name]
            spelling.study(cells.distinct[0] if isinstance(cells, Spans) else dict.fromkeys(cells))

    def respell(self, columns: dict[str, Sequence[str]], lines: Sequence[int]) -> None:
        for name, spelling in self._spellings.items():
            columns[name] = spelling.respelled(columns[name], lines)

    @staticmethod
    def _is_to_be_composed(name: str, columns: Mapping[str, Sequence[str]]) -> bool:
        return bool(parts_of(name)) and not any(columns.get(name, ()))


def is_time(cell: str) -> bool:
    """In some file's way of writing it. A bare number is not."""
    if _ONLY_A_NUMBER.fullmatch(cell.strip()):
        return False
    if is_local_time(cell):
        return True
    try:
        parse_time(cell)
    except ValueError:
        return False
    return True


def is_local_time(cell: str) -> bool:
    """Whether it is a time that only the rest of its column can explain."""
    return bool(DAY_AND_MONTH.match(cell) or _period(cell) or _short_month(cell))


class _Spelling:
    """What one column has shown so far."""

    def __init__(self, name: str, stated: DateOrder | None) -> None:
        self._name, self._stated = name, stated
        self._orders: set[DateOrder] = set()
        self._either_way: set[tuple[int, int, int]] = set()
        self._periods: dict[tuple[int, int], str] = {}
        self._holds_periods = False if stated == "epoch" else None
        self._holds_short_months = False
        self._counts_seconds = stated == "epoch"
        self._order: DateOrder | None = stated if stated in ("day-first", "month-first") else None
        self._unit: Unit | None = None
        self._has_days = False

    @property
    def in_doubt(self) -> bool:
        about_order = self._either_way and not (self._order or self._orders or self._monthly())
        return bool(about_order or (self._holds_periods and not self._shown_unit()))

    def study(self, distinct: Collection[str]) -> None:
        for match in filter(None, map(DAY_AND_MONTH.match, distinct)):
            self._has_days = True
            first, second = int(match[1]), int(match[3])
            if first > 12 or match[2] == ".":
                self._orders.add("day-first")
            elif second > 12:
                self._orders.add("month-first")
            elif first != second and not self._order:
                self._either_way.add((first, second, full_year(match[4])))
        if self._holds_periods is False:
            return
        given = [cell for cell in distinct if not is_missing(cell)]
        periods = {cell: found for cell in given if (found := _period(cell))}
        self._periods |= {found: cell.strip() for cell, found in periods.items()}
        if self._holds_periods is None and given:
            # Besides a footnote or two, there must be little else.
            timelike = [cell for cell in given if cell.strip()[0].isdigit()]
            self._holds_periods = bool(periods) and len(periods) + 1 >= _MOSTLY * len(timelike)
            # Jan-24 is followed by Feb-24. If it were a day, Jan-25 would follow.
            months = [found[1] for found in map(_short_month, given) if found]
            self._holds_short_months = (
                2 * sum(a != b for a, b in pairwise(months)) >= len(months) > 0
            )

    def respelled(self, cells: Sequence[str], lines: Sequence[int]) -> Sequence[str]:
        if len(cells) and self._stated != "spreadsheet":
            self._refuse_serial(cells, lines[0])
        local = self._has_days or self._holds_periods or self._holds_short_months
        if not (local or self._stated == "spreadsheet"):
            return cells
        # What has been read one way must go on being read so.
        if not self._order:
            self._order = next(iter(self._orders)) if len(self._orders) == 1 else self._monthly()
        self._unit = self._unit or self._shown_unit()
        spelled = {}
        for cell in dict.fromkeys(cells):
            try:
                spelled[cell] = self._respelled(cell)
            except InputError as doubt:
                place = f'line {lines[cells.index(cell)]}: "{self._name}" is {shown(cell)}'
                raise InputError(f"{place}, {doubt}") from None
        return [spelled[cell] for cell in cells]

    def _refuse_serial(self, cells: Sequence[str], line: int) -> None:
        """Spreadsheets count days from 1899. Read as epoch seconds, that would be 1970."""
        if self._counts_seconds:
            return
        first = cells.distinct[0][0] if isinstance(cells, Spans) else cells[0]
        if _SERIAL.fullmatch(first):
            raise InputError(
                f'line {line}: "{self._name}" is {shown(first)}, which could be days, as '
                "spreadsheets count them, or seconds. Pass --dates spreadsheet or --dates epoch."
            )
        self._counts_seconds = first.isdigit()

    def _respelled(self, cell: str) -> str:
        if self._stated == "spreadsheet" and _SERIAL.fullmatch(cell):
            seconds = round(float(cell.replace(",", ".")) * 86_400)
            return (_SPREADSHEET_EPOCH + timedelta(seconds=seconds)).isoformat()
        if match := DAY_AND_MONTH.match(cell):
            first, _, second, year = match.groups()
            if self._order is None and int(first) != int(second):
                raise InputError(
                    "whose day and month could be in either order. "
                    "Pass --dates day-first or --dates month-first."
                )
            day, month = (first, second) if self._order == "day-first" else (second, first)
            return f"{full_year(year)}-{month:0>2}-{day:0>2}{cell[match.end() :]}"
        if self._holds_short_months and (short := _short_month(cell)):
            return first_day("month", *short).isoformat()
        if self._holds_periods and (period := bare_period(cell.strip())):
            if self._unit is None and cell.strip().isdigit():
                raise InputError(
                    f'which could be a week or a month. Set time = "week {{{self._name}}}" or '
                    f'"month {{{self._name}}}", which `init` takes as --time.'
                )
            self._unit = self._unit or "month"  # As in ISO 8601.
            try:
                return first_day(self._unit, *period).isoformat()
            except ValueError:  # The row is refused later, with the reason.
                return f"{self._unit} {cell}"
        return cell

    def _monthly(self) -> DateOrder | None:
        """The first of each month is likelier than the first twelve days of each January."""
        firsts, seconds, years = ({each[at] for each in self._either_way} for at in range(3))
        if self._orders or len(years) < 2 or max(len(firsts), len(seconds)) < 3:
            return None
        return "day-first" if firsts == {1} else "month-first" if seconds == {1} else None

    def _shown_unit(self) -> Unit | None:
        numbers = {number for _, number in self._periods}
        named = None if parts_of(self._name) else unit_named(self._name)
        if named in ("week", "MMWR"):
            return named
        if sum(number > 12 for number in numbers) > 1:  # One could be a slip.
            return "week"
        padded = any(len(cell) > 6 or cell.isdigit() for cell in self._periods.values())
        if named == "quarter" and numbers:
            return named if max(numbers) <= 4 and not numbers <= {1, 4} else "month"
        if named or not any((year + 1, 1) in self._periods for year, _ in self._periods):
            return named
        return "quarter" if max(numbers) == 4 and not padded else "month"


def _period(cell: str) -> tuple[int, int] | None:
    found = bare_period(cell.strip()) if len(cell) <= _LONGEST_PERIOD else None
    return found if found and 1 <= found[1] <= 53 else None


def _short_month(cell: str) -> tuple[int, int] | None:
    """Jan-24, as spreadsheets show a month."""
    match = _SHORT_MONTH.fullmatch(cell.strip())
    month = month_named(match[1]) if match else None
    return (full_year(match[2]), month) if match and month else None
