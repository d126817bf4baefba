"""Seeded tables of any columns with any cells. FUZZ_CASES sets how many."""

import os
import random
from contextlib import suppress
from datetime import date, timedelta

from monitor.config.load import load
from monitor.draft.findings import Answers
from monitor.draft.survey import survey
from monitor.draft.writer import draft
from monitor.errors import InputError
from monitor.ingest.files.options import FileOptions
from tests.cases.exports import table

NAMES = [
    *("date", "report", "as_of", "year", "week", "month", "hour", "time", "district", "age", "sex"),
    *("variant", "id", "cases", "deaths_total", "tests", "population", "expected", "total", "n"),
    *("rate", "value", "", "if", "a.b", 'a"b', "a`b", "{a}", "ü\t", "events", "name", "lat", "lon"),
]
CELLS = [
    lambda row: date(2024, 1, 1) + timedelta(row),
    lambda row: date(2024, 1, 1) + timedelta(row // 3),
    lambda row: f"2024-{row % 53 + 1:02}",
    lambda row: 2_000 + row // 12,
    lambda row: 1_700_000_000 + row**2,
    lambda row: row % 12 + 1,
    lambda row: row,
    lambda row: row**2 // 7,
    lambda row: row**3 % 11,
    lambda row: row % 2,
    lambda row: 1,
    lambda row: row**3 % 11 / 3,
    lambda row: ["control", "treatment"][row % 2],
    lambda row: "abc"[row % 3],
    lambda row: f"{row} ms",
    lambda row: "",
]
ODDITIES = ["", "*", "<5", "x", "-1", "1e308", "nan", "n/a", "9999-12-31", "0", "it's", "\x7f"]


def test_any_table_gets_a_draft_that_loads_or_our_own_error(tmp_path):
    chance, failures, drafts = random.Random(0), {}, 0
    data, config = tmp_path / "data.csv", tmp_path / "draft.toml"
    for _ in range(cases := int(os.environ.get("FUZZ_CASES", 300))):
        names = chance.sample(NAMES, chance.randint(1, 5))
        columns, odd = chance.choices(CELLS, k=len(names)), chance.choice([0, 0.02, 0.5])
        body = [
            [chance.choice(ODDITIES) if chance.random() < odd else cell(row) for cell in columns]
            for row in range(chance.choice([1, 2, 5, 40, 150]))
        ]
        data.write_text(table("|".join(names), body))
        time, by, value = (chance.sample(names, chance.random() < 0.1) for _ in range(3))
        answers = Answers(next(iter(time), None), tuple(by), tuple(value))
        try:
            with suppress(InputError):
                found = survey(data, FileOptions(wide=chance.random() < 0.1), answers)
                config.write_text(draft("data", found))
                drafts += bool(load(config))
        except Exception as error:
            failures.setdefault(repr(error)[:150], data.read_text()[:100])

    assert (failures, drafts > cases / 3) == ({}, True)
