"""Debian's Prometheus, with a past of our choosing and a live target to scrape."""

import json
import subprocess
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.support.receivers import serving


@contextmanager
def answering(respond):
    """Gives the address of a server whose `respond(request)` gives a status, headers and body."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, headers, body = respond(self)
            self.send_response_only(status)
            for name, value in (headers | {"Content-Length": len(body)}).items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(body)

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.handle_error = lambda *arguments: None  # A killed client hangs up.
    threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
    try:
        yield f"127.0.0.1:{server.server_port}"
    finally:
        server.shutdown()
        server.server_close()


def store(directory, samples):
    """`samples` maps each series to its times in seconds, and those to its values."""
    lines = [f"{name} {v} {at}\n" for name, of in samples.items() for at, v in of.items()]
    (directory / "past.txt").write_text("".join(lines) + "# EOF\n")
    command = (
        "promtool tsdb create-blocks-from --max-block-duration=1000h openmetrics past.txt tsdb"
    )
    subprocess.run(command.split(), cwd=directory, check=True, capture_output=True)


def prometheus(directory, *options, target=None):
    job = {"job_name": "app", "scrape_interval": "250ms", "static_configs": [{"targets": [target]}]}
    (directory / "prometheus.yml").write_text(json.dumps({"scrape_configs": [job] * bool(target)}))
    files = "--config.file=prometheus.yml", "--storage.tsdb.path=tsdb"
    return serving("prometheus", directory, *files, *options)
