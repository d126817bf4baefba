"""The daemon's own topics: how they are made, and what is said of those that exist."""

from collections import Counter
from contextlib import closing

import pytest
from kafka import KafkaAdminClient

from monitor.log.base import Topics
from monitor.log.kafka.clients import Cluster
from monitor.log.kafka.layouts import layouts
from monitor.log.kafka.log import KafkaLog
from monitor.log.kafka.topics import await_described
from tools.deployment import eventually


def opened(deployment, **settings):
    cluster = Cluster(servers=deployment.servers.split(","), group=deployment.group, **settings)
    return closing(KafkaLog(cluster, Topics.of(deployment.group)))


def strengths(log, *others):
    with closing(log.cluster.admin()) as admin:
        described = await_described(admin, [*layouts(log.topics, 8), *others]).values()
    return {(topic.replicas, int(topic.settings["min.insync.replicas"])) for topic in described}


def problems(log):
    return {(problem.kind, problem.name) for problem in log.inspect([]).problems}


def test_on_three_brokers_topics_get_three_replicas_and_weaker_ones_are_reported(on_three_brokers):
    with opened(on_three_brokers) as log:
        log.create([on_three_brokers.topic])
        log.prepare([])
        assert strengths(log, on_three_brokers.topic) == {(3, 2)}
        assert problems(log) == set()

    on_three_brokers.group += "-older"
    with opened(on_three_brokers) as log:
        on_three_brokers.create_topic(log.topics.decisions, replicas=1)
        on_three_brokers.create_topic(log.topics.requests, replicas=3)
        log.prepare([])
        weak = log.topics.decisions, log.topics.requests
        assert problems(log) == {("weak_topic", name) for name in weak}


def test_a_stated_replication_factor_holds(on_three_brokers):
    with opened(on_three_brokers, replication_factor=2) as log:
        log.prepare([])

        assert strengths(log) == {(2, 1)}


def test_one_broker_gives_one_replica_and_no_warning(on_kafka):
    with opened(on_kafka) as log:
        log.prepare([])

        assert (strengths(log), problems(log)) == ({(1, 1)}, set())


def test_a_first_start_waits_for_a_broker_that_is_late_to_hear_of_a_topic(on_kafka, monkeypatch):
    describe, answered = KafkaAdminClient.describe_topics, Counter()

    def late(admin, names):
        topics = describe(admin, names)
        answered.update(topic["name"] for topic in topics if topic["partitions"])
        unknown = {"error_code": 3, "partitions": []}
        return [topic | unknown if answered[topic["name"]] < 5 else topic for topic in topics]

    monkeypatch.setattr(KafkaAdminClient, "describe_topics", late)
    with opened(on_kafka) as log:
        log.prepare([])

        assert problems(log) == set()


@pytest.mark.parametrize(
    ("job", "settings"),
    [("decisions", {"cleanup.policy": "compact"}), ("evidence", {"retention.ms": "60000"})],
)
def test_a_setting_that_turns_unsafe_while_it_runs_is_reported(on_kafka, job, settings):
    with opened(on_kafka) as log:
        log.prepare([])

        on_kafka.alter_topic(topic := getattr(log.topics, job), settings)

        assert eventually(lambda: problems(log)) == {("unsafe_topic", topic)}
