"""Input past a stated limit gets a refusal that names the limit."""

from contextlib import closing

import numpy as np
import pytest

from monitor import ConfigError, Family, Hypothesis, InputError
from monitor.ingest.expression import Expression
from monitor.ingest.records import RecordDecoder
from monitor.log.base import BackloggedError, Posted
from monitor.log.embedded import EmbeddedLog


def family(count=1, streams=2, **rules):
    z = {"test": "z", "sd": 1, "max_streams": streams}
    return Family("f", [Hypothesis(f"h{number}", **z) for number in range(count)], **rules)


@pytest.mark.parametrize(
    ("attempt", "limit"),
    [
        (lambda: Expression("a+" * 2_000 + "a"), "4,000"),
        (lambda: Expression("-" * 101 + "a"), "100"),
        (lambda: family(count=2_001), "2,000"),
        (lambda: family(streams=10_000_001), "10,000,000"),
        (lambda: family(max_instances=10_000_001), "10,000,000"),
        (lambda: family().observe(1, stream="x" * 1_001), "1,?000"),
    ],
)
def test_the_limit_is_named(attempt, limit):
    with pytest.raises((ConfigError, InputError), match=limit):
        attempt()


@pytest.mark.parametrize(
    ("record", "detail"),
    [
        pytest.param(b"[" + b"1," * 2**23 + b"1]", "16 MiB", id="large"),
        pytest.param(b'{"a":' * 100_000 + b"1" + b"}" * 100_000, "nested", id="deep"),
    ],
)
def test_a_monstrous_record_is_refused_and_its_neighbour_is_read(record, detail):
    table = RecordDecoder(["value"]).decode([record, b"1"], np.arange(2))

    assert [(each.origin, detail in each.detail) for each in table.unreadable] == [(0, True)]
    assert table.origins.tolist() == [1]


def test_a_flood_is_held_back_until_the_backlog_is_read(tmp_path):
    with closing(EmbeddedLog(tmp_path)) as log:
        log.append("in", [Posted(None, b"1" * 2**20)] * 129, None)

        with pytest.raises(BackloggedError):
            log.append("in", [Posted(None, b"1")], "key")

        log.commit([], {"in": 129})
        assert log.append("in", [Posted(None, b"1")], "key")
