"""Seeded mutations of good input. FUZZ_CASES sets how many each parser gets."""

import io
import os
import random
from contextlib import suppress

import numpy as np
import pytest

from monitor.cache import shared_calibrator
from monitor.config.load import load, plan
from monitor.engine.machines import machine_for
from monitor.errors import ConfigError, InputError
from monitor.ingest.expression import Expression
from monitor.ingest.extract import Extractor
from monitor.ingest.files.options import FileOptions
from monitor.ingest.files.reader import read_batches
from monitor.ingest.records import RecordDecoder
from monitor.ingest.table import SOUND, Column, Table

CASES = int(os.environ.get("FUZZ_CASES", 500))
CONFIG = """
[[family]]
name = "levels"
topic = "in"
test = "t"
by = "host"
max_streams = 50
each = "tags.site"
time = "at"
id = "serial"
renew = "per-round"

[[family]]
name = "events"
procedure = "watch"
period = 100
topic = "in"
test = "poisson"
value = "abs(round(value))"
where = "host != 'skip'"
time = "at"
sequence = "serial"
"""
GOOD = b'{"host": "a", "tags": {"site": "x"}, "value": 1.5, "at": 1700000000, "serial": 1}'
RECORDS = [
    GOOD,
    b"[" + GOOD + b", " + GOOD + b"]",
    GOOD + b"\n" + GOOD,
    GOOD.replace(b"1.5", b'[1, null, "2"]').replace(b'"a"', b'["a", "b", 3]'),
    GOOD.replace(b"1700000000", b'"2026-01-05T00:00:00+01:00"').replace(b": 1}", b': "x1"}'),
]
FILES = [
    *RECORDS,
    b'host,tags.site,value,at,serial\na,x,1.5,2026-01-05,1\n"b\n",x,-2e3,2026-W02,2\n',
    b"sep=;\r\nhost;tags.site;value;at;serial\r\na;x;1.234,5;25.01.2026 10:30;1\r\n",
    "host\ttags.site\tvalue\tat\tserial\na\tx\t5%\t1/25/2026\t1\n".encode("utf-16"),
]
EXPRESSIONS = [
    b"max(abs(-a), sqrt(b)) + log(1 + a) ** 2 // 3 % b",
    b"0 if missing(`odd name`) else a.b < 2 <= b and not c in ['x', 1] or c == \"y\"",
]
SPLICES = [
    *(bytes([byte]) for byte in b"{}[]()\"'`,;:.\\-+*/%#eE09 \t\r\n\x00\x7f\xff"),
    *(b"null", b"true", b"NaN", b"-Infinity", b"1e999", b"1e308", b"1e-400", b"-0", b'""', b"{}"),
    *(b"\\ud800", b"\\u0000", b"\xef\xbb\xbf", b"\xed\xa0\x80", b"\x1f\x8b", b"PK\x03\x04"),
    *("²".encode(), "٣".encode(), "\u2028".encode(), b"9" * 19, b"9" * 400, b"9" * 5_000),
    *(b"[" * 2_000, b"(" * 300, b"-" * 3_000, b"0001-01-01T00:00:00+23:59", b"9999-W53"),
    *(b"9999-12-31T23:59:59-23:59", b"9223372036854775808", b"-9223372036854775809", b"1j"),
    *(b" if ", b" not ", b" in ", b"lambda", b"None", b"**", b"f'{a}'", b"b''", b"min()"),
]


def mutations(samples):
    chance = random.Random(0)
    for _ in range(CASES):
        data = chance.choice(samples)
        for _ in range(chance.choice([1, 1, 1, 2, 4])):
            start = chance.randrange(len(data) + 1)
            if chance.random() < 0.5:  # Replace a whole value, which more often stays readable.
                start = max(data.rfind(mark, 0, start) for mark in b" ,;") + 1
                ends = (data.find(mark, start) for mark in b",;})\n")
                end = min((at for at in ends if at >= 0), default=len(data))
            else:
                end = start + chance.choice([0, 0, 1, 3, 20])
            splice = chance.choice([*SPLICES, b"", data[end : end + 15]])
            quote = b'"' * (chance.random() < 0.2)
            data = data[:start] + quote + splice + quote + data[end:]
        yield data


class Reader:
    def __init__(self, path):
        path.write_text(CONFIG)
        config = load(path)
        self.fields, self._plans = config.topics["in"], plan(config, shared_calibrator())
        self.decoder = RecordDecoder(self.fields)
        self._extractor = Extractor("in", config.families, self._plans)

    def test(self, table):
        """Put the table through its families, and give the messages that were refused."""
        extracted = self._extractor.extract(table)
        for name, observations in extracted.observations.items():
            assert np.isfinite(observations.values).all()
            for decision in machine_for(self._plans[name]).feed(observations)[0]:
                decision.to_json().encode()
        return {refusal.origin for refusal in extracted.refusals}


@pytest.fixture
def reader(tmp_path):
    return Reader(tmp_path / "fuzz.toml")


def check_record(reader, record):
    table = reader.decoder.decode([GOOD, record, GOOD], np.arange(3))

    assert reader.test(table) <= {1}
    assert np.bincount(table.origins)[[0, 2]].tolist() == [1, 1]


def check_file(reader, content):
    with suppress(InputError, ConfigError):
        for batch in read_batches("f", io.BytesIO(content), reader.fields, FileOptions()):
            batch.messages()
            reader.test(batch.table(reader.decoder))


def check_expression(reader, text):
    cells = [1, -2.5, 0, "x", "3", None, 1e308, True, [1]]
    with suppress(ConfigError):
        expression = Expression(text.decode(errors="replace"))
        columns, rows = {name: Column(cells) for name in expression.fields}, np.arange(len(cells))
        values, flaws = expression.evaluate(Table(columns, rows, rows))
        assert np.isfinite(values[flaws == SOUND]).all()


@pytest.mark.parametrize(
    ("check", "samples"),
    [(check_record, RECORDS), (check_file, FILES), (check_expression, EXPRESSIONS)],
)
def test_any_input_is_used_or_refused_with_our_own_error(reader, check, samples):
    failures = {}
    for data in mutations(samples):
        try:
            check(reader, data)
        except Exception as error:
            failures.setdefault(repr(error)[:60], data[:300])

    assert failures == {}
