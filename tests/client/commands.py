"""Running the `gridlane` command as a user does, and watching the processes that it starts."""

import contextlib
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import httpx
import pytest

from gridlane import cli

GRIDLANE = [sys.executable, "-m", "gridlane"]
PATIENCE_SECONDS = 180
needs_proc = pytest.mark.skipif(not Path("/proc/self/stat").exists(), reason="needs Linux's /proc")


class Outcome:
    def __init__(self, status, out, err):
        self.status, self.out, self.err = status, out, err

    @property
    def json(self):
        return json.loads(self.out)

    @property
    def codes(self):
        return sorted(problem["code"] for problem in self.json["problems"])


def call_main(arguments, capsys, monkeypatch):
    """The command in this process, which spares each test the imports."""
    monkeypatch.setattr(sys, "argv", ["gridlane", *map(str, arguments)])
    monkeypatch.setattr(cli.signal, "signal", lambda *_: None)
    capsys.readouterr()
    with pytest.raises(SystemExit) as ending:
        cli.main()
    return Outcome(ending.value.code or 0, *capsys.readouterr())


def start(*arguments, **environment):
    return subprocess.Popen(
        [*GRIDLANE, *map(str, arguments)],
        env=os.environ | {name: str(value) for name, value in environment.items()},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def read_until(stream, words):
    lines = []
    for line in stream:
        lines.append(line)
        if words in line:
            return "".join(lines)
    pytest.fail(f"the command ended without {words!r}:\n{''.join(lines)}")


def wait_for(condition, what):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (outcome := condition()):
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.05)
    return outcome


def descendants(pid):
    """Process id -> command line, for all below `pid`."""
    found = {}
    for listing in Path(f"/proc/{pid}/task").glob("*/children"):
        with contextlib.suppress(OSError):
            for child in map(int, listing.read_text().split()):
                found[child] = Path(f"/proc/{child}/cmdline").read_text().replace("\0", " ")
                found |= descendants(child)
    return found


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def write_cases(folder, transport, power):
    paths = folder / "transport.json", folder / "power.json"
    for path, case in zip(paths, (transport, power), strict=True):
        path.write_text(json.dumps(case))
    return paths


def upload(services, party, case):
    url, token = getattr(services, f"{party}_url"), getattr(services, f"{party}_token")
    answer = httpx.post(
        f"{url}/v1/cases", json=case, headers={"Authorization": f"Bearer {token}"}, trust_env=False
    )
    return "id:" + answer.json()["id"]
