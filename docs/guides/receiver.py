"""Stands in for your chat or pager: it prints each alert that is posted to port 8099."""

import json
from http.server import BaseHTTPRequestHandler, HTTPServer


class Printer(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        alert = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        print(f"ALERT {alert['status']}: {alert['summary']}\n  {alert['url']}", flush=True)
        self.send_response_only(204)
        self.end_headers()


HTTPServer(("127.0.0.1", 8099), Printer).serve_forever()
