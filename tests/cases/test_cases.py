"""Files that are hard to watch, from `init` or their own configuration through to the account."""

import gzip
import json
import re
from pathlib import Path

import pytest

from tools.deployment import command


def output(*arguments, **options):
    result = command(*arguments, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


def replay(case, directory):
    """The configuration that was used, and the alarms."""
    folder, data = Path(__file__).parent / case, directory / "input.csv"
    data.write_bytes(gzip.decompress((folder / "input.csv.gz").read_bytes()))
    if not (config := folder / "config.toml").exists():
        output("init", data, "-o", config := directory / "draft.toml")
    made = map(json.loads, output("replay", config, data, "--json").splitlines())
    return config, [d for d in made if d["decision"] == "reject"]


@pytest.mark.parametrize(
    "case", ["season-daylight-saving", "season-gap-of-five-hours", "season-weekends-in-hourly-data"]
)
def test_a_season_with_no_change_raises_nothing(tmp_path, case):
    assert replay(case, tmp_path)[1] == []


def test_mondays_have_their_own_baseline_in_a_week_of_business_days(tmp_path):
    config, alarms = replay("season-business-days", tmp_path)
    assert alarms == []

    with (data := tmp_path / "input.csv").open("a") as file:
        file.write("2026-01-05,900\n")
    monday = json.loads(output("replay", config, data, "--json"))

    assert monday["baseline"] == pytest.approx(400, rel=0.1)


def test_a_tripling_is_found_after_a_change_of_unit(tmp_path):
    _, alarms = replay("masking-after-a-change-of-unit", tmp_path)

    assert [a["time"][:16] for a in alarms] == ["2026-03-04T10:20", "2026-03-07T13:20"]


def test_a_nightly_job_raises_nothing_and_hides_no_incident(tmp_path):
    _, alarms = replay("masking-nightly-job", tmp_path)

    assert [(a["time"][:16], a["n"]) for a in alarms] == [("2026-03-10T12:30", 2_455)]


def test_a_fall_in_a_growing_level_is_told_as_a_fall(tmp_path):
    config, (alarm,) = replay("alert-says-rose-for-a-fall", tmp_path)

    account = output("explain", config, "--from", "-", input=json.dumps(alarm))

    assert alarm["time"][:10] == "2026-01-21"
    assert (alarm["estimate"], alarm["baseline"]) == pytest.approx((-200, 2_900), abs=20)
    assert re.search(r"fell.*2,70\d.*2,(89|90)\d", account, re.DOTALL), account
    assert "rose" not in account
