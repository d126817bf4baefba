"""Dates across the top, saved queries, line protocol and Parquet."""

import io
import json
import sys
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import pyarrow
import pytest
from pyarrow import parquet

from monitor.errors import InputError
from tests.support.files import rows

FIELDS = {"time": "time", "label": "key", "value": "number"}
DAYS = ["2026-01-05", "2026-01-12", "2026-01-19"]
VALUES = {"a": [1.5, 2, 3], "b": [4, None, 6]}
ROWS = [(day, name, v) for name, own in VALUES.items() for day, v in zip(DAYS, own, strict=True)]
EPOCHS = [datetime.fromisoformat(day).replace(tzinfo=UTC).timestamp() for day in DAYS]
SERIES = [
    {
        "metric": {"label": name, "note": 'a "], {'},
        "values": [[at, str(v or "NaN")] for at, v in zip(EPOCHS, own, strict=True)],
    }
    for name, own in VALUES.items()
]
RANGE = {"status": "success", "data": {"resultType": "matrix", "result": SERIES}}


def across(*dates):
    return f"label,Lat,{','.join(dates)},Total\na,50.1,1.5,2,3,6.5\nb,-3,4,,6,10\n"


def in_parquet(**columns):
    parquet.write_table(pyarrow.table(columns), saved := io.BytesIO(), row_group_size=4)
    return saved.getvalue()


TIMES, LABELS, NUMBERS = map(list, zip(*ROWS, strict=True))
FORMS = {
    "dates across": across(*DAYS),
    "under a title": "Cases year=2026\n\n" + across(*DAYS),
    "American dates across": across("1/5/26", "1/12/26", "1/19/26"),
    "dates across as R writes them": across("X1.5.26", "X1.12.26", "X1.19.26"),
    "dates across with a prefix": across(*(f"cases_{day.replace('-', '_')}" for day in DAYS)),
    "weeks across": across("2026-KW02", "2026-KW03", "2026-KW04"),
    "a range query": json.dumps(RANGE),
    "a range query through jq": json.dumps(RANGE, indent=2, sort_keys=True),
    "a range query with its keys reversed": json.dumps(
        {"data": {"result": [{"values": s["values"], "metric": s["metric"]} for s in SERIES]}}
    ),
    "promtool": json.dumps(SERIES),
    "line protocol": "# Comment\n"
    + "".join(
        f"m,label={name} {f'value={value}' if value else 'other=1i'},time={at:.0f}i {at:.0f}\n"
        for (_, name, value), at in zip(ROWS, EPOCHS * 2, strict=True)
    ),
    "Parquet": in_parquet(Time=list(map(date.fromisoformat, TIMES)), label=LABELS, value=NUMBERS),
    "Parquet from a data frame": in_parquet(
        time=pyarrow.array(map(int, EPOCHS * 2), pyarrow.timestamp("s", "Asia/Tokyo")).cast(
            pyarrow.timestamp("ns", "Asia/Tokyo")
        ),
        label=pyarrow.array(LABELS).dictionary_encode(),
        value=[number or float("nan") for number in NUMBERS],
        unread=[[1, 2]] * 6,
    ),
    "Parquet with decimals and bytes": in_parquet(
        time=TIMES,
        label=[label.encode() for label in LABELS],
        value=[number and Decimal(number) for number in NUMBERS],
    ),
    "Parquet with durations": in_parquet(
        time=TIMES, label=LABELS, value=[n and timedelta(seconds=n) for n in NUMBERS]
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_long_tables_rows(form):
    assert rows(FORMS[form], FIELDS) == ROWS


def test_dates_across_the_top_are_the_same_with_wide():
    assert rows(across(*DAYS), FIELDS, wide=True) == ROWS


def test_streams_whose_names_look_like_years_are_still_streams():
    found = rows(f"time,2001,2002,2003\n{DAYS[0]},4,5,6\n", FIELDS, wide=True)

    assert found == [(DAYS[0], "2001", 4), (DAYS[0], "2002", 5), (DAYS[0], "2003", 6)]


def test_a_template_says_what_the_numbers_across_the_top_count():
    fields = {"week {time}": "time", "label": "key", "value": "number"}

    assert rows(across("2026_02", "2026_03", "2026_04"), fields) == ROWS


def test_a_list_of_cases_with_many_dates_is_not_taken_for_dates_across():
    data = "onset,seen,sent,label\n" + "2026-01-05,2026-01-06,2026-01-07,a\n" * 3

    with pytest.raises(InputError, match='no column "time"'):
        rows(data, FIELDS)


def test_a_parquet_struct_has_dotted_names():
    data = in_parquet(tags=[{"host": "a", "rack": 1}, None], value=[True, False])

    assert rows(data, {"tags.host": "key", "value": "number"}) == [("a", 1), (None, 0)]


def test_parquet_without_pyarrow_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)

    with pytest.raises(InputError, match=r"needs pyarrow.*\[parquet\]"):
        rows(FORMS["Parquet"], FIELDS)


def metric_data(status="Complete", days=DAYS):
    result = {"Id": "m1", "Label": "a", "Timestamps": days, "Values": VALUES["a"]}
    return json.dumps({"MetricDataResults": [result | {"StatusCode": status}], "Messages": []})


def test_every_page_of_cloudwatchs_metric_data_is_read():
    assert rows(f"{metric_data('PartialData')}\n{metric_data()}", FIELDS) == ROWS[:3] * 2


def test_cloudwatchs_statistics_keep_their_names():
    point = {"Timestamp": DAYS[0], "Sum": 3, "ExtendedStatistics": {"p99": 2}, "Unit": "Count"}
    fields = {"Timestamp": "time", "Sum": "number", "ExtendedStatistics.p99": "number"}

    assert rows(json.dumps({"Label": "x", "Datapoints": [point]}), fields) == [(DAYS[0], 3, 2)]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (metric_data("Forbidden"), "'m1' has the status 'Forbidden'"),
        (metric_data(days=DAYS[1:]), "does not have a value for each timestamp"),
        (json.dumps(RANGE)[:-30], "ends inside an array"),
        (json.dumps(RANGE).replace('"values"', '"histograms"'), "native histogram"),
        ('{"status":"error","errorType":"bad_data","error":"parse error"}', "'parse error'"),
        (across(*DAYS).replace("label", "name"), 'with none are "time", "label", "value"'),
        (across("1/2/26", "1/3/26", "1/4/26"), "line 1: .*--dates day-first"),
        (in_parquet(time=TIMES, label=LABELS, valu=NUMBERS), "Did you mean 'valu'"),
    ],
    ids=range(8),
)
def test_an_export_that_cannot_be_used_says_why(data, message):
    with pytest.raises(InputError, match=message):
        rows(data, FIELDS)
