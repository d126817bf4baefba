"""Each hazard is shown on a real broker with plain kafka-python, and then shown to be guarded."""

import os
import threading
from collections import deque
from contextlib import closing

import pytest
from kafka import KafkaConsumer, KafkaProducer, OffsetAndMetadata, TopicPartition
from kafka.structs import ConsumerGroupMetadata

from monitor.log.base import LogUnavailableError, Output, Topics
from monitor.log.kafka.clients import Cluster, within
from monitor.log.kafka.log import KafkaLog
from tools.deployment import eventually


@pytest.fixture
def open_log(broker, unique):
    logs = []

    def make(**client):
        cluster = Cluster(servers=[broker.address], group=unique, session_timeout=2, client=client)
        logs.append(KafkaLog(cluster, Topics.of(unique)))
        logs[-1].prepare([])
        return logs[-1]

    yield make
    for log in logs:
        log.close()


def transactional(broker, name):
    producer = KafkaProducer(bootstrap_servers=broker.address, transactional_id=name)
    producer.init_transactions()
    return producer


def commit(producer, topic, key, value):
    producer.begin_transaction()
    producer.send(topic, value, key, partition=0)
    producer.commit_transaction()


def test_a_replaced_owner_cannot_commit(broker, on_kafka, open_log):
    on_kafka.create_topic(on_kafka.topic)
    log = open_log(max_poll_interval_ms=2_000)
    with closing(log.join("route", [on_kafka.topic])) as stale:
        eventually(stale.claim)
        eventually(lambda: stale._consumer.group_metadata().generation_id == -1, "the poll timeout")
        with closing(open_log().join("route", [on_kafka.topic])) as successor:
            eventually(successor.claim)

            with pytest.raises(LogUnavailableError, match="CommitFailed"):
                stale.commit([Output(log.topics.decisions, b"key", b"from the stale owner")])

            # The hazard: with what the client reports by now, the broker would have let it through.
            with transactional(broker, on_kafka.topic) as unguarded:
                unguarded.begin_transaction()
                unguarded.send_offsets_to_transaction(
                    {TopicPartition(on_kafka.topic, 0): OffsetAndMetadata(0)},
                    ConsumerGroupMetadata(on_kafka.group, -1, ""),
                )
                unguarded.commit_transaction()
    assert on_kafka.consume(log.topics.decisions) == []


@pytest.mark.parametrize("is_guarded", [False, True])
def test_a_busy_partition_does_not_wait_behind_a_fetch_for_idle_ones(broker, on_kafka, is_guarded):
    on_kafka.create_topic(topic := on_kafka.topic, partitions=2)
    with KafkaProducer(bootstrap_servers=broker.address) as producer:
        producer.send(topic, b"1", partition=0).get()
    consumer = (
        Cluster(servers=[broker.address], group=on_kafka.group).consumer()
        if is_guarded
        else KafkaConsumer(bootstrap_servers=broker.address)
    )
    with closing(consumer):
        busy, idle = TopicPartition(topic, 0), TopicPartition(topic, 1)
        consumer.partitions_for_topic(topic)
        consumer.assign([busy, idle])
        consumer.seek(busy, 0), consumer.seek(idle, 0)
        fetcher = consumer._fetcher

        def has_an_answer_waiting():
            fetcher.send_fetches()
            return any(each.topic_partition == busy for each in fetcher._completed_fetches.copy())

        eventually(has_an_answer_waiting)
        fetcher._completed_fetches = deque(
            each for each in fetcher._completed_fetches.copy() if each.topic_partition == busy
        )

        assert fetcher._fetchable_partitions() == ([] if is_guarded else [idle])
        assert list(consumer.poll(30_000)) == [busy]


def test_a_restore_sees_past_an_open_transaction(broker, on_kafka, open_log):
    log = open_log()
    topic = log.topics.state
    with transactional(broker, f"{topic}-1") as slow, transactional(broker, f"{topic}-2") as quick:
        slow.begin_transaction()
        slow.send(topic, b"abandoned", b"key", partition=0).get()
        commit(quick, topic, b"key", b"newest")
        assert on_kafka.consume(topic) == [], (
            "the hazard: end_offsets stops at the open transaction"
        )

        aborter = threading.Timer(1, slow.abort_transaction)
        aborter.start()
        assert log.latest(topic) == {b"key": b"newest"}
        aborter.join()


def test_a_dead_members_open_transaction_is_aborted_at_the_next_claim(broker, on_kafka, open_log):
    log = open_log()
    with transactional(broker, f"{on_kafka.group}.decide.{'0' * 32}") as dead:
        dead.begin_transaction()
        dead.send(log.topics.decisions, b"never committed", partition=0).get()

        with closing(log.join("decide", [log.topics.evidence])) as member:
            eventually(member.claim)
            member.commit([Output(log.topics.decisions, None, b"committed")])

        (message,) = eventually(lambda: log.read(log.topics.decisions, 0, 10)[0], seconds=20)
        assert message.value == b"committed"


def test_a_restore_after_real_compaction(broker, on_kafka, open_log):
    topic = on_kafka.topic
    eager = {"segment.ms": "100", "delete.retention.ms": "0", "min.cleanable.dirty.ratio": "0"}
    on_kafka.create_topic(topic, **eager, **{"cleanup.policy": "compact"})
    with transactional(broker, f"{topic}-1") as first:
        first.begin_transaction()
        first.send(topic, b"aborted", b"key").get()
        # Fencing writes a marker under a new epoch, and the cleaner keeps that one's header.
        transactional(broker, f"{topic}-1").close()

    def plain_consumer_fails():
        commit(second, topic, b"key", os.urandom(8))
        with KafkaConsumer(
            bootstrap_servers=broker.address, isolation_level="read_committed"
        ) as plain:
            plain.assign([TopicPartition(topic, 0)])
            plain.seek_to_beginning()
            try:
                plain.poll(1_000)
            except RuntimeError as error:
                return "StopIteration" in str(error)
        return False

    with transactional(broker, f"{topic}-2") as second:
        eventually(plain_consumer_fails, "the cleaner to leave an empty control batch")
        commit(second, topic, b"key", b"newest")

    assert open_log().latest(topic) == {b"key": b"newest"}


def test_a_join_that_outlasts_a_poll_is_not_lost(broker, on_kafka, open_log):
    on_kafka.create_topic(on_kafka.topic)
    with KafkaConsumer(on_kafka.topic, bootstrap_servers=broker.address, group_id="plain") as plain:

        def completes_a_join():
            plain.poll(0)
            return plain.group_metadata().generation_id >= 3 or plain.assignment()

        eventually(completes_a_join)
        assert not plain.assignment(), "the hazard: each finished join is dropped and begun again"

    with closing(open_log().join("route", [on_kafka.topic])) as member:
        assert eventually(member.claim) == {(on_kafka.topic, 0): 0}


def test_a_call_that_never_returns_is_abandoned():
    never = threading.Event()

    with pytest.raises(TimeoutError, match="no answer"):
        within(0.01, never.wait)

    never.set()
