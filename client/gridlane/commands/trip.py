"""`gridlane trip`."""

from typing import TYPE_CHECKING, Annotated

import typer

from gridlane.addresses import Services
from gridlane.commands import flags
from gridlane.terminal import print_json, print_table, say

if TYPE_CHECKING:
    from gridlane_tso.trip import TripAdvice


def register(app: typer.Typer) -> None:
    app.command()(trip)


@flags.with_flags(services=flags.remote_services)
def trip(
    run: Annotated[str, typer.Argument(metavar="RUN", help="A result folder, or a run id with --tso-url.")],
    origin: Annotated[str, typer.Option("--from", "--origin", metavar="NODE", help="Where the trip starts.")],
    destination: Annotated[str, typer.Option("--to", "--destination", metavar="NODE", help="Where it ends.")],
    period: Annotated[str, typer.Option(metavar="LABEL", help="The planned departure period.")],
    services: Services | None,
    soc: Annotated[float | None, typer.Option(metavar="0..1", help="Charge at the start.")] = None,
    ev_class: Annotated[
        str | None, typer.Option(metavar="NAME", help="Default: the first. GV is a car that does not charge.")
    ] = None,
    as_json: flags.AsJson = False,
) -> None:
    """Advise one driver: the best route, where to charge, and what leaving at another time saves."""
    from gridlane import advising

    advice = advising.trip(run, origin, destination, period, soc=soc, ev_class=ev_class, services=services)
    if as_json:
        print_json(advice.model_dump(mode="json"))
    else:
        _print_route(advice)
        _print_alternatives(advice)


def _print_route(advice: "TripAdvice") -> None:
    money = advice.currency
    say(f"{advice.origin} to {advice.destination} at {advice.period}, class {advice.ev_class}")
    say(f"{advice.time_min:.1f} min; {advice.cost:.2f} {money} in all, {advice.payment:z.2f} for charging.\n")
    columns = {"road or charger": ["", *advice.roads], "to node": advice.nodes}
    if advice.energy_kwh:
        columns["charge kWh"] = ["", *(f"{energy:z.2f}" for energy in advice.energy_kwh)]
    if advice.soc:
        columns["state of charge"] = [f"{soc:z.1%}" for soc in advice.soc]
    print_table(list(columns), zip(*columns.values(), strict=True), text_columns=2)
    if not advice.proven:
        say("The route search ran out of its budget, so a better route may exist.")


def _print_alternatives(advice: "TripAdvice") -> None:
    if not advice.alternatives:
        return
    money = advice.currency
    rows = [
        [
            other.period,
            "same" if other.roads == advice.roads else " ".join(other.roads),
            f"{other.time_min:.1f}",
            f"{other.cost:z.2f}",
            f"{other.minutes_saved:z.1f}",
            f"{other.saving:z.2f}",
        ]
        for other in advice.alternatives
    ]
    say()
    print_table(["leave at", "route", "min", money, "saves min", f"saves {money}"], rows, text_columns=2)
