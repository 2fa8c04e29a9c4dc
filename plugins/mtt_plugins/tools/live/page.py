"""Serve Rerun's page so that it can reach no other host, and so that it shows the run's result at the end."""

import http.client
import re
import shutil
import socket
import threading
from contextlib import closing, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

import rerun as rr

from mtt_plugins.tools.live.session import HOST

_OUTSIDE_LINK = re.compile(rb'<link\b[^>]*href="https?://[^>]*>')  # fonts; a browser connects ahead whatever the policy
_RESULT_SCRIPT = Path(__file__).with_name("result.html")


class Page:
    """Rerun serves its files on a port of its own, and this passes them on."""

    def __init__(self, port: int, data_port: int) -> None:
        self.result, self.ended, self.askers = b"", threading.Event(), set[threading.Thread]()
        self.policy = f"default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob: http://{HOST}:{data_port}"
        server = ThreadingHTTPServer((HOST, port), lambda *request: _Handler(self, *request))
        with socket.create_server((HOST, 0)) as probe:
            self.rerun_port = probe.getsockname()[1]
        rr.serve_web_viewer(bind_ip=HOST, web_port=self.rerun_port, open_browser=False)
        threading.Thread(target=server.serve_forever, daemon=True).start()

    def end(self, result: bytes, patience_s: float) -> None:
        """Hand the result, a page of HTML, to every open page."""
        self.result = result
        self.ended.set()
        for thread in list(self.askers):
            thread.join(patience_s)


class _Handler(BaseHTTPRequestHandler):
    def __init__(self, page: Page, *request: Any) -> None:
        self._page = page
        with suppress(ConnectionError):  # the page was closed
            super().__init__(*request)

    def do_GET(self) -> None:
        if self.path == "/result":
            self._page.askers.add(threading.current_thread())
            self._page.ended.wait()
            self._begin(200, {"Content-Type": "text/plain; charset=utf-8", "Cache-Control": "no-store"})
            self.wfile.write(self._page.result)
            return
        with closing(http.client.HTTPConnection(HOST, self._page.rerun_port)) as rerun:
            rerun.request("GET", self.path)
            answer = rerun.getresponse()
            headers = {key: answer.headers[key] for key in ("Content-Type", "rerun-final-length")}
            self._begin(answer.status, {key: value for key, value in headers.items() if value})
            if answer.headers.get_content_type() == "text/html":
                html = _OUTSIDE_LINK.sub(b"", answer.read())
                self.wfile.write(html.replace(b"</body>", _RESULT_SCRIPT.read_bytes() + b"</body>"))
            else:
                shutil.copyfileobj(answer, self.wfile)

    def _begin(self, status: int, headers: dict[str, str]) -> None:
        self.send_response(status)
        for key, value in {**headers, "Content-Security-Policy": self._page.policy}.items():
            self.send_header(key, value)
        self.end_headers()

    def log_message(self, *_: Any) -> None:
        pass
