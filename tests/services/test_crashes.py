"""kill -9 in mid-run, with the real solvers: the run goes on from its last round to the same result."""

import os
import signal
import subprocess
import time

import pytest

from gridlane_shared.service.embedded import server_binary
from tests.services.stack import is_running, refused, reserve_port, until

STRUCK_ROUND = 3
OPTIONS = {"tolerance_mw": 1e-4}


@pytest.fixture(scope="module")
def check_outcome(real_stack):
    calm = real_stack.reset().solve(real_stack.pair, **OPTIONS)
    expected = real_stack.results(calm["id"])
    assert calm["rounds"] > STRUCK_ROUND

    def check(stack, run):
        ended = stack.end_of(run)
        assert ended["status"] == "converged", ended["error"]
        assert [record["round"] for record in ended["history"]] == list(range(1, ended["rounds"] + 1))
        for proxy in stack.proxies.values():
            assert proxy.rounds(run) == sorted(proxy.rounds(run)), "it went back before its last checkpoint"
        for station, loads in calm["tso_loads_mw"].items():
            assert ended["tso_loads_mw"][station] == pytest.approx(loads, abs=1e-3)
        for party, result in stack.results(run).items():
            assert result["costs"] == pytest.approx(expected[party]["costs"], rel=1e-4, abs=1e-2)

    return check


def strike(stack, pair, blow, drop=False):
    """Start a run, and deal `blow` while the coordinator waits for the DSO's answer to a round."""
    gate = stack.proxies["dso"].gate(STRUCK_ROUND)
    run = stack.submit(pair, **OPTIONS)
    gate.wait()
    blow()
    gate.open(drop)
    return run


@pytest.mark.parametrize("party", ["tso", "dso"])
def test_an_operator_is_killed(check_outcome, real, party):
    service = real.operators[party]
    earlier = real.solve(real.pair, case=1)["id"]
    result, store = real.results(earlier)[party], service.store_pid(party)

    run = strike(real, real.pair, service.kill)
    until(lambda: not is_running(store))
    service.start()

    check_outcome(real, run)
    assert service.get(f"/v1/runs/{earlier}/result") == result


def test_the_coordinator_is_killed_and_resumes_within_30_s_on_default_settings(check_outcome, real):
    assert "lease_seconds" not in real.coordinator.settings
    run = strike(real, real.pair, real.coordinator.kill, drop=True)
    killed = time.monotonic()

    real.coordinator.start()
    until(lambda: STRUCK_ROUND + 1 in real.proxies["tso"].rounds(run))

    assert time.monotonic() - killed < 30
    check_outcome(real, run)


@pytest.mark.parametrize("party", ["tso", "dso", "coordinator"])
def test_an_embedded_store_is_killed(check_outcome, real, party):
    store = getattr(real, party).store_pid(party)

    run = strike(real, real.pair, lambda: os.kill(store, signal.SIGKILL))

    until(lambda: getattr(real, party).store_pid(party) != store)
    real.coordinator.ready()
    check_outcome(real, run)


class OwnRedis:
    """A server that the services are pointed at, as in a deployment."""

    def __init__(self, folder, port):
        self.url = f"redis://127.0.0.1:{port}"
        options = {"port": port, "bind": "127.0.0.1", "dir": folder, "appendonly": "yes", "requirepass": "pw"}
        self.command = [server_binary(), *(str(word) for k, v in options.items() for word in (f"--{k}", v))]
        self.command += ["--appendfsync", "always"]

    def start(self):
        self.process = subprocess.Popen(self.command, stdout=subprocess.DEVNULL)

    def kill(self):
        self.process.kill()
        self.process.wait()


@pytest.fixture
def own_redis(tmp_path):
    with reserve_port() as holder:
        server = OwnRedis(tmp_path, holder.getsockname()[1])
        server.start()
        yield server
        server.kill()


def test_a_worker_and_then_the_redis_server_are_killed(check_outcome, real, own_redis, coordinate, launch):
    shared = {"redis_url": own_redis.url, "redis_password": "pw", "lease_seconds": 2}
    stack = coordinate(real, workers=0, **shared)
    worker = launch("gridlane_coordinator.worker", **stack.links, **shared)

    run = strike(stack, real.pair, worker.kill, drop=True)
    worker.start()
    check_outcome(stack, run)
    assert stack.coordinator.metric("takeovers_total") >= 1

    run = strike(stack, real.pair, own_redis.kill)
    refused(stack.coordinator.http.get("/healthz"), 503, "store_unavailable")
    until(lambda: any(line["run"] == run for line in worker.events("store unavailable")))
    own_redis.start()
    stack.coordinator.ready()
    check_outcome(stack, run)
