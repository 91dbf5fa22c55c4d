"""One party a host: three network namespaces, joined only through the coordinator's, over mutual TLS."""

import json
import os
import re
import secrets
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx

import gridlane
from gridlane.launch import compile_kernels
from gridlane.progress import Progress
from gridlane.result import load_any
from tests.client.answers import ROWS
from tests.client.commands import GRIDLANE, wait_for, write_cases

# These addresses exist only inside the namespaces that the test makes, which have no way out.
ADDRESSES = {"coordinator": "10.77.0.1", "tso": "10.77.0.2", "dso": "10.77.0.3"}
OPERATORS = ("tso", "dso")
PORT = 8443
DOCS = Path(__file__).parents[2] / "docs" / "deployment.md"


def ip(*arguments):
    subprocess.run(["ip", *arguments], check=True, capture_output=True)


@pytest.fixture
def hosts():
    """Party -> the command prefix that runs a program on its host."""
    if not (shutil.which("ip") and shutil.which("openssl")):
        pytest.skip("needs ip (iproute2) and openssl")
    names = {party: f"gridlane-{party}-{secrets.token_hex(4)}" for party in ADDRESSES}
    hub = names["coordinator"]
    try:
        try:
            for name in names.values():
                ip("netns", "add", name)
                ip("-n", name, "link", "set", "lo", "up")
            for party in OPERATORS:
                ip(
                    "-n",
                    hub,
                    "link",
                    "add",
                    f"to-{party}",
                    "type",
                    "veth",
                    "peer",
                    "up-link",
                    "netns",
                    names[party],
                )
        except subprocess.CalledProcessError as error:
            pytest.skip(f"network namespaces cannot be made here: {error.stderr.decode().strip()}")
        for party in OPERATORS:
            for near, far, device in (
                ("coordinator", party, f"to-{party}"),
                (party, "coordinator", "up-link"),
            ):
                ip(
                    "-n",
                    names[near],
                    "address",
                    "add",
                    ADDRESSES[near],
                    "peer",
                    ADDRESSES[far],
                    "dev",
                    device,
                )
                ip("-n", names[near], "link", "set", device, "up")
        yield {party: ["ip", "netns", "exec", name] for party, name in names.items()}
    finally:
        for name in names.values():
            subprocess.run(["ip", "netns", "delete", name], capture_output=True)


def make_certificates(folder):
    """By the very commands that the docs give."""
    script = re.search(r"```sh\n(openssl req.*?)```", DOCS.read_text(), re.DOTALL)[1]
    script = re.sub(r"DNS:(\w+)\.example\.org", lambda match: f"IP:{ADDRESSES[match[1]]}", script)
    subprocess.run(["sh", "-e", "-c", script], cwd=folder, check=True, capture_output=True)


def environment(**settings):
    inherited = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    return inherited | {f"GRIDLANE_{name.upper()}": str(value) for name, value in settings.items()}


@pytest.fixture
def deployed(hosts, tmp_path):
    """Runs `gridlane` on an operator's host, with only that owner's credentials."""
    compile_kernels(Progress(shown=False))
    make_certificates(tmp_path)
    urls = {party: f"https://{address}:{PORT}" for party, address in ADDRESSES.items()}
    own = {party: secrets.token_hex() for party in ADDRESSES}
    rounds = {party: secrets.token_hex() for party in OPERATORS}
    settings = {party: {"owner_token": own[party], "coordinator_token": rounds[party]} for party in OPERATORS}
    settings["coordinator"] = {
        "user_token": own["coordinator"],
        "client_cert": "coordinator.pem",
        "client_key": "coordinator.key",
        **{f"{party}_url": urls[party] for party in OPERATORS},
        **{f"{party}_token": rounds[party] for party in OPERATORS},
        **{f"{party}_ca": "ca.pem" for party in OPERATORS},
    }

    def run(party, *arguments, **changes):
        remote = {f"{party}_url": urls[party], f"{party}_token": own[party], "ca": "ca.pem"}
        remote |= {"cert": f"{party}.pem", "key": f"{party}.key"}
        if arguments[0] == "solve":
            remote |= {"coordinator_url": urls["coordinator"], "coordinator_token": own["coordinator"]}
        variables = environment(**{f"remote_{name}": value for name, value in (remote | changes).items()})
        command = [*hosts[party], *GRIDLANE, *arguments]
        return subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)

    running = {}
    try:
        for party, address in ADDRESSES.items():
            tls = {"tls_cert": f"{party}.pem", "tls_key": f"{party}.key", "tls_client_ca": "ca.pem"}
            serve = ["serve", party, "--host", address, "--port", str(PORT), "--data-dir", f"{party}-data"]
            with (tmp_path / f"{party}.log").open("w") as log:
                variables = environment(**settings[party], **tls)
                running[party] = subprocess.Popen(
                    [*hosts[party], *GRIDLANE, *serve], cwd=tmp_path, env=variables, stderr=log
                )
        for party, process in running.items():
            log = tmp_path / f"{party}.log"
            wait_for(lambda log=log, process=process: process.poll() or "listening" in log.read_text(), party)
            assert process.poll() is None, log.read_text()
        yield run
    finally:
        for process in running.values():
            process.terminate()
        for process in running.values():
            process.wait()


def test_three_hosts_solve_a_case_and_each_owner_sees_only_its_half(deployed, hosts, tmp_path):
    write_cases(tmp_path, *gridlane.example("system1"))
    expected = ROWS["system1", 5, "published"]["costs"]

    uploaded = deployed("dso", "upload", "power.json")
    assert uploaded.returncode == 0, uploaded.stderr
    solved = deployed("tso", "solve", "transport.json", uploaded.stdout.strip(), "--json")
    assert solved.returncode == 0, solved.stderr
    roads = json.loads(solved.stdout)
    assert roads["costs"]["delay"] == approx(expected["delay"], rel=5e-4)
    assert "supply" not in roads["costs"]

    fetched = deployed("dso", "fetch", roads["run_id"], "--out", "feeder")
    assert fetched.returncode == 0, fetched.stderr
    feeder = load_any(tmp_path / "feeder").costs
    assert feeder["supply"] == approx(expected["supply"], rel=5e-3)
    assert "delay" not in feeder

    anonymous = deployed("dso", "upload", "power.json", cert="", key="")
    assert anonymous.returncode == 1
    assert "client certificate" in anonymous.stderr
    distrustful = deployed("dso", "upload", "power.json", ca="tso.pem")
    assert distrustful.returncode == 1
    assert "CERTIFICATE_VERIFY_FAILED" in distrustful.stderr

    knock = f"import socket; socket.create_connection(({ADDRESSES['dso']!r}, {PORT}), 5)"
    across = subprocess.run([*hosts["tso"], sys.executable, "-c", knock], capture_output=True, text=True)
    assert "unreachable" in across.stderr
