import json
import tomllib
from datetime import datetime, timedelta

import numpy as np
import pytest

from tools.deployment import command

START = datetime.fromisoformat("2025-01-13")


def weekly_counts(random):
    yield "Weekly report\n\nWeek;District ID;Cases;Note"
    for week in range(200):
        for district in (1, 2):
            cases = random.poisson(40 if (week, district) == (180, 2) else 3)
            yield f"{START + timedelta(weeks=week):%d/%m/%Y};{district};{cases};ok"


def wide_metrics(random):
    yield "ts,cpu load,error-rate"
    for step in range(1_000):
        load = random.normal(50 + 30 * (step == 900))
        yield f"{1_700_000_000 + 300 * step},{load:.2f},{random.random():.3f}"


def nested_rates(random):
    for step in range(400):
        yield json.dumps(
            {
                "tags": {"host": "ab"[step % 2]},
                "requests": 1_000,
                "failed": int(random.binomial(1_000, 0.2 if step == 390 else 0.01)),
            }
        )


def raw_events(random):
    yield "reported,region"
    hours = np.sort(np.append(random.uniform(0, 24 * 300, 2_000), np.full(40, 24 * 280 + 1)))
    for hour in hours:
        region = "north" if hour % 1 == 0 else random.choice(["north", "south"])
        yield f"{START + timedelta(hours=hour):%Y-%m-%d %H:%M:%S},{region}"


@pytest.mark.parametrize(
    ("rows", "family", "hypothesis", "alarm"),
    [
        (
            weekly_counts,
            {"by": "District ID", "period": 52, "season": [52.18]},
            {"test": "poisson"},
            "2",
        ),
        (
            wide_metrics,
            {"time": "ts", "season": [288]},
            {"test": "t", "value": "`cpu load`"},
            "cpu load",
        ),
        (nested_rates, {"by": "tags.host"}, {"test": "binomial", "trials": "requests"}, "a"),
        (raw_events, {"by": "region", "time": "reported"}, {"bucket": "day"}, "north"),
    ],
)
def test_the_draft_runs_and_finds_the_planted_change(tmp_path, rows, family, hypothesis, alarm):
    (data := tmp_path / "my data.txt").write_text("\n".join(rows(np.random.default_rng(0))))

    drafted = command("init", data, "-o", config := tmp_path / "draft.toml")
    replayed = command("replay", config, data, "--json")

    assert (drafted.returncode, replayed.returncode) == (0, 0), drafted.stderr + replayed.stderr
    (written,) = tomllib.loads(config.read_text())["family"]
    assert written.items() >= family.items()
    assert written["hypothesis"][0].items() >= hypothesis.items()
    made = [json.loads(line) for line in replayed.stdout.splitlines()]
    assert [d["stream"] or d["hypothesis"] for d in made if d["decision"] == "reject"] == [alarm]


def test_a_row_of_group_titles_and_stray_spaces_change_no_draft(tmp_path):
    rows = [f"2026-01-{day:02},{shop},{day % 5}" for day in range(1, 29) for shop in "ab"]
    (tidy := tmp_path / "data.csv").write_text("\n".join(["day,shop,cases", *rows]))
    rows[0] = rows[0].replace(",a,", ",a ,")
    (untidy := tmp_path / "data.txt").write_text(
        "\n".join(["Where,,What", "day,shop,cases", *rows])
    )

    assert command("init", untidy).stdout == command("init", tidy).stdout != ""


def test_an_existing_file_is_never_overwritten(tmp_path):
    (data := tmp_path / "data.csv").write_text("value\n1.5\n2\n")

    result = command("init", data, "-o", data)

    assert (result.returncode, data.read_text()) == (2, "value\n1.5\n2\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no rows"),
        ("1,2\n3,4\n", "no header"),
        ("a\nx\ny\n", "nothing to watch"),
    ],
)
def test_a_sample_with_nothing_to_use_says_so(tmp_path, text, message):
    (data := tmp_path / "data.csv").write_text(text)

    result = command("init", data)

    assert (result.returncode, message in result.stderr) == (1, True)
