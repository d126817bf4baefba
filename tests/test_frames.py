"""`monitor.replay`, on both libraries."""

import json
import subprocess
import sys
from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest

import monitor
from tests.cli.test_order import LEARNED, WATCH, csv, rows_for
from tools.deployment import command

ROWS = rows_for(3_000)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(params=[pd, pl], ids=["pandas", "polars"])
def library(request):
    return request.param


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "c.toml").write_text(text)
        return tmp_path / "c.toml"

    return save


def columns_of(rows):
    days, wards, values = map(list, zip(*rows, strict=True))
    return {
        "day": np.array(days, "datetime64[ms]"),
        "ward": wards,
        "value": np.array(values, float),
    }


def alarms(decisions):
    rows = zip(decisions["decision"], decisions["stream"], decisions["time"], strict=True)
    return [(stream, str(time.date())) for kind, stream, time in rows if kind == "reject"]


def test_a_frame_gives_the_commands_decisions_as_a_frame(library, saved):
    rows = [
        (day, ward, np.nan if n % 50 == 0 else v) for n, (day, ward, v) in enumerate(ROWS[::-1])
    ]

    found = library.DataFrame(monitor.replay(saved(LEARNED), library.DataFrame(columns_of(rows))))

    output = command("replay", saved(LEARNED), "-", "--json", input=csv(rows).replace("nan", ""))
    expected = list(map(json.loads, output.stdout.splitlines()))
    for name in ("id", "stream", "n", "p_value", "baseline"):
        assert list(found[name]) == [decision[name] for decision in expected]
    assert list(found["labels.ward"]) == list(found["stream"])
    assert ("B", "2025-12-03") in alarms(found)


def test_no_decisions_still_make_a_frame_with_its_columns(library, saved):
    found = library.DataFrame(monitor.replay(saved(WATCH), library.DataFrame(columns_of(ROWS[:9]))))

    assert (len(found), {"id", "time", "labels.ward"} <= set(found.columns)) == (0, True)


BASE = columns_of(ROWS[-360:])
DAYS = pd.to_datetime(BASE["day"])
FORMS = {
    "index": lambda: pd.DataFrame(BASE).set_index(["day", "ward"]),
    "nullable": lambda: pd.DataFrame(BASE).convert_dtypes().shift(1),
    "arrow": lambda: pd.DataFrame(BASE).convert_dtypes(dtype_backend="pyarrow"),
    "category": lambda: pd.DataFrame(BASE).astype({"ward": "category", "value": "float32"}),
    "period": lambda: pd.DataFrame(BASE | {"day": DAYS.to_period("D")}),
    "zone": lambda: pd.DataFrame(BASE | {"day": DAYS.tz_localize("UTC").tz_convert("Etc/GMT+5")}),
    "text": lambda: pd.DataFrame(BASE | {"day": DAYS.strftime("%d/%m/%Y")}).astype(str),
    "headers": lambda: pd.DataFrame(BASE).rename(columns=str.upper),
    "duration": lambda: pd.DataFrame(BASE | {"value": pd.to_timedelta(BASE["value"], "s")}),
    "lazy": lambda: pl.LazyFrame(BASE).cast({"day": pl.Date, "ward": pl.Categorical}),
    "null": lambda: pl.DataFrame(BASE).cast({"value": pl.Decimal(9, 1)}).shift(1),
    "seconds": lambda: pl.DataFrame(BASE | {"value": [timedelta(0, v) for v in BASE["value"]]}),
}


@pytest.mark.parametrize("form", FORMS)
def test_columns_of_any_type_are_read_alike(saved, form):
    assert alarms(monitor.replay(saved(WATCH), FORMS[form]())) == [("B", "2025-12-03")]


def test_a_time_in_two_columns_and_a_whole_number_key_that_became_a_float(saved):
    config = WATCH.replace('time = "day"', 'time = "{year}-W{week}"').replace('"day"', '"week"')
    frame = pd.DataFrame({"year": 2024.0, "week": [32, 33], "ward": 7.0, "value": [20, 90]})

    assert alarms(monitor.replay(saved(config), frame)) == [("7", "2024-08-12")]


def test_refused_rows_are_named_by_position_and_the_rest_are_used(library, saved):
    values = BASE["value"].copy()
    values[[3, 8]] = np.inf, -1

    with pytest.warns(UserWarning, match=r"2 rows could not.*\n.*row 3: .*finite.*\n.*row 8: "):
        found = monitor.replay(saved(WATCH), library.DataFrame(BASE | {"value": values}))

    assert alarms(found) == [("B", "2025-12-03")]


@pytest.mark.parametrize(
    ("change", "doubt"),
    [
        (lambda frame: frame[:9], "3 streams never finished warming up"),
        (lambda frame: frame[:0], "no rows"),
        (lambda frame: frame.assign(value=None), "no row had a value"),
    ],
)
def test_silence_that_proves_nothing_gets_a_warning(saved, change, doubt):
    with pytest.warns(UserWarning, match=doubt):
        monitor.replay(saved(LEARNED), change(pd.DataFrame(BASE)))


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (pd.DataFrame(BASE).rename(columns={"value": "valeu"}), 'the frame: .*"value"'),
        (pd.DataFrame(BASE | {"day": "01/02/2026"}), "row 0: .*either order. Convert the column"),
        (pd.Series([1.0]), "must be a pandas or polars DataFrame, not Series"),
        ({"topik": pd.DataFrame(BASE)}, 'topic "topik" is unknown'),
    ],
)
def test_a_frame_that_cannot_be_read_is_a_clear_error(saved, frame, message):
    with pytest.raises(monitor.InputError, match=message):
        monitor.replay(saved(WATCH), frame)


def test_each_topic_takes_its_own_frame(saved):
    config = saved(WATCH + WATCH.replace("TOPIC", "more").replace("wards", "others"))

    found = monitor.replay(config, {"TOPIC": pd.DataFrame(BASE)[:9], "more": pl.DataFrame(BASE)})

    assert found["family"] == ["others"] * 2
    with pytest.raises(monitor.InputError, match="Say which one"):
        monitor.replay(config, pd.DataFrame(BASE))


def test_neither_library_is_imported():
    code = (
        "import monitor, sys; monitor.replay; sys.exit(bool({'pandas', 'polars'} & {*sys.modules}))"
    )

    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
