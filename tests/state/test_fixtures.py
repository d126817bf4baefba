"""State that each release stored must open, and go on as if nothing had happened."""

import gzip
import json
import tomllib
from operator import itemgetter
from pathlib import Path

import pytest

from tools.deployment import command

FIXTURES = sorted(Path(__file__).parent.glob("format-*"))
LEARNED_DIFFERENTLY = {"format-1": {"watch-rates", "watch-buckets"}}
"""These go on from the baseline that was stored, which today's replay would not have learned."""


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.name)
def test_a_snapshot_evidence_and_unread_records_all_open(embedded, fixture):
    def unpacked(name):
        return gzip.decompress((fixture / f"{name}.gz").read_bytes())

    (embedded.directory / "state").mkdir()
    (embedded.directory / "state" / "log.sqlite3").write_bytes(unpacked("log.sqlite3"))
    whole = embedded.directory / "whole.jsonl"
    whole.write_bytes(unpacked("before.jsonl") + b"\n" + unpacked("after.jsonl"))
    families = (fixture / "families.toml").read_text()
    daemon = embedded.start(families)
    replayed = command("replay", daemon.config, whole, "--json").stdout.splitlines()
    expected = [made for made in map(json.loads, replayed) if made["family"] != "retired"]

    assert daemon.post("in", "9", Idempotency_Key="a").json()["duplicate"]
    daemon.post("in", unpacked("after.jsonl")).raise_for_status()

    decisions = daemon.wait_for(len(expected) + 2)
    assert [d["reason"] for d in decisions if d["family"] == "retired"] == ["operator"] * 2
    tested = sorted((d for d in decisions if d["family"] != "retired"), key=itemgetter("id"))
    for found, wanted in zip(tested, sorted(expected, key=itemgetter("id")), strict=True):
        if found["family"] in LEARNED_DIFFERENTLY.get(fixture.name, ()):
            assert found["id"] == wanted["id"]
            assert found["n"] == pytest.approx(wanted["n"], rel=0.05)
            continue
        assert found.pop("interval") == pytest.approx(wanted.pop("interval"))
        assert found == pytest.approx(wanted)
    assert len({d["family"] for d in decisions}) == len(tomllib.loads(families)["family"])
    assert len(daemon.listed("dead-letters")) == 2
