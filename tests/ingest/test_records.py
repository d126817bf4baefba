import numpy as np
import pytest

from monitor.family.observations import to_datetime
from monitor.ingest.records import RecordDecoder
from monitor.ingest.table import Column
from monitor.ingest.times import parse_time


def decode(*messages, fields=("host", "value"), keys=()):
    table = RecordDecoder(fields).decode(messages, np.arange(len(messages)), keys)
    rows = list(zip(*(table.columns[name].cells for name in fields), strict=True))
    return rows, table


@pytest.mark.parametrize(
    ("message", "rows"),
    [
        (b'{"host": "a", "value": 1, "other": [1, {}]}', [("a", 1)]),
        (b" 2.5\n", [(None, 2.5)]),
        (b'"2.5"', [(None, "2.5")]),
        (b'[{"host": "a", "value": 1}, {"value": 2}]', [("a", 1), (None, 2)]),
        (b"[1, null, 3]", [(None, 1), (None, None), (None, 3)]),
        (b'{"host": "a", "value": [1, 2]}', [("a", 1), ("a", 2)]),
        (b'{"host": ["a", "b"], "value": [1, 2]}', [("a", 1), ("b", 2)]),
        (b'{"value": 1}\n{"value": 2}\n', [(None, 1), (None, 2)]),
        (b'\xef\xbb\xbf{"value": 1}', [(None, 1)]),
        (b"[]", []),
        (None, [(None, None)]),
    ],
)
def test_each_form_reads_the_same_alone_and_among_others(message, rows):
    assert decode(message)[0] == rows

    among, table = decode(b'{"value": 0}', message, b"7")

    assert among == [(None, 0), *rows, (None, 7)]
    assert table.origins.tolist() == table.timestamps.tolist() == [0, *[1] * len(rows), 2]


@pytest.mark.parametrize(
    ("message", "detail"),
    [
        (b"", "is not JSON"),
        (b"1,2", "is not JSON"),
        (b'{"value": 1', "is not JSON"),
        (b'{"host": "\xff"}', "not UTF-8"),
        (b'"hello"', "not an object, a number or a pack"),
        (b"[[1]]", "not an object, a number or a pack"),
        (b'{"host": ["a"], "value": [1, 2]}', "differ in length"),
        pytest.param(b"[" * 100_000, "nested too deeply", id="deep"),
        pytest.param(b"1" + b" " * 2**24, "larger than 16 MiB", id="large"),
    ],
)
def test_an_unreadable_message_does_not_harm_its_neighbours(message, detail):
    rows, table = decode(b"1", message, b"2")

    assert rows == [(None, 1), (None, 2)]
    assert [(each.origin, detail in each.detail) for each in table.unreadable] == [(1, True)]


def test_nested_fields_and_the_kafka_key():
    messages = b'{"tags": {"a.b": 1}}', b'{"tags.a.b": [2, 3]}', b'{"tags": 4, "_key": "own"}'

    rows, _ = decode(*messages, fields=("tags.a.b", "_key"), keys=[b"x", b"y", None])

    assert rows == [(1, "x"), (2, "y"), (3, "y"), (None, "own")]


def test_keys_are_text_and_true_is_not_one():
    keys, flaws = Column([1, True, 1.0, " 1", "NA", None, [1], "x" * 1_001]).keys

    assert [keys.labels[code] for code in keys.codes[:5]] == ["1", "true", "1", "1", "NA"]
    assert [bool(flaw) for flaw in flaws] == [False] * 5 + [True] * 3


@pytest.mark.parametrize(
    "cell",
    [
        "2026-01-05T13:30:00Z",
        "2026-01-05 14:30:00+01:00",
        "2026-01-05 13:30:00 UTC",
        "2026/1/5 1:30 PM",
        "Mon, 05 Jan 2026 08:30:00 -0500",
        "January 5th, 2026 at 1:30pm",
        "5-Jan-26 13:30",
        "20260105133000",
        "2026-W02-1T13:30",
        1767619800,
        "1767619800.0",
        1767619800_000,
        1767619800_000_000,
        1767619800_000_000_000,
    ],
)
def test_times(cell):
    assert to_datetime(parse_time(cell)).isoformat() == "2026-01-05T13:30:00+00:00"


@pytest.mark.parametrize(
    "cell", ["01/02/2026", "2026-02-30", "soon", "13:30 EST", True, 1e300, [1]]
)
def test_times_that_are_ambiguous_or_wrong(cell):
    with pytest.raises(ValueError, match=r"\w"):
        parse_time(cell)
