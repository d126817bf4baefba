"""Where families live on the evidence log."""

import signal
import zlib
from collections import Counter
from contextlib import closing

import pytest
from kafka import KafkaAdminClient

from monitor.config.load import load
from monitor.log.base import Output
from monitor.service.connect import open_log
from monitor.service.designs import design_record
from monitor.service.placement import place
from tools.deployment import command, eventually

FAMILY = '[[family]]\nname = "{}"\ntopic = "TOPIC"\ntest = "z"\nsd = 1\n'
CLASHING = [name for name in map("f{}".format, range(99)) if zlib.crc32(name.encode()) % 8 == 5][:4]


@pytest.fixture
def log(on_kafka):
    with closing(open_log(load(on_kafka.configure(FAMILY.format(CLASHING[0]))))) as opened:
        opened.prepare([])
        yield opened


def test_new_families_fill_the_partitions_evenly_and_none_moves(log):
    first = place(log, CLASHING)
    later = place(log, [*"abcdefghijklm", *reversed(CLASHING[1:])])

    assert list(first.values()) == [0, 1, 2, 3]
    assert first.items() <= later.items()
    assert Counter(shard for name, shard in later.items() if name != CLASHING[0]) == dict.fromkeys(
        range(8), 2
    )


def test_the_families_of_an_earlier_release_stay_where_their_names_put_them(on_kafka, log):
    design = load(on_kafka.configure(FAMILY.format("left out"))).families[0].design
    log.put([Output(log.topics.registry, b"owner/5", b"http://old"), design_record(log, design)])

    assert {place(log, CLASHING)[name] for name in CLASHING} == {5}
    placed = place(log, [*CLASHING, "new", "left out"])
    assert (placed["new"], placed["left out"]) == (0, zlib.crc32(b"left out") % 8)


def test_of_two_instances_that_choose_at_once_the_first_holds(log, monkeypatch):
    put, theirs = log.put, {}

    def after_the_other(outputs):
        monkeypatch.undo()
        theirs.update(place(log, ["b", "a"]))
        put(outputs)

    monkeypatch.setattr(log, "put", after_the_other)

    assert place(log, ["a", "b"]) == theirs == {"b": 0, "a": 1}


def test_a_family_is_found_again_when_the_registry_is_lost(on_kafka):
    daemon = on_kafka.start(FAMILY.format("a") + FAMILY.format("b"))
    daemon.post(on_kafka.topic, "0.5")
    eventually(lambda: daemon.metric("monitor_observations_total") == 2)
    assert daemon.stop() == 0
    with closing(KafkaAdminClient(bootstrap_servers=on_kafka.servers)) as admin:
        admin.delete_topics([registry := f"{on_kafka.group}.registry"])
        eventually(lambda: registry not in admin.list_topics())
    on_kafka.create_topic(registry, **{"cleanup.policy": "compact"})

    daemon = on_kafka.start(FAMILY.format("b") + FAMILY.format("a"))

    assert [each["hypotheses"][0]["n"] for each in daemon.families().values()] == [1, 1]


def test_instances_share_clashing_names_evenly_on_as_many_partitions_as_are_set(on_kafka):
    on_kafka.create_topic(on_kafka.topic)
    families, kafka = "".join(map(FAMILY.format, CLASHING)), "evidence_partitions = 12"
    daemons = [on_kafka.launch(on_kafka.configure(families, kafka)) for _ in range(2)]

    eventually(lambda: [len(each.wait_until_ready().families()) for each in daemons] == [2, 2])

    assert "evidence --partitions 12 " in command("topics", daemons[0].config).stdout
    for each in daemons:
        each.stop(signal.SIGKILL)
    refused = command("run", on_kafka.configure(families, "evidence_partitions = 16"))
    assert "has too few partitions. Raise them to 16" in refused.stderr
