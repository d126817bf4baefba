import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.errors import ConfigError
from monitor.ingest.expression import Expression
from monitor.ingest.table import MALFORMED, MISSING, NON_FINITE, Column, Table

FLAWS = {MISSING: "missing", NON_FINITE: "non-finite", MALFORMED: "malformed"}
RECORD = {
    "a": 6,
    "b": "1.5",
    "zero": 0,
    "ok": "TRUE",
    "region": "north",
    "home": "north",
    "nothing": None,
    "huge": "inf",
    "response time": 2,
    "error-rate": 0.25,
    "class": 4,
    "fields.cpu": 9,
}


def evaluate(text, record=RECORD):
    expression = Expression(text)
    columns = {name: Column([record.get(name)]) for name in expression.fields}
    values, flaws = expression.evaluate(Table(columns, np.zeros(1, int), np.zeros(1, int)))
    return FLAWS.get(flaws[0], values[0])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a - (b + 0.5) / 2 * 3", 3),
        ("-a ** 2 // 5 % 3", 1),
        ("max(abs(-a), sqrt(49)) + log(exp(1))", 8),
        ("1 < b <= 2 and not zero", 1),
        ("ok == true", 1),
        ("region == 'north' and 'm' < region", 1),
        ("region not in ['south', 'east'] and a in (5, 6)", 1),
        ("region == home and a != b", 1),
        ("region == '`a`'", 0),
        ("a if region == 'south' else b", 1.5),
        ("response time", 2),
        ("class", 4),
        ("`error-rate` * `class` + fields.cpu", 10),
        ("nothing + 1", "missing"),
        ("0 if missing(nothing) else nothing", 0),
        ("a / zero", "non-finite"),
        ("1 / (1 / zero)", "non-finite"),
        ("9 ** 9 ** 9", "non-finite"),
        ("huge", "non-finite"),
        ("region + nothing", "malformed"),
        ("a > 0 or region > 0", 1),
        ("zero and nothing", 0),
        ("a and nothing", "missing"),
    ],
)
def test_meaning(text, expected):
    assert evaluate(text) == expected


@given(st.lists(st.integers(-(10**9), 10**9), min_size=3, max_size=3))
def test_decimals_add_up_as_on_paper(cents):
    record = dict(zip("abc", (amount / 100 for amount in cents), strict=True))

    assert evaluate("a - 2 * b + c", record) == (cents[0] - 2 * cents[1] + cents[2]) / 100


def test_large_whole_numbers_are_not_rounded():
    assert evaluate("a - b", {"a": 1_700_000_000_000_003, "b": 1_700_000_000_000_000}) == 3


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').getcwd()",
        "().__class__",
        "a[0]",
        "open('x')",
        "lambda: 1",
        "[x for x in a]",
        "f'{a}'",
        "(a := 1)",
        "'text' * 9",
        "a is None",
        "a << 2",
        "a = 1",
        "1) + (2",
        "1e999",
        "",
        "min(a)",
        "a" + " + a" * 200,
        "(" * 500 + "a" + ")" * 500,
        "a" * 5_000,
    ],
)
def test_anything_off_the_allow_list_is_refused(text):
    with pytest.raises(ConfigError):
        Expression(text)
