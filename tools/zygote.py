"""Starts `monitor` commands by forking a process that has loaded everything already.

A test's command is then still a process of its own, but does not spend seconds on imports.
"""

import gc
import importlib
import json
import os
import pkgutil
import re
import runpy
import select
import signal
import socket
import subprocess
import sys
import traceback
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

ADDRESS = "MONITOR_ZYGOTE"
"""The variable that names its socket. Without it, commands start as they do for users."""
_LARGEST_REQUEST = 2**20
_FOR_OLD_STATE = re.compile(r"[./](former|migration)[./]")
_READ_AT_START = re.compile("PYTHON|NUMBA_|HOME$")


def can_serve(environment: Mapping[str, str]) -> bool:
    changed = environment.items() ^ os.environ.items()
    changed -= {("PYTHONPATH", str(Path(__file__).parents[1]))}  # It has that path already.
    return ADDRESS in environment and not any(_READ_AT_START.match(name) for name, _ in changed)


class Forked:
    """As much of `subprocess.Popen` as the tests use."""

    def __init__(
        self,
        module: str,
        arguments: Sequence[str],
        streams: Sequence[int],
        cwd: Path | None,
        environment: Mapping[str, str],
    ) -> None:
        self.args, self.returncode = arguments, None
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self._socket.connect(os.environ[ADDRESS])
        request = [module, list(arguments), str(Path(cwd or ".").resolve()), dict(environment)]
        socket.send_fds(self._socket, [json.dumps(request).encode()], streams)
        self.pid = int(self._socket.recv(99))

    def poll(self, seconds: float | None = 0) -> int | None:
        if self.returncode is None:
            waiting = select.poll()
            waiting.register(self._socket, select.POLLIN)
            if waiting.poll(None if seconds is None else 1_000 * seconds):
                with self._socket:
                    self.returncode = int(self._socket.recv(99))
        return self.returncode

    def wait(self, timeout: float | None = None) -> int:
        if (status := self.poll(timeout)) is None:
            raise subprocess.TimeoutExpired(self.args, timeout or 0)
        return status

    def send_signal(self, which: int) -> None:
        if self.poll() is None:
            try:
                os.kill(self.pid, which)
            except ProcessLookupError:  # Its status is on its way.
                self.wait()


def serve(address: str) -> None:
    """Until its standard input closes. It listens only once every loop is compiled."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    import monitor
    from monitor.service.rehearsal import rehearse

    for module in pkgutil.walk_packages(monitor.__path__, "monitor."):
        if module.name != "monitor.__main__":
            importlib.import_module(module.name)
    _load_what_commands_would()
    rehearse()
    _note_further_loops(unrehearsed(address))
    gc.collect()
    gc.freeze()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as server:
        server.bind(f"{address}.new")
        server.listen()
        Path(f"{address}.new").rename(address)
        while sys.stdin not in select.select([server, sys.stdin], [], [])[0]:
            with server.accept()[0] as client:
                if not os.fork():
                    server.close()
                    _supervise(client)


def _load_what_commands_would() -> None:
    from monitor.cli.commands import app
    from monitor.web.page.html import _environment

    with suppress(Exception):  # It is the parsing that loads the parser's own dependencies.
        app(["check", "--no-such-option"], standalone_mode=False)
    for name in _environment().list_templates(["html"]):
        _environment().get_template(name)


def unrehearsed(address: str) -> Path:
    """It names each loop that a command needed and `monitor compile` had left out."""
    return Path(f"{address}.unrehearsed")


def _note_further_loops(notes: Path) -> None:
    from monitor.compiler import _Cache

    def load_overload(cache: _Cache, signature: object, context: object) -> object:
        name = f"{cache._function.__module__}.{cache._function.__name__}"
        files = [name, *(frame.filename for frame in traceback.extract_stack())]
        if any(map(_FOR_OLD_STATE.search, files)):
            del _Cache.load_overload  # type: ignore[attr-defined]
        else:
            with notes.open("a") as file:
                print(name, os.environ.get("PYTEST_CURRENT_TEST"), file=file)
        return cache._files.load_overload(signature, context)

    _Cache.load_overload = load_overload  # type: ignore[attr-defined]


def _supervise(client: socket.socket) -> NoReturn:
    try:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        request, streams, _, _ = socket.recv_fds(client, _LARGEST_REQUEST, 3)
        if not (pid := os.fork()):
            client.close()
            _become(*json.loads(request), streams)
        client.send(b"%d" % pid)
        client.send(b"%d" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
    finally:
        os._exit(0)


def _become(
    module: str, arguments: list[str], cwd: str, environment: dict[str, str], streams: list[int]
) -> NoReturn:
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    sys.stdin, sys.stdout = os.fdopen(0), os.fdopen(1, "w")
    sys.stderr, sys.argv, status = os.fdopen(2, "w", buffering=1), ["monitor", *arguments], 0
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    try:
        runpy.run_module(module, run_name="__main__")
    except SystemExit as leaving:
        status = leaving.code or 0
    except BaseException:
        traceback.print_exc()
        status = 1
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)


if __name__ == "__main__":
    serve(sys.argv[1])
