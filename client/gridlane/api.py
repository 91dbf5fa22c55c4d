"""The functions behind both the Python API and the commands. All are plain, blocking calls."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridlane.addresses import FilePath, Services
from gridlane.launch import compile_kernels, launched
from gridlane.progress import Progress
from gridlane.stack import LocalStack

if TYPE_CHECKING:
    import pandas

    from gridlane.hosting import Capacity
    from gridlane.loading import Source
    from gridlane.result import Result

DEFAULT_PRECISION = 0.005


def solve(
    transport: "Source",
    power: "Source",
    *,
    services: Services | None = None,
    in_process: bool = False,
    out: FilePath | None = None,
    baseline: bool = True,
    progress: bool = True,
    **options: Any,
) -> "Result":
    """Couple a transport case and a power case. A run that does not converge still returns: see `status`.

    Each case is a path, plain data, or "id:CASE_ID". `options` are those of `gridlane solve`, such as
    `case=3`. With neither `services` nor `in_process`, the three services are started for this call.
    With `out`, the result and its report are saved there, and so is an uncoordinated `baseline`.
    """
    shown = Progress(progress)
    with launched(services, in_process, shown) as connect:
        from gridlane import folder, solving
        from gridlane.inputs import load_run

        pair, checked = load_run(transport, power, options)
        if out is not None:
            folder.check_writable(Path(out))
        backend = connect(pair)
        result = solving.run(backend, pair, checked, shown)
        if out is not None:
            result.save(out)
            if baseline and checked.case != solving.BASELINE_CASE:
                shown.note(f"The result is saved in {out}. Its report follows the baseline.")
            uncoordinated = solving.baseline(backend, pair, checked, shown) if baseline else None
            solving.save_report(result, uncoordinated, Path(out))
    return result


def sweep(
    transport: "Source",
    power: "Source",
    vary: Mapping[str, Sequence[Any]],
    *,
    services: Services | None = None,
    in_process: bool = False,
    out: FilePath | None = None,
    progress: bool = True,
    **options: Any,
) -> "pandas.DataFrame":
    """Solve every combination in `vary`, such as `{"ev_share": [0.1, 0.2], "case": [1, 5]}`: one row each.

    A name is an option, or a path into a case such as "transport.roads[a1].toll".
    """
    import pandas

    from gridlane.sweeping import as_table

    summary = sweep_summary(transport, power, vary, services, in_process, out, progress, options)
    return pandas.DataFrame(as_table(summary["points"]))


def sweep_summary(
    transport: "Source",
    power: "Source",
    vary: Mapping[str, Sequence[Any]],
    services: Services | None,
    in_process: bool,
    out: FilePath | None,
    progress: bool,
    options: Mapping[str, Any],
) -> dict[str, Any]:
    shown = Progress(progress, log_rounds=False)
    with launched(services, in_process, shown) as connect:
        from gridlane import sweeping
        from gridlane.grid import Grid
        from gridlane.inputs import load_run

        pair, checked = load_run(transport, power, options)
        grid, folder = Grid(pair, checked, vary), None if out is None else Path(out)
        sweeping.check_request(grid, folder)
        return sweeping.summary(grid, sweeping.run_sweep(connect(pair), grid, shown, folder))


def capacity(
    transport: "Source",
    power: "Source",
    *,
    precision: float = DEFAULT_PRECISION,
    services: Services | None = None,
    in_process: bool = False,
    progress: bool = True,
    **options: Any,
) -> "Capacity":
    """The largest EV share that breaks no feeder limit, in Case 1 and in the coordinated `case`."""
    shown = Progress(progress, log_rounds=False)
    with launched(services, in_process, shown) as connect:
        from gridlane import hosting
        from gridlane.inputs import load_run

        pair, checked = load_run(transport, power, options)
        hosting.check_request(pair, checked, precision)
        return hosting.find_capacity(connect(pair), pair, checked, precision, shown)


def example(name: str, **settings: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """A bundled example's transport case and power case, as plain data that is yours to change."""
    from gridlane import examples

    return examples.load(name, **settings)


@contextmanager
def local_services(progress: bool = True) -> Iterator[Services]:
    """Start the three services once for many calls: pass what this yields as `services`."""
    shown = Progress(progress)
    compile_kernels(shown)
    with LocalStack() as stack:
        from gridlane.remote import Remote

        with Remote(stack.services, stack.check_alive) as remote:
            remote.wait_until_ready(shown)
        yield stack.services
