"""Hands an operator's action to the daemon, for `retire` and `new-round`."""

import uuid
from contextlib import closing
from pathlib import Path
from urllib.parse import quote

import msgspec

from monitor.cli.client import DaemonClient
from monitor.config.load import load
from monitor.errors import ConfigError, InputError, unknown
from monitor.explain.wording import counted
from monitor.service import actions
from monitor.service.connect import open_log
from monitor.service.designs import running_design
from monitor.telemetry import logs
from monitor.web.actions import ActionResult, Target


def act(path: Path, family: str, action: str, **named: str | None) -> None:
    logs.configure("warning")
    config, target = load(path), Target(**named)
    names = [each.design.name for each in config.families]
    if family not in names:
        raise ConfigError(f"{path}: {unknown('family', family, names)}")
    if config.kafka:
        with closing(open_log(config)) as log:
            result = actions.request(log, running_design(log, family), action, target, None)
    else:
        with closing(DaemonClient.of(config)) as client:
            route, key = f"/api/v1/families/{quote(family, safe='')}/{action}", uuid.uuid4().hex
            answer = client.request("POST", route, json=named, headers={"Idempotency-Key": key})
            result = msgspec.convert(answer, ActionResult)
    if result.status == "refused":
        raise InputError(result.error)
    if result.status == "pending":
        print("It is recorded, and will be carried out when a daemon reaches it.")
    else:
        print(f"Done, with {counted(result.decisions, 'decision')}.")
