"""The three services as child processes on loopback, each with its own store and generated tokens.

A child stops, and removes its temporary store, when its standard input closes. The system closes it
however this process ends, so not even `kill -9` leaves anything behind.
"""

import contextlib
import os
import re
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Self

from gridlane.addresses import Services
from gridlane_shared.errors import ServiceError

LOOPBACK = "127.0.0.1"
PARTIES = ("tso", "dso", "coordinator")
STOP_SECONDS = 15
LOG_TAIL_BYTES = 2_000
# The user's settings for a deployed service must not move or open up a local one. Limits do carry over.
WIRING = re.compile(
    r"GRIDLANE_\w*(URL|TOKEN|PASSWORD|TLS|CERT|KEY|_CA|HOSTS?|PORT|DATA_DIR|TEMPORARY)(_\w+)?"
)


class LocalStack:
    """Use as a context manager. The services accept connections at once, and answer when they are up."""

    def __init__(self, data_dir: Path | None = None, ports: Mapping[str, int] | None = None) -> None:
        """With `data_dir`, stores and logs are kept there. A port that is taken gives way to a free one."""
        self._data_dir = data_dir
        self._ports = ports or {}
        self._children: dict[str, subprocess.Popen[bytes]] = {}
        self._logs: dict[str, IO[bytes]] = {}
        self.services = Services()

    def __enter__(self) -> Self:
        try:
            self._start()
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def check_alive(self) -> None:
        for party, child in self._children.items():
            if child.poll() is not None:
                log = self._logs[party].fileno()
                tail = os.pread(log, LOG_TAIL_BYTES, max(0, os.fstat(log).st_size - LOG_TAIL_BYTES))
                ending = f"The local {party} service ended with status {child.returncode}."
                raise ServiceError(f"{ending}\n{tail.decode(errors='replace')}".strip())

    def stop(self) -> None:
        for child in self._children.values():
            if child.stdin:
                child.stdin.close()
            child.terminate()  # a child that is still importing does not watch its standard input yet
        for child in self._children.values():
            try:
                child.wait(STOP_SECONDS)
            except subprocess.TimeoutExpired:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(child.pid, signal.SIGKILL)
                child.wait()
        for log in self._logs.values():
            log.close()

    def _start(self) -> None:
        owner = {party: secrets.token_urlsafe() for party in PARTIES}
        rounds = {party: secrets.token_urlsafe() for party in ("tso", "dso")}
        with contextlib.ExitStack() as held:
            sockets = {party: held.enter_context(_listen(self._ports.get(party, 0))) for party in PARTIES}
            urls = {party: f"http://{LOOPBACK}:{sockets[party].getsockname()[1]}" for party in PARTIES}
            for party, token in rounds.items():
                self._spawn(party, sockets[party], owner_token=owner[party], coordinator_token=token)
            self._spawn(
                "coordinator",
                sockets["coordinator"],
                user_token=owner["coordinator"],
                **{f"{party}_url": urls[party] for party in rounds},
                **{f"{party}_token": token for party, token in rounds.items()},
            )
        self.services = Services(
            **{f"{party}_url": url for party, url in urls.items()},
            **{f"{party}_token": token for party, token in owner.items()},
        )

    def _spawn(self, party: str, listener: socket.socket, **settings: str) -> None:
        settings |= {"listen_fd": str(listener.fileno()), "exit_with_stdin": "1"}
        if self._data_dir:
            settings["data_dir"] = str(self._data_dir)
            self._logs[party] = (self._data_dir / f"{party}.log").open("a+b")
        else:
            settings |= {"temporary": "1", "log_level": "warning"}
            self._logs[party] = tempfile.TemporaryFile()  # noqa: SIM115
        inherited = {name: value for name, value in os.environ.items() if not WIRING.fullmatch(name)}
        self._children[party] = subprocess.Popen(
            [sys.executable, "-P", "-m", f"gridlane_{party}.api"],
            env=inherited | {f"GRIDLANE_{name.upper()}": value for name, value in settings.items()},
            stdin=subprocess.PIPE,
            stdout=self._logs[party],
            stderr=subprocess.STDOUT,
            pass_fds=[listener.fileno()],
            start_new_session=True,  # Ctrl-C reaches the client alone, which then stops them in order
        )


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((LOOPBACK, port))
    except OSError:
        return socket.create_server((LOOPBACK, 0))
