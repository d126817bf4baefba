"""Workbooks, and tables with a column for each stream."""

import io
import os
import zipfile
from datetime import date

import pytest
from openpyxl import Workbook

from monitor.errors import InputError
from monitor.family.observations import to_datetime
from monitor.ingest.files.options import FileOptions
from monitor.ingest.files.reader import read_batches
from monitor.ingest.records import RecordDecoder

FIELDS = {"day": "time", "shop": "key", "sales": "number"}
FIRST, SECOND = date(2026, 1, 2), date(2026, 2, 1)
ROWS = [(FIRST, "Zürich", 1.234), (FIRST, "007", 2.5), (SECOND, "Zürich", None), (SECOND, "007", 4)]
WIDE = "day,Zürich,007\n2026-01-02,1.234,2.5\n2026-02-01,,4\n"


def workbook(**sheets):
    book, saved = Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def read(data, fields=FIELDS, **options):
    stream = io.BytesIO(data.encode() if isinstance(data, str) else data)
    return rows_of(read_batches("data", stream, fields, FileOptions(**options)), fields)


def rows_of(batches, fields=FIELDS):
    rows = []
    for batch in batches:
        table = batch.table(RecordDecoder(fields))
        assert not table.unreadable
        keys, (values, flaws) = table.columns["shop"].keys[0], table.columns["sales"].numbers
        for row, code in enumerate(keys.codes):
            day = "day" in fields and to_datetime(int(table.columns["day"].times[0][row])).date()
            rows.append((day, keys.labels[code], None if flaws[row] == 1 else values[row]))
    return rows


def with_a_wrong_size(data):
    saved = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(saved, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'ref="A1:C5"', b'ref="A1:A1"'))
    return saved.getvalue()


HEADER = list(FIELDS)
WORKBOOKS = {
    "plain": workbook(data=[HEADER, *ROWS]),
    "a title and blank rows": workbook(data=[["Sales, 2026"], [], HEADER, [], *ROWS]),
    "an empty first column": workbook(data=[[None, *row] for row in [HEADER, *ROWS]]),
    "decimal commas in text cells": workbook(
        data=[HEADER, ROWS[0], (FIRST, "007", "2,5"), ROWS[2], (SECOND, "007", "4,0")]
    ),
    "a sheet of notes": workbook(notes=[["Sales by day"]], data=[HEADER, *ROWS]),
    "a wrong stated size": with_a_wrong_size(workbook(data=[HEADER, *ROWS])),
}
WIDE_FORMS = {
    "plain": WIDE,
    "a title": "Sales by day\n\n" + WIDE,
    "decimal commas": WIDE.replace(",", ";").replace(".", ","),
    "totals and notes": "day,Zürich,note,007,Total\n2026-01-02,1.234,wet,2.5,3.734\n"
    "2026-02-01,NA,,4,4\n",
    "a workbook": workbook(data=[["Day", "Zürich", "007"], [FIRST, 1.234, 2.5], [SECOND, None, 4]]),
}


@pytest.mark.parametrize("form", WORKBOOKS)
def test_a_workbook_gives_the_clean_rows(form):
    assert read(WORKBOOKS[form]) == ROWS


def test_a_workbook_can_be_piped():
    reading, writing = os.pipe()
    with os.fdopen(writing, "wb") as sink:
        sink.write(WORKBOOKS["plain"])
    with os.fdopen(reading, "rb") as source:
        assert rows_of(read_batches("pipe", source, FIELDS, FileOptions(), live=True)) == ROWS


def test_a_sheet_is_never_guessed():
    data = workbook(old=[HEADER, ROWS[0]], new=[HEADER, *ROWS])
    with pytest.raises(InputError, match=r'"old", "new". Choose one with --sheet'):
        read(data)
    with pytest.raises(InputError, match='Did you mean "new"'):
        read(data, sheet="neu")

    assert read(data, sheet="new") == ROWS


def test_a_damaged_workbook_says_so():
    with pytest.raises(InputError, match="not a readable xlsx workbook"):
        read(WORKBOOKS["plain"][:-200])


@pytest.mark.parametrize("form", WIDE_FORMS)
def test_a_wide_table_names_its_option_and_then_gives_the_clean_rows(form):
    with pytest.raises(InputError, match="pass --wide"):
        read(WIDE_FORMS[form])

    assert read(WIDE_FORMS[form], wide=True) == ROWS


def test_a_wide_table_needs_no_time_and_its_row_numbers_are_not_a_stream():
    rows = read("week,a,b\n1,5,6\n2,7,8\n", {"shop": "key", "sales": "number"}, wide=True)

    assert [row[1:] for row in rows] == [("a", 5), ("b", 6), ("a", 7), ("b", 8)]


def test_a_very_wide_table_comes_in_small_batches():
    data = f"day,{','.join(f's{i}' for i in range(3_000))}\n" + f"2026-01-02{',1' * 3_000}\n" * 9
    stream = io.BytesIO(data.encode())

    sizes = [len(b.lines) for b in read_batches("data", stream, FIELDS, FileOptions(wide=True))]

    assert (sum(sizes), max(sizes)) == (27_000, 6_000)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("day,shop,sales\n2026-01-02,a,1\n", "fields with no column are none"),
        ("day,a,a\n2026-01-02,1,2\n", "two columns are named 'a'"),
        ("day,a,b\n2026-01-02,x,y\n", "no column holds numbers"),
        ('day,a,b\n2026-01-02,"1,234",2\n', "--decimal"),
    ],
)
def test_a_table_that_is_not_plainly_wide_is_refused(data, message):
    with pytest.raises(InputError, match=message):
        read(data, wide=True)
