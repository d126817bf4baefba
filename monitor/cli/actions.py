"""Hands an operator's action to the daemon, for `retire`, `new-round` and `maintenance`."""

import uuid
from contextlib import closing
from pathlib import Path
from urllib.parse import quote

import msgspec

from monitor.cli.client import DaemonClient
from monitor.config.load import load
from monitor.config.schema import Config
from monitor.errors import ConfigError, InputError, unknown
from monitor.explain.wording import counted
from monitor.service import actions
from monitor.service.connect import open_log
from monitor.service.designs import running_design
from monitor.telemetry import logs
from monitor.web.actions import ActionResult, Pause, Target


def act(path: Path, family: str, action: str, target: Target | Pause) -> None:
    logs.configure("warning")
    config = load(path)
    names = [each.design.name for each in config.families]
    if family not in names:
        raise ConfigError(f"{path}: {unknown('family', family, names)}")
    if config.kafka:
        with closing(open_log(config)) as log:
            result = actions.request(log, running_design(log, family), action, target, None)
    else:
        result = post(config, f"/api/v1/families/{quote(family, safe='')}/{action}", target)
    done = f"Done, with {counted(result.decisions, 'decision')}."
    if isinstance(target, Pause):
        done = "Done." if target.cancel else f"Done. It lasts from {target.start} to {target.end}."
    report(result, done)


def post(config: Config, route: str, body: msgspec.Struct) -> ActionResult:
    with closing(DaemonClient.of(config)) as client:
        headers = {"Idempotency-Key": uuid.uuid4().hex}
        answer = client.request("POST", route, json=msgspec.to_builtins(body), headers=headers)
    return msgspec.convert(answer, ActionResult)


def report(result: ActionResult, done: str) -> None:
    if result.status == "refused":
        raise InputError(result.error)
    pending = "It is recorded, and will be carried out when a daemon reaches it."
    print(pending if result.status == "pending" else done)
