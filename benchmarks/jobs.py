"""Each measurement runs in a process of its own, so that its peak memory and its caches are its own too.

`run` is the caller's half; `python -m benchmarks.jobs` is the other. The caller imports no solver: a child's
peak memory starts from its parent's.
"""

import importlib
import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

ROOT = Path(__file__).parents[1]
BYTES_PER_RSS_UNIT = 1 if sys.platform == "darwin" else 1024
MOST_SECONDS = 1800
Figures = dict[str, Any]
T = TypeVar("T")


class WrongAnswer(Exception):
    """A job failed or gave a wrong answer, so it has no time."""


def require(condition: object, fault: str) -> None:
    if not condition:
        raise WrongAnswer(fault)


def require_checks(checks: Mapping[str, Any]) -> None:
    failed = [name for name, check in checks.items() if not check.passed]
    require(checks and not failed, f"failed checks: {', '.join(failed) or 'there are none'}")


def timed(work: Callable[..., T], *arguments: Any, **options: Any) -> tuple[float, T]:
    began = time.perf_counter()
    outcome = work(*arguments, **options)
    return time.perf_counter() - began, outcome


def medians(samples: Iterable[Figures]) -> Figures:
    rows = list(samples)
    return {name: statistics.median(row[name] for row in rows) for name in rows[0]}


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * BYTES_PER_RSS_UNIT / 1e6


def output_of(
    command: Sequence[str | Path], folder: Path = ROOT, environment: Mapping[str, str] | None = None
) -> str:
    """Standard output of a command that must succeed. Python keeps bytecode, as it does once installed."""
    inherited = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    try:
        done = subprocess.run(
            command,
            cwd=folder,
            env={**inherited, **(environment or {})},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=MOST_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise WrongAnswer(f"{command[0]} did not end within {MOST_SECONDS} s") from None
    last_words = (done.stderr.strip() or done.stdout.strip()).splitlines()[-1:]
    require(done.returncode == 0, f"exit status {done.returncode}: {''.join(last_words)}")
    return done.stdout


def run(job: str, environment: Mapping[str, str] | None = None, /, **arguments: Any) -> Figures:
    """The figures of `job`, a "module.function" of this package, and its `peak_mb`. `data` is a path."""
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder, "figures.json")
        command = [sys.executable, "-m", "benchmarks.jobs", job, json.dumps(arguments, default=str)]
        output_of([*command, answer], environment=environment)
        return json.loads(answer.read_text())


def _work(job: str, given: str, answer: str) -> None:
    module, function = job.split(".")
    arguments = {name: Path(value) if name == "data" else value for name, value in json.loads(given).items()}
    figures = getattr(importlib.import_module(f"benchmarks.{module}"), function)(**arguments)
    Path(answer).write_text(json.dumps({"peak_mb": peak_mb(), **figures}))


if __name__ == "__main__":
    _work(*sys.argv[1:])
