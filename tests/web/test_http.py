import json

import pytest

from tools.deployment import Deployment, eventually

FAMILY = """
[[family]]
name = "f"
topic = "in"
test = "z"
sd = 1
by = "host"
max_streams = 100
"""


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with Deployment(tmp_path_factory.mktemp("http")) as deployment:
        running = deployment.start(FAMILY, service="max_stream_metrics = 3")
        values = {"calm": 0, "near": 6, 'odd "\\\n name': 5, "less": 4, "gone": 50, "gone too": 60}
        body = json.dumps(
            [{"host": host, "value": value} for host, value in values.items()], indent=2
        )
        assert running.post("in", body, "application/json; charset=utf-8").json()["records"] == 6
        eventually(lambda: running.metric("monitor_observations_total") == 6)
        yield running


def test_metrics_list_the_streams_closest_to_a_decision(daemon):
    samples = daemon.samples()

    assert all(sample.name.startswith("monitor_") for sample in samples)
    levels = {s.labels["stream"]: s.value for s in samples if s.name == "monitor_stream_level"}
    assert levels == dict.fromkeys(["near", 'odd "\\\n name', "less"], 0.05 / 98)
    assert daemon.metric("monitor_stream_sample_size", stream="near") == 1
    assert 0.05 / 98 < daemon.metric("monitor_stream_p_value", stream="near") < 0.05
    assert daemon.metric("monitor_omitted_streams") == 3
    assert daemon.metric("monitor_active_hypotheses", family="f") == 4
    assert daemon.metric("monitor_unseen_streams") == 94
    assert daemon.metric("monitor_decisions_total", decision="reject") == 2
    assert daemon.metric("monitor_decisions_total", decision="accept") == 0
    assert daemon.metric("monitor_last_observation_timestamp_seconds") > 1.7e9


def test_decisions_come_in_pages(daemon):
    first = daemon.http.get("/api/v1/decisions?limit=1").json()
    second = daemon.http.get(f"/api/v1/decisions?after={first['next']}").json()
    third = daemon.http.get(f"/api/v1/decisions?after={second['next']}").json()

    assert [d["stream"] for d in first["decisions"] + second["decisions"]] == ["gone", "gone too"]
    assert third == {"decisions": [], "next": second["next"]}
    assert daemon.http.get("/api/v1/decisions?after=x").status_code == 400


@pytest.mark.parametrize(
    ("topic", "body", "media_type", "status", "message"),
    [
        ("inn", "1", "application/json", 404, 'Did you mean "in"'),
        ("in", "1", "text/plain", 415, "set Content-Type"),
        ("in", '[{"host": "a", "value": 1},', "application/json", 400, "not one JSON document"),
        ("in", "hots,value\na,1", "text/csv", 400, 'no column "host"'),
        ("in", "host,value\na,1\na,1,2", "text/csv", 400, "line 3: it has 3 cells"),
        ("in?decimal=dot", "host,value\na,1", "text/csv", 400, 'decimal "dot" is unknown'),
        pytest.param("in", "1\n" * 17_000_000, "application/x-ndjson", 413, "32 MiB", id="large"),
    ],
)
def test_a_refused_request_says_why_and_stores_nothing(
    daemon, topic, body, media_type, status, message
):
    response = daemon.post(topic, body, media_type)

    assert (response.status_code, message in response.json()["error"]) == (status, True)
    assert daemon.metric("monitor_records_total") + (daemon.metric("monitor_lag_records") or 0) == 6


def test_logs_are_json_lines(daemon):
    assert all(json.loads(line)["timestamp"] for line in daemon.output.splitlines())
    assert [event["stream"] for event in daemon.events("decision")] == ["gone", "gone too"]
