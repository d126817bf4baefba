"""Kafka loses the end of a partition, or a whole topic. No record may be tested twice."""

import signal
from contextlib import closing, contextmanager

import pytest
from kafka import KafkaAdminClient, KafkaProducer

from tests.support.damage import cut_power, delete, ends, make_again
from tests.support.receivers import Receiver
from tools.deployment import Deployment, eventually
from tools.kafka.broker import Broker

pytestmark = pytest.mark.slow

PLAIN = '[[family]]\nname = "f"\ntopic = "TOPIC"\ntest = "z"\nsd = 1\n'
BY_KEY = PLAIN + 'by = "_key"\nmax_streams = 10\n'


@pytest.fixture(scope="module")
def own_broker():
    with Broker(settings={"broker.session.timeout.ms": 4_000}) as running:  # A quick restart.
        yield running


@pytest.fixture
def fragile(tmp_path, own_broker, unique):
    """A deployment on a broker that may be killed."""
    with Deployment(tmp_path, own_broker.address, unique) as deployment:
        yield deployment


def feed(deployment, daemon, count, **where):
    before = daemon.metric("monitor_observations_total")
    deployment.produce([b"0"] * count, **where)
    eventually(lambda: daemon.metric("monitor_observations_total") == before + count)


def deciding_n(deployment, daemon):
    """Send a value that must reject, and so learn exactly how many came before it."""
    deployment.produce([b"1e6"], partition=0)
    return daemon.wait_until_ready().wait_for(1)[0]["n"]


@contextmanager
def away(deployment, daemons, how):
    """What the last daemon does meanwhile. One that was stopped or killed is then replaced."""
    if how == "running":
        yield
    elif how == "paused":
        daemons[-1].process.send_signal(signal.SIGSTOP)
        yield
        daemons[-1].process.send_signal(signal.SIGCONT)
    else:
        daemons[-1].stop(signal.SIGKILL if how == "killed" else signal.SIGTERM)
        yield
        daemons.append(deployment.launch(daemons[-1].config))


def losses(daemon):
    samples = daemon.samples()
    named = (s for s in samples if s.name == "monitor_last_loss_timestamp_seconds" and s.value)
    return {(sample.labels["topic"], sample.labels["cause"]) for sample in named}


@pytest.mark.parametrize("how", ["stopped", "paused"])
def test_a_truncated_source_is_read_on_from_where_it_was_cut(fragile, own_broker, how):
    regrowth = {0: 0, 1: 4, 2: 10, 3: 25}
    fragile.create_topic(fragile.topic, len(regrowth))
    daemons = [fragile.start(BY_KEY)]
    for count in (990, 10):  # In two batches, since a batch is lost whole.
        for number in regrowth:
            feed(fragile, daemons[0], count, partition=number, key=b"%d" % number)

    with away(fragile, daemons, how):
        cut_power(own_broker, {(fragile.topic, number): 990 for number in regrowth})
        for number, count in regrowth.items():
            fragile.produce([b"0"] * count, partition=number, key=b"%d" % number)
    daemon = daemons[-1].wait_until_ready()
    eventually(lambda: daemon.metric("monitor_offsets_lost_total") >= 40, "the report", 60)
    for number in regrowth:
        fragile.produce([b"1e6"], partition=number, key=b"%d" % number)

    counted = {int(made["stream"]): made["n"] for made in daemon.wait_for(len(regrowth))}
    assert counted == {number: 1_000 + count + 1 for number, count in regrowth.items()}
    assert daemon.metric("monitor_offsets_lost_total") == 40
    assert losses(daemon) == {(fragile.topic, "truncated")}
    assert "lost its end" in daemon.events("the log lost records")[0]["cause"]


def test_records_routed_again_after_their_offsets_are_lost_count_once(fragile, own_broker):
    fragile.create_topic(fragile.topic)
    daemons = [fragile.start(PLAIN)]
    feed(fragile, daemons[0], 20)
    earlier = ends(fragile, f"{fragile.group}.registry") | ends(fragile, "__consumer_offsets")
    feed(fragile, daemons[0], 7)

    with away(fragile, daemons, "stopped"):
        cut_power(own_broker, earlier)
        fragile.produce([b"0"] * 2)

    assert deciding_n(fragile, daemons[-1]) == 20 + 7 + 2 + 1
    assert daemons[-1].metric("monitor_skipped_total", reason="duplicate") == 7


def test_truncated_evidence_is_never_replayed_as_if_it_were_whole(fragile, own_broker):
    evidence = f"{fragile.group}.evidence"
    fragile.create_topic(fragile.topic)
    daemons = [fragile.start(PLAIN)]
    feed(fragile, daemons[0], 20)
    earlier = ends(fragile, evidence)
    feed(fragile, daemons[0], 7)

    with away(fragile, daemons, "killed"):
        cut_power(own_broker, earlier)
        # It grows back past the committed offset, as under another router.
        fragile.produce([b"other"] * 9, evidence, 0)

    assert daemons[-1].process.wait(120) == 1
    assert "the state cannot be rebuilt" in daemons[-1].output
    assert "lost its end" in daemons[-1].output


@pytest.mark.parametrize(
    ("how", "counts"),
    [("stopped", [1_200]), ("stopped", [30, 5, 1_200]), ("paused", [1_200, 7]), ("running", [9])],
)
def test_a_source_that_is_made_again_is_read_from_its_start(on_kafka, how, counts):
    on_kafka.create_topic(on_kafka.topic, 2)
    daemons = [on_kafka.start(PLAIN, kafka="session_timeout = 30")]
    for number in (0, 1):
        feed(on_kafka, daemons[0], 1_000, partition=number)

    with away(on_kafka, daemons, how):
        make_again(on_kafka, counts)

    before = 0 if how == "stopped" else 2_000
    daemon = daemons[-1].wait_until_ready()
    eventually(lambda: daemon.metric("monitor_observations_total") == before + sum(counts))
    assert deciding_n(on_kafka, daemon) == 2_000 + sum(counts) + 1
    assert losses(daemon) == {(on_kafka.topic, "recreated")}
    assert "was deleted and made again" in daemon.http.get("/").text


def test_a_copy_of_the_source_is_not_tested_again(on_kafka):
    on_kafka.create_topic(on_kafka.topic)
    daemons = [on_kafka.start(PLAIN)]
    feed(on_kafka, daemons[0], 10)
    originals = on_kafka.consume(on_kafka.topic)

    with away(on_kafka, daemons, "stopped"):
        make_again(on_kafka, [0])
        with KafkaProducer(bootstrap_servers=on_kafka.servers) as mirror:
            for record in originals:
                mirror.send(on_kafka.topic, record.value, timestamp_ms=record.timestamp)

    assert deciding_n(on_kafka, daemons[-1]) == 10 + 1
    assert losses(daemons[-1]) == set()


@pytest.mark.parametrize("when", ["before the upgrade", "after it"])
def test_an_offset_from_an_earlier_release_does_not_outlive_its_topic(on_kafka, when):
    on_kafka.create_topic(on_kafka.topic)
    on_kafka.produce([b"0"] * 8)
    registry = f"{on_kafka.group}.registry"
    on_kafka.create_topic(registry, **{"cleanup.policy": "compact"})
    on_kafka.produce([b"8"], registry, key=f"offset/route/{on_kafka.topic}/0".encode())
    if when == "after it":
        upgraded = on_kafka.start(PLAIN)
        eventually(lambda: upgraded.metric("monitor_commits_total", stage="route"))
        assert on_kafka.topic not in dict(losses(upgraded))
        assert upgraded.stop() == 0

    make_again(on_kafka, [12])

    daemon = on_kafka.start(PLAIN)
    assert deciding_n(on_kafka, daemon) == 12 + 1
    assert (on_kafka.topic, "recreated") in losses(daemon)


def test_deleted_topics_of_its_own_are_made_again_and_nothing_is_forgotten(on_kafka):
    on_kafka.create_topic(on_kafka.topic)
    daemons = [on_kafka.start(PLAIN)]
    feed(on_kafka, daemons[0], 5)
    with away(on_kafka, daemons, "stopped"):  # Its last snapshot covers all the evidence.
        delete(on_kafka, f"{on_kafka.group}.evidence")
    feed(on_kafka, daemon := daemons[-1].wait_until_ready(), 3)
    gone = [f"{on_kafka.group}.{job}" for job in ("dead-letters", "state", "requests")]

    for topic in gone:
        delete(on_kafka, topic)
    on_kafka.produce([b"bad"])

    eventually(lambda: losses(daemon) >= {(topic, "recreated") for topic in gone}, "the report")
    assert len(daemon.wait_for(1, "dead-letters")) == 1
    feed(on_kafka, daemon, 2)
    eventually(lambda: on_kafka.consume(f"{on_kafka.group}.state"), "a snapshot")
    with away(on_kafka, daemons, "killed"):
        pass
    assert deciding_n(on_kafka, daemons[-1]) == 5 + 3 + 2 + 1


def test_alerts_and_the_page_go_on_after_the_decisions_are_deleted(on_kafka):
    on_kafka.create_topic(on_kafka.topic)
    with Receiver() as receiver:
        daemon = on_kafka.start(BY_KEY + f'[alerts]\nwebhook = "{receiver.url}/"\n')
        for key in (b"first", b"second"):
            on_kafka.produce([b"1e6"], key=key)
            eventually(lambda key=key: key.decode() in str(receiver.accepted()))
        eventually(lambda: "second" in daemon.http.get("/?view=decisions").text)

        delete(on_kafka, f"{on_kafka.group}.decisions")
        on_kafka.produce([b"1e6"], key=b"third")

        eventually(lambda: "third" in str(receiver.accepted()), "the alert")
        eventually(lambda: "third" in daemon.http.get("/?view=decisions").text, "the page")


def test_a_deleted_registry_waits_for_an_operator(on_kafka):
    registry = f"{on_kafka.group}.registry"
    on_kafka.create_topic(on_kafka.topic)
    daemons = [on_kafka.start(PLAIN)]
    feed(on_kafka, daemons[0], 5)

    with away(on_kafka, daemons, "stopped"):
        delete(on_kafka, registry)
        with closing(KafkaAdminClient(bootstrap_servers=on_kafka.servers)) as admin:
            admin.delete_groups([on_kafka.group])  # So the source is routed again from its start.
        on_kafka.produce([b"0"] * 2)

    (outage, *_) = eventually(lambda: daemons[-1].events("log unavailable, will retry"))
    assert (
        f'have it made: "{registry}" with partitions=1, cleanup.policy=compact' in outage["cause"]
    )
    on_kafka.create_topic(registry, **{"cleanup.policy": "compact"})
    assert deciding_n(on_kafka, daemons[-1]) == 5 + 2 + 1
