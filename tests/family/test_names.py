import json
from hashlib import sha256

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor import ConfigError, Family, Hypothesis, InputError
from monitor.alerts.labels import stream_labels
from monitor.config.load import load
from monitor.family.design import Design
from monitor.family.names import joined, labels_of
from monitor.family.observations import Keys
from tools.deployment import command

FAMILY = """
[[family]]
name = "f"
topic = "TOPIC"
test = "z"
sd = 1
by = ["state", "age"]
max_streams = 9
"""
FIELDS = ("a", "b", "c")


@given(st.lists(st.tuples(*[st.text("x/\\\n", min_size=1, max_size=3)] * 3), min_size=1))
def test_a_name_gives_back_its_values(rows):
    codes = np.arange(len(rows), dtype=np.int32)

    names = joined([Keys(codes, column) for column in zip(*rows, strict=True)])

    found = [labels_of(FIELDS, names.labels[code]) for code in names.codes]
    assert found == [dict(zip(FIELDS, row, strict=True)) for row in rows]


@pytest.mark.parametrize("rules", [{}, {"procedure": "watch", "period": 10}])
def test_python_takes_fields_and_keeps_them_in_a_snapshot(rules):
    slow = Hypothesis("h", test="z", sd=1, by=["verb", "path"], max_streams=3)
    family = Family.restore(Family("f", [slow], **rules).snapshot())

    (found,) = family.observe([0, 30], stream={"path": ["/a", "/a/b"], "verb": "GET"})

    assert (found.stream, found.labels) == ("GET//a/b", {"verb": "GET", "path": "/a/b"})
    assert found in {found}
    with pytest.raises(InputError, match="fields of `by`"):
        family.observe(0, stream={"verb": "GET"})


def test_a_lone_field_is_no_part_of_a_design_and_several_are():
    def design(by):
        return Design(name="f", hypotheses=[Hypothesis("h", test="t", by=by, max_streams=2)])

    released = b'{"hypotheses":[{"max_streams":2,"name":"h","test":"t"}],"name":"f"}'

    assert design("host").fingerprint == sha256(released).hexdigest()[:32]
    assert design(["host"]).changes_from(Design.decode(released)) == []
    assert design(["host", "zone"]).changes_from(design("host")) == ['by of "h"']
    assert design(["a", "b"]).fingerprint != design(["b", "a"]).fingerprint


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"age"', '"state"', "each of its fields once"),
        ("max_streams = 9", "", "most combinations"),
        ("sd = 1", 'sd = 1\nblank = " "', "must be a name"),
    ],
)
def test_bad_keys_are_refused(tmp_path, old, new, message):
    (path := tmp_path / "c.toml").write_text(FAMILY.replace(old, new))

    with pytest.raises(ConfigError, match=message):
        load(path)


def test_replay_refuses_a_blank_key_and_warns_of_two_spellings(tmp_path):
    (path := tmp_path / "c.toml").write_text(FAMILY)
    rows = "state,age,value\nNew York,5,0\nnew  york,5,0\nOhio,,0\n"

    result = command("replay", path, "-", input=rows)

    assert 'line 4: "age" is missing' in result.stderr
    assert 'set blank = "unknown"' in result.stderr
    assert "\"new  york/5\": its name differs from 'New York/5'" in result.stderr


def test_the_daemon_labels_its_decisions(embedded):
    daemon = embedded.start(FAMILY + 'blank = "unknown"')

    daemon.post(embedded.topic, json.dumps({"state": "a/b", "value": 30}))

    (found,) = daemon.wait_for(1)
    assert found["stream"] == "a\\/b/unknown"
    assert found["labels"] == {"state": "a/b", "age": "unknown"}


def test_fields_become_labels_that_alertmanager_accepts():
    fields = ["tags.host", "tags_host", "family", "5xx", "__name__", "zone"]

    assert list(stream_labels(dict.fromkeys(fields, "x"), {"family"})) == [
        *("tags_host", "exported_tags_host", "exported_family"),
        *("exported_5xx", "exported___name__", "zone"),
    ]
