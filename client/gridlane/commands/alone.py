"""`gridlane assign`, `gridlane powerflow` and `gridlane opf`: one side, straight from its files."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridlane.commands import flags
from gridlane.commands.importing import Feeder, Network, Options, feeder_flags, period_flags, road_flags
from gridlane.commands.solve import VIOLATIONS_SHOWN, describe_violation
from gridlane.progress import Progress
from gridlane.terminal import print_json, say

if TYPE_CHECKING:
    from gridlane.alone import Run
    from gridlane_shared.results import OperatorResult

Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Save the result, tables and report.")]


def register(app: typer.Typer) -> None:
    for command in (assign, powerflow, opf):
        app.command()(command)


@flags.with_flags(reading=road_flags, times=period_flags)
def assign(
    network: Network,
    reading: Options,
    times: Options,
    gap: Annotated[float, typer.Option(metavar="G", help="The relative gap to reach.")] = 1e-6,
    max_iterations: Annotated[int, typer.Option(metavar="N", help="Give up after N searches.")] = 500,
    threads: Annotated[int | None, typer.Option(metavar="N", help="Default: every core.")] = None,
    max_table_rows: Annotated[int | None, typer.Option(metavar="N", help="Routes and pairs saved.")] = None,
    out: Out = None,
    as_json: flags.AsJson = False,
    quiet: flags.Quiet = False,
) -> None:
    """Find the traffic equilibrium of a road network, with no grid."""
    from gridlane.alone import run_assignment

    solving = {
        "gap": gap,
        "max_iterations": max_iterations,
        "threads": threads,
        "max_table_rows": max_table_rows,
    }
    run = run_assignment(network, out, Progress(not quiet), reading | times | solving, tables=out is not None)
    result = run.result
    figures = {"objective": result.costs["objective"], "relative_gap": result.checks["equilibrium_gap"].value}
    lines = [
        f"Beckmann objective: {figures['objective']:,.12g} (vehicles × the file's unit of time)",
        f"Relative gap: {figures['relative_gap']:.3g}",
        f"Trips: {sum(result.per_period['trips']):,.1f}",
        f"Vehicle-hours: {sum(result.per_period['vehicle_hours']):,.1f}",
    ]
    _finish(run, "not_converged", figures, lines, out, as_json)


@flags.with_flags(reading=feeder_flags, times=period_flags)
def powerflow(
    feeder: Feeder, reading: Options, times: Options, out: Out = None, as_json: flags.AsJson = False
) -> None:
    """Run an AC power flow on a feeder, at its set points."""
    from gridlane.alone import run_power_flow

    run = run_power_flow(feeder, out, reading | times)
    _finish(run, "not_converged", *_feeder_figures(run.result), out, as_json)


@flags.with_flags(reading=feeder_flags, times=period_flags)
def opf(
    feeder: Feeder,
    reading: Options,
    times: Options,
    solver: Annotated[str, typer.Option(metavar="NAME", help="clarabel or mosek.")] = "clarabel",
    out: Out = None,
    as_json: flags.AsJson = False,
) -> None:
    """Find a feeder's cheapest dispatch and its nodal prices, with no roads."""
    from gridlane.alone import run_opf

    run = run_opf(feeder, out, reading | times | {"solver": solver})
    result = run.result
    figures, lines = _feeder_figures(result)
    buses = result.tables["buses"]
    prices: dict[str, list[float]] = {}
    for bus, price in zip(buses["bus"], buses["price_per_mwh"], strict=True):
        prices.setdefault(bus, []).append(price)
    known = [price for price in buses["price_per_mwh"] if price is not None]
    costs = [f"{name.replace('_', ' ')} {cost:z,.2f}" for name, cost in result.costs.items()]
    lines[:0] = [
        f"Costs in {result.currency}: {', '.join(costs)}",
        f"Nodal prices: {min(known, default=0):z,.2f} to {max(known, default=0):z,.2f} a MWh",
    ]
    _finish(run, "inexact", figures | {"prices_per_mwh": prices}, lines, out, as_json)


def _feeder_figures(result: "OperatorResult") -> tuple[dict[str, Any], list[str]]:
    """With several periods, each figure is that of its worst period."""
    losses_mw, lowest_pu = max(result.per_period["losses_mw"]), min(result.per_period["lowest_voltage_pu"])
    buses, several = result.tables["buses"], len(result.periods) > 1
    row = buses["voltage_pu"].index(min(buses["voltage_pu"]))
    when = f", period {buses['period'][row]}" if several else ""
    lines = [
        f"Losses: {losses_mw:.6g} MW{' in the worst period' if several else ''}",
        f"Lowest voltage: {lowest_pu:.5f} p.u. at bus {buses['bus'][row]}{when}",
        f"Limits broken: {len(result.violations) or 'none'}",
        *(f"  {describe_violation(violation)}" for violation in result.violations[:VIOLATIONS_SHOWN]),
    ]
    if len(result.violations) > VIOLATIONS_SHOWN:
        lines.append(f"  ... and {len(result.violations) - VIOLATIONS_SHOWN} more; --json gives them all")
    violations = [violation.model_dump() for violation in result.violations]
    return {"losses_mw": losses_mw, "lowest_voltage_pu": lowest_pu, "violations": violations}, lines


def _finish(
    run: "Run", failure: str, figures: dict[str, Any], lines: list[str], out: Path | None, as_json: bool
) -> None:
    result = run.result
    failed = {name: check for name, check in result.checks.items() if not check.passed}
    status = failure if failed else "converged"
    if as_json:
        details = result.model_dump(include={"periods", "costs", "per_period", "checks", "notes"})
        print_json({"status": status, **figures, "solve_seconds": run.solve_seconds, **details})
    else:
        outcome = status.replace("_", " ").upper() if failed else status
        say(f"{result.name}: {outcome}, {run.solve_seconds:.2f} s.")
        for name, check in failed.items():
            size = f"{check.value:.3g} {check.unit}".rstrip()
            say(f"{name} FAILED: {size} against {check.limit:.3g}. {check.note}".rstrip())
        for line in (*lines, *result.notes):
            say(line)
        if out:
            say(f"Saved. Open {out / 'report.html'}")
    if failed:
        raise typer.Exit(flags.EXIT_NOT_CONVERGED)
