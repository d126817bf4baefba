"""The poller alone: on a real Prometheus, and on a stand-in for faults that it will not show."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import datetime
from email.utils import formatdate
from itertools import takewhile
from subprocess import DEVNULL, Popen
from urllib.parse import parse_qsl, urlsplit

import pytest
from prometheus_client import CollectorRegistry
from structlog.testing import capture_logs

from monitor.config.formats import polls_in, read_formats
from monitor.config.load import load
from monitor.errors import ConfigError
from monitor.service.polling.client import Client, PollError
from monitor.service.polling.metrics import PollMetrics
from monitor.service.polling.poller import Poller
from tests.log.test_kafka_security import make_certificate
from tests.support.prometheus import answering, prometheus, store
from tools.deployment import eventually
from tools.kafka.broker import free_port

END = int(time.time()) // 60 * 60 - 3_600
STEPS = range(END - 12_000 * 60, END + 1, 60)


def poll_for(url, query="load", **keys):
    table = {"prometheus": str(url), "query": query, "step": "1m"} | keys
    return polls_in(read_formats({"t": table}, {"t": {}}))["t"]


def poller_for(poll, stream_fields=None):
    return Poller("t", poll, stream_fields or {}, PollMetrics(CollectorRegistry()))


def read(poller, after, through):
    """Each record, with its time in seconds. A poller that is stuck is stopped."""

    def follow():
        found = []
        for records, reached in poller.follow(after * 1000):
            found += map(json.loads, records)
            if reached >= through * 1000:
                break
        return found

    with ThreadPoolExecutor(1) as pool:
        try:
            records = pool.submit(follow).result(120)
        finally:
            poller.stop.set()
    timed = (each | {"time": datetime.fromisoformat(each["time"]).timestamp()} for each in records)
    return [each for each in timed if each["time"] <= through]


def answer(request, **extra):
    """One series, whose value is its time."""
    asked = dict(parse_qsl(urlsplit(request.path).query))
    times = range(int(asked["start"]), int(asked["end"]) + 1, int(asked["step"]))
    result = [{"metric": {}, "values": [[at, str(at)] for at in times]}]
    return json.dumps({"status": "success", "data": {"result": result}} | extra).encode()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    directory = tmp_path_factory.mktemp("prometheus")
    hosts = {f'load{{host="{host}"}}': {at: at % 97 for at in STEPS} for host in "cab"}
    odd = {'odd{time="t",value="v"}': {END - 120: "NaN", END - 60: "+Inf", END: 1}}
    store(directory, hosts | odd)
    with prometheus(directory, "--query.max-samples=15000") as running:
        yield running.base_url


def test_a_backfill_longer_than_the_limit_on_points_is_read_whole(server):
    with capture_logs() as logs:
        records = read(poller_for(poll_for(server, 'load{host="a"}')), STEPS[0] - 1, END)

    assert [(each["time"], each["value"]) for each in records] == [(at, at % 97) for at in STEPS]
    assert logs == []


def test_a_range_over_the_limit_on_samples_is_split_and_comes_in_time_order(server):
    with capture_logs() as logs:
        records = read(poller_for(poll_for(server)), STEPS[0] - 1, END)

    assert [(r["time"], r["host"]) for r in records] == [(at, h) for at in STEPS for h in "abc"]
    assert {log["log_level"] for log in logs} == {"info"}
    assert "too many samples" in logs[0]["cause"]


def test_an_answer_that_is_larger_than_expected_is_not_handed_on_at_once():
    def respond(request):
        """A hundred series, which have all ended, so the latest step gives no hint of them."""
        whole = json.loads(answer(request))
        values = [p for p in whole["data"]["result"][0]["values"] if END - 60_000 < p[0] <= END]
        series = [{"metric": {"n": str(n)}, "values": values} for n in range(100) if values]
        return 200, {}, json.dumps(whole | {"data": {"result": series}}).encode()

    with answering(respond) as address:
        ranges = poller_for(poll_for(f"http://{address}")).follow(STEPS[0] * 1000)
        sizes = [len(r) for r, _ in takewhile(lambda each: each.through < END * 1000, ranges)]

    assert (max(sizes), sum(sizes)) == (20_000, 80_000)


def test_nan_is_missing_infinity_is_left_to_be_refused_and_no_label_is_overwritten(server):
    records = read(poller_for(poll_for(server, "odd")), END - 600, END)

    assert [each["value"] for each in records] == [None, "+Inf", 1]
    labels = {"__name__": "odd", "exported_time": "t", "exported_value": "v"}
    assert records[-1] == labels | {"time": END, "value": 1}


def test_a_long_query_is_posted(server):
    query = f'load{{host=~"a|{"x" * 70_000}"}}'

    assert len(read(poller_for(poll_for(server, query)), END - 120, END)) == 2


@pytest.mark.parametrize(("fields", "warnings"), [(["host"], 0), (["__name__"], 1), ([], 1)])
def test_series_that_share_a_stream_get_a_warning(server, fields, warnings):
    with capture_logs() as logs:
        read(poller_for(poll_for(server), {"h": fields}), END - 600, END)

    assert sum("several series feed one stream" in str(log) for log in logs) == warnings


@pytest.mark.parametrize(
    ("path", "query", "message"),
    [
        ("", "rate(load[$__interval])", r"answers 400 \(.*parse error.*Check query"),
        ("", "load + on () load", r"answers 422 \(found duplicate series.*Mend query"),
        ("/api/v1", "load", "answers 404.*without /api/v1"),
    ],
)
def test_a_refusal_is_quoted_with_its_mend(server, path, query, message):
    client = Client(poll_for(f"{server}{path}", query))

    with closing(client), pytest.raises(PollError, match=message):
        client.query(END * 1000, END * 1000)


@pytest.mark.parametrize(
    ("status", "fault", "cause"),
    [
        (200, {"warnings": ["remote_read: no answer"]}, "may be partial (remote_read"),
        (200, {"isPartial": True}, "may be partial"),
        (200, {"data": {"result": [{"histograms": [[1, {}]]}]}}, "native histograms"),
        (200, {"data": None}, "with no result"),
        (503, {"status": "error", "error": "starting"}, "answers 503 (starting)"),
        (429, {"status": "error", "error": "too many requests"}, "answers 429"),
    ],
)
def test_a_faulty_answer_is_logged_and_asked_for_again(status, fault, cause):
    faults = [None, fault]

    def respond(request):
        if faults and (now := faults.pop(0)):
            return status, {}, answer(request, **{"data": {"result": []}} | now)
        return 200, {}, answer(request, warnings=["PromQL warning: not a counter"])

    with answering(respond) as address, capture_logs() as logs:
        records = read(poller_for(poll_for(f"http://{address}")), END - 300, END)

    assert [each["value"] for each in records] == list(STEPS[-5:])
    assert (logs[0]["log_level"], cause in logs[0]["cause"]) == ("error", True)


def test_partial_answers_can_be_allowed():
    def respond(request):
        return 200, {}, answer(request, warnings=["a store is away"])

    with answering(respond) as address, capture_logs() as logs:
        poll = poll_for(f"http://{address}", allow_partial=True)
        assert len(read(poller_for(poll), END - 300, END)) == 5

    assert [log["detail"] for log in logs] == ["a store is away"]


@pytest.mark.parametrize("behind", [0, 1_800])
def test_no_step_is_read_before_it_has_settled_by_the_servers_clock(behind):
    def respond(request):
        return 200, {"Date": formatdate(time.time() - behind, usegmt=True)}, answer(request)

    with answering(respond) as address:
        start = time.time()
        poller = poller_for(poll_for(f"http://{address}", step="1s", delay="5m"))
        _, through = next(poller.follow(END * 1000))

    assert start - 30 < through / 1000 + 300 + behind <= time.time()


def test_the_token_is_read_afresh_and_never_logged(tmp_path):
    (token := tmp_path / "token").write_text("stale-secret\n")

    def respond(request):
        given = request.headers["Authorization"]
        if given == "Bearer fresh":
            return 200, {}, answer(request)
        token.write_text("fresh\n")
        return 401, {}, given.encode()

    with answering(respond) as address, capture_logs() as logs:
        poll = poll_for(f"http://{address}", prometheus_token={"file": str(token)})
        assert len(read(poller_for(poll), END - 60, END)) == 1

    assert ("Check prometheus_token" in logs[0]["cause"], "secret" in str(logs)) == (True, False)


def test_mutual_tls_with_a_private_authority(tmp_path):
    for name in ("server", "monitor"):
        make_certificate(tmp_path, name)
    tls = {"cert_file": "server.crt", "key_file": "server.key", "client_ca_file": "monitor.crt"}
    tls["client_auth_type"] = "RequireAndVerifyClientCert"
    (tmp_path / "web.yml").write_text(json.dumps({"tls_server_config": tls}))
    (tmp_path / "prometheus.yml").write_text("{}")
    address = f"127.0.0.1:{free_port()}"
    options = "--config.file=prometheus.yml --web.config.file=web.yml --storage.tsdb.path=tsdb"
    trust = {"ssl_cafile": f"{tmp_path}/server.crt"}
    login = {"ssl_certfile": f"{tmp_path}/monitor.crt", "ssl_keyfile": f"{tmp_path}/monitor.key"}

    def outcome(keys):
        with closing(Client(poll_for(f"https://{address}", "vector(7)", **keys))) as client:
            try:
                return client.query(0, 0).series[0].values[0][1]
            except PollError as error:
                return str(error)

    command = ["prometheus", f"--web.listen-address={address}", *options.split()]
    with Popen(command, cwd=tmp_path, stderr=DEVNULL) as process:
        try:
            eventually(lambda: outcome(trust | login) == "7", "an answer")
            assert "certificate verify failed" in outcome(login)
            assert "cannot be reached" in outcome(trust)
        finally:
            process.kill()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"prometheus": "localhost:9090"}, "must be a URL"),
        ({"prometheus": "http://me:hunter2@localhost"}, "has a password in it"),
        ({"prometheus_token": "hunter2"}, "is a secret"),
        ({"prometheus": None}, '"query" needs "prometheus"'),
        ({"query": " "}, 'needs "query"'),
        ({"step": None}, 'needs "step"'),
        ({"step": "often"}, "is not a duration"),
        ({"backfill": "all"}, "is not a duration"),
        ({"envelope": "telegraf"}, 'Remove "envelope"'),
        ({"ssl_keyfile": "key"}, 'needs "ssl_certfile"'),
        ({"ssl_cafile": "absent.pem"}, "ssl_cafile cannot be read"),
        ({"prometheus": "http://localhost", "ssl_cafile": "ca.pem"}, "starts with"),
    ],
)
def test_a_bad_table_names_the_cause(keys, message):
    with pytest.raises(ConfigError, match=message) as caught:
        poll_for("https://localhost", **keys).tls()

    assert "hunter2" not in str(caught.value)


def test_a_hypothesis_goes_by_the_points_own_times_and_cannot_have_a_longer_step(tmp_path):
    text = '[topic.t]\nprometheus = "http://localhost"\nquery = "up"\nstep = "1m"\n[[family]]\n'
    text += 'name = "f"\ntopic = "t"\nprocedure = "watch"\nperiod = 9\ntest = "t"\n'
    (path := tmp_path / "c.toml").write_text(text)
    assert load(path).families[0].sources[0].time == "time"

    path.write_text(text + 'step = "5m"')
    with pytest.raises(ConfigError, match='family "f", hypothesis "f": step is "5m"'):
        load(path)
