"""`gridlane demo`: the paper's two systems in all six cases, beside its printed costs."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridlane.addresses import Services
from gridlane.commands import flags
from gridlane.launch import launched
from gridlane.progress import Progress
from gridlane.terminal import print_json, print_table, say

if TYPE_CHECKING:
    from gridlane.result import Result

SYSTEMS = {"system1": "System 1, beside Tables 2 and 3", "system2": "System 2, beside Table 7"}
CASES = range(1, 7)
COSTS = {
    "delay": "delay",
    "charging": "charging",
    "supply": "supply",
    "peak_valley": "peak-valley",
    "voltage_penalty": "voltage",
}
LEGEND = """\
Cases: 1 uncoordinated; 2 with shifted trips; 3 coordinated; 4 with shifted trips;
5 with demand response too; 6 as 5, with no battery model. In 1 and 2 drivers see no price.
"voltage" is the penalty for low voltage. Some inputs that the paper does not print are
fitted or invented: docs/reproduction.md says what this comparison does and does not show."""


def register(app: typer.Typer) -> None:
    app.command()(demo)


@flags.with_flags(services=flags.remote_services)
def demo(
    services: Services | None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Save each run with its report.")] = None,
    in_process: flags.InProcess = False,
    as_json: flags.AsJson = False,
    quiet: flags.Quiet = False,
) -> None:
    """Solve the paper's two systems in all six cases, and print the costs beside the paper's."""
    results = _solve_all(services, in_process, out, Progress(not quiet, log_rounds=False))
    converged = all(result.status == "converged" for runs in results.values() for result in runs)
    if as_json:
        from gridlane.examples import paper_costs

        runs = [
            {"example": name, **result.summary(), "paper_costs": paper_costs(name).get(result.options.case)}
            for name in results
            for result in results[name]
        ]
        print_json({"format_version": 1, "status": "converged" if converged else "incomplete", "runs": runs})
    else:
        for name in results:
            _print_system(name, results[name])
        say(LEGEND)
        if out:
            say(f"\nSaved. Start with {_folder(out, 'system2', 5) / 'report.html'}")
    if not converged:
        raise typer.Exit(flags.EXIT_NOT_CONVERGED)


def _solve_all(
    services: Services | None, in_process: bool, out: Path | None, progress: Progress
) -> dict[str, list["Result"]]:
    with launched(services, in_process, progress) as connect:
        from gridlane import examples, folder, solving
        from gridlane.inputs import load_pair, run_options

        pairs = {name: load_pair(*examples.load(name)) for name in SYSTEMS}
        folders = {(name, case): _folder(out, name, case) for name in SYSTEMS for case in CASES if out}
        for path in folders.values():
            folder.check_writable(path)
        backend = connect(pairs["system1"])
        results = {
            name: [
                solving.run(
                    backend, pair, run_options({"case": case}), progress, f"Solving {name}, Case {case}"
                )
                for case in CASES
            ]
            for name, pair in pairs.items()
        }
    if folders:
        with progress.step("Writing the reports"):
            for (name, case), path in folders.items():
                result, uncoordinated = results[name][case - 1], results[name][0]
                result.save(path)
                solving.save_report(result, None if result is uncoordinated else uncoordinated, path)
    return results


def _folder(out: Path, name: str, case: int) -> Path:
    return out / name / f"case{case}"


def _print_system(name: str, results: list["Result"]) -> None:
    from gridlane.examples import paper_costs

    def figures(costs: dict[str, float]) -> list[str]:
        return [f"{costs[cost]:z,.0f}" if cost in costs else "" for cost in COSTS]

    rows = []
    for result in results:
        source = "gridlane" if result.status == "converged" else result.status.upper()
        effort = [str(result.rounds), f"{result.solve_seconds:.2f}"]
        rows.append([str(result.options.case), source, *figures(result.costs), *effort])
        if printed := paper_costs(name).get(result.options.case):
            rows.append(["", "paper", *figures(printed), "", ""])
    say(f"{SYSTEMS[name]} (USD)\n")
    print_table(["case", "", *COSTS.values(), "rounds", "seconds"], rows, text_columns=2)
    say()
