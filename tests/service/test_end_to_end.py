"""The daemon as a real process, on the embedded log and on a real broker."""

import json
import signal

import numpy as np
import pytest

from tools.deployment import (
    CHROMOSOME_CONFIG,
    CHROMOSOME_DATA,
    command,
    eventually,
    untimed,
)

KEYED = """
[[family]]
name = "keyed"
topic = "TOPIC"
test = "z"
sd = 1
by = "host"
max_streams = 3
"""


def lines(*records):
    return "\n".join(json.dumps(record) for record in records)


def replayed(config, *files):
    result = command("replay", config, *files, "--json")
    assert result.returncode == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


def test_the_chromosome_study_gives_the_same_decisions_as_replay(deployment):
    daemon = deployment.start(CHROMOSOME_CONFIG.read_text().replace('"patients"', '"TOPIC"'))

    sent = command("send", daemon.config, CHROMOSOME_DATA)

    assert (sent.returncode, sent.stderr) == (0, f'Sent 36 records to "{deployment.topic}".\n')
    decisions = daemon.wait_for(6)
    assert [(d["hypothesis"], d["decision"]) for d in decisions] == [
        (name, "reject") for name in ("mean", "before", "control", "star", "sharp", "primary")
    ]
    assert untimed(decisions) == replayed(CHROMOSOME_CONFIG, CHROMOSOME_DATA)
    assert all(decision["time"].endswith("Z") for decision in decisions)
    assert daemon.stop() == 0
    listed = command("decisions", daemon.config, "--json", cwd=deployment.directory)
    assert [json.loads(line) for line in listed.stdout.splitlines()] == decisions


def test_kill_minus_nine_in_mid_stream_changes_nothing(deployment):
    families = KEYED.replace("max_streams = 3", 'max_streams = 400\ntime = "at"')
    random, count = np.random.default_rng(0), 60_000
    hosts = random.integers(400, size=count)
    values = random.normal(np.where(hosts < 200, hosts / 200, 0))
    records = [
        json.dumps({"host": int(host), "value": value, "at": 1_700_000_000 + index})
        for index, (host, value) in enumerate(zip(hosts, values, strict=True))
    ]
    (file := deployment.directory / "all.jsonl").write_text("\n".join(records))
    daemon = deployment.start(families)
    undisturbed = replayed(daemon.config, file)
    rejected = {decision["stream"] for decision in undisturbed}

    for number, part in enumerate(np.array_split(records, 6)):
        already = len(daemon.listed())
        for body in np.array_split(part, 2):
            assert daemon.post(deployment.topic, "\n".join(body)).status_code == 200
        if number in (1, 2, 4):
            if number != 2:  # Once before anything is decided, twice just after something is.
                daemon.wait_for(already + 1)
            assert daemon.stop(signal.SIGKILL) == -signal.SIGKILL
            daemon = deployment.launch(daemon.config).wait_until_ready()

    def sample_sizes():
        listed = daemon.families()["keyed"]["hypotheses"]
        return {each["stream"]: each["n"] for each in listed if each["stream"] not in rejected}

    exact = {str(h): int(n) for h, n in enumerate(np.bincount(hosts)) if str(h) not in rejected}
    eventually(lambda: sample_sizes() == exact, "every observation to be counted exactly once")
    assert daemon.wait_for(len(undisturbed)) == undisturbed
    assert len(undisturbed) > 100
    if deployment.servers:
        published = deployment.consume(f"{deployment.group}.decisions")
        assert [json.loads(record.value) for record in published] == undisturbed


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT])
def test_a_clean_stop_keeps_the_state_and_refuses_a_changed_guarantee(deployment, how):
    daemon = deployment.start(KEYED)
    daemon.post(deployment.topic, lines(*[{"host": "a", "value": 2}] * 4))
    eventually(lambda: daemon.metric("monitor_observations_total") == 4)
    assert daemon.stop(how) == 0

    changed = deployment.launch(
        deployment.configure(KEYED.replace("sd = 1", "sd = 2\nalpha = 0.1"))
    )
    assert changed.process.wait(60) == 2
    assert 'changing alpha and sd of "keyed" would void its guarantee' in changed.output

    daemon = deployment.start(KEYED.replace('by = "host"', 'by = "renamed"'))
    daemon.post(deployment.topic, lines({"renamed": "a", "value": 9}))
    assert [d["n"] for d in daemon.wait_for(1)] == [5]


def test_bad_records_become_dead_letters_and_touch_no_statistic(deployment):
    daemon = deployment.start(KEYED)
    bad = {
        "{oops": "unreadable",
        '{"host": "a", "value": NaN}': "non_finite",
        '{"host": "a", "value": "high"}': "not_a_number",
        '{"host": "a", "value": 1e300}': "out_of_range",
        '{"value": 9}': "bad_key",
        '[{"host": "b", "value": 0}, {"host": "b", "value": 1e999}]': "non_finite",
    }
    fine = [{"host": "a", "value": None}, {"host": "a", "value": 0}, {"host": "c", "value": 0}]
    overflow = {"host": "d", "value": 9}

    daemon.post(deployment.topic, "\n".join([*bad, lines(*fine, overflow)]))

    letters = daemon.wait_for(7, "dead-letters")
    assert {each["value"]: each["headers"]["monitor.cause"] for each in letters[:6]} == bad
    assert letters[5]["headers"]["monitor.items"] == "1"
    assert letters[0]["headers"]["monitor.topic"] == deployment.topic
    assert [each["headers"]["monitor.offset"] for each in letters] == list("0123459")
    assert letters[6]["headers"]["monitor.cause"] == "too_many_streams"
    assert json.loads(letters[6]["value"])["stream"] == "d"
    eventually(lambda: daemon.metric("monitor_refused_total") == 7)
    assert daemon.metric("monitor_refused_total", cause="non_finite") == 2
    assert daemon.metric("monitor_skipped_total", reason="missing") == 1
    assert daemon.metric("monitor_observations_total") == 3
    listed = daemon.families()["keyed"]["hypotheses"]
    assert {(each["n"], each["statistic"]) for each in listed} == {(1, 0)}
    assert daemon.events("record refused")[0]["cause"] == "unreadable"


def test_an_idempotency_key_counts_once_even_across_a_crash(deployment):
    daemon = deployment.start(KEYED)

    def post(key):
        body = "host,value\na,0\n"
        return daemon.post(deployment.topic, body, "text/csv", Idempotency_Key=key).json()

    assert [post(key)["duplicate"] for key in ("one", "one", "two")] == [False, True, False]
    daemon.stop(signal.SIGKILL)
    daemon = deployment.launch(daemon.config).wait_until_ready()
    assert post("one") == {"records": 1, "duplicate": True}
    daemon.post(deployment.topic, lines({"host": "a", "value": 50}))

    assert [d["n"] for d in daemon.wait_for(1)] == [3]


def test_a_topic_per_stream_with_bare_numbers_and_packs(deployment):
    daemon = deployment.start(
        """
        [[family]]
        name = "two"
        test = "z"
        sd = 1
        checkpoints = [4]
        pace = "lockstep"
        hypothesis = [{ name = "a", topic = "TOPIC-a" }, { name = "b", topic = "TOPIC-b" }]
        """
    )

    daemon.post(f"{deployment.topic}-a", "3\n[3, 3]\n3.0")
    daemon.post(f"{deployment.topic}-b", '{"value": [1, -1, 1, -1]}', "application/json")

    assert [(d["hypothesis"], d["decision"], d["statistic"]) for d in daemon.wait_for(2)] == [
        ("a", "reject", 6.0),
        ("b", "accept", 0.0),
    ]
