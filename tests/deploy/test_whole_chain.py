"""Kafka, the daemon, Prometheus and Alertmanager, all real, with the files that we ship."""

import json
import re
import shutil
import subprocess

import pytest
import yaml

from tests.support.receivers import Receiver, serving
from tests.support.wards import CALM, OUTBREAK, RECOVERY, WARDS, counts
from tools.deployment import ROOT, eventually

pytestmark = pytest.mark.slow


def alertmanager(directory, receiver):
    settings = yaml.safe_load((ROOT / "docker" / "alertmanager.yml").read_text())
    settings["route"] |= {"group_wait": "100ms", "group_interval": "500ms"}
    settings["receivers"][0]["webhook_configs"] = [{"url": f"{receiver.url}/"}]
    (directory / "alertmanager.yml").write_text(yaml.safe_dump(settings))
    options = "--config.file=alertmanager.yml", "--storage.path=am", "--cluster.listen-address="
    return serving("prometheus-alertmanager", directory, *options)


def prometheus(directory, daemon, manager):
    text = (ROOT / "docker" / "prometheus.yml").read_text().replace("15s", "1s")
    for name, client in (("monitor:9464", daemon.http), ("alertmanager:9093", manager)):
        text = text.replace(name, client.base_url.netloc.decode())
    (directory / "prometheus.yml").write_text(text)
    shutil.copy(ROOT / "deploy" / "prometheus" / "rules.yml", directory)
    options = "--config.file=prometheus.yml", "--storage.tsdb.path=tsdb"
    return serving("prometheus", directory, *options)


def query(server, expression):
    for variable, value in (("$family", ".*"), ("$__rate_interval", "1m")):
        expression = expression.replace(variable, value)
    answer = server.get("/api/v1/query", params={"query": expression}).json()
    assert answer["status"] == "success", answer
    return answer["data"]["result"]


def notified(receiver, name, status):
    alerts = (alert for body in receiver.accepted() for alert in body["alerts"])
    return [a for a in alerts if (a["labels"]["alertname"], a["status"]) == (name, status)]


def test_an_injected_change_reaches_a_receiver_and_later_resolves(on_kafka, tmp_path):
    ward = 'B "east" <b>\\'
    on_kafka.create_topic(on_kafka.topic)
    with Receiver() as receiver, alertmanager(tmp_path, receiver) as manager:
        alerts = f'[alerts]\nalertmanager = "{manager.base_url}"\nmin_duration = "1s"\n'
        daemon = on_kafka.start(WARDS + alerts)
        with prometheus(tmp_path, daemon, manager) as server:
            on_kafka.produce([counts("A", CALM), counts(ward, CALM)])
            eventually(lambda: query(server, "monitor_observations_total == 6"), "a scrape")
            assert not notified(receiver, "MonitorRejection", "firing")

            on_kafka.produce([counts(ward, OUTBREAK)])
            firing = eventually(lambda: notified(receiver, "MonitorRejection", "firing"))[0]
            eventually(lambda: query(server, 'ALERTS{alertname="MonitorFamilyRejected"}'))
            on_kafka.produce([counts(ward, RECOVERY)])
            over = eventually(lambda: notified(receiver, "MonitorRejection", "resolved"))[0]
            # The rule's alert is held back only while the daemon's own is firing.
            eventually(lambda: notified(receiver, "MonitorFamilyRejected", "firing"))

            dashboard = json.loads((ROOT / "deploy" / "grafana" / "dashboard.json").read_text())
            queries = [t["expr"] for panel in dashboard["panels"] for t in panel["targets"]]
            variable = dashboard["templating"]["list"][1]["query"]
            for each in [*queries, re.search(r"\((\w+),", variable)[1]]:
                eventually(lambda each=each: query(server, each), each, seconds=20)
            groups = server.get("/api/v1/rules").json()["data"]["groups"]
            assert {rule["health"] for group in groups for rule in group["rules"]} == {"ok"}
            assert query(server, f"monitor_stream_p_value{{stream={json.dumps(ward)}}}")

    assert over["labels"] == firing["labels"]
    assert firing["labels"]["stream"] == ward
    assert firing["labels"]["decision_id"] == daemon.listed()[0]["id"]
    assert "rose to about 12, against 0.5 expected" in firing["annotations"]["summary"]
    assert "at most 0.05 false alarms" in firing["annotations"]["description"]
    assert over["annotations"]["resolution"].endswith("is back to normal")
    assert "is back to normal" in daemon.http.get(firing["generatorURL"]).text
    metrics = daemon.http.get("/metrics").content
    linted = subprocess.run(["promtool", "check", "metrics"], input=metrics, capture_output=True)
    assert (linted.returncode, linted.stderr) == (0, b"")
