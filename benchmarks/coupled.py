"""Coupled runs, in this process and as the whole command.

A pair is the name of a function in pairs.py, which needs `data`, or else of a bundled example.
"""

import json
import resource
import sys
import tempfile
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import gridlane
from benchmarks import pairs
from benchmarks.jobs import (
    BYTES_PER_RSS_UNIT,
    Figures,
    medians,
    output_of,
    peak_mb,
    require,
    require_checks,
    timed,
)
from gridlane import examples, inprocess
from gridlane_tso.compiling import warm_up
from gridlane_tso.solution import Driven
from gridlane_tso.solver import TransportSolver

AT_LIMIT_KWH = 1e-6


def cases(pair: str, data: Path | None, sizes: dict[str, int] | None = None) -> tuple[Any, Any]:
    return examples.load(pair, **sizes or {}) if pair in examples.NAMES else getattr(pairs, pair)(data)


def ev_trips_at_a_limit(solver: TransportSolver) -> float:
    """EV trips that meet (36), (37) or (40) with equality, on all used routes, of which a table has few."""
    fleet, trips = solver.network.fleet, 0.0
    for routes in Driven.batches(solver.network, solver.state.routes):
        charge, kind = routes.charge_kwh(), routes.per_leg(routes.kind)
        room = np.minimum(charge - fleet.floor_kwh[kind], fleet.full_kwh[kind] - charge)
        on_arrival = charge[routes.leg_start[1:] - 1] - fleet.end_kwh[routes.kind]
        least = np.minimum(np.minimum.reduceat(room, routes.leg_start[:-1]), on_arrival)
        trips += routes.trips[(routes.kind > 0) & (least <= AT_LIMIT_KWH)].sum()
    return float(trips)


def in_process(
    pair: str, data: Path | None = None, repeats: int = 1, sizes: dict[str, int] | None = None, **options: Any
) -> Figures:
    """`seconds` is all of `gridlane.solve`, from plain data to the checked result, validation included.

    `solve_seconds` starts from validated cases. Libraries and kernels are loaded beforehand, by solving
    system 1; `idle_mb` is the memory that they take.
    """
    solvers: list[TransportSolver] = []

    def remembered(*arguments: Any) -> TransportSolver:
        solvers.append(TransportSolver(*arguments))
        return solvers[-1]

    def once() -> Figures:
        with mock.patch.object(inprocess, "TransportSolver", remembered):
            seconds, result = timed(gridlane.solve, *both, in_process=True, progress=False, **options)
        require(result.status == "converged", f"{pair} ended {result.status} after {result.rounds} rounds")
        require_checks(result.checks)
        return {
            "seconds": seconds,
            "solve_seconds": result.solve_seconds,
            "rounds": result.rounds,
            "social_cost": result.costs["social"],
            "violations": len(result.violations),
            "trips_at_a_limit": ev_trips_at_a_limit(solvers.pop()),
        }

    engine = options.get("engine")
    gridlane.solve(*examples.load("system1"), in_process=True, progress=False, case=1, engine=engine)
    idle_mb, both = peak_mb(), cases(pair, data, sizes)
    return medians(once() for _ in range(repeats)) | {"idle_mb": idle_mb}


def whole_command(pair: str, data: Path | None = None, repeats: int = 1, gap: float = 1e-6) -> Figures:
    """`gridlane solve` on two files, from the start of its process to the end, three services and all.

    `solve_seconds` is the part from the uploads to the result. `cpu_seconds` is of all processes together,
    and `largest_mb` the peak of the largest. A first run, on system 1, fills the caches and is not counted.
    """
    solve = [sys.executable, "-m", "gridlane", "solve", "--json", "--quiet"]

    def once() -> Figures:
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        seconds, printed = timed(output_of, [*solve, *files, "--gap", str(gap)])
        after, summary = resource.getrusage(resource.RUSAGE_CHILDREN), json.loads(printed)
        passed = all(check["passed"] for check in summary["checks"].values())
        require(summary["status"] == "converged" and passed, f"{pair} ended {summary['status']}")
        return {
            "seconds": seconds,
            "solve_seconds": summary["solve_seconds"],
            "cpu_seconds": after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime,
            "largest_mb": after.ru_maxrss * BYTES_PER_RSS_UNIT / 1e6,
            "social_cost": summary["costs"]["social"],
        }

    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{side}.json") for side in ("transport", "power")]
        for file, case in zip(files, cases(pair, data), strict=True):
            file.write_text(json.dumps(case))
        output_of([*solve, "--example", "system1"])
        return medians(once() for _ in range(repeats))


def kernels() -> Figures:
    """Compiling the traffic kernels, or loading them where the cache has them. Imports are not counted."""
    return {"seconds": timed(warm_up)[0]}
