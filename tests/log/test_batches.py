"""Our reading of a record batch, against kafka-python's."""

from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kafka import KafkaProducer, TopicPartition
from kafka.errors import CorruptRecordError
from kafka.record.default_records import DefaultRecordBatch, DefaultRecordBatchBuilder

from monitor.ingest.flat import Payloads
from monitor.log.bundles import VALUE, Chained, Listed
from monitor.log.kafka.batches import messages_in
from monitor.log.kafka.clients import Cluster
from monitor.log.kafka.reader import Reader

HEADER = DefaultRecordBatch.HEADER_STRUCT.size
texts = st.none() | st.binary(max_size=300)
headers = st.lists(st.tuples(st.text(max_size=5), texts), max_size=3)
records = st.lists(
    st.tuples(st.integers(1, 10**6), st.integers(0, 2**62), texts, texts, headers), max_size=8
)


def built(given_records):
    builder, offset = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, 2**20), 0
    for gap, *rest in [(0, 10**12, b"key", b"value", []), *given_records]:
        builder.append(offset := offset + gap, *rest)
    return bytes(builder.build())


def plain(messages):
    return [
        (m.offset, m.timestamp, m.key, m.value, [(k, v or b"") for k, v in m.headers])
        for m in messages
    ]


def indexed(raw):
    batch = DefaultRecordBatch(raw)
    return messages_in(raw[HEADER:], batch.records_count, 0, batch.first_timestamp, True, 0)


def ours(raw):
    return plain(indexed(raw))


@given(records)
def test_any_batch_is_read_as_the_library_reads_it(given_records):
    raw = built(given_records)

    assert ours(raw) == plain(DefaultRecordBatch(raw))


@pytest.mark.slow
@settings(max_examples=1_000)
@given(records, st.integers(0), st.integers(0, 3), st.binary(max_size=12))
def test_a_damaged_batch_is_refused_or_read_within_its_bytes(given_records, at, cut, inserted):
    raw = built(given_records)
    at = HEADER + at % (len(raw) - HEADER)
    damaged = raw[:at] + inserted + raw[at + cut :]

    try:
        read = ours(damaged)
    except CorruptRecordError:
        assert damaged != raw
    else:
        assert len(read) == len(given_records) + 1
        assert sum(len(key or b"") + len(value or b"") for _, _, key, value, _ in read) < len(
            damaged
        )


@pytest.mark.parametrize("count", [-1, 0, 2, 2**31 - 1])
def test_a_wrong_count_is_refused(count):
    with pytest.raises(CorruptRecordError, match="offset 7"):
        messages_in(built([])[HEADER:], count, 7, 0, True, 0)


@pytest.mark.parametrize(
    ("compression", "stamp"),
    [
        (None, "LogAppendTime"),
        *((each, "CreateTime") for each in ("gzip", "snappy", "lz4", "zstd")),
    ],
)
def test_a_topic_is_read_as_a_plain_consumer_reads_it(on_kafka, compression, stamp):
    topic = on_kafka.topic
    on_kafka.create_topic(topic, **{"message.timestamp.type": stamp})
    options = {"compression_type": compression, "linger_ms": 1_000, "transactional_id": topic}
    with KafkaProducer(bootstrap_servers=on_kafka.servers, **options) as producer:
        producer.init_transactions()
        for end in (producer.commit_transaction, producer.abort_transaction) * 2:
            producer.begin_transaction()
            for i in range(50):
                labels = [("trace", b"%d" % i)] * (i % 3)
                producer.send(topic, b"%d" % i * i, b"k" if i % 2 else None, labels, 0, 10**12 - i)
            producer.flush()
            end()
    expected = plain(on_kafka.consume(topic))
    assert len(expected) == 100

    with closing(Reader(Cluster(servers=[on_kafka.servers], group=topic))) as reader:
        for start in (0, 17, 49, 60):  # Inside a batch, at its end, and inside an aborted one.
            span = {TopicPartition(topic, 0): (start, expected[-1][0] + 1)}

            assert plain(reader.messages(span)) == [each for each in expected if each[0] >= start]


def test_a_poll_gives_whole_batches_from_its_position_on(on_kafka):
    on_kafka.create_topic(on_kafka.topic)
    with KafkaProducer(bootstrap_servers=on_kafka.servers, linger_ms=10_000) as producer:
        for _ in range(5):
            for _ in range(20):
                producer.send(on_kafka.topic, b"1")
            producer.flush()
    cluster, place = (
        Cluster(servers=[on_kafka.servers], group="g"),
        TopicPartition(on_kafka.topic, 0),
    )

    with closing(cluster.consumer(max_poll_records=2)) as consumer:
        consumer.assign([place])
        consumer.seek(place, 5)
        polls = [
            (Chained(consumer.poll(60_000)[place]), consumer.position(place)) for _ in range(3)
        ]

    assert [(len(each), position) for each, position in polls] == [(35, 40), (40, 80), (20, 100)]
    assert [message.offset for each, _ in polls for message in each] == list(range(5, 100))


@given(st.lists(records, min_size=1, max_size=3))
def test_batches_and_lists_give_the_same_columns(batches):
    parts = [indexed(built(each)) for each in batches]
    messages = [message for part in parts for message in part]

    for bundle in (Chained(parts), Listed(messages), Chained([list(parts[0]), *parts[1:]])):
        data, table = bundle.columns()

        assert list(Payloads(data, table[:, VALUE:])) == [each.value for each in messages]
        assert table[:, :VALUE].tolist() == [[m.offset, m.timestamp, 0] for m in messages]
        assert plain(bundle[at] for at in range(-1, len(bundle))) == plain(
            [messages[-1], *messages]
        )
