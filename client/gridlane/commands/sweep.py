"""`gridlane sweep`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from gridlane import api
from gridlane.addresses import Services
from gridlane.commands import flags
from gridlane.terminal import print_json, print_table, say

FIGURES = {
    "rounds": "d",
    "social": "z,.0f",
    "delay": "z,.0f",
    "supply": "z,.0f",
    "peak_load_mw": ",.3f",
    "lowest_voltage_pu": ".4f",
    "violations": "d",
}
VARY_HELP = "An option or case field over A,B,C or START:STOP:STEP. Repeat it for a grid."


def register(app: typer.Typer) -> None:
    app.command()(sweep)


@flags.with_flags(cases=flags.cases, options=flags.run_options, services=flags.remote_services)
def sweep(
    cases: tuple[Any, Any],
    options: dict[str, Any],
    services: Services | None,
    vary: Annotated[list[str] | None, typer.Option(metavar="NAME=VALUES", help=VARY_HELP)] = None,
    in_process: flags.InProcess = False,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Save the table and every result.")] = None,
    as_json: flags.AsJson = False,
    quiet: flags.Quiet = False,
) -> None:
    """Solve a grid of options or case fields, and give one table.

    For example: --vary ev_share=0.1:0.5:0.1 --vary case=1,5 --vary transport.value_of_time_per_h=5,10
    """
    from gridlane.grid import parse_axes

    summary = api.sweep_summary(*cases, parse_axes(vary or []), services, in_process, out, not quiet, options)
    if as_json:
        print_json(summary)
    else:
        _print_points(summary["varied"], summary["points"])
        if out:
            say(f"\nSaved. All figures are in {out / 'sweep.csv'}")
    if summary["status"] != "converged":
        raise typer.Exit(flags.EXIT_NOT_CONVERGED)


def _print_points(varied: list[str], points: list[dict[str, Any]]) -> None:
    labels = ["point", *varied, "status"]
    figures = [name for name in FIGURES if any(name in point for point in points)]
    rows = [
        [str(point[name]) for name in labels]
        + [format(point[name], FIGURES[name]) if name in point else "" for name in figures]
        for point in points
    ]
    print_table([*labels, *figures], rows, text_columns=len(labels))
    for point in points:
        if point["cause"]:
            say(f"Point {point['point']}: {point['cause']}")
