"""When a stage commits, on a scripted clock."""

import threading
from collections import deque
from itertools import pairwise
from types import SimpleNamespace
from unittest.mock import MagicMock

import pytest

from monitor.config.schema import Service
from monitor.log.base import Partition, Urgency
from monitor.service import stage as stages
from monitor.telemetry.metrics import Metrics

PLACE = Partition("evidence", 0)
STEADY = range(1_000, 3_000, 20)


@pytest.fixture
def commits(monkeypatch):
    """Their times in milliseconds, given those of the messages and of the ones that bring news."""

    def run(arrivals, news=(), linger_ms=10):
        now, waiting, made, stop = [0.0], deque(arrivals), [], threading.Event()
        monkeypatch.setattr(stages, "time", SimpleNamespace(monotonic=lambda: now[0] / 1000))
        stage, member, log = MagicMock(), MagicMock(), MagicMock()
        stage.name, stage.outputs.return_value = "decide", []

        def poll(seconds):
            until = now[0] + max(1000 * seconds, 1e-3)
            if not waiting or waiting[0] > until:
                now[0] = until
                if until > 5_000:
                    stop.set()
                return {}
            now[0] = max(now[0], at := waiting.popleft())
            if at in news:
                stage.urgency.return_value = Urgency.NEWS
            return {PLACE: [SimpleNamespace(offset=at)]}

        def commit(outputs):
            made.append(round(now[0]))
            stage.urgency.return_value = Urgency.NONE

        member.poll, member.commit, log.join.return_value = poll, commit, member
        member.claim.return_value, member.lag.return_value = {PLACE: 0}, {}
        member.is_behind.return_value = False
        stages.Runner(stage, log, Metrics(), stop, Service(linger_ms=linger_ms), bool).run()
        return made[1:]  # The first is the claim's.

    return run


def test_news_is_committed_at_once_and_offsets_twice_a_second(commits):
    assert commits(STEADY, news={1_700}) == [1_000, 1_500, 1_700, 2_200, 2_700, 3_030]


def test_a_lone_message_does_not_wait(commits):
    assert commits([1_200, 2_400]) == [1_200, 2_400]


def test_commits_are_linger_ms_apart(commits):
    made = commits(STEADY, news=STEADY, linger_ms=200)

    assert {later - earlier for earlier, later in pairwise(made)} == {200}
    assert made[-1] >= STEADY[-1]
