import gzip
import io
import json
import os

import pytest

from monitor.errors import InputError
from monitor.family.observations import to_datetime
from monitor.ingest.files.options import FileOptions
from monitor.ingest.files.reader import read_batches
from monitor.ingest.records import RecordDecoder

FIELDS = {"day": "time", "sales_region": "key", "total": "number"}
CLEAN = "day,sales_region,total\n2026-01-02,Zürich,1234.5\n2026-01-31,North,-2\n2026-02-03,North,\n"
ROWS = [
    ("2026-01-02", "Zürich", 1234.5),
    ("2026-01-31", "North", -2),
    ("2026-02-03", "North", None),
]
OBJECTS = [dict(zip(FIELDS, row, strict=True)) for row in ROWS]


def tables(data, fields=FIELDS, **options):
    stream = io.BytesIO(data.encode() if isinstance(data, str) else data)
    batches = read_batches("data.csv", stream, fields, FileOptions(**options))
    return [batch.table(RecordDecoder(fields)) for batch in batches]


def read(data, **options):
    (table,) = tables(data, **options)
    assert not table.unreadable
    days = [f"{to_datetime(int(time)):%Y-%m-%d}" for time in table.columns["day"].times[0]]
    keys, (totals, flaws) = table.columns["sales_region"].keys[0], table.columns["total"].numbers
    assert flaws.tolist() == [0, 0, 1]
    regions = [keys.labels[code] for code in keys.codes]
    return list(zip(days, regions, [*totals[:2], None], strict=True))


def dated(*days):
    text = CLEAN
    for (iso, _, _), day in zip(ROWS, days, strict=True):
        text = text.replace(iso, day)
    return text


SEMICOLONS = CLEAN.replace(",", ";")
FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "decomposed accents": CLEAN.replace("ü", "u\N{COMBINING DIAERESIS}"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": SEMICOLONS,
    "a sep line": "sep=;\n" + SEMICOLONS,
    "spaces after commas": CLEAN.replace(",", ", "),
    "decimal commas": SEMICOLONS.replace("1234.5", "1.234,5"),
    "spaces in thousands": SEMICOLONS.replace("1234.5", "1\N{NO-BREAK SPACE}234,5"),
    "thousands separators": CLEAN.replace("1234.5", '"1,234.5"'),
    "a typographic minus": CLEAN.replace(",-2", ",\N{MINUS SIGN}2"),
    "headers with case and spaces": CLEAN.replace(
        "day,sales_region,total", "DAY, Sales Region ,Total"
    ),
    "a title": "Total, by day\nExported 2026\n\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "a repeated header and a comment": CLEAN + "day,sales_region,total\n# the end\n",
    "NA": CLEAN.replace("North,\n", "North,NA\n"),
    "#N/A": CLEAN.replace("North,\n", "North,#N/A\n"),
    "a short row": CLEAN.replace("North,\n", "North"),
    "day-first dates": dated("02/01/2026", "31/01/2026", "03/02/2026"),
    "month-first dates": dated("1/2/26", "1/31/26 12:00 AM", "2/3/26"),
    "dotted dates": dated("02.01.2026", "31.01.2026", "03.02.2026"),
    "named months": dated("2 Jan 2026", '"January 31, 2026"', "03-Feb-2026"),
    "epoch times": dated("1767312000", "1769817600000", "1770076800.0"),
    "JSON Lines": "\n\n".join(map(json.dumps, OBJECTS)),
    "JSON Lines in UTF-16": "\r\n".join(map(json.dumps, OBJECTS)).encode("utf-16"),
    "a JSON array": json.dumps(OBJECTS),
    "an indented JSON array": json.dumps(OBJECTS, indent=2),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_files_rows(form):
    assert read(FORMS[form]) == ROWS


@pytest.mark.parametrize(
    ("data", "message", "option"),
    [
        (CLEAN.encode("cp1252"), "line 2: .* --encoding cp1252", {"encoding": "cp1252"}),
        (dated("46024", "46053.25", "46056"), "--dates spreadsheet", {"dates": "spreadsheet"}),
        (
            dated("02/01/2026", "2026-01-31", "03/02/2026"),
            "--dates day-first",
            {"dates": "day-first"},
        ),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(data, message, option):
    with pytest.raises(InputError, match=message):
        read(data)

    assert read(data, **option) == ROWS


@pytest.mark.parametrize(
    ("cell", "point", "comma"), [("1,234", 1234, 1.234), ("1.234", 1.234, 1234)]
)
def test_an_ambiguous_number_is_never_guessed(cell, point, comma):
    data, fields = f"id;total\n1;{cell}\n", {"total": "number"}
    with pytest.raises(InputError, match=r"line 2: .* --decimal"):
        tables(data, fields)

    for decimal, expected in (("point", point), ("comma", comma)):
        assert tables(data, fields, decimal=decimal)[0].columns["total"].numbers.values == [
            expected
        ]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (
            CLEAN.replace("total", "totl"),
            "data.csv: it has no column \"total\".*Did you mean 'totl'",
        ),
        (CLEAN.replace("total", "total,total"), 'two columns are named "total"'),
        (CLEAN.replace("North", '"North', 1), "quoted cell"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged or cut short"),
        (b"PAR1....", "not a readable Parquet file"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(data, message):
    with pytest.raises(InputError, match=message):
        read(data)


def test_a_closing_row_of_totals_is_refused_and_not_tested():
    (table,) = tables("day,value\nMon,1\nTue,2\nTotal,3\n", {"value": "number"})

    assert table.columns["value"].cells == ["1", "2"]
    assert [refusal.origin for refusal in table.unreadable] == [4]


def test_line_numbers_allow_for_titles_and_cells_that_span_lines():
    data = 'Title\nnote,value\n"two\nlines",1\n' + "x,2\n" * 9_000 + "x,3,4\n"

    first, second = tables(data, {"value": "number"})

    assert first.origins[:2].tolist() == [3, 5]
    assert [refusal.origin for refusal in second.unreadable] == [9_005]


@pytest.mark.parametrize("start", [b"value\n1\n", b"1\n"])
def test_a_live_pipe_gives_up_its_lines_before_it_closes(start):
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb") as source, os.fdopen(writing, "wb", buffering=0) as sink:
        batches = read_batches("pipe", source, {"value": "number"}, FileOptions(), live=True)
        sink.write(start)
        assert len(next(batches).messages()) == 1
        sink.write(b"2\n3\n")
        sink.close()
        assert sum(len(batch.messages()) for batch in batches) == 2
