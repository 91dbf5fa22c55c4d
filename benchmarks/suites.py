"""What is measured, against what, and the targets. A suite yields its table's rows and its targets."""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks import traffic
from benchmarks.jobs import Figures, require, run
from benchmarks.tables import Target, figure

Findings = Iterator[list[str] | Target]
CHICAGO_GAP = 1e-4
SAME_COST = 1e-3  # relative, between two ways to one answer
CITY = {"pairs": 300, "periods": 4, "stations": 12, "buses": 30}
SIOUX_FALLS_FILES = ("tntp/SiouxFalls_net.tntp", "matpower/case33bw.m")
CHICAGO_FILES = ("tntp/ChicagoSketch_net.tntp", "matpower/case533mt_hi.m")


class Skipped(Exception):
    """Data or a peer is absent."""


@dataclass(frozen=True)
class Setup:
    data: Path
    peer_python: Path | None = None
    tap_b: Path | None = None

    def data_with(self, *names: str) -> Path:
        for name in names:
            if not (self.data / name).is_file():
                raise Skipped(f"{name} is not in the data folder (--data)")
        return self.data


def _program(path: Path | None, flag: str) -> Path:
    if path is None or not path.is_file():
        raise Skipped(f"{flag} was not given" if path is None else f"{flag} names no file")
    return path


def _installed(module: str) -> None:
    if not find_spec(module):
        raise Skipped(f"{module} is not installed")


def _seconds(figures: Figures, *names: str) -> list[str]:
    return [figure(figures[name], "s") for name in names or ["seconds"]]


@cache
def _system2() -> Figures:
    return run("coupled.in_process", pair="system2", repeats=7)


@cache
def _assignment(data: Path, network: str, gap: float, threads: int) -> Figures:
    return run("traffic.ours", data=data, network=network, gap=gap, threads=threads, repeats=3)


def _require_same_cost(one: Figures, other: Figures) -> None:
    costs = one["social_cost"], other["social_cost"]
    require(abs(costs[0] / costs[1] - 1) <= SAME_COST, f"the two social costs differ: {costs}")


def first_run(setup: Setup) -> Findings:
    with tempfile.TemporaryDirectory() as empty:
        for title in ("first run: compiled", "later runs: loaded from the cache"):
            kernels = run("coupled.kernels", {"GRIDLANE_CACHE_DIR": empty})
            yield [title, *_seconds(kernels), figure(kernels["peak_mb"], "MB")]


def _coupled_row(title: str, figures: Figures) -> list[str]:
    return [
        title,
        *_seconds(figures, "seconds", "solve_seconds"),
        figure(figures["rounds"]),
        figure(figures["peak_mb"], "MB"),
        figure(figures["violations"]),
        figure(figures["trips_at_a_limit"]),
    ]


def system2(setup: Setup) -> Findings:
    ours = _system2()
    yield _coupled_row("Case 5", ours)
    yield Target("system 2, Case 5, in process, warm", ours["seconds"], "s", 1, 0.3)
    yield Target("system 2, Case 5: rounds", ours["rounds"], "", 25, 15)


def ipopt(setup: Setup) -> Findings:
    _installed("cyipopt")
    peer = run("coupled.in_process", pair="system2", engine="ipopt", method="plain", max_rounds=2000)
    _require_same_cost(_system2(), peer)
    yield _coupled_row("Case 5, `--engine ipopt --method plain`", peer)
    ratio = peer["seconds"] / _system2()["seconds"]
    yield Target("system 2: speed against IPOPT with plain ADMM", ratio, "×", 10, 50, at_least=True)


def _command_row(figures: Figures) -> list[str]:
    return [
        *_seconds(figures, "seconds", "solve_seconds", "cpu_seconds"),
        figure(figures["largest_mb"], "MB"),
    ]


def command(setup: Setup) -> Findings:
    whole = run("coupled.whole_command", pair="system2", repeats=3)
    _require_same_cost(_system2(), whole)
    yield _command_row(whole)
    yield Target("`gridlane solve` of system 2, three services", whole["seconds"], "s", 10, 4)


def against_aequilibrae(setup: Setup) -> Findings:
    python = _program(setup.peer_python, "--peer-python")
    for network in ("SiouxFalls", "Anaheim", "ChicagoSketch"):
        data = setup.data_with(f"tntp/{network}_net.tntp")
        ours, peer = _assignment(data, network, 1e-6, 2), traffic.aequilibrae(python, data, network, 1e-6, 2)
        ratio = peer["seconds"] / ours["seconds"]
        yield [network, *_seconds(ours), *_seconds(peer), figure(ratio, "×")]
        work = f"{network} to 1e-6: speed against AequilibraE {peer['version']}"
        yield Target(work, ratio, "×", 10, 30, at_least=True)


def against_tap_b(setup: Setup) -> Findings:
    binary = _program(setup.tap_b, "--tap-b")
    for network in ("Barcelona", "ChicagoSketch"):
        data = setup.data_with(f"tntp/{network}_net.tntp")
        for count in (1, 2):
            ours = _assignment(data, network, 1e-10, count)
            peer = traffic.tap_b(binary, data, network, 1e-10, count, repeats=3)
            ratio = ours["seconds"] / peer["seconds"]
            times = [*_seconds(ours), *_seconds(peer, "seconds", "process_seconds")]
            yield [network, str(count), *times, figure(ratio, "×")]
            work = f"{network} to 1e-10, {count} thread{'s' * (count > 1)}: our time over tap-b's"
            yield Target(work, ratio, "×", 2, 1)


def threads(setup: Setup) -> Findings:
    for network in ("Barcelona", "ChicagoSketch"):
        data = setup.data_with(f"tntp/{network}_net.tntp")
        one, two = (_assignment(data, network, 1e-10, count) for count in (1, 2))
        require(one["objective"] == two["objective"], f"{network}'s objective depends on the thread count")
        yield [network, *_seconds(one), *_seconds(two), figure(one["seconds"] / two["seconds"], "×")]


def opf(setup: Setup) -> Findings:
    _installed("pandapower")
    figures = run("feeder.resolve_opf", data=setup.data_with("matpower/case33bw.m"))
    ratio = figures["peer_seconds"] / figures["seconds"]
    yield [*_seconds(figures, "build_and_solve_seconds", "seconds", "peer_seconds"), figure(ratio, "×")]
    yield Target("33-bus OPF again: speed against pandapower's `runopp`", ratio, "×", 20, 100, at_least=True)


def long_day(setup: Setup) -> Findings:
    figures = run("feeder.long_day_round", data=setup.data_with("matpower/case141.m"))
    parts = _seconds(figures, "seconds", "build_seconds", "later_round_seconds", "result_seconds")
    yield [*parts, figure(figures["peak_mb"], "MB")]
    yield Target("141 buses, 96 quarter-hours: build and first DSO round", figures["seconds"], "s", 5, 1)


def _contest(title: str, must_s: float, aim_s: float, must_gb: float | None, **job: Any) -> Findings:
    """Times count only if Case 1 breaks a feeder limit, and battery limits bind in both formulations."""
    uncoordinated = run("coupled.in_process", **job | {"case": 1, "repeats": 1})
    require(uncoordinated["violations"], "no contest: uncoordinated charging breaks no feeder limit")
    yield _coupled_row("Case 1", uncoordinated)
    for formulation in ("published", "welfare"):
        figures = run("coupled.in_process", formulation=formulation, **job)
        require(figures["trips_at_a_limit"], f"no contest: no battery limit binds ({formulation})")
        yield _coupled_row(f"Case 5, {formulation}", figures)
        yield Target(f"{title}, {formulation}", figures["seconds"], "s", must_s, aim_s)
        if must_gb:
            yield Target(f"{title}, {formulation}: memory", figures["peak_mb"] / 1000, "GB", must_gb)


def sioux_falls(setup: Setup) -> Findings:
    data = setup.data_with(*SIOUX_FALLS_FILES)
    yield from _contest("Sioux Falls + case33bw", 10, 2, None, pair="sioux_falls", data=data, repeats=3)


def chicago(setup: Setup) -> Findings:
    data = setup.data_with(*CHICAGO_FILES)
    yield from _contest(
        "Chicago Sketch + case533mt_hi", 600, 60, 4, pair="chicago", data=data, gap=CHICAGO_GAP
    )


def chicago_command(setup: Setup) -> Findings:
    whole = run(
        "coupled.whole_command", pair="chicago", data=setup.data_with(*CHICAGO_FILES), gap=CHICAGO_GAP
    )
    yield _command_row(whole)
    yield Target("`gridlane solve` of the Chicago pair, three services", whole["seconds"], "s", 600, 60)


def growth(setup: Setup) -> Findings:
    """Memory is the peak above that of the loaded libraries, which would otherwise hide its growth."""
    larger = {f"{10 * size:,} {name}": CITY | {name: 10 * size} for name, size in CITY.items()}
    base: list[float] = []
    for title, sizes in {", ".join(f"{size} {name}" for name, size in CITY.items()): CITY, **larger}.items():
        city = run("coupled.in_process", pair="city", sizes=sizes)
        seconds, used_mb = city["seconds"], city["peak_mb"] - city["idle_mb"]
        base = base or [seconds, max(used_mb, 1)]
        yield [
            title,
            figure(city["rounds"]),
            *(figure(seconds, "s"), figure(seconds / base[0], "×")),
            *(figure(city["peak_mb"], "MB"), figure(used_mb, "MB"), figure(used_mb / base[1], "×")),
        ]


def throughput(setup: Setup) -> Findings:
    rates = []
    for workers, replicas in ((1, 1), (2, 1), (2, 2)):
        rates.append(run("throughput.measure", workers=workers, replicas=replicas)["runs_per_second"])
        yield [str(workers), str(replicas), figure(rates[-1]), figure(rates[-1] / rates[0], "×")]


class Suite(NamedTuple):
    title: str
    columns: tuple[str, ...]
    measure: Callable[[Setup], Findings]
    by_default: bool = True


COUPLED = (
    "run",
    "whole call",
    "solving",
    "rounds",
    "peak memory",
    "feeder limits broken",
    "EV trips at a battery limit",
)
COMMAND = ("whole command", "solving over HTTP", "CPU, all processes", "largest process")
SUITES = {
    "compile": Suite("The traffic kernels", ("run", "time", "peak memory"), first_run),
    "system2": Suite("System 2 in process", COUPLED, system2),
    "ipopt": Suite("System 2 by the paper's method", COUPLED, ipopt),
    "command": Suite("System 2 through three services", COMMAND, command),
    "aequilibrae": Suite(
        "Assignment to 1e-6 on two threads",
        ("network", "gridlane", "AequilibraE `bfw`", "its time over ours"),
        against_aequilibrae,
    ),
    "tap-b": Suite(
        "Assignment to 1e-10",
        ("network", "threads", "gridlane", "tap-b, as it prints", "tap-b's process", "ours over printed"),
        against_tap_b,
    ),
    "threads": Suite("A second thread, to 1e-10", ("network", "1 thread", "2 threads", "speed-up"), threads),
    "opf": Suite(
        "The 33-bus OPF",
        ("build and first solve", "solve again", "pandapower `runopp`", "its time over ours"),
        opf,
    ),
    "long-day": Suite(
        "A 141-bus feeder over 96 quarter-hours",
        ("build and first round", "build alone", "a later round", "checked result", "peak memory"),
        long_day,
    ),
    "sioux-falls": Suite("Sioux Falls + case33bw, 5 periods", COUPLED, sioux_falls),
    "chicago": Suite("Chicago Sketch + case533mt_hi, 5 periods, 100 stations, gap 1e-4", COUPLED, chicago),
    "chicago-command": Suite("The Chicago pair through three services", COMMAND, chicago_command, False),
    "growth": Suite(
        "The synthetic city, with ten times each size",
        ("size", "rounds", "time", "growth", "peak memory", "above the libraries", "growth"),
        growth,
    ),
    "throughput": Suite(
        "Runs of system 2 through the queue",
        ("workers", "replicas of each operator", "runs a second", "speed-up"),
        throughput,
    ),
}
