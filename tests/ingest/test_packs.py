"""The quick way to read packs by column must agree with reading each message by itself."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.ingest.flat import Payloads
from monitor.ingest.records import RecordDecoder
from monitor.ingest.spans import Spans
from monitor.log.base import Message
from monitor.log.bundles import VALUE, Listed

FIELDS = ["id", "value", "at"]
AWKWARD = ["", " a ", '"],[', "\\", "\ud800", "NA", "7", "2026-01-05", "x" * 1_001, 10**400, -0.0]
scalars = st.one_of(
    st.sampled_from([None, True, False, 0, 1, 7, 7.0, *AWKWARD]),
    st.integers(),
    st.floats(allow_nan=False, allow_infinity=False),
    st.text(max_size=3),
)


@st.composite
def packs(draw):
    count = draw(st.integers(0, 4))
    cells = draw(st.sampled_from([scalars, st.floats(-9, 9), st.sampled_from("abc")]))
    column = st.lists(cells, min_size=count, max_size=count)
    odd = st.sampled_from([[[1]], {"a": [1]}, [{}], [1] * 5, [float("nan")] * count])
    fields = st.integers(0, 19).flatmap(lambda n: odd if n == 19 else column if n < 14 else cells)
    pack = draw(st.dictionaries(st.sampled_from([*FIELDS, "other"]), fields))
    style = draw(st.sampled_from([{}, {"indent": 1}, {"separators": (",", ":")}]))
    return json.dumps(pack, ensure_ascii=draw(st.booleans()), **style).encode(
        errors="surrogatepass"
    )


def reading(table):
    found = [table.origins.tolist(), table.unreadable]
    for column in table.columns.values():
        (codes, labels), flaws = column.keys
        values, number_flaws = column.numbers
        found += [[labels[code] for code in codes], flaws.tolist(), repr(list(column.cells))]
        found += [np.nan_to_num(values).tolist(), number_flaws.tolist()]
        found += [each.tolist() for each in column.times]
    return found


def decoded(messages, quickly):
    decoder = RecordDecoder(FIELDS)
    decoder._flat = quickly
    return decoder.decode(messages, np.zeros(len(messages), dtype=np.int64))


@pytest.mark.slow
@settings(max_examples=600)
@given(st.lists(packs(), max_size=3))
def test_both_ways_agree(messages):
    messages = [b'{"id": ["first"], "value": [1]}', *messages]

    assert reading(decoded(messages, True)) == reading(decoded(messages, False))


@settings(max_examples=600)
@given(
    st.lists(st.tuples(st.integers(0, 70), st.sampled_from(b'\\"[]{},:u0e.- \n\0\xff')), max_size=3)
)
def test_both_ways_agree_on_damaged_packs(changes):
    message = bytearray(
        rb'{"id": ["a\"b", "\u00e9", null], "value": [-1.5e3, 10, true], "at": "c"}'
    )
    for place, octet in changes:
        message[place] = octet
    messages = [b'{"id": ["first"]}', bytes(message)]

    assert reading(decoded(messages, True)) == reading(decoded(messages, False))


def test_ordinary_packs_take_the_quick_way():
    messages = [
        b'{"id": ["a", "b"], "value": 1}',
        b'{"id": "a", "value": [2, 3e0]}',
        b'{"value": []}',
    ]

    columns = decoded(messages, True).columns

    assert all(isinstance(column.cells, Spans) for column in columns.values())
    assert (columns["id"].keys[0].codes.tolist(), columns["id"].keys[0].labels) == (
        [0, 1, 0, 0],
        ["a", "b"],
    )
    assert columns["value"].numbers.values.tolist() == [1, 1, 2, 3]


@pytest.mark.parametrize("flawed", [b'["\xff"]', b'["a]', b"[1,]", b"[%s]" % (b"9" * 5_000)])
def test_a_flawed_pack_is_refused_alone(flawed):
    table = decoded([b'{"id": ["a"]}', b'{"id": %s}' % flawed], True)

    assert ([each.origin for each in table.unreadable], list(table.columns["id"].cells)) == (
        [1],
        ["a"],
    )


def test_a_long_plain_field_is_not_copied_for_every_row():
    pack = json.dumps({"id": "x" * 900, "value": [0] * 1_000}).encode()

    assert len(set(map(id, decoded([pack], True).columns["id"].cells))) == 1


def test_many_keys_are_told_apart():
    names = [f"k{i}" for i in np.random.default_rng(0).integers(30_000, size=100_000)]

    (codes, labels), _ = decoded([json.dumps({"id": names}).encode()], True).columns["id"].keys

    assert ([labels[code] for code in codes], labels) == (names, list(dict.fromkeys(names)))


def as_payloads(messages):
    data, table = Listed([Message(0, 0, None, each, ()) for each in messages]).columns()
    return Payloads(data, table[:, VALUE:])


@st.composite
def flat_objects(draw):
    names = st.sampled_from([*FIELDS, "other", "i", "idé", 'a"b'])
    cells = st.integers(0, 29).flatmap(lambda n: scalars if n else st.sampled_from([[1], {}]))
    style = draw(st.sampled_from([{}, {"indent": "\t"}, {"separators": (",", ":")}]))
    record = draw(st.dictionaries(names, cells, min_size=1))
    text = json.dumps(record, ensure_ascii=draw(st.booleans()), **style)
    return text.encode(errors="surrogatepass")


@pytest.mark.slow
@settings(max_examples=600)
@given(st.lists(flat_objects() | st.sampled_from([None, b"", b"7"]), min_size=1, max_size=2))
def test_single_objects_are_read_in_place_as_they_would_be_one_by_one(messages):
    assert reading(decoded(as_payloads(messages), True)) == reading(decoded(messages, True))


@pytest.mark.slow
@settings(max_examples=2_000)
@given(
    st.lists(
        st.tuples(
            st.integers(0, 200), st.integers(0, 2), st.sampled_from(b'\\"[]{},:u01eE+.- \n\0\xff')
        ),
        max_size=2,
    )
)
def test_a_damaged_object_is_never_read_in_place_as_something_else(changes):
    message = bytearray('{"id":"a\\"é", "x":null,"value":-10.5e+3,"at":true,"value":0}'.encode())
    for place, length, octet in changes:
        message[place % len(message) : place % len(message) + length] = [octet]
    messages = [bytes(message), b'{"id": "next"}']

    quick = decoded(as_payloads(messages), True)

    assert reading(quick) == reading(decoded(messages, True))
    assert changes or isinstance(quick.columns["id"].cells, Spans)
