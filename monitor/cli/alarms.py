"""`monitor alarms`, and `acknowledge`, `close` and `mark`, which act on one of them."""

import getpass
import sys
from contextlib import closing, suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

import msgspec

from monitor.cli.actions import post, report
from monitor.cli.client import DaemonClient
from monitor.cli.tables import print_aligned
from monitor.config.load import load
from monitor.config.schema import Config
from monitor.errors import InputError
from monitor.explain.account import Accounts
from monitor.explain.wording import moment, printable
from monitor.family.decision import Decision
from monitor.service import actions
from monitor.service.connect import is_log_at_hand, open_log
from monitor.service.designs import running_design
from monitor.service.marks import marks_in
from monitor.telemetry import logs
from monitor.web.actions import Deed, Remark
from monitor.web.alarms import described, find, open_alarms, word_on
from monitor.web.answers import LARGEST_LIMIT
from monitor.web.register import Register


def alarms(path: Path, as_json: bool) -> None:
    logs.configure("warning")
    listed = _listed(load(path))
    if as_json:
        sys.stdout.buffer.writelines(msgspec.json.encode(each) + b"\n" for each in listed)
    elif listed:
        print_aligned(("id", "since", "mark", "what happened"), [_row(each) for each in listed])
    else:
        print("No alarm is open.", file=sys.stderr)


def _listed(config: Config) -> list[dict[str, Any]]:
    if not is_log_at_hand(config):
        with closing(DaemonClient.of(config)) as client:
            return list(client.request("GET", f"/api/v1/alarms?limit={LARGEST_LIMIT}")["alarms"])
    with closing(open_log(config, read_only=True)) as log:
        marks, accounts = marks_in(log.latest(log.topics.registry)), Accounts(config.families)
        return [described(each, marks, accounts) for each in open_alarms(Register(log))]


def _row(alarm: dict[str, Any]) -> list[str]:
    decision = msgspec.json.decode(msgspec.json.encode(alarm["decision"]), type=Decision)
    marked = ", ".join(filter(None, (alarm["label"] or "acknowledged", alarm["by"])))
    return [
        alarm["id"][:8],
        moment(decision.onset) or f"n = {decision.onset_n}",
        printable(marked) if alarm["acknowledged"] or alarm["label"] else "",
        "  " * bool(decision.incident) + alarm["summary"],
    ]


def act(path: Path, which: str, deed: Deed, by: str | None, **said: object) -> None:
    logs.configure("warning")
    config = load(path)
    with suppress(KeyError, OSError):  # A container's user may have no name.
        by = by or getpass.getuser()
    try:
        remark = msgspec.convert({"by": by, **said}, Remark)
    except msgspec.ValidationError as error:
        raise InputError(f"{error}.".replace("`$.", "`--")) from None
    if config.kafka:
        with closing(open_log(config)) as log:
            word = word_on(find(Register(log), which), deed, remark)
            design = running_design(log, word.alarm.family)
            result = actions.request(log, design, "alarm", word, None)
    else:
        result = post(config, f"/api/v1/alarms/{quote(which, safe='')}/{deed}", remark)
    report(result, result.effect or "Done.")
