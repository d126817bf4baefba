"""What users are told of each kind of change."""

import csv

import numpy as np
import pytest

from monitor.engine.status import status
from monitor.explain.account import Accounts
from monitor.history.rings import History
from monitor.history.trace import trace_of_row
from monitor.ingest.source import SourcedFamily
from monitor.web.page.streams import listing
from tests.support.watching import days, watching
from tools.deployment import command

NOISE = np.random.default_rng(0).normal(size=1_200)
BEFORE, AFTER = 100 + NOISE[:1_000], NOISE[1_000:]
OVERTAKEN = np.append(BEFORE, 105 + AFTER[:20] + 95 * (np.arange(20) == 19))


def accounts_of(values):
    family = watching("1 per 20y", step="day")
    accounts = Accounts([SourcedFamily(family._machine.design, {})])
    made = family.observe(values, time=days(range(len(values))))
    return [(decision, accounts.of(decision)) for decision in made]


@pytest.mark.parametrize(
    ("after", "change", "headline", "kind"),
    [
        (
            [130],
            "spike",
            "rose to about 130, against 99.9 expected",
            "spike: it was sudden, and may",
        ),
        ([70], "spike", "fell to about 70, against 99.9 expected", "A dip"),
        (101.5 + AFTER, "shift", "rose to about 10", "A shift"),
        (98.5 + AFTER, "shift", "fell to about 98", "A shift"),
        (100 + 2.2 * (-1) ** np.arange(200) + AFTER / 4, "noisier", "became noisier", "More noise"),
        (100 + AFTER / 20, "quieter", "became quieter", "Less noise"),
        ([100.25] * 50, "stuck", "is stuck at about 100", "repeats exactly"),
        ([0], "outage", "fell to zero, against 99.9 expected", "An outage"),
    ],
)
def test_an_alarm_names_its_kind_and_its_direction(after, change, headline, kind):
    decision, account = accounts_of(np.append(BEFORE, after))[0]

    assert decision.change == change
    assert account.headline.startswith(f"f: h {headline}")
    assert kind in account.facts["Kind"]
    assert ("Size" in account.facts) == (change in ("spike", "shift", "outage"))
    assert account.facts["Guarantee"] == (
        "On average at most 1 false alarm per 20y in the whole family. "
        "This is approximate, since the baseline is learned."
    )


def test_a_spike_that_is_over_was_brief():
    _, (_, ended) = accounts_of(np.concatenate([BEFORE, [130], 100 + AFTER[:20]]))

    assert ended.headline == "f: h is back to normal"
    assert ended.facts["Kind"] == "A spike: it was sudden and brief."


def test_an_overtaken_alarm_is_not_back_to_normal():
    _, (ending, account), (fresh, _) = accounts_of(OVERTAKEN)

    assert (ending.reason, ending.n, fresh.decision) == ("implied", fresh.n, "reject")
    assert account.headline == "f: h has changed again, by far more"
    assert "watched again" not in account.description


def test_the_table_the_csv_and_the_report_show_the_change(tmp_path):
    keys = 'procedure = "watch"\nbudget = "1 per 20y"\ntopic = "in"\ntest = "t"\ntime = "at"'
    (config := tmp_path / "c.toml").write_text(f'[[family]]\nname = "f"\n{keys}\nstep = "day"')
    rows = "".join(f"{days(day)},{value}\n" for day, value in enumerate(OVERTAKEN))
    table, report = tmp_path / "out.csv", tmp_path / "out.html"

    result = command(
        "replay", config, "-", "--output", table, "--report", report, input="at,value\n" + rows
    )

    assert "overtaken  shift" in result.stdout
    written = list(csv.DictReader(table.read_text().splitlines()))
    assert [(row["reason"], row["change"]) for row in written[1:]] == [
        ("implied", "shift"),
        ("boundary", "spike"),
    ]
    assert "1 false alarm per 20y" in report.read_text()
    assert ">overtaken<" in report.read_text()


def test_the_page_and_the_status_go_by_each_observations_own_level():
    family = watching("1 per 100d", "z", step="day", max_streams=50)
    machine = family._machine
    history = History(machine)

    for day, streams in enumerate(["a", "a", "ba", "ba"]):
        family.observe(np.full(len(streams), 2.0), stream=list(streams), time=days(day))

    assert 1 / trace_of_row(machine, history, 0).levels == pytest.approx([5_000, 100, 200, 200])
    family.observe(2.0, stream="c", time=days(3))
    shown = [each for each in listing(machine, {}, 0, 9).streams if each.closeness]
    assert len({each.level for each in shown}) > 1
    for each in shown:
        assert each.closeness == pytest.approx(np.log(each.p_value) / np.log(each.level))
    assert (status(machine, 0).alpha, status(machine, 0).budget) == (None, "1 per 100d")
