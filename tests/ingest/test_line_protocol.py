import json
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.ingest.envelopes import UNWRAPPERS
from monitor.ingest.line_protocol import Metric, is_line_protocol, read_metrics
from monitor.ingest.records import RecordDecoder
from tests.support.wards import OUTBREAK, WARDS

NOON = 1767268800000000000


def decode(messages, fields, envelope=None):
    decoder = RecordDecoder(fields, UNWRAPPERS.get(envelope))
    table = decoder.decode([m.encode() for m in messages], np.zeros(len(messages), dtype=np.int64))
    rows = list(zip(*(table.columns[name].cells for name in fields), strict=True))
    return rows, [refusal.detail for refusal in table.unreadable]


@pytest.mark.parametrize(
    ("line", "metric"),
    [
        (r"a\=b v=1", (r"a\=b", {}, {"v": 1.0}, None)),
        ("cpu idle=9.5", ("cpu", {}, {"idle": 9.5}, None)),
        (
            f"cpu,host=a,n=007 a=-1i,b=2u,c=1e3,d=.5,e=T,f=false {NOON}\r\n",
            (
                "cpu",
                {"host": "a", "n": "007"},
                {"a": -1, "b": 2, "c": 1000.0, "d": 0.5, "e": True, "f": False},
                NOON,
            ),
        ),
        (
            r"my\ disk\,1,mount\ point=C:\data\ 2,k=a\=b free\ %=1 -5",
            ("my disk,1", {"mount point": r"C:\data 2", "k": "a=b"}, {"free %": 1.0}, -5),
        ),
        (
            'log text="a \\"b\\", c=1 \\\\\nd",n=1i 7',
            ("log", {}, {"text": 'a "b", c=1 \\\nd', "n": 1}, 7),
        ),
        ('# DML\n\n  température,lieu="é" v="" 1', ("température", {"lieu": '"é"'}, {"v": ""}, 1)),
    ],
)
def test_a_line_is_read_as_written(line, metric):
    assert (is_line_protocol(line), list(read_metrics(line))) == (True, [metric])


@pytest.mark.parametrize(
    "line",
    ["cpu", "cpu,host=a 5", "cpu a=", "cpu a=1,", "cpu a=1 b=2", 'cpu a="x', "cpu,host= a=1"],
)
def test_a_malformed_line_is_refused(line):
    with pytest.raises(ValueError, match="on its line 2, it is not of the form"):
        list(read_metrics(f"cpu a=1\n{line}"))


@pytest.mark.parametrize("value", ["high", "NaN", "1.5i", "-1u", "1_000", "0x10"])
def test_a_value_of_no_type_is_refused(value):
    with pytest.raises(ValueError, match=f"field 'a' is '{value}'"):
        list(read_metrics(f"cpu a={value}"))


@pytest.mark.parametrize(
    "line", ["time,host,value", "1.5", '{"a": "b c=1"}', '"a b=1"', "date,cases (n=5)", "a;b;c"]
)
def test_other_formats_are_not_taken_for_it(line):
    assert not is_line_protocol(line)


names = st.text('ab ,="\\é', min_size=1).filter(lambda name: not name.endswith("\\"))
values = st.booleans() | st.integers(-(2**63), 2**63 - 1) | st.text() | st.floats(-1e300, 1e300)


@given(names, st.dictionaries(names, names), st.dictionaries(names, values, min_size=1))
def test_whatever_is_written_by_telegrafs_rules_is_read_back(name, tags, fields):
    def escaped(text, special=",= "):
        return re.sub(f"([{special}])", r"\\\1", text)

    def written(value):
        if isinstance(value, str):
            return '"' + escaped(value, r'"\\') + '"'
        return f"{value}i" if type(value) is int else str(value)

    line = escaped(name, ", ") + "".join(f",{escaped(k)}={escaped(v)}" for k, v in tags.items())
    line += " " + ",".join(f"{escaped(k)}={written(v)}" for k, v in fields.items()) + " 12\n"

    assert list(read_metrics(line * 2)) == [Metric(name, tags, fields, 12)] * 2


@pytest.mark.parametrize("envelope", [None, "telegraf"])
def test_a_message_gives_the_fields_that_telegrafs_json_gives(envelope):
    fields = ["name", "host", "idle", "timestamp", "tags.name", "fields.idle"]
    tags = {"host": "a", "name": "sda"}
    metric = {"name": "cpu", "tags": tags, "fields": {"idle": 9.5}, "timestamp": NOON}

    found = decode([f"cpu,host=a,name=sda idle=9.5 {NOON}\n" * 2], fields, envelope)

    assert found == decode([json.dumps(metric)] * 2, fields, "telegraf")
    assert found[0][0] == ("cpu", "a", 9.5, NOON, "sda", 9.5)


def test_one_bad_line_refuses_its_whole_message_and_no_other():
    rows, (detail,) = decode(["cpu v=1 1\ncpu v=x 2", "cpu v=3 3"], ["v"])

    assert (rows, "on its line 2, field 'v' is 'x'" in detail) == ([(3.0,)], True)


def test_a_line_with_no_timestamp_is_a_metric_only_on_a_telegraf_topic():
    assert decode(["failed code=5"], ["code"], "telegraf") == ([(5.0,)], [])
    assert 'set envelope = "telegraf"' in decode(["failed code=5"], ["code"])[1][0]


def test_the_daemon_reads_it_from_kafka(on_kafka):
    on_kafka.create_topic(on_kafka.topic)
    daemon = on_kafka.start(WARDS)

    on_kafka.produce([f"cases,ward=A\\ 1 value={each}i {NOON}\n".encode() for each in OUTBREAK])

    assert [(d["stream"], d["n"]) for d in daemon.wait_for(1)] == [("A 1", 2)]
