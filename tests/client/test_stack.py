"""The local services: three processes, closed to others, and gone however the client ends."""

import json
import os
import re
import signal
import stat
from pathlib import Path

import httpx
import pytest

from gridlane import examples
from tests.client.answers import assert_right
from tests.client.commands import descendants, is_running, needs_proc, read_until, start, wait_for

ENDLESS = ("--method", "plain", "--penalty", 0.1, "--max-rounds", 10_000)

pytestmark = needs_proc


@pytest.fixture
def client(tmp_path):
    """Starts the command with a temporary folder of its own, and ends it if the test does not."""
    started = []

    def launch(*arguments, **environment):
        started.append(start(*arguments, TMPDIR=tmp_path, **environment))
        return started[-1]

    yield launch
    for process in started:
        process.kill()
        process.communicate()


def assert_nothing_left(children, folder):
    wait_for(lambda: not any(map(is_running, children)), f"the end of {children}")
    wait_for(lambda: not list(folder.iterdir()), "the removal of the stores")


def test_solve_runs_three_services_whatever_is_set_for_deployed_ones(client, tmp_path):
    deployed = {
        "GRIDLANE_REDIS_URL": f"unix://{tmp_path}/none",
        "GRIDLANE_OWNER_TOKEN_FILE": tmp_path / "none",
    }
    process = client("solve", "--example", "system2", "--json", **deployed)
    read_until(process.stderr, "Solving")
    children = descendants(process.pid)
    out, _ = process.communicate()
    assert process.returncode == 0
    assert_right(json.loads(out), "system2")
    for party in ("tso", "dso", "coordinator"):
        assert sum(f"gridlane_{party}.api" in line for line in children.values()) == 1
    assert_nothing_left(children, tmp_path)


@pytest.mark.parametrize(("number", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_nothing_is_left_when_the_client_is_stopped_in_mid_run(client, tmp_path, number, status):
    process = client("solve", "--example", "system1", *ENDLESS)
    read_until(process.stderr, "round 1:")
    children = descendants(process.pid)
    assert sum("valkey-server" in line for line in children.values()) >= 3
    assert {stat.S_IMODE(path.stat().st_mode) for path in tmp_path.iterdir()} == {0o700}
    os.killpg(process.pid, number)
    _, err = process.communicate()
    assert process.returncode == status
    assert "Traceback" not in err
    assert_nothing_left(children, tmp_path)


def test_nothing_is_left_when_the_client_is_killed_while_they_start(client, tmp_path):
    process = client("solve", "--example", "system1")
    read_until(process.stderr, "Starting")
    children = descendants(process.pid)
    process.kill()
    assert len(children) >= 3
    assert_nothing_left(children, tmp_path)


def test_a_service_that_dies_is_named(client, tmp_path):
    process = client("solve", "--example", "system1", *ENDLESS)
    read_until(process.stderr, "round 1:")
    children = descendants(process.pid)
    os.kill(next(pid for pid, line in children.items() if "gridlane_dso.api" in line), signal.SIGKILL)
    _, err = process.communicate()
    assert process.returncode == 1
    assert "The local dso service ended with status -9" in err
    assert_nothing_left(children, tmp_path)


def test_a_solver_that_does_not_load_is_reported_with_its_cause(client, tmp_path_factory):
    broken = tmp_path_factory.mktemp("broken")
    (broken / "pyomo.py").write_text("raise ImportError('a damaged installation')")
    process = client("solve", "--example", "system1", PYTHONPATH=broken)
    _, err = process.communicate()
    assert process.returncode == 1
    assert "a damaged installation" in err


def test_the_services_listen_on_loopback_and_need_their_tokens(services):
    for url in (services.coordinator_url, services.tso_url, services.dso_url):
        assert url.startswith("http://127.0.0.1:")
        assert httpx.get(f"{url}/v1/runs", trust_env=False).status_code == 401
    assert len({services.coordinator_token, services.tso_token, services.dso_token}) == 3
    assert services.tso_token not in repr(services)


def test_up_offers_the_examples_and_takes_runs_until_ctrl_c(client, command, tmp_path):
    process = client("up", "--port", 0)
    printed = read_until(process.stdout, "Ctrl-C")
    children = descendants(process.pid)
    url, token = re.search(r"Console +(\S+)/#token=(\S+)", printed).groups()
    with httpx.Client(base_url=url, headers={"Authorization": f"Bearer {token}"}, trust_env=False) as console:
        assert "text/html" in console.get("/").headers["content-type"]
        presets = {preset["name"]: preset for preset in console.get("/v1/presets").json()["items"]}
        assert set(presets) == set(examples.NAMES)
    file = Path(re.search(r"--services (\S+)", printed)[1])
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    cases = [f"id:{presets['system1'][side]}" for side in ("tso_case", "dso_case")]
    assert_right(command("solve", *cases, "--services", file, "--json").json, "system1")
    process.send_signal(signal.SIGINT)
    assert process.wait() == 0
    assert_nothing_left(children, tmp_path)
