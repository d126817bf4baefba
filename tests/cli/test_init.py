import json
import tomllib
from datetime import datetime, timedelta

import numpy as np
import pytest

from monitor.draft.rhythm import is_bursty
from tests.support import drafting
from tools import streams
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
            {"by": "District ID", "budget": "0.05 per year", "step": "week", "season": ["year"]},
            {"test": "poisson"},
            "2",
        ),
        (
            wide_metrics,
            {"time": "ts", "step": "5m", "season": ["day"]},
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
    raised = [d["stream"] or d["hypothesis"] for d in made if d["decision"] == "reject"]
    strongest = max(made, key=lambda d: d["statistic"])
    assert (strongest["stream"] or strongest["hypothesis"]) == alarm
    assert strongest["n"] >= 180
    assert len(raised) <= 2, "a draft's budget allows a false alarm in a sample of years"


def draft_of(directory, values, hours=None, by_stream=False):
    """`values` has a row for each stream, and a column for each hour."""
    hours = range(values.shape[1]) if hours is None else hours
    rows = [
        f"{START + timedelta(hours=float(hour)):%Y-%m-%dT%H:%M:%S},host{stream},{value:.3f}"
        for stream, own in enumerate(values)
        for hour, value in zip(hours, own, strict=True)
    ]
    rows = rows if by_stream else sorted(rows)
    (data := directory / "data.csv").write_text("\n".join(["time,host,load", *rows]))
    return drafting.drafted(data).family


def hourly_load():
    return streams.levels(np.random.default_rng(0), (3, 6 * 168), swing=3)


@pytest.mark.parametrize(("dip", "season"), [(0, ["day"]), (5, ["day", "week"])])
def test_a_weekly_cycle_is_drafted_only_if_the_sample_shows_one(tmp_path, dip, season):
    load = hourly_load()
    load[:, np.arange(load.shape[1]) // 24 % 7 >= 5] -= dip

    assert draft_of(tmp_path, load)["season"] == season


@pytest.mark.parametrize(("burst", "budget"), [(0, "0.5 per year"), (20, "3 per month")])
def test_bursty_streams_get_a_looser_budget(tmp_path, burst, budget):
    load = hourly_load()
    load += burst * (np.random.default_rng(1).random(load.shape) < 0.03)

    assert draft_of(tmp_path, load)["budget"] == budget


@pytest.mark.parametrize("mean", [0.5, 2, 3, 30])
def test_poisson_counts_are_not_bursty(mean):
    counts = streams.counts(np.random.default_rng(0), (50, 1_000), mean)

    assert not is_bursty(counts.ravel(), np.repeat(np.arange(50), 1_000), None)


@pytest.mark.parametrize(
    ("pair", "step"),
    [((100, 103), "hour"), ((100, 100), None), ((100, 100.1), None), ((101, 100), "hour")],
    ids=["gap", "a clock put back", "extra row", "disorder"],
)
def test_a_step_is_drafted_only_if_it_would_lose_no_row(tmp_path, pair, step):
    load = hourly_load()
    hours = [*range(100), *pair, *range(104, load.shape[1] + 2)]

    assert draft_of(tmp_path, load, hours, by_stream=True).get("step") == step


def test_the_order_of_the_rows_changes_no_draft(tmp_path):
    load = hourly_load()

    assert draft_of(tmp_path, load, by_stream=True) == draft_of(tmp_path, load)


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
