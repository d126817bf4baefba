"""Weeks, months and quarters, in records and in files."""

import json
from datetime import date, timedelta

import numpy as np
import pytest

from monitor.errors import InputError
from monitor.family.observations import to_datetime
from monitor.ingest.periods import first_day, weeks_in
from monitor.ingest.records import RecordDecoder
from monitor.ingest.times import parse_time
from tests.support.files import REFUSED, batches, cells, rows

SPELLINGS = {
    "2024-08-12": "2024-W33|2024W33|2024-KW33|KW 33/2024|Week 33, 2024|2024 w33|week 202433",
    "2024-08-11": "MMWR 2024-33|2024-EW33|MMWR 202433|MMWR 2024-W33|Epi week 33 of 2024",
    "2020-12-28": "2020-W53|2020-KW53",
    "2014-12-28": "MMWR 2014-53",
    "2026-01-04": "MMWR 2026-1",
    "2024-03-01": "2024-03|March 2024|Mar., 2024|2024 Mar|März 2024|2024M03|month 202403",
    "2024-07-01": "2024-Q3|2024Q3|Q3 2024|3Q2024|3. Quartal 2024",
}


@pytest.mark.parametrize(
    ("text", "day"), [(text, day) for day, texts in SPELLINGS.items() for text in texts.split("|")]
)
def test_a_period_stands_for_its_first_day(text, day):
    assert to_datetime(parse_time(text)).isoformat() == f"{day}T00:00:00+00:00"


def test_both_calendars_cover_every_week_once():
    for unit, weekday in (("week", 0), ("MMWR", 6)):
        weeks = [(y, w) for y in range(1990, 2050) for w in range(1, weeks_in(unit, y) + 1)]
        days = [first_day(unit, *week) for week in weeks]
        assert set(np.diff(days)) == {timedelta(7)}
        assert days[0].weekday() == weekday
        assert [(day + timedelta(3)).year for day in days] == [year for year, _ in weeks]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("2014-W53", "no ISO week 53.*MMWR {FIELD}"),
        ("MMWR 2015-53", "no MMWR week 53.*week {FIELD}"),
        ("2024-W00", "no ISO week 0$"),
        ("2024-Q5", "no quarter 5"),
        ("2024-33", "If it is a week"),
    ],
)
def test_a_period_that_does_not_exist_says_why(text, reason):
    with pytest.raises(ValueError, match=reason):
        parse_time(text)


@pytest.mark.parametrize(
    ("field", "cell", "day"),
    [
        ("year_week", "2024-03", "2024-01-15"),
        ("epiweek", 202403, "2024-01-14"),
        ("month", 202403, "2024-03-01"),
        ("period", "2024-03", "2024-03-01"),
    ],
)
def test_a_records_field_says_what_its_number_counts(field, cell, day):
    table = RecordDecoder([field]).decode([json.dumps({field: cell}).encode()], np.zeros(1, int))

    assert cells(table.columns[field], "time") == [day]


def times(name, column, form="csv"):
    if form == "csv":
        data = f"{name},n\n" + "".join(f"{cell},1\n" for cell in column)
    else:
        data = "\n".join(json.dumps({name: cell}) for cell in column)
    return [time for (time,) in rows(data, {name: "time"})]


@pytest.mark.parametrize("form", ["csv", "json"])
@pytest.mark.parametrize(
    ("column", "first"),
    [
        (["2024-03", "2024-13", "2024-14"], "2024-01-15"),
        (["202403", "202413", "202414"], "2024-01-15"),
        (["2024_3", "2024_13", "2024_14"], "2024-01-15"),
        (["03/2024", "13/2024", "14/2024"], "2024-01-15"),
        (["202403", "202412", "202501"], "2024-03-01"),
        (["2024-03", "2024-04", "2024-31"], "2024-03-01"),
        (["2024-3", "2024-4", "2025-1"], "2024-07-01"),
        (["Mar-24", "Apr-24", "May-24"], "2024-03-01"),
        (["Mar-24", "Mar-25", "Mar-26"], REFUSED),
        (["03/01/2024", "04/01/2024", "05/01/2024", "03/01/2025"], "2024-03-01"),
        (["03/01/2024", "13/01/2024"], "2024-01-03"),
    ],
)
def test_the_rest_of_a_column_explains_its_first_time(column, first, form):
    assert times("period", column, form)[0] == first


@pytest.mark.parametrize("form", ["csv", "json"])
@pytest.mark.parametrize(
    ("early", "late", "day"),
    [
        ("2024-03", ["2024-13", "2024-14"], "2024-01-15"),
        ("03/01/2024", ["03/13/2024"], "2024-03-01"),
    ],
)
def test_what_settles_a_doubt_may_come_batches_later(early, late, day, form):
    assert times("period", [early] * 20_000 + late, form)[0] == day


def test_six_digits_that_nothing_explains_are_not_guessed():
    with pytest.raises(InputError, match=r'line 2: .*week or a month.*"week {period}"'):
        times("period", ["202403", "202404"])


def test_seconds_that_pass_for_weeks_stay_seconds():
    assert times("t", range(202_301, 202_500))[0].startswith("1970-01-03")


@pytest.mark.parametrize(
    ("template", "day"),
    [
        ("{year}-W{number}", "2024-01-15"),
        ("MMWR {year}-{number}", "2024-01-14"),
        ("{year}-{number}", "2024-03-01"),
        ("{year}-Q{number}", "2024-07-01"),
        ("{year}-{number}-{number} {clock}", "2024-03-03T10:30"),
    ],
)
@pytest.mark.parametrize(
    "data",
    [
        "Year,Number,clock\n2024.0,3,10:30\n2024,,\n",
        '{"year": 2024, "number": 3, "clock": "10:30"}\n{"year": 2024}',
        '{"year": 2024, "number": [3, null], "clock": "10:30"}',
        '[{"year": 2024, "number": 3, "clock": "10:30"}, {"year": 2024}]',
    ],
    ids=["csv", "json lines", "pack by column", "pack"],
)
def test_a_template_joins_fields_for_replay_and_for_send(template, day, data):
    fields = {template: "time"}
    (batch,) = batches(data, fields)
    sent = RecordDecoder(fields).decode(batch.messages(), np.zeros(2, int))

    assert rows(data, fields) == [(day,), (None,)]
    assert cells(sent.columns[template], "time") == [day, None]


def test_week_53_is_refused_only_in_a_year_without_one():
    assert times("week", ["2020-53", "2021-53"]) == [str(date(2020, 12, 28)), REFUSED]
