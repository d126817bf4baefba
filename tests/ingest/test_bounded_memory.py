"""Small files that unpack to a great deal must stream, or be refused before they are unpacked."""

import io
import json
import tracemalloc
import zipfile
import zlib

import pyarrow
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook
from pyarrow import parquet

from monitor.errors import InputError
from monitor.ingest.files.json_stream import JsonStream
from monitor.ingest.files.lines import Lines
from tests.support.files import batches, rows

MIB, FIELDS = 2**20, {"value": "number"}
TIMES = 256
"""So many mebibytes, which is over twice what reading may hold."""


def gzipped(start, repeated, end=b""):
    """Gzip members can follow one another, so the bulk is compressed only once."""
    bulk = repeated * (MIB // len(repeated) or 1)
    first, middle, last = (zlib.compress(part, wbits=31) for part in (start, bulk, end))
    return first + middle * TIMES + last


def workbook(part, old, start, end):
    book, plain, saved = Workbook(), io.BytesIO(), io.BytesIO()
    book.active.append(["value"])
    book.save(plain)
    with (
        zipfile.ZipFile(plain) as source,
        zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as target,
    ):
        for name in source.namelist():
            before, found, after = source.read(name).partition(old)
            with target.open(name, "w") as written:
                bulk = [start, *[b"1" * MIB] * TIMES, end] if part in name else []
                written.writelines([before, *bulk, found, after])
    return saved.getvalue()


def huge_parquet_cell():
    parquet.write_table(pyarrow.table({"value": ["1" * 65 * MIB]}), saved := io.BytesIO())
    return saved.getvalue()


def rows_and_peak(data):
    rows("[\n1]", FIELDS), rows("value\n1\n", FIELDS)  # What compiling takes is not counted.
    tracemalloc.start()
    try:
        outcome = sum(len(batch.lines) for batch in batches(data, FIELDS))
    except InputError as error:
        outcome = str(error)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return outcome, peak


REFUSED = {
    "one line": (lambda: gzipped(b"", b"a"), "line 1: it is longer than 16 MiB"),
    "one row": (lambda: gzipped(b"value\n1\n", b"1"), "line 3: it is longer than 16 MiB"),
    "one record": (lambda: gzipped(b'{"value": "', b"a", b'"}'), "record of over 16 MiB"),
    "one item": (lambda: gzipped(b'[1, "', b"a", b'"]'), "record of over 16 MiB"),
    "brackets": (lambda: gzipped(b"", b"["), "record of over 16 MiB"),
    "blank lines": (lambda: gzipped(b"", b"\n"), "megabytes of blank lines"),
    "many columns": (lambda: gzipped(b"", b"a," * 200_000 + b"\n"), "none is a header"),
    "wide lines": (lambda: gzipped(b"", b"a," * 2 * MIB + b"\n"), "none is a header"),
    "an endless row": (
        lambda: gzipped(b"value,note\n", b'"%b\n",' % (b"a" * 999)),
        "goes on for many",
    ),
    "one cell": (
        lambda: workbook("sheet1", b"</sheetData>", b"<row><c><v>", b"</v></c></row>"),
        "sheet1.xml has a cell or a row of over 16 MiB",
    ),
    "styles": (
        lambda: workbook("styles", b"</styleSheet>", b"<a>", b"</a>"),
        "styles.xml unpacks to 256 MiB",
    ),
    "a Parquet cell": (huge_parquet_cell, 'column "value" unpacks to 65 MiB'),
}


@pytest.mark.parametrize("case", REFUSED)
def test_what_cannot_stream_is_refused_in_little_memory(case):
    make, message = REFUSED[case]

    outcome, peak = rows_and_peak(make())

    assert message in outcome
    assert peak < TIMES * MIB / 2


RECORD = b'{"value": 1, "note": "%b"}' % (b"a" * (MIB // 8 - 26))


@pytest.mark.parametrize(
    "parts",
    [
        (b"[", RECORD + b", ", b"1]"),
        (b"[\n", RECORD + b",\n", b"1]"),
        (b'{"records": [', RECORD + b", ", b"1]}"),
        (b"", RECORD + b"\n", b"1"),
        (b"value,note\n", b"1,%b\n" % (b"a" * (MIB // 8 - 3)), b"1,a\n"),
        (b"value,note\n", b'1,"%b"\n' % (b"a" * (MIB // 8 - 5)), b"1,a\n"),
    ],
    ids=["array", "indented array", "wrapped array", "json lines", "csv", "quoted csv"],
)
def test_what_can_stream_is_read_to_its_end_in_little_memory(parts):
    outcome, peak = rows_and_peak(gzipped(*parts))

    assert outcome == 8 * TIMES + 1
    assert peak < TIMES * MIB / 2


def pieces_of(text, size):
    return (text[at : at + size] for at in range(0, len(text), size))


@given(st.text("a\r\n\x0c"), st.integers(1, 5), st.integers(1, 5))
def test_lines_do_not_depend_on_how_the_text_comes(text, size, most):
    lines = Lines(pieces_of(text, size))

    assert [*lines.take(most), *lines] == list(io.StringIO(text, newline=""))


VALUES = st.recursive(
    st.integers(0, 9) | st.text('a,]}["\\é'),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text("a]"), inner, max_size=2),
    max_leaves=6,
)


@given(st.lists(VALUES, max_size=5), st.integers(1, 9))
def test_items_do_not_depend_on_how_the_text_comes(items, size):
    stream = JsonStream(pieces_of(json.dumps(items, indent=1)[1:] + " 7", size))

    assert list(map(json.loads, stream.items())) == items
    assert stream.head(9) == b"7"


@pytest.mark.parametrize("text", ["[\n1,]", "[\n,1]", "[\n1 2]", "[\n1}", "[\n1", "[\n1] x"])
def test_a_malformed_array_is_refused(text):
    with pytest.raises(InputError, match="not one JSON document"):
        rows(text, FIELDS)
