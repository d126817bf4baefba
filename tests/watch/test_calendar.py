import json
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from monitor import ConfigError, InputError
from monitor.config.load import load
from tests.support.watching import alarms, days, watching
from tools.deployment import command

FAMILY = """
[[family]]
name = "f"
procedure = "watch"
budget = "2 per year"
topic = "in"
time = "at"
"""
BERLIN = ZoneInfo("Europe/Berlin")


def fates(times, **keys):
    """A letter for each observation: used or duplicate."""
    family, letters = watching(test="z", **{"step": "day"} | keys), ""
    for time in times:
        before = family.status()[0].n
        family.observe(0, time=time)
        letters += "u" if family.status()[0].n > before else "d"
    return letters


def test_months_follow_the_calendar():
    times = ["2026-01-31", "2026-02-01", "2026-02-28", "2026-03-01", "2026-02-15", "2026-07-31"]

    assert fates(times, step="month") == "uududu"


@pytest.mark.parametrize("month", [3, 10])
def test_local_days_are_steps_across_a_clock_change(month):
    ends = [(0, 10), (23, 50)]
    times = [datetime(2026, month, d, *end, tzinfo=BERLIN) for d in range(23, 32) for end in ends]

    assert fates(times, timezone="Europe/Berlin") == "ud" * 9


def test_the_hour_that_a_clock_repeats_is_two_steps():
    times = [datetime(2026, 10, 25, 2, tzinfo=BERLIN, fold=fold) for fold in (0, 1)]

    assert fates([each.isoformat() for each in times], step="hour", timezone=BERLIN.key) == "uu"


def test_a_daily_season_follows_the_local_clock():
    start = datetime(2026, 2, 1, tzinfo=ZoneInfo("UTC"))
    times = [start + timedelta(hours=hour) for hour in range(24 * 65)]
    open_hours = np.array([9 <= time.astimezone(BERLIN).hour < 17 for time in times])
    values = 30 * open_hours + np.random.default_rng(0).normal(size=len(times))

    def raised(**zone):
        family = watching("1 per 10y", step="hour", season="day", **zone)
        return [each.time.date().isoformat() for each in alarms(family.observe(values, time=times))]

    assert raised(timezone="Europe/Berlin") == []
    assert raised()[0] == "2026-03-29"


def test_a_season_keeps_its_place_across_gaps():
    random = np.random.default_rng(1)
    numbers = np.flatnonzero(random.random(700) < 0.8)
    values = 20.0 * (numbers % 7 < 2) + random.normal(size=len(numbers))
    values[-1] += 10

    found = watching("1 per 20y", step="day", season=7).observe(values, time=days(numbers))

    assert [each.n for each in alarms(found)] == [len(values)]


def test_a_listed_holiday_raises_nothing_and_hides_nothing_after_it():
    dates = np.arange("2025-01-01", "2027-01-10", dtype="datetime64[D]")
    off = np.array(["2025-04-18", "2025-12-25", "2026-04-03", "2026-12-25"], dtype=dates.dtype)
    values = 100 + np.random.default_rng(2).normal(size=len(dates)) - 60 * np.isin(dates, off)
    values[dates == np.datetime64("2026-12-26")] -= 15

    def raised(**keys):
        found = watching("1 per 20y", step="day", **keys).observe(values, time=dates)
        return [each.time.date().isoformat() for each in alarms(found)]

    assert raised(holidays=["2025-04-18", "2026-04-03", "12-25"]) == ["2026-12-26"]
    assert "2025-04-18" in raised()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"step": "fortnight"}, "is not a duration"),
        ({"step": "day", "bucket": "day"}, 'Remove "step"'),
        ({"step": "week", "season": "week"}, "at least two steps"),
        ({"holidays": ["02-30"]}, "is not a date"),
        ({"timezone": "Europe/Berln"}, "Europe/Berlin"),
    ],
)
def test_a_bad_calendar_is_refused(keys, message):
    with pytest.raises(ConfigError, match=message):
        watching(**keys)


def test_a_step_needs_times():
    with pytest.raises(InputError, match=r'`time` is needed.*"step"'):
        watching(step="day").observe(1.0)


def test_a_timezone_that_has_no_use_is_accepted():
    assert watching(timezone="Asia/Tokyo").observe(1.0, time=days(0)) == []


def test_each_hypothesis_inherits_the_calendar_keys_that_suit_it(tmp_path):
    own = ['test = "t"', 'test = "poisson"\nbucket = "1h"', 'test = "poisson"\nexpected = 2']
    text = FAMILY + 'step = "day"\ntimezone = "Asia/Tokyo"\nholidays = [2026-04-03, "12-25"]\n'
    text += "".join(f'[[family.hypothesis]]\nname = "{i}"\n{keys}\n' for i, keys in enumerate(own))
    (path := tmp_path / "c.toml").write_text(text)

    hypotheses = load(path).families[0].design.hypotheses

    assert [(h.step, h.timezone, h.holidays and list(h.holidays)) for h in hypotheses] == [
        ("day", "Asia/Tokyo", ["2026-04-03", "12-25"]),
        (None, "Asia/Tokyo", ["2026-04-03", "12-25"]),
        ("day", "Asia/Tokyo", None),
    ]


def test_replay_accounts_for_every_row_that_a_step_leaves_out(tmp_path):
    (path := tmp_path / "c.toml").write_text(FAMILY + 'test = "t"\nstep = "day"')
    rows = "at,value\n2026-01-01,1\n2026-01-02,2\n2026-01-02,2\n2026-01-02,3\n,4\n"

    result = command("replay", path, "-", input=rows)

    assert result.returncode == 1
    assert "2 observations used, 1 duplicates" in result.stderr
    assert "1 row repeated a stream's step" in result.stderr
    assert "1 row changed the value of a past step" in result.stderr
    assert 'no time, which "step" needs. Check its field "at"' in result.stderr


def test_the_daemon_never_takes_a_records_arrival_for_its_step(embedded):
    text = FAMILY.replace('"in"', '"TOPIC"') + 'test = "z"\nsd = 1\nstep = "day"'
    daemon = embedded.launch(embedded.configure(text))
    daemon.wait_until_ready()

    for record in ({"value": 50}, {"value": 50, "at": "2026-01-01"}):
        daemon.post(embedded.topic, json.dumps(record))

    assert [(d["n"], d["time"][:10]) for d in daemon.wait_for(1)] == [(1, "2026-01-01")]
