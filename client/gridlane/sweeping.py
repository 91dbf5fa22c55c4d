"""Many runs through the queue, and one table of them."""

import json
from collections import deque
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from gridlane import folder
from gridlane.backend import Backend, Job
from gridlane.csvfile import write_csv
from gridlane.failures import RunFailedError
from gridlane.grid import Grid, Point
from gridlane.inputs import Pair, attempt
from gridlane.progress import Progress
from gridlane.result import Result
from gridlane.solving import with_cases
from gridlane_shared.errors import InputError, Problem, SolverError, SolverUnavailableError
from gridlane_shared.results import Table

QUEUED_AHEAD = 32  # enough to feed many workers, and well under the coordinator's queue limit
TABLE_FILE, JSON_FILE, POINTS = "sweep.csv", "sweep.json", "points"

T = TypeVar("T")
Row = dict[str, Any]


def check_request(grid: Grid, out: Path | None) -> None:
    """A misspelt field spoils every point: that is bad input, not a table of failures."""
    if out:
        folder.check_folder(out)
        folder.refuse_existing(out / name for name in (TABLE_FILE, JSON_FILE, POINTS))
    problems: list[Problem] = []
    if not any(attempt(problems, partial(grid.run_at, point)) for point in grid.points):
        raise InputError(dict.fromkeys(problems))


def run_sweep(backend: Backend, grid: Grid, progress: Progress, out: Path | None) -> list[Row]:
    """One row a point, in the grid's order. With `out`, finished points are kept even after Ctrl-C."""
    rows: list[Row] = []
    queued: deque[tuple[Pair, Job] | Row] = deque()
    try:
        for index, point in enumerate(grid.points):
            for ahead in grid.points[index + len(queued) : index + QUEUED_AHEAD]:
                queued.append(_unless_failed(partial(_submit, backend, grid, ahead)))
            with progress.step(f"Point {index + 1} of {len(grid.points)}: {describe(point)}"):
                keep = out / POINTS / f"{index + 1:03}" if out else None
                first = queued[0]
                outcome = (
                    first
                    if isinstance(first, dict)
                    else _unless_failed(partial(_collect, *first, progress, keep))
                )
            queued.popleft()
            rows.append({"point": index + 1, **point, **outcome})
    finally:
        for waiting in queued:
            if not isinstance(waiting, dict):
                waiting[1].cancel()
        if out and rows:
            out.mkdir(parents=True, exist_ok=True)
            write_csv(as_table(rows), out / TABLE_FILE)
            (out / JSON_FILE).write_text(json.dumps(summary(grid, rows), indent=2), encoding="utf-8")
    return rows


def describe(point: Point) -> str:
    return ", ".join(f"{name}={value}" for name, value in point.items())


def summary(grid: Grid, rows: list[Row]) -> dict[str, Any]:
    solved = sum(row["status"] == "converged" for row in rows)
    status = "converged" if solved == len(grid.points) else "incomplete"
    return {"format_version": 1, "status": status, "varied": list(grid.axes), "points": rows}


def as_table(rows: list[Row]) -> Table:
    fullest_first = sorted(rows, key=len, reverse=True)
    names = sorted(dict.fromkeys(name for row in fullest_first for name in row), key="cause".__eq__)
    return {name: [row.get(name) for row in rows] for name in names}


def _submit(backend: Backend, grid: Grid, point: Point) -> tuple[Pair, Job]:
    pair, options = grid.run_at(point)
    return pair, backend.submit(pair, options)


def _collect(pair: Pair, job: Job, progress: Progress, keep: Path | None) -> Row:
    result = job.result(progress.round)
    if keep:
        with_cases(result, pair).save(keep)
    return _figures(result)


def _unless_failed(step: Callable[[], T]) -> T | Row:
    """The outcome of `step`, or the row of a point that failed."""
    try:
        return step()
    except SolverUnavailableError:
        raise
    except InputError as error:
        if any(problem.code == "unknown_case" for problem in error.problems):
            raise  # that spoils every point
        return {"status": "bad_input", "cause": str(error)}
    except RunFailedError as error:
        return {"status": error.status, "cause": str(error)}
    except SolverError as error:
        return {"status": "failed", "cause": str(error)}


def _figures(result: Result) -> Row:
    row: Row = {"status": result.status, "rounds": result.rounds, **result.costs}
    for name, series, pick in (
        ("peak_charging_mw", "charging_mw", max),
        ("peak_load_mw", "total_load_mw", max),
        ("lowest_voltage_pu", "lowest_voltage_pu", min),
    ):
        if series in result.per_period:
            row[name] = pick(result.per_period[series])
    if result.dso:
        row["violations"] = len(result.violations)
    failed = [name for name, check in result.checks.items() if not check.passed]
    return row | {"run_id": result.run_id, "cause": f"failed checks: {', '.join(failed)}" if failed else None}
