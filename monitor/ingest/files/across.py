"""Turns a table with dates across the top into one with a row for each observation."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from monitor.errors import InputError, quoted
from monitor.ingest.files.batches import RowBatch
from monitor.ingest.files.dates import Dates, is_time
from monitor.ingest.files.header import DELIMITERS, Header, find_places, rows_under
from monitor.ingest.files.lines import BATCH_SIZE
from monitor.ingest.files.options import FileOptions
from monitor.ingest.files.spelling import looks_numeric
from monitor.ingest.refusal import Refusal
from monitor.ingest.table import Fields
from monitor.ingest.templates import parts_of

_FEWEST_DATES = 3
_YEAR = re.compile(r"(1[89]|20)\d\d")
_DIGITS_OF_A_DATE = re.compile(r"(19|20)\d\d([0-5]\d|[01]\d[0-3]\d)")
_PREFIXED = re.compile(r"(\D{0,30})(\d{1,4})[._/-](\d\d?)[._/-](\d{1,4})")


def dated_header(lines: Sequence[str]) -> tuple[Header, dict[int, str]] | None:
    """A row that is mostly times, above any row of numbers, and those times by column."""
    for delimiter in DELIMITERS:
        for row, below in pairwise(rows_under(delimiter, lines)):
            times = _times_in(row)
            if len(times) >= max(_FEWEST_DATES, len(row.cells) / 2):
                if _are_headings(row, times, below):
                    return row, times
                break
            if sum(map(looks_numeric, row.cells)) >= _FEWEST_DATES:
                break
    return None


def _times_in(row: Header) -> dict[int, str]:
    cells = dict(enumerate(map(str.strip, row.cells)))
    written_out = {place: cell for place, cell in cells.items() if is_time(cell)}
    if len(written_out) >= _FEWEST_DATES:
        return written_out
    # Such as cases_2026_01_05, or X1.5.26 from R. Two prefixes would be two tables in one.
    matches = {at: match for at, cell in cells.items() if (match := _PREFIXED.fullmatch(cell))}
    if len(matches) >= _FEWEST_DATES and len({match[1] for match in matches.values()}) == 1:
        return {place: "/".join(match.groups()[1:]) for place, match in matches.items()}
    years = {place: f"{cell}-01-01" for place, cell in cells.items() if _YEAR.fullmatch(cell)}
    return years or {at: cell for at, cell in cells.items() if _DIGITS_OF_A_DATE.fullmatch(cell)}


def _are_headings(row: Header, times: dict[int, str], below: Header) -> bool:
    """Cases can have several dates each, and counts or the numbers of shops can look like years."""
    if not all(row.cells[place].strip().isdigit() for place in times):
        under = (cell for place, cell in enumerate(below.cells) if place in times)
        return not any(is_time(cell) or _PREFIXED.fullmatch(cell) for cell in under)
    steps = np.diff([int(row.cells[place]) for place in times])
    return not any(map(is_time, below.cells)) and bool(np.isin(steps, (1, -1, 7, -7)).mean() > 0.7)


class Melt:
    """The header supplies the time, and the cells the one number that has no column."""

    def __init__(self, header: Header, times: dict[int, str], value: str, time: str | None) -> None:
        self.header, self._times, self._value, self._time = header, times, value, time

    @staticmethod
    def fitting(lines: Sequence[str], fields: Fields, options: FileOptions) -> "Melt | None":
        """None unless the table has dates across the top."""
        if not (found := dated_header(lines)):
            return None
        header, times = found[0]._replace(places=find_places(found[0].cells, fields)), found[1]
        absent = [n for n, role in fields.items() if n not in header.places and role != "optional"]
        if options.wide and sorted(fields[name] for name in absent) == ["key", "number"]:
            return None  # The headings are to be the streams' names.
        # Someone who asks for two raw fields is to see the dates as they are written.
        as_written = [fields[name] for name in absent] == ["raw", "raw"]
        time = next((name for name in absent if as_written or fields[name] == "time"), None)
        values = [name for name in absent if name != time]
        if len(values) != 1 or fields[values[0]] == "key":
            raise InputError(
                f"line {header.lines}: the dates are across the top, so every field needs a column "
                f"but the time and one value. Those with none are {quoted(absent) or 'none'}."
            )
        if time and not as_written:
            # The whole header is at hand to show how its dates are written.
            columns: dict[str, Sequence[str]] = dict.fromkeys(
                parts_of(time) or [time], tuple(times.values())
            )
            (dates := Dates({time: "time"}, options)).study(columns)
            dates.respell(columns, [header.lines] * len(times))
            times = dict(zip(times, columns[time], strict=True))
        return Melt(header, times, values[0], time)

    def batches(
        self, rows: Sequence[list[str]], lines: Sequence[int], unreadable: Sequence[Refusal]
    ) -> Iterator[RowBatch]:
        step = max(1, BATCH_SIZE // len(self._times))
        for start in range(0, max(1, len(rows)), step):
            part, places = rows[start : start + step], self._times
            columns: dict[str, Sequence[str]] = {
                name: [row[at] for row in part for _ in places]
                for name, at in self.header.places.items()
            }
            columns[self._value] = [row[at] for row in part for at in places]
            if self._time:
                columns[self._time] = list(places.values()) * len(part)
            origins = [line for line in lines[start : start + step] for _ in places]
            yield RowBatch(columns, {}, (), origins, () if start else unreadable)
