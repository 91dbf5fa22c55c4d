"""The services as real processes, and what tests do with them."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import httpx

from tests.services.proxy import Proxy

ROOT = Path(__file__).resolve().parents[2]
PATIENCE_SECONDS = 240  # a loaded machine may also have kernels to compile
ENDED = ("converged", "stalled", "out_of_rounds", "cancelled", "failed")


def until(condition, seconds=PATIENCE_SECONDS):
    """Poll until `condition` gives something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {seconds} s: {condition}"
        time.sleep(0.05)
    return value


def ok(response, status=None):
    assert response.status_code == status if status else response.is_success, response.text
    return response.json() if response.content else None


def refused(response, status, code):
    """The body, once it is seen to be this RFC 9457 problem."""
    assert (response.status_code, response.json().get("code")) == (status, code), response.text
    assert response.headers["content-type"] == "application/problem+json"
    problem = response.json()
    assert problem["status"] == status and problem["type"].endswith(code) and problem["title"]
    return problem


def bearer(token):
    return {"Authorization": f"Bearer {token}"} if token else {}


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout
    return bool(state.strip()) and not state.strip().startswith("Z")


def environment(**settings):
    kept = {k: v for k, v in os.environ.items() if not k.startswith("GRIDLANE_") or k == "GRIDLANE_CACHE_DIR"}
    return kept | {f"GRIDLANE_{name.upper()}": str(value) for name, value in settings.items()}


def reserve_port():
    """A socket that keeps a port from others without listening, so a service can come and go on it."""
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    return holder


class Service:
    """One process. Its `http` client carries the owner's or the user's token."""

    def __init__(self, command, folder, tls=False, **settings):
        self.command, self.folder, self.process = command.split(), folder, None
        self._holder = reserve_port()
        self.port = self._holder.getsockname()[1]
        self.url = f"http{'s' if tls else ''}://127.0.0.1:{self.port}"
        self.settings = {"data_dir": folder, "port": self.port, "exit_with_stdin": 1, **settings}
        self.log = folder / f"{self.port}.log"
        token = settings.get("owner_token") or settings.get("user_token")
        self.http = httpx.Client(
            base_url=self.url, headers=bearer(token), timeout=PATIENCE_SECONDS, trust_env=False, verify=tls
        )
        self.start()

    def start(self):
        """Does nothing if it is running."""
        if self.process is None or self.process.poll() is not None:
            self.stop()
            with self.log.open("ab") as log:
                self.process = subprocess.Popen(
                    [sys.executable, "-m", *self.command],
                    cwd=ROOT,
                    env=environment(**self.settings),
                    stdin=subprocess.PIPE,
                    stdout=log,
                    stderr=log,
                )
        return self

    def is_healthy(self):
        assert self.process.poll() is None, self.log.read_text()
        with contextlib.suppress(httpx.TransportError):
            health = self.http.get("/healthz")
            return health.is_success and health.json().get("solver_ready", True)
        return False

    def ready(self):
        until(self.is_healthy)
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        if self.process:
            self.process.send_signal(signal.SIGCONT)
            self.process.stdin.close()
            self.process.wait(PATIENCE_SECONDS)

    def close(self):
        self.stop()
        self.http.close()
        self._holder.close()

    def store_pid(self, party):
        return int((self.folder / party / "store.pid").read_text())

    def get(self, path, **query):
        """The JSON answer, asked for again while it is being worked on."""
        while (response := self.http.get(path, params=query)).status_code == 202:
            pass
        return ok(response)

    def events(self, name=None):
        lines = [json.loads(line) for line in self.log.read_text().split("\n")[:-1]]
        return [line for line in lines if name in (None, line["event"])]

    def metric(self, name):
        lines = self.http.get("/metrics").text.splitlines()
        return next(float(line.split()[-1]) for line in lines if line.startswith(f"gridlane_{name} "))


class Stack:
    """Two operators and a coordinator, which reaches each through a proxy that records and can misbehave."""

    def __init__(self, tso, dso, coordinator):
        """`coordinator` makes one from the settings that name the operators."""
        self.tso, self.dso = tso, dso
        self.operators = {"tso": tso, "dso": dso}
        self.proxies = {party: Proxy(service.url) for party, service in self.operators.items()}
        self.links = {f"{party}_url": proxy.url for party, proxy in self.proxies.items()}
        for party, service in self.operators.items():
            if token := service.settings.get("coordinator_token"):
                self.links[f"{party}_token"] = token
        self.coordinator = coordinator(**self.links)

    def reset(self):
        for proxy in self.proxies.values():
            proxy.reset()
        for service in [part.start() for part in (self.tso, self.dso, self.coordinator)]:
            service.ready()
        return self

    def close_proxies(self):
        for proxy in self.proxies.values():
            proxy.close()

    def upload(self, transport, power):
        """The two case ids, as a submission names them."""
        cases = {"tso": transport, "dso": power}
        return {f"{p}_case": ok(self.operators[p].http.post("/v1/cases", json=cases[p]))["id"] for p in cases}

    def submit(self, pair, verdict=False, **options):
        body = {**pair, "options": options, "verdict": verdict}
        return ok(self.coordinator.http.post("/v1/runs", json=body), 202)["id"]

    def end_of(self, run):
        def ended():
            state = self.coordinator.get(f"/v1/runs/{run}", wait=10)
            return state["status"] in ENDED and state

        return until(ended)

    def solve(self, pair, **options):
        return self.end_of(self.submit(pair, **options))

    def resume(self, run):
        ok(self.coordinator.http.post(f"/v1/runs/{run}/resume"), 202)
        return self.end_of(run)

    def results(self, run):
        return {party: service.get(f"/v1/runs/{run}/result") for party, service in self.operators.items()}
