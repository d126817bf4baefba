"""Who may use the routes. The guard is given each address, and nothing listens on it."""

import asyncio
import os

import httpx
import pytest
from starlette.responses import PlainTextResponse

from monitor.config.schema import Service
from monitor.errors import ConfigError
from monitor.web.guard import Guard
from tools.deployment import command

WRITE, READ = ("POST", "/api/v1/topics/t"), ("GET", "/api/v1/decisions")
EXPOSED = {"listen": "0.0.0.0:9464"}
WITH_TOKEN = EXPOSED | {"token": {"env": "THE_TOKEN"}}
PROTECTED = WITH_TOKEN | {"protect_reads": True}
BEARER = {"Authorization": "Bearer sesame"}


def status(service, request, headers):
    async def ask():
        transport = httpx.ASGITransport(Guard(PlainTextResponse("in"), Service(**service)))
        async with httpx.AsyncClient(transport=transport, base_url="http://localhost") as client:
            return (await client.request(*request, headers=headers)).status_code

    return asyncio.run(ask())


@pytest.mark.parametrize(
    ("service", "request_line", "headers", "expected"),
    [
        ({}, WRITE, {}, 200),
        ({}, WRITE, {"Origin": "http://localhost", "Sec-Fetch-Site": "same-origin"}, 200),
        ({}, WRITE, {"Origin": "http://elsewhere.example"}, 403),
        ({}, WRITE, {"Origin": "http://localhost:8000"}, 403),
        ({}, WRITE, {"Origin": "null"}, 403),
        ({}, WRITE, {"Sec-Fetch-Site": "same-site"}, 403),
        ({}, READ, {"Host": "rebound.example"}, 403),
        ({}, READ, {"Host": "[::1]:9464"}, 200),
        ({"url": "https://monitor.example"}, READ, {"Host": "monitor.example"}, 200),
        (EXPOSED, READ, {}, 200),
        (EXPOSED, WRITE, {}, 403),
        (WITH_TOKEN, READ, {}, 200),
        (WITH_TOKEN, WRITE, {}, 401),
        (WITH_TOKEN, WRITE, {"Authorization": "Bearer sesam"}, 401),
        (WITH_TOKEN, WRITE, {"Authorization": "Basic !"}, 401),
        (WITH_TOKEN, WRITE, BEARER, 200),
        (WITH_TOKEN, WRITE, BEARER | {"Origin": "http://elsewhere.example"}, 403),
        (PROTECTED, READ, {}, 401),
        (PROTECTED, ("GET", "/"), {}, 401),
        (PROTECTED, READ, {"Authorization": "Basic OnNlc2FtZQ=="}, 200),
        (PROTECTED, ("GET", "/-/ready"), {}, 200),
    ],
)
def test_who_is_let_in(monkeypatch, service, request_line, headers, expected):
    monkeypatch.setenv("THE_TOKEN", "sesame")

    assert status(service, request_line, headers) == expected


def test_a_token_written_in_the_file_is_refused_and_not_repeated():
    with pytest.raises(ConfigError, match="is a secret") as refusal:
        Service(token="sesame")

    assert "sesame" not in str(refusal.value)


def test_the_commands_use_the_token_of_a_protected_daemon(embedded):
    family = '[[family]]\nname = "f"\ntopic = "TOPIC"\ntest = "z"\nsd = 1\n'
    config = embedded.configure(family, service="protect_reads = true")
    knowing = os.environ | {"MONITOR_TOKEN": "sesame"}
    daemon = embedded.launch(config, env=knowing).wait_until_ready()

    refused = command("send", config, "-", input="50\n", env=knowing | {"MONITOR_TOKEN": "no"})
    sent = command("send", config, "-", input="50\n", env=knowing)

    assert (refused.returncode, "token" in refused.stderr) == (1, True)
    assert sent.returncode == 0, sent.stderr
    assert daemon.http.get("/api/v1/decisions").status_code == 401
    daemon.http.headers.update(BEARER)
    assert [made["n"] for made in daemon.wait_for(1)] == [1]
    assert "sesame" not in daemon.output
