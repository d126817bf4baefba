"""Acting on alarms by route and by command, and what outlasts a crash."""

import json
import signal

from tests.support.wards import CALM, OUTBREAK, RECOVERY, WARDS, counts
from tools import scenes
from tools.deployment import command, eventually

HISTORY = {"family": "wards", "hypothesis": "wards", "stream": "a"}
TRIAL = '[[family]]\nname = "trial"\ntopic = "trial"\ntest = "z"\nsd = 1\n'


def act(daemon, alarm, deed, **body):
    return daemon.http.post(f"/api/v1/alarms/{alarm}/{deed}", json=body)


def values(daemon, **query):
    answer = daemon.http.get("/api/v1/history", params=HISTORY | query, follow_redirects=True)
    return [each["value"] for each in answer.json()["points"]] if answer.is_success else None


def outbreak(deployment, daemon, *wards):
    scenes.send(daemon, deployment.topic, [counts(ward, CALM + OUTBREAK) for ward in wards])
    return [each["id"] for each in scenes.open_alarms(daemon, len(wards))]


def test_charts_and_marks_outlast_a_reload_and_each_kill(deployment):
    daemon = deployment.start(WARDS)
    a, b, c = outbreak(deployment, daemon, "a", "b", "c")
    act(daemon, a, "acknowledge", by="kim", note="Calling the ward.").raise_for_status()
    act(daemon, b, "mark", label="false").raise_for_status()
    daemon.process.send_signal(signal.SIGHUP)  # That also writes a snapshot.
    eventually(lambda: daemon.events("reloaded"))
    daemon.wait_until_ready()
    assert values(daemon) == CALM + OUTBREAK
    scenes.send(daemon, deployment.topic, [counts("a", [11])])
    act(daemon, c, "mark", label="real").raise_for_status()

    for _ in range(2):
        daemon.stop(signal.SIGKILL)
        daemon = deployment.launch(daemon.config).wait_until_ready()

        assert values(daemon) == [*CALM, *OUTBREAK, 11]
        marks = [daemon.http.get(f"/api/v1/alarms/{each}").json() for each in (a, b, c)]
        assert [(m["open"], m["label"], m["by"]) for m in marks] == [
            (True, None, "kim"),
            (False, "false", None),
            (True, "real", None),
        ]
        page = daemon.http.get("/", params={"decision": a}).text
        assert "Calling the ward." in page
        assert page.count('<figure class="chart">') == 2
        overview = " ".join(daemon.http.get("/").text.split())
        assert "3 alarms in 6 steps" in overview
        assert "Marked: 1 real, 1 false." in overview
    assert [each["decision"] for each in daemon.listed()] == ["reject"] * 3 + ["resolve"]


def test_charts_and_marks_follow_a_family_to_another_instance(on_kafka):
    on_kafka.create_topic(on_kafka.topic)
    daemons = [on_kafka.launch(on_kafka.configure(WARDS)) for _ in range(2)]
    eventually(
        lambda: sorted(len(each.wait_until_ready().families()) for each in daemons) == [0, 1]
    )
    (alarm,) = outbreak(on_kafka, daemons[0], "a")
    other, owner = sorted(daemons, key=lambda each: len(each.families()))

    act(other, alarm, "acknowledge", note="Seen.").raise_for_status()

    eventually(lambda: values(other) == CALM + OUTBREAK, "a redirect to the owner")
    eventually(lambda: "Seen." in other.http.get("/").text)
    owner.stop(signal.SIGKILL)
    eventually(lambda: other.families() and other.answers("/-/ready"))
    assert values(other) == CALM + OUTBREAK
    assert "Seen." in other.http.get("/").text


def test_the_commands_list_and_act(deployment):
    daemon = deployment.start(WARDS)
    a, b = outbreak(deployment, daemon, "a", "b")

    def run(name, *arguments):
        return command(name, daemon.config, *arguments, cwd=deployment.directory)

    assert run("acknowledge", a[:8], "--by", "kim").stdout == "It is acknowledged.\n"
    assert run("close", b).stdout == "1 alarm closed, and watching goes on.\n"
    assert "No baseline has changed" in run("mark", b, "real").stdout

    _, row = run("alarms").stdout.splitlines()
    assert row.split()[0] == a[:8]
    assert "acknowledged, kim   wards in a rose to about 12" in row
    refused = run("close", "0123456789")
    assert (refused.returncode, "no alarm that is open" in refused.stderr) == (1, True)
    assert " b closed operator " in " ".join(run("decisions").stdout.split())


def test_closing_resolves_one_alarm_once_and_bad_requests_change_nothing(embedded):
    daemon = embedded.start(WARDS + TRIAL)
    a, b = outbreak(embedded, daemon, "a", "b")
    scenes.send(daemon, "trial", [b"9"])
    rejection, route = daemon.listed()[-1]["id"], f"/api/v1/alarms/{a}/close"

    for answer, status, cause in (
        (act(daemon, "f" * 32, "close"), 404, "no alarm that is open"),
        (act(daemon, a, "clsoe"), 404, 'Did you mean "close"'),
        (act(daemon, a, "mark"), 400, '"real" or "false"'),
        (act(daemon, a, "mark", label="maybe"), 400, "maybe"),
        (act(daemon, a, "close", undo=True), 400, "acknowledgement"),
        (act(daemon, a, "close", note="x" * 501), 400, "note"),
        (act(daemon, rejection, "close"), 409, "a rejection is final"),
        (daemon.http.post(route, data={"a": "b"}), 415, "Content-Type"),
        (daemon.http.post(route, headers={"Origin": "http://localhost:1"}), 403, "another origin"),
        (daemon.http.get(route), 405, "Method"),
    ):
        assert (answer.status_code, cause in answer.json()["error"]) == (status, True), answer.text
    assert len(daemon.listed()) == 3

    assert [daemon.http.post(route).json()["decisions"] for _ in range(2)] == [1, 0]

    closed = daemon.listed()[-1]
    assert (closed["stream"], closed["decision"], closed["reason"]) == ("a", "resolve", "operator")
    assert [each["id"] for each in scenes.open_alarms(daemon, 1)] == [b]
    scenes.send(daemon, embedded.topic, [counts("a", RECOVERY + OUTBREAK)])
    assert [(d["stream"], d["decision"], d["round"]) for d in daemon.listed()[4:]] == [
        ("a", "reject", 2)
    ]
    assert "3 incidents need you" in daemon.http.get("/").text
    act(daemon, rejection, "acknowledge")
    assert "2 incidents need you" in daemon.http.get("/").text
    act(daemon, rejection, "acknowledge", undo=True)
    assert "3 incidents need you" in daemon.http.get("/").text


def test_the_history_route_gives_each_points_band(embedded):
    learned = WARDS.replace('"poisson"', '"t"').replace("expected = 0.5", 'time = "at"')
    daemon = embedded.start(learned)
    sent = [10 + (day * 7 % 5) for day in range(28)]
    times = [f"2026-02-{day + 1:02}T00:00:00Z" for day in range(28)]
    scenes.send(
        daemon, embedded.topic, [json.dumps({"ward": "a", "value": sent, "at": times}).encode()]
    )

    points = daemon.http.get("/api/v1/history", params=HISTORY).json()["points"]

    assert [(each["time"], each["value"]) for each in points] == list(zip(times, sent, strict=True))
    assert [points[0][key] for key in ("expected", "low", "high")] == [None] * 3
    assert 5 < points[-1]["low"] < 10 < points[-1]["expected"] < 14 < points[-1]["high"] < 19
    assert (values(daemon, range="7d"), values(daemon, range="3")) == (sent[-7:], sent[-3:])
    for query, status in (({"family": "x"}, 404), ({"stream": "x"}, 404), ({"range": "x"}, 400)):
        assert daemon.http.get("/api/v1/history", params=HISTORY | query).status_code == status
