"""An HTTP proxy to one test service: it records all that passes, and a test's rule can spoil it."""

import contextlib
import json
import re
import threading
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx


@dataclass
class Exchange:
    method: str
    target: str
    headers: dict
    body: bytes
    answer: httpx.Response | None = None

    @property
    def path(self):
        return self.target.partition("?")[0]

    @property
    def round(self):
        found = re.search(r"/rounds/(\d+)$", self.path)
        return found and int(found[1])

    def json(self):
        return json.loads(self.body)


def pass_on(exchange, forward):
    """A rule returns the answer to give, or None to drop the connection."""
    return forward()


class Gate:
    """A rule that holds back the first answer to one round, so that a test can act in mid-run."""

    def __init__(self, number):
        self.number, self.reached, self.opened = number, threading.Event(), threading.Event()
        self.drop = False

    def __call__(self, exchange, forward):
        answer = forward()
        if exchange.round != self.number or self.reached.is_set() or not answer or answer.status_code != 200:
            return answer
        self.reached.set()
        self.opened.wait(600)
        return None if self.drop else answer

    def wait(self):
        assert self.reached.wait(240), f"round {self.number} never came"

    def open(self, drop=False):
        self.drop = drop
        self.opened.set()


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self):
        with contextlib.suppress(ConnectionError):
            super().handle()

    def relay(self):
        proxy = self.server
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        headers = {name.lower(): value for name, value in self.headers.items()}
        exchange = Exchange(self.command, self.path, headers, body)
        proxy.exchanges.append(exchange)

        def forward():
            with contextlib.suppress(httpx.TransportError):
                return proxy.upstream.request(exchange.method, exchange.target, headers=headers, content=body)

        exchange.answer = answer = proxy.rule(exchange, forward)
        if answer is None:
            self.close_connection = True
            return
        self.send_response_only(answer.status_code)
        self.send_header("content-length", len(answer.content))
        self.end_headers()
        self.wfile.write(answer.content)

    do_GET = do_PUT = do_POST = do_DELETE = relay


class Proxy(ThreadingHTTPServer):
    request_queue_size = 128

    def __init__(self, upstream):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.upstream = httpx.Client(base_url=upstream, timeout=240, trust_env=False, verify=False)
        self.rule, self.exchanges = pass_on, []
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def reset(self):
        if isinstance(self.rule, Gate):
            self.rule.open()
        self.rule, self.exchanges = pass_on, []

    def gate(self, number):
        self.rule = Gate(number)
        return self.rule

    def rounds(self, run):
        """The round of each request seen for `run`, in order."""
        return [exchange.round for exchange in self.exchanges if exchange.round and run in exchange.path]

    def close(self):
        self.reset()
        self.shutdown()
        self.server_close()
