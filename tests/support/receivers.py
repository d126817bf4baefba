"""What alerts are sent to: a small HTTP server, and Debian's Prometheus and Alertmanager."""

import json
import subprocess
import threading
from contextlib import contextmanager
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

import httpx

from tools.deployment import eventually
from tools.kafka.broker import free_port


class Received(NamedTuple):
    path: str
    headers: dict
    body: object
    status: int
    time: datetime


class Receiver:
    """It answers a POST with `status`, and a GET from `pages`. While `gate` is clear, it hangs."""

    def __init__(self, status=200):
        self.status, self.requests, self.pages = status, [], {}
        self.gate = threading.Event()
        self.gate.set()
        outer = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                status = outer.status
                self._note(body, status)
                outer.gate.wait()
                self._answer(status, {})

            def do_GET(self):
                self._note(None, outer.status)
                if outer.status != 200:
                    self._answer(outer.status, {})
                else:
                    self._answer(*outer.pages.get(self.path, (404, {"error_code": 40403})))

            def _note(self, body, status):
                headers, now = dict(self.headers), datetime.now(UTC)
                outer.requests.append(Received(self.path, headers, body, status, now))

            def _answer(self, status, content):
                body = json.dumps(content).encode()
                self.send_response(status)
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *arguments):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.handle_error = lambda *arguments: None  # A killed daemon hangs up.
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *error):
        self.gate.set()
        self._server.shutdown()
        self._server.server_close()

    def accepted(self, path="/"):
        return [each.body for each in self.requests if each.status == 200 and each.path == path]


@contextmanager
def serving(program, directory, *arguments):
    """Runs Prometheus or Alertmanager on loopback, and gives a client for it."""
    address = f"127.0.0.1:{free_port()}"
    log_path = directory / f"{program}.log"
    with log_path.open("wb") as log:
        process = subprocess.Popen(
            [program, f"--web.listen-address={address}", *arguments], stderr=log, cwd=directory
        )

    def ready():
        assert process.poll() is None, log_path.read_text()
        try:
            return http.get("/-/ready").is_success
        except httpx.TransportError:
            return False

    try:
        with httpx.Client(base_url=f"http://{address}", trust_env=False, timeout=30) as http:
            eventually(ready, program)
            yield http
    finally:
        process.kill()
        process.wait()
