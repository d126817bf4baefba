import json
import signal
from contextlib import closing

import pytest
from kafka import KafkaAdminClient, KafkaProducer, OffsetAndMetadata, TopicPartition

from monitor.log.kafka.topics import describe
from tools.deployment import Deployment, command, eventually
from tools.kafka.broker import Broker, free_port

pytestmark = pytest.mark.slow

PLAIN = '[[family]]\nname = "f"\ntopic = "TOPIC"\ntest = "z"\nsd = 1\n'
BY_KEY = PLAIN + 'by = "_key"\nmax_streams = 10\n'


@pytest.fixture
def admin(broker):
    with closing(KafkaAdminClient(bootstrap_servers=broker.address)) as client:
        yield client


def deciding_n(deployment, daemon):
    """Send a value that must reject, and so learn exactly how many came before it."""
    deployment.produce([b"1e6"], partition=0)
    return daemon.wait_for(1)[0]["n"]


def test_a_new_group_reads_from_the_start_in_every_codec_and_skips_aborted_records(on_kafka, admin):
    on_kafka.create_topic(on_kafka.topic, partitions=3)
    for codec in ("gzip", "snappy", "lz4", "zstd"):
        on_kafka.produce([b"0" + b" " * 200] * 50, key=codec.encode(), compression_type=codec)
    with KafkaProducer(
        bootstrap_servers=on_kafka.servers, transactional_id=on_kafka.topic
    ) as upstream:
        upstream.init_transactions()
        upstream.begin_transaction()
        upstream.send(on_kafka.topic, b"99", b"gzip").get()
        upstream.abort_transaction()

    daemon = on_kafka.start(BY_KEY)

    eventually(lambda: daemon.metric("monitor_observations_total") == 200)
    listed = daemon.families()["f"]["hypotheses"]
    assert {each["stream"]: each["n"] for each in listed} == dict.fromkeys(
        ["gzip", "snappy", "lz4", "zstd"], 50
    )
    eventually(lambda: daemon.metric("monitor_lag_records") == 0)
    assert daemon.listed() == []
    own = (f"{on_kafka.group}.{job}" for job in ("state", "evidence", "decisions"))
    state, evidence, decisions = (describe(admin, [name])[name].settings for name in own)
    assert state["cleanup.policy"] == "compact"
    assert evidence["retention.ms"] == decisions["retention.ms"] == "-1"


def test_a_missing_source_holds_up_no_other_and_is_read_once_it_exists(on_kafka):
    on_kafka.create_topic(on_kafka.topic)
    daemon = on_kafka.start(PLAIN + PLAIN.replace('"f"', '"g"').replace("TOPIC", "TOPIC-late"))
    assert deciding_n(on_kafka, daemon) == 1
    late = f"{on_kafka.topic}-late"
    eventually(lambda: daemon.metric("monitor_kafka_problem", problem="missing_topic"))

    on_kafka.create_topic(late)
    on_kafka.produce([b"1e6"], late)

    assert [made["family"] for made in daemon.wait_for(2)] == ["f", "g"]
    eventually(lambda: daemon.metric("monitor_kafka_problem") is None, "the problem to clear")


def test_latest_is_fixed_at_the_first_start(on_kafka):
    on_kafka.create_topic(on_kafka.topic)
    on_kafka.produce([b"0"] * 5)
    assert on_kafka.start(PLAIN, kafka='start = "latest"').stop() == 0
    on_kafka.produce([b"0"] * 2)

    assert deciding_n(on_kafka, on_kafka.start(PLAIN, kafka='start = "latest"')) == 3


@pytest.mark.parametrize("accident", ["expired", "rewound"])
def test_losing_the_groups_offsets_counts_nothing_twice(on_kafka, admin, accident):
    on_kafka.create_topic(on_kafka.topic)
    on_kafka.produce([b"0"] * 5)
    daemon = on_kafka.start(PLAIN)
    eventually(lambda: daemon.metric("monitor_observations_total") == 5)
    assert daemon.stop() == 0

    if accident == "expired":
        admin.delete_groups([on_kafka.group, f"{on_kafka.group}.decide"])
        assert not admin.list_group_offsets(on_kafka.group)[on_kafka.group]
    else:
        admin.alter_group_offsets(
            on_kafka.group, {TopicPartition(on_kafka.topic, 0): OffsetAndMetadata(0)}
        )

    assert deciding_n(on_kafka, on_kafka.start(PLAIN)) == 6


def test_records_lost_to_retention_are_reported(on_kafka, admin):
    on_kafka.create_topic(on_kafka.topic)
    on_kafka.produce([b"0"] * 2)
    daemon = on_kafka.start(PLAIN)
    eventually(lambda: daemon.metric("monitor_observations_total") == 2)
    daemon.stop()
    on_kafka.produce([b"0"] * 8)
    admin.delete_records({TopicPartition(on_kafka.topic, 0): 7})

    daemon = on_kafka.start(PLAIN)

    assert deciding_n(on_kafka, daemon) == 2 + 3 + 1
    assert daemon.metric("monitor_offsets_lost_total") == 5
    assert daemon.events("records lost before they were read")[0]["offsets"] == 5


def test_a_deleted_state_topic_is_refused_and_never_reset(on_kafka, admin):
    daemon = on_kafka.start(PLAIN)
    daemon.post(on_kafka.topic, "0")
    eventually(lambda: daemon.metric("monitor_observations_total") == 1)
    assert daemon.stop() == 0
    admin.delete_topics([f"{on_kafka.group}.state"])

    daemon = on_kafka.launch(daemon.config)

    assert daemon.process.wait(60) == 1
    assert "the state cannot be rebuilt" in daemon.output


def test_an_internal_topic_that_could_drop_state_is_refused(on_kafka):
    on_kafka.create_topic(f"{on_kafka.group}.evidence", 8, **{"retention.ms": "60000"})

    daemon = on_kafka.launch(on_kafka.configure(PLAIN))

    assert daemon.process.wait(60) == 1
    assert (
        "has retention.ms=60000, under which Kafka could drop state. Set it to -1." in daemon.output
    )


def test_a_dead_letter_keeps_the_record_and_an_oversized_one_blocks_nothing(on_kafka):
    on_kafka.create_topic(on_kafka.topic)
    on_kafka.create_topic(
        letters := f"{on_kafka.group}.dead-letters", **{"max.message.bytes": "9000"}
    )
    with KafkaProducer(bootstrap_servers=on_kafka.servers) as producer:
        producer.send(on_kafka.topic, b"\xff\x00", b"key", [("trace", b"abc")])
        producer.send(on_kafka.topic, b"x" * 50_000)

    assert deciding_n(on_kafka, on_kafka.start(PLAIN)) == 1

    whole, cut = on_kafka.consume(letters)
    assert (whole.key, whole.value, whole.headers[0]) == (b"key", b"\xff\x00", ("trace", b"abc"))
    assert dict(cut.headers).items() >= {("monitor.truncated", b"true"), ("monitor.offset", b"1")}


def test_two_daemons_share_the_work_and_one_takes_over(on_kafka):
    on_kafka.create_topic(on_kafka.topic, partitions=2)
    daemons = [on_kafka.start(PLAIN), on_kafka.start(PLAIN)]
    eventually(lambda: all(d.metric("monitor_lag_records", stage="route") == 0 for d in daemons))
    for partition in (0, 1):
        on_kafka.produce([b"0"] * 10, partition=partition)
    eventually(lambda: sum(d.metric("monitor_observations_total") for d in daemons) == 20)
    assert [d.metric("monitor_records_total") for d in daemons] == [10, 10]

    other, owner = sorted(daemons, key=lambda daemon: "f" in daemon.families())
    owner.stop(signal.SIGKILL)

    assert deciding_n(on_kafka, other) == 21


def test_an_unreachable_broker_is_reported_and_retried(tmp_path):
    port = free_port()
    with Deployment(tmp_path, f"127.0.0.1:{port}") as deployment:
        daemon = deployment.launch(deployment.configure(PLAIN))
        (outage, *_) = eventually(lambda: daemon.events("log unavailable, will retry"))
        assert f"Kafka at 127.0.0.1:{port} does not answer" in outage["cause"]
        assert (daemon.answers("/-/healthy"), daemon.answers("/-/ready")) == (True, False)
        sent = command("send", daemon.config, input="1\n")
        assert (sent.returncode, "does not answer" in sent.stderr) == (1, True)

        with Broker(port) as broker:
            daemon.wait_until_ready().post(deployment.topic, "0\n0")
            eventually(lambda: daemon.metric("monitor_observations_total") == 2)
            broker.stop()
            eventually(lambda: not daemon.answers("/-/ready"), "the outage to be noticed")
            broker.start()
            assert deciding_n(deployment, daemon.wait_until_ready()) == 3
            assert len([json.loads(r.value) for r in deployment.consume("monitor.decisions")]) == 1
