"""docker-compose.yml and the Dockerfile, as far as they can be checked with no Docker engine."""

import json
import os
import re
import shutil
import socket
import stat
import subprocess
import sys
from pathlib import Path

import pytest
import redis
import yaml

from gridlane.launch import compile_kernels
from gridlane.progress import Progress
from gridlane.provision import provision
from gridlane_shared.service.embedded import server_binary
from gridlane_tso.compiling import cache_folder
from tests.client.answers import assert_right
from tests.client.commands import wait_for

ROOT = Path(__file__).parents[2]
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]
PARTIES = {
    "tso": {"tso", "tso-redis"},
    "dso": {"dso", "dso-redis"},
    "coordinator": {"coordinator", "worker", "coordinator-redis"},
}


def neighbours(name):
    networks = set(SERVICES[name].get("networks", []))
    return {
        other for other in SERVICES if other != name and networks & set(SERVICES[other].get("networks", []))
    }


def mounts(name):
    """Folder in the container -> volume."""
    return dict(entry.split(":")[1::-1] for entry in SERVICES[name].get("volumes", []))


@pytest.mark.skipif(not shutil.which("docker-compose"), reason="docker-compose is not installed")
def test_docker_compose_accepts_the_file_with_no_variable_set():
    checked = subprocess.run(
        ["docker-compose", "--profile", "client", "config"],
        cwd=ROOT,
        env={"PATH": os.environ["PATH"]},
        capture_output=True,
        text=True,
    )
    assert (checked.returncode, checked.stderr) == (0, "")
    assert set(yaml.safe_load(checked.stdout)["services"]) == set(SERVICES)


def test_networks_keep_each_store_to_its_owner_and_the_operators_apart():
    for party, members in PARTIES.items():
        assert neighbours(f"{party}-redis") == members - {f"{party}-redis"}
        assert COMPOSE["networks"][f"{party}-store"]["internal"]
    assert not neighbours("tso") & PARTIES["dso"]
    published = {name: service["ports"] for name, service in SERVICES.items() if "ports" in service}
    assert set(published) == set(PARTIES)
    assert all(port.startswith("127.0.0.1:") for ports in published.values() for port in ports)


def test_each_party_mounts_only_its_own_volumes_and_has_health_checks():
    for party, members in PARTIES.items():
        assert mounts(f"{party}-redis")["/data"] == f"{party}-data"
        for name in members:
            assert all(volume.startswith(f"{party}-") for volume in mounts(name).values())
            assert all(entry.endswith(":ro") for entry in SERVICES[name]["volumes"] if "secrets" in entry)
            assert SERVICES[name]["healthcheck"]["test"]


def test_the_image_is_not_root_owns_its_volumes_and_copies_what_exists():
    dockerfile = (ROOT / "Dockerfile").read_text()
    user = re.findall(r"^USER (\S+)", dockerfile, re.MULTILINE)[-1]
    assert {service["user"] for service in SERVICES.values()} == {user} != {"0:0"}
    built = [name for name in SERVICES if "build" in SERVICES[name]]
    assert {folder for name in built for folder in mounts(name)} <= set(dockerfile.split())
    copied = [
        name
        for line in re.findall(r"^COPY (?!--)(.*) \S+$", dockerfile, re.MULTILINE)
        for name in line.split()
    ]
    assert "requirements.lock" in copied
    let_in = (ROOT / ".dockerignore").read_text().split()
    assert [name for name in copied if not (ROOT / name).exists() or f"!{name}" not in let_in] == []


def test_secrets_are_random_private_kept_and_shared_only_where_needed(tmp_path):
    def contents(root):
        provision(root)
        files = [path for path in root.rglob("*") if path.is_file()]
        assert {stat.S_IMODE(path.stat().st_mode) for path in files} == {0o600}
        return {str(path.relative_to(root)): path.read_text() for path in files}

    first = contents(tmp_path / "a")
    assert contents(tmp_path / "a") == first
    assert not set(contents(tmp_path / "b").values()) & set(first.values())
    for party in ("tso", "dso"):
        for secret, holders in (("owner_token", {party, "client"}), ("redis_password", {party})):
            value = first[f"{party}/{secret}"]
            assert {name.split("/")[0] for name, text in first.items() if value in text} == holders


class Processes:
    """The file's services as processes: a volume is a folder, and a host name is a port on loopback.

    A service is given only the folders that it mounts and the hosts on its networks, so a wrong mount or
    network fails here as it would in Docker.
    """

    def __init__(self, root):
        self.root, self.running, self.addresses = root, [], {}

    def start(self, name):
        for _ in range(SERVICES[name].get("deploy", {}).get("replicas", 1)):
            with socket.create_server(("127.0.0.1", 0)) as free:
                self.addresses[name] = free.getsockname()[1]
            with (self.root / f"{name}.log").open("a") as log:
                process = subprocess.Popen(
                    **self._call(name, SERVICES[name]["command"]), stdout=log, stderr=log
                )
            self.running.append((name, process, self._health_check(name)))

    def run(self, name, *arguments):
        command = [*SERVICES[name].get("entrypoint", []), *(arguments or SERVICES[name]["command"])]
        done = subprocess.run(**self._call(name, command), capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def wait_until_healthy(self, names):
        for name, process, healthy in self.running:
            if name in names:
                wait_for(lambda: process.poll() is not None or healthy(), f"{name}'s health")  # noqa: B023
                assert process.poll() is None, (self.root / f"{name}.log").read_text()

    def stop(self):
        for _, process, _ in reversed(self.running):
            process.kill()
            process.wait()

    def _health_check(self, name):
        kind, *command = SERVICES[name]["healthcheck"]["test"]
        if kind == "CMD":
            call = self._call(name, command)
            return lambda: subprocess.run(**call, capture_output=True).returncode == 0
        password = Path(self._local(name, re.search(r"cat (\S+)\)", command[0])[1])).read_text()
        store = redis.Redis("127.0.0.1", self.addresses[name], password=password)

        def answers():  # what the file asks of redis-cli, which no Python package ships
            try:
                return store.ping()
            except redis.ConnectionError:
                return False

        return answers

    def _call(self, name, command):
        programs = {
            "python": sys.executable,
            "gridlane": Path(sys.executable).with_name("gridlane"),
            "redis-server": shutil.which("redis-server") or server_binary(),
        }
        environment = {
            key: self._local(name, text) for key, text in SERVICES[name].get("environment", {}).items()
        }
        inherited = {key: text for key, text in os.environ.items() if not key.startswith("GRIDLANE_")}
        arguments = [programs[command[0]], *(self._local(name, text) for text in command[1:])]
        return {"args": arguments, "env": inherited | environment}

    def _local(self, name, text):
        if text.startswith("/"):
            return self._folder(name, text)
        for host in re.findall(r"//([a-z-]+):", text):
            assert host in neighbours(name), f"{name} shares no network with {host}"
            text = text.replace(f"//{host}:{self._port(host)}", f"//127.0.0.1:{self.addresses[host]}")
        if name in self.addresses:
            own = self._port(name)
            text = re.sub(rf"(^|(?<=127\.0\.0\.1:)){own}\b", str(self.addresses[name]), text)
        return text.replace("0.0.0.0", "127.0.0.1")

    def _folder(self, name, path):
        if path == "/kernels":
            return str(cache_folder().parent)  # compiled already
        assert any(f"{path}/".startswith(f"{m}/") or m.startswith(f"{path}/") for m in mounts(name)), (
            name,
            path,
        )
        if path.startswith("/secrets"):
            assert all(
                volume == f"{Path(m).name}-secrets" for m, volume in mounts(name).items() if "secrets" in m
            )
            return str(self.root) + path
        (self.root / mounts(name)[path]).mkdir(exist_ok=True)
        return str(self.root / mounts(name)[path])

    def _port(self, name):
        command = SERVICES[name]["command"]
        return command[command.index("--port") + 1]


def test_the_files_own_commands_and_environment_solve_an_example(tmp_path):
    compile_kernels(Progress(shown=False))
    processes = Processes(tmp_path)
    processes.run("secrets")
    started = {"secrets"}
    try:
        while waiting := [name for name in SERVICES if name not in started | {"client"}]:
            ready = [name for name in waiting if set(SERVICES[name]["depends_on"]) <= started]
            assert ready
            for name in ready:
                processes.start(name)
            processes.wait_until_healthy(ready)
            started |= set(ready)
        documented = re.search(
            r"docker-compose run --rm client (.*)", (ROOT / "docs/deployment.md").read_text()
        )
        assert_right(json.loads(processes.run("client", *documented[1].split(), "--json")), "system2")
        with pytest.raises(redis.AuthenticationError):
            redis.Redis("127.0.0.1", processes.addresses["tso-redis"]).ping()
        assert list((tmp_path / "tso-data").rglob("*.aof"))
    finally:
        processes.stop()
