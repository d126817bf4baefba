"""Lag, and alarms against the budget."""

import time

import pytest

from monitor.history.casebook import Spending
from monitor.log.base import Partition
from monitor.telemetry.health import Health, Progress
from monitor.web.page.hindrances import of_the_daemon
from monitor.web.page.spending import Standing
from tests.support.machines import Z, family_of

SOURCE = Partition("in", 0)


@pytest.mark.parametrize(("read_each_turn", "is_behind"), [(1_000, False), (100, True)])
def test_lag_is_how_long_a_record_has_waited_and_not_how_many_do(
    monkeypatch, read_each_turn, is_behind
):
    now, health, read = [0.0], Health(), 0
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    health.stages = [stage := Progress("route", 60)]
    stage.backlog.start_at({SOURCE: 0})

    for turn in range(1, 21):
        stage.backlog.note_lag({SOURCE: 1_000 * turn - read})
        now[0], read = 2.0 * turn, read + read_each_turn
        stage.backlog.note_read(SOURCE, read - 1)

    found = [each.title for each in of_the_daemon(health)]
    assert found == ["The route stage is 38 seconds behind, so alarms come late"] * is_behind
    stage.backlog.note_lag({SOURCE: 0})
    assert list(of_the_daemon(health)) == []


@pytest.mark.parametrize(
    ("counts", "judgement"),
    [
        ({"alarms": 0}, ""),
        ({"alarms": 3}, "Chance alone could well"),
        ({"alarms": 30}, "expect most to be real"),
        ({"alarms": 30, "real": 28}, "Chance alone could well"),
        ({"alarms": 30, "real": 26, "false": 4}, ""),
        ({"alarms": 30, "false": 9}, "More are marked false"),
    ],
)
def test_alarms_are_judged_against_what_the_budget_allows_over_their_span(counts, judgement):
    design = family_of(Z + 'procedure = "watch"\nbudget = "2 per week"').design
    spending = Spending(first_time=0, last_time=14 * 86_400 * 10**6, **counts)

    standing = Standing.of(design, spending, 1)

    assert "in 2 weeks. The budget allows 4 false in that time." in standing.account
    assert judgement in standing.judgement
    assert bool(judgement) == bool(standing.judgement)
    assert standing.is_overspent == (counts.get("false") == 9)
