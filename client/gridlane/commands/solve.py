"""`gridlane solve`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridlane import api
from gridlane.addresses import Services
from gridlane.commands import flags
from gridlane.terminal import print_json, print_table, say

if TYPE_CHECKING:
    from gridlane.result import Result
    from gridlane_shared.results import Violation

VIOLATIONS_SHOWN = 10
OUTCOMES = {
    "converged": "converged",
    "inexact": "the operators agreed, but A CHECK FAILED (inexact)",
    "stalled": "NOT CONVERGED (stalled; try --formulation welfare)",
    "out_of_rounds": "NOT CONVERGED (out of rounds; raise --max-rounds)",
}
SERIES = {
    "trips": ("trips", "z,.0f"),
    "charging_mw": ("charging MW", "z,.3f"),
    "regular_mw": ("regular MW", "z,.3f"),
    "renewable_mw": ("renewable MW", "z,.3f"),
    "lowest_voltage_pu": ("lowest voltage p.u.", ".4f"),
}


def register(app: typer.Typer) -> None:
    app.command()(solve)


@flags.with_flags(cases=flags.cases, options=flags.run_options, services=flags.remote_services)
def solve(
    cases: tuple[Any, Any],
    options: dict[str, Any],
    services: Services | None,
    in_process: flags.InProcess = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save the result, tables and report.")
    ] = None,
    baseline: Annotated[bool, typer.Option(help="With --out, also solve Case 1 for the report.")] = True,
    as_json: flags.AsJson = False,
    quiet: flags.Quiet = False,
) -> None:
    """Couple a transport case and a power case."""
    result = api.solve(
        *cases,
        services=services,
        in_process=in_process,
        out=out,
        baseline=baseline,
        progress=not quiet,
        **options,
    )
    if as_json:
        print_json(result.summary())
    else:
        _print_result(result)
        if services:
            say(f"\nRun id: {result.run_id}")
        if out:
            say(f"\nSaved. Open {out / 'report.html'}")
    if result.status != "converged":
        raise typer.Exit(flags.EXIT_NOT_CONVERGED)


def describe_violation(violation: "Violation") -> str:
    return (
        f"{violation.kind.replace('_', ' ')} at {violation.element}, period {violation.period}:"
        f" {violation.value:.5g} {violation.unit} against a limit of {violation.limit:.5g}"
    )


def _print_result(result: "Result") -> None:
    rounds = f"{result.rounds} round{'s' * (result.rounds != 1)}"
    run = f"Case {result.options.case}, {result.options.formulation}"
    say(f"{run}: {OUTCOMES[result.status]}; {rounds}, {result.solve_seconds:.2f} s.\n")
    if result.costs:
        costs = [(name.replace("_", " "), f"{value:z,.2f}") for name, value in result.costs.items()]
        print_table(["cost", result.currency], costs)
        say()
    if shown := {name: SERIES[name] for name in SERIES if name in result.per_period}:
        columns = [[format(value, shown[name][1]) for value in result.per_period[name]] for name in shown]
        print_table(
            ["period", *(title for title, _ in shown.values())], zip(result.periods, *columns, strict=True)
        )
        say()
    failed = {name: check for name, check in result.checks.items() if not check.passed}
    say(f"Checks: {len(result.checks) - len(failed)} of {len(result.checks)} passed.")
    for name, check in failed.items():
        figures = f"{check.value:.3g} against a limit of {check.limit:.3g} {check.unit}".rstrip()
        say(f"  {name} FAILED: {figures}. {check.note}".rstrip())
    if result.dso:
        say(f"Feeder limits broken: {len(result.violations) or 'none'}.")
    for violation in result.violations[:VIOLATIONS_SHOWN]:
        say(f"  {describe_violation(violation)}")
    if len(result.violations) > VIOLATIONS_SHOWN:
        say(f"  ... and {len(result.violations) - VIOLATIONS_SHOWN} more; --json and --out give them all.")
    for note in result.notes:
        say(f"Note: {note}")
