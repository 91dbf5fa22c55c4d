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
from gridlane.failures import RefusedError
from gridlane_shared.errors import ServiceError

LOOPBACK = "127.0.0.1"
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
        self._children: dict[str, tuple[subprocess.Popen[bytes], IO[bytes]]] = {}
        self.services = Services()

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if (
            isinstance(error, RefusedError) and error.status >= 500
        ):  # its cause is in a log that is about to go
            error.args = (f"{error}\n{self.logs()}".strip(),)
        self.stop()

    def start(self) -> None:
        addresses: dict[str, str] = {}
        coordination: dict[str, str] = {}
        for party in ("tso", "dso"):
            owner, rounds = secrets.token_urlsafe(), secrets.token_urlsafe()
            url = self.start_operator(party, owner_token=owner, coordinator_token=rounds)
            addresses |= {f"{party}_url": url.split(",")[0], f"{party}_token": owner}
            coordination |= {f"{party}_url": url, f"{party}_token": rounds}
        user = secrets.token_urlsafe()
        url = self.start_coordinator(user_token=user, **coordination)
        self.services = Services(coordinator_url=url, coordinator_token=user, **addresses)

    def start_operator(self, party: str, **settings: str) -> str:
        """Returns the coordinator's setting for this operator: its address, or those of its replicas."""
        return self.spawn(party, f"gridlane_{party}.api", **settings)

    def start_coordinator(self, **settings: str) -> str:
        return self.spawn("coordinator", "gridlane_coordinator.api", **settings)

    def spawn(self, name: str, module: str, **settings: str) -> str:
        """Start one service, and return its address without waiting for it."""
        log: IO[bytes]
        if self._data_dir:
            settings["data_dir"] = str(self._data_dir)
            log = (self._data_dir / f"{name}.log").open("a+b")
        else:
            settings |= {"temporary": "1", "log_level": "warning"}
            log = tempfile.TemporaryFile()  # noqa: SIM115
        inherited = {key: value for key, value in os.environ.items() if not WIRING.fullmatch(key.upper())}
        with _listen(self._ports.get(name, 0)) as listener:
            settings |= {"listen_fd": str(listener.fileno()), "exit_with_stdin": "1"}
            child = subprocess.Popen(
                [sys.executable, "-P", "-m", "gridlane_shared.service.boot", module],
                env=inherited | {f"GRIDLANE_{key.upper()}": value for key, value in settings.items()},
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                pass_fds=[listener.fileno()],
                start_new_session=True,  # Ctrl-C reaches the client alone, which then stops them in order
            )
            self._children[name] = child, log
            return f"http://{LOOPBACK}:{listener.getsockname()[1]}"

    def check_alive(self) -> None:
        for name, (child, log) in self._children.items():
            if child.poll() is not None:
                ending = f"The local {name} service ended with status {child.returncode}."
                raise ServiceError(f"{ending}\n{_tail(log)}".strip())

    def logs(self) -> str:
        """The last lines of each service's log."""
        return "\n".join(filter(None, (_tail(log) for _, log in self._children.values())))

    def stop(self) -> None:
        for child, _ in self._children.values():
            if child.stdin:
                child.stdin.close()
            child.terminate()  # a child that is still importing does not watch its standard input yet
        for child, log in self._children.values():
            try:
                child.wait(STOP_SECONDS)
            except subprocess.TimeoutExpired:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(child.pid, signal.SIGKILL)
                child.wait()
            log.close()


def _tail(log: IO[bytes]) -> str:
    size = os.fstat(log.fileno()).st_size
    return (
        os.pread(log.fileno(), LOG_TAIL_BYTES, max(0, size - LOG_TAIL_BYTES)).decode(errors="replace").strip()
    )


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((LOOPBACK, port))
    except OSError:
        return socket.create_server((LOOPBACK, 0))
