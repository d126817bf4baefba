"""The short version of `make faults`."""

import signal
import sys

import pytest

from tools.deployment import Deployment
from tools.faults import checker, fleet
from tools.faults.campaign import EmbeddedCampaign, KafkaCampaign
from tools.faults.fleet import WithAFleet
from tools.kafka.broker import Broker

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="it uses /proc and prlimit"),
]


def test_one_fault_of_each_kind_changes_no_decision_on_kafka(tmp_path):
    with Broker() as broker, Deployment(tmp_path, broker.address) as deployment:
        campaign = KafkaCampaign(deployment, broker, seed=0, daemons=2)

        campaign.kill("route", "flushed")
        campaign.abort_upstream()
        campaign.cut_connections("decide", "committing")
        campaign.pause_until_replaced("decide", "flushed")
        campaign.add_partition()
        campaign.rebalance_during_restore()
        campaign.kill("snapshot", "offsets sent")
        campaign.restore_after_compaction()
        campaign.restart_broker(signal.SIGKILL)

        problems, _, decisions = campaign.verdict()
    assert problems == {}
    assert decisions > 100


def test_the_checker_fails_when_transactions_are_off(on_kafka, broker):
    campaign = KafkaCampaign(on_kafka, broker, seed=0, daemons=1, FAULT_NO_TRANSACTIONS="1")
    campaign.patience = 5

    campaign.kill("route", "flushed")
    campaign.kill("decide", "flushed")

    problems, _, _ = campaign.verdict()
    assert problems["repeated"] > 0
    assert problems["miscounted"] > 0


def test_kills_and_a_full_disk_change_no_decision_on_the_embedded_log(embedded):
    campaign = EmbeddedCampaign(embedded, seed=0)

    campaign.kill("intake", "committed")
    campaign.fill_disk(then_kill=False)
    campaign.kill("snapshot", "sent")
    campaign.fill_disk(then_kill=True)

    problems, _, decisions = campaign.verdict()
    assert problems == {}
    assert decisions > 40


def test_the_checker_notices_one_lost_observation_even_if_it_moves_no_statistic():
    record = '{"stream": "s", "value": %s, "at": %d}'
    values = [(record % pair).encode() for pair in ((0.5, 1), (checker.DECISIVE, 2))]
    made = {"instance": "s", "round": 1, "decision": "reject", "statistic": 19.5}
    made["time"] = "1970-01-01T00:00:02Z"

    def problems_at(n):
        decisions = [made | {"family": name, "n": n} for name in checker.NAMES]
        return checker.problems(values, decisions, [])

    assert (problems_at(2), problems_at(1)) == ({}, {"miscounted": 4})


class FleetCampaign(WithAFleet, EmbeddedCampaign):
    pass


def test_a_fleet_keeps_its_alarms_through_live_changes_and_kills(embedded):
    campaign = FleetCampaign(embedded, seed=0)

    for place in [(), ("decide", "sent"), (), ("snapshot", "committed")]:
        campaign.change_live(*place)

    assert campaign.verdict()[0] == {}


def test_the_fleets_checker_notices_a_missing_alarm():
    assert (
        fleet.problems(fleet.FIRST_BREAK + 1, [])["fleet: missing"] == fleet.PLACES // fleet.ZONES
    )
