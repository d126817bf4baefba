"""`monitor demo`."""

import socket
import threading
from contextlib import closing, suppress
from dataclasses import replace
from tempfile import TemporaryDirectory

import msgspec

from monitor import demo as bundled
from monitor.cache import shared_calibrator
from monitor.cli.client import DaemonClient
from monitor.cli.tables import DecisionTable
from monitor.config.load import load, plan
from monitor.config.schema import Service
from monitor.errors import MonitorError
from monitor.family.decision import Decision
from monitor.log.base import Posted
from monitor.service.daemon import Daemon
from monitor.telemetry import logs

_SECONDS_PER_STEP = 0.1


def demo(listen: str | None, once: bool) -> None:
    logs.configure("warning")
    print(
        "Starting. The first start compiles and calibrates, which takes a little while.", flush=True
    )
    with TemporaryDirectory(prefix="monitor-demo-") as directory:
        service = Service(listen=listen or _free_address(), state_dir=directory)
        config = replace(load(bundled.CONFIG), service=service)
        daemon = Daemon(config, plan(config, shared_calibrator()))
        print(f"The daemon is at {daemon.server.url}. Ctrl-C stops it.", flush=True)
        daemon.alongside("demo", lambda: _show(daemon, once))
        daemon.run()


def _free_address() -> str:
    with suppress(OSError), socket.create_server(Service().address):
        return Service.listen
    return "127.0.0.1:0"


def _show(daemon: Daemon, once: bool) -> None:
    try:
        with closing(DaemonClient(daemon.server.url, Service().revealed_token())) as client:
            cursor = 0
            for scene in bundled.scenes():
                print(f"\n{scene.story}\n", flush=True)
                table = DecisionTable()
                for step in scene.steps:
                    client.append(scene.topic, [Posted(None, record) for record in step], wait=0)
                    cursor = _print_new(client, table, cursor)
                    _pause(daemon.stop)
                while not daemon.drained():
                    _pause(daemon.stop)
                cursor = _print_new(client, table, cursor)
    except (MonitorError, InterruptedError):
        if not daemon.stop.is_set():
            raise
        return
    print("\nThat is all the data.", "" if once else "The daemon is still up.", flush=True)
    if once:
        daemon.stop.set()


def _pause(stop: threading.Event) -> None:
    if stop.wait(_SECONDS_PER_STEP):
        raise InterruptedError


def _print_new(client: DaemonClient, table: DecisionTable, cursor: int) -> int:
    answer = client.request("GET", f"/api/v1/decisions?after={cursor}")
    table.print(msgspec.convert(answer["decisions"], list[Decision]))
    return int(answer["next"])
