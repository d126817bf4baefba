"""Reloads, operators' actions and the signs of trouble, on real daemons."""

import json
import signal

from kafka import KafkaProducer

from tools.deployment import command, eventually

PAIR = """
[[family]]
name = "pair"
topic = "TOPIC"
test = "z"
sd = 1
by = "host"
max_streams = 2
"""
ADDED = PAIR.replace('"pair"', '"added"')
LOCKSTEP = PAIR + 'pace = "lockstep"\ncheckpoints = [2, 4]\n'


def send(deployment, daemon, host, *values):
    body = "\n".join(json.dumps({"host": host, "value": value}) for value in values)
    assert daemon.post(deployment.topic, body).is_success


def wait_for_n(daemon, family, n):
    def counted():
        return sum(each["n"] for each in daemon.families().get(family, {}).get("hypotheses", []))

    eventually(lambda: counted() == n, f"{family} to reach {n}")


def reload(daemon, old, new, event):
    """Edit the configuration, and return the log line that answers."""
    before = len(daemon.events(event))
    daemon.config.write_text(daemon.config.read_text().replace(old, new))
    daemon.process.send_signal(signal.SIGHUP)
    return eventually(lambda: daemon.events(event)[before:], event)[0]


def outcomes(decisions):
    return [(d["round"], d["stream"], d["decision"], d["reason"], d["n"]) for d in decisions]


def test_a_reload_keeps_state_refuses_harm_and_starts_a_round_only_on_purpose(deployment):
    refused = "reload refused, keeping the old configuration"
    daemon = deployment.start(PAIR + "# more")
    send(deployment, daemon, "a", 0.1, 0.2)
    wait_for_n(daemon, "pair", 2)

    assert "not valid TOML" in reload(daemon, "# more", "[[more", refused)["cause"]
    cause = reload(daemon, "[[more", "alpha = 0.2", refused)["cause"]
    assert "changing alpha would void its guarantee" in cause
    assert "revision = 2" in cause
    assert daemon.metric("monitor_config_last_reload_successful") == 0

    reload(daemon, "alpha = 0.2", "# more" + ADDED.replace("TOPIC", deployment.topic), "reloaded")
    send(deployment, daemon.wait_until_ready(), "a", 0.3)
    wait_for_n(daemon, "pair", 3)
    wait_for_n(daemon, "added", 1)
    assert daemon.metric("monitor_config_last_reload_successful") == 1

    reload(daemon, "# more", "alpha = 0.2\nrevision = 2", "reloaded")
    send(deployment, daemon.wait_until_ready(), "a", 50)
    decisions = [made for made in daemon.wait_for(3) if made["family"] == "pair"]
    assert outcomes(decisions) == [
        (1, "a", "accept", "operator", 3),
        (2, "a", "reject", "boundary", 1),
    ]
    assert decisions[1]["level"] == 0.1


def test_an_instance_with_other_families_stands_by_until_it_agrees(on_kafka):
    on_kafka.create_topic(on_kafka.topic, 2)
    old = on_kafka.start(PAIR + "# more")
    new = on_kafka.start(PAIR + ADDED)

    eventually(lambda: len(old.events("standing by")) == 2, "both stages to stand by")
    eventually(lambda: len(new.families()) == 2)
    for partition in (0, 1):
        on_kafka.produce([b'{"host": "a", "value": 0}'], partition=partition)
    wait_for_n(new, "added", 2)
    assert not old.answers("/-/ready")

    reload(old, "# more", ADDED.replace("TOPIC", on_kafka.topic), "reloaded")
    old.wait_until_ready()


def test_an_operator_unblocks_a_stalled_family_and_starts_a_new_round(deployment):
    daemon = deployment.start(LOCKSTEP, service='silent_after = "1s"')
    send(deployment, daemon, "quiet", 0)
    send(deployment, daemon, "loud", 9, 9)
    eventually(lambda: daemon.metric("monitor_lockstep_stalled") == 1, "the stall to show")
    assert daemon.metric("monitor_silent_streams") >= 1
    assert daemon.events("lockstep family is stalled")[0]["awaited"] == 1
    assert "pair/quiet" in daemon.events("streams are silent")[0]["latest"]

    missing = command("retire", daemon.config, "pair", "pair", "--stream", "absent")
    retired = command("retire", daemon.config, "pair", "pair", "--stream", "quiet")
    daemon.stop(signal.SIGKILL)
    daemon = deployment.launch(daemon.config).wait_until_ready()
    renewed = command("new-round", daemon.config, "pair")
    send(deployment, daemon, "loud", 9, 9)
    send(deployment, daemon, "quiet", 0, 0)

    assert (missing.returncode, "absent" in missing.stderr) == (1, True)
    assert retired.stdout == "Done, with 2 decisions.\n"
    assert renewed.returncode == 0
    assert [each[:4] for each in outcomes(daemon.wait_for(3))] == [
        (1, "quiet", "accept", "operator"),
        (1, "loud", "reject", "boundary"),
        (2, "loud", "reject", "boundary"),
    ]
    assert daemon.listed()[1]["level"] == 0.025  # Retiring frees no alpha.


def test_a_repeated_action_is_carried_out_once(embedded):
    daemon = embedded.start(PAIR)
    send(embedded, daemon, "a", 0)
    wait_for_n(daemon, "pair", 1)

    for _ in range(2):
        answer = daemon.http.post(
            "/api/v1/families/pair/new-round", json={}, headers={"Idempotency-Key": "once"}
        )
        assert answer.json()["status"] == "done"
    send(embedded, daemon, "a", 50)

    assert [made["round"] for made in daemon.wait_for(2)] == [1, 2]


def test_a_producers_open_transaction_shows_as_a_stalled_partition(on_kafka):
    on_kafka.create_topic(on_kafka.topic)
    daemon = on_kafka.start(PAIR, service='stalled_after = "2s"')
    with KafkaProducer(bootstrap_servers=on_kafka.servers, transactional_id=on_kafka.topic) as slow:
        slow.init_transactions()
        slow.begin_transaction()
        slow.send(on_kafka.topic, b'{"host": "a", "value": 0}').get(10)

        (stall, *_) = eventually(lambda: daemon.events("partition is stalled"), "the stall")
        assert stall["topic"] == on_kafka.topic
        assert daemon.metric("monitor_stalled_partitions", stage="route") == 1
        slow.commit_transaction()

    wait_for_n(daemon, "pair", 1)
    eventually(lambda: daemon.metric("monitor_stalled_partitions") == 0, "the stall to clear")


def test_a_snapshot_larger_than_a_message_is_restored_whole(on_kafka):
    daemon = on_kafka.start(PAIR.replace("max_streams = 2", "max_streams = 40000"))
    hosts = [f"{index * 2654435761 % 2**32:x}-{index * 7919:x}" * 3 for index in range(40_000)]
    body = "\n".join(json.dumps({"host": host, "value": 0.5}) for host in hosts)
    assert daemon.post(on_kafka.topic, body).is_success
    eventually(lambda: daemon.metric("monitor_active_hypotheses") == 40_000)
    assert daemon.stop() == 0

    assert sum(len(r.value or b"") for r in on_kafka.consume(f"{on_kafka.group}.state")) > 2**21
    assert on_kafka.consume(f"{on_kafka.group}.evidence") == []
    daemon = on_kafka.launch(daemon.config).wait_until_ready()
    send(on_kafka, daemon, hosts[-1], 50)
    assert outcomes(daemon.wait_for(1)) == [(1, hosts[-1], "reject", "boundary", 2)]


def test_a_producers_duplicates_are_dropped_across_a_crash(embedded):
    families = "".join(
        PAIR.replace('"pair"', f'"{name}"') + keys
        for name, keys in {
            "by-id": 'id = "serial"\n',
            "forgetful": 'id = "serial"\nid_window = 2\n',
            "in-sequence": 'sequence = "serial"\n',
        }.items()
    )
    daemon = embedded.start(families)

    def post(*pairs):
        records = [json.dumps({"host": h, "serial": s, "value": 0}) for h, s in pairs]
        assert daemon.post(embedded.topic, "\n".join(records)).is_success

    post(("a", 1), ("a", 1), ("b", 1), ("a", 3))
    eventually(lambda: daemon.metric("monitor_observations_total") == 9)
    daemon.stop(signal.SIGKILL)
    daemon = embedded.launch(daemon.config).wait_until_ready()
    post(("a", 3), ("a", 2), ("a", 1), ("b", 2))

    for family, n in {"by-id": 5, "forgetful": 6, "in-sequence": 4}.items():
        wait_for_n(daemon, family, n)
    eventually(lambda: daemon.metric("monitor_skipped_total", family="by-id") == 2)
    assert daemon.metric("monitor_skipped_total", family="in-sequence", reason="duplicate") == 3
