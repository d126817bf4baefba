"""Serves the HTTP routes from a thread."""

import asyncio
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from starlette.applications import Starlette
from starlette.types import ASGIApp, Receive, Scope, Send

from monitor.errors import MonitorError

_TICK_SECONDS = 0.5


class _SleepyServer(uvicorn.Server):
    async def main_loop(self) -> None:
        """It only renews the date and looks for an exit, which uvicorn does ten times a second."""
        while not await self.on_tick(0):
            await asyncio.sleep(_TICK_SECONDS)


class Server:
    def __init__(self, host: str, port: int) -> None:
        """The port is taken here, so that a clash shows before any work starts."""
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            self._socket = socket.create_server((host, port), family=family, backlog=1024)
        except OSError as error:
            raise MonitorError(
                f"cannot listen on {host}:{port}: {(error.strerror or '').split(' (')[0]}. "
                'Stop what is using it, or change "listen" under [service].'
            ) from None
        # Connections inherit this. Without it each answer on a kept connection waits 40 ms.
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.url = url_of(host, self._socket.getsockname()[1])
        self.app: ASGIApp = Starlette()
        """It can be replaced while serving."""
        settings = uvicorn.Config(
            self._serve,
            interface="asgi3",
            log_config=None,
            access_log=False,
            lifespan="off",
            timeout_keep_alive=125,  # Longer than clients wait, so that they close first.
            timeout_graceful_shutdown=3,
        )
        self._server = _SleepyServer(settings)

    async def _serve(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self.app(scope, receive, send)

    @contextmanager
    def serving(self) -> Iterator[None]:
        thread = threading.Thread(target=self._server.run, args=([self._socket],), daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._server.should_exit = True
            thread.join(5)


def url_of(host: str, port: int) -> str:
    """Where a client on this machine finds the server."""
    reachable = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{reachable}]:{port}" if ":" in reachable else f"http://{reachable}:{port}"
