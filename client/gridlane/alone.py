"""Each side on its own, straight from any file that can be imported."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from gridlane import folder
from gridlane.loading import Source, read_power, read_transport
from gridlane.progress import Progress
from gridlane_shared.importing.draft import Imported
from gridlane_shared.importing.profile import parse_options
from gridlane_shared.results import OperatorResult
from gridlane_shared.schema import Element
from gridlane_shared.wire import RunOptions

Folder = str | os.PathLike[str] | None


@dataclass(frozen=True)
class Run:
    result: OperatorResult
    solve_seconds: float


class _Settings(Element):
    gap: float = Field(1e-6, ge=1e-14, le=0.1)
    max_iterations: int = Field(500, ge=1, le=1_000_000)
    threads: int | None = Field(None, ge=1, le=1024)
    max_table_rows: int = Field(RunOptions().max_table_rows, ge=1, le=100_000_000)
    solver: Literal["clarabel", "mosek"] = "clarabel"


def assign(network: Source, *, out: Folder = None, progress: bool = True, **options: Any) -> OperatorResult:
    """The user equilibrium, with the options of `gridlane assign` and of `gridlane import roads`.

    `costs["objective"]` is Beckmann's, in the file's own unit of time. `checks` tell whether the gap was met.
    """
    return run_assignment(network, out, Progress(progress), options).result


def powerflow(feeder: Source, *, out: Folder = None, **options: Any) -> OperatorResult:
    """The AC power flow at the feeder's set points, with the options of `gridlane import feeder`."""
    return run_power_flow(feeder, out, options).result


def opf(feeder: Source, *, out: Folder = None, **options: Any) -> OperatorResult:
    """The cheapest dispatch and nodal prices, with `solver` and the options of `gridlane import feeder`."""
    return run_opf(feeder, out, options).result


def run_assignment(
    network: Source, out: Folder, progress: Progress, options: dict[str, Any], tables: bool = True
) -> Run:
    settings = _settings(options, out, "gap", "max_iterations", "threads", "max_table_rows")
    imported, minutes_per_time = read_transport(network, **options)

    from gridlane.launch import compile_kernels
    from gridlane_tso import alone, compiling

    compile_kernels(progress)
    compiling.warm_up()  # loading the compiled kernels is part of starting, not of solving

    def solve() -> OperatorResult:
        rows = settings.max_table_rows if tables else 1
        result = alone.assign(imported.case, settings.gap, settings.max_iterations, settings.threads, rows)
        result.costs["objective"] /= minutes_per_time
        result.notes = [note for note in result.notes if tables or "max_table_rows" not in note]
        return result

    return _run(solve, imported, out)


def run_power_flow(feeder: Source, out: Folder, options: dict[str, Any]) -> Run:
    _settings(options, out)
    imported = read_power(feeder, True, **options)

    from gridlane_dso.alone import power_flow

    return _run(lambda: power_flow(imported.case), imported, out)


def run_opf(feeder: Source, out: Folder, options: dict[str, Any]) -> Run:
    settings = _settings(options, out, "solver")
    imported = read_power(feeder, False, **options)

    import gridlane_dso.solver  # noqa: F401  (Pyomo loads before the clock starts)
    from gridlane_dso.alone import optimal_power_flow

    return _run(lambda: optimal_power_flow(imported.case, settings.solver), imported, out)


def _settings(options: dict[str, Any], out: Folder, *names: str) -> _Settings:
    """Take the solver's own options out of those of the import, and check the folder before any long work."""
    if out is not None:
        folder.check_writable(Path(out))
    return parse_options(_Settings, {name: options.pop(name, None) for name in names})


def _run(solve: Callable[[], OperatorResult], imported: Imported[Any], out: Folder) -> Run:
    started = time.perf_counter()
    result = solve()
    seconds = time.perf_counter() - started
    result.notes = imported.notes + result.notes
    if out is not None:
        from gridlane.report import write_report
        from gridlane.result import save_any

        save_any(result, out)
        write_report(result, Path(out) / folder.REPORT)
    return Run(result, seconds)
