"""`gridlane import roads`, `gridlane import feeder`, and the flags that say how to read a network."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridlane.commands import flags
from gridlane.terminal import print_json, say

if TYPE_CHECKING:
    from gridlane_shared.importing.draft import Imported

Options = dict[str, Any]
Network = Annotated[
    Path,
    typer.Argument(metavar="NETWORK", help="A *_net.tntp file, a GMNS folder, tables or a transport case."),
]
Feeder = Annotated[
    Path,
    typer.Argument(metavar="FEEDER", help="A MATPOWER .m file, pandapower JSON, tables or a power case."),
]
Force = Annotated[bool, typer.Option("--force", help="Replace the output file if it exists.")]


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, help="Turn a road network or a feeder into a case file.")
    group.command()(roads)
    group.command()(feeder)
    app.add_typer(group, name="import")


def _reading(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Reading the network")


def _general(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Periods and stations")


def _extra(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="What the network's file does not hold")


def period_flags(
    profile: Annotated[Path | None, _general("TABLE", "Factors and prices, one row a period.")] = None,
    periods: Annotated[str | None, _general("A,B,...", "Their labels. Default: the profile's.")] = None,
    period_hours: Annotated[float | None, _general("H", "Default: from the labels, or 1.")] = None,
) -> Options:
    return locals()


def case_flags(
    stations: Annotated[Path | None, _general("TABLE", "Each station's road or node, or its bus.")] = None,
    name: Annotated[str | None, _extra("TEXT", "The case's name. Default: the file's.")] = None,
    currency: Annotated[str | None, _extra("TEXT", "A label. Default: USD.")] = None,
    crs: Annotated[str | None, _extra("TEXT", "Of the coordinates, such as EPSG:4326.")] = None,
) -> Options:
    return locals()


def road_flags(
    trips: Annotated[
        Path | None, _reading("FILE", "The demand. Default: the one beside the network.")
    ] = None,
    nodes: Annotated[Path | None, _reading("FILE", "The nodes. Default: those beside the network.")] = None,
    toll_weight: Annotated[float | None, _reading("W", "The file's time per unit of its tolls.")] = None,
    distance_weight: Annotated[
        float | None, _reading("W", "The file's time per unit of its lengths.")
    ] = None,
    length_unit: Annotated[str | None, _reading("UNIT", "km, m, mi or ft.")] = None,
    time_unit: Annotated[str | None, _reading("UNIT", "min (default), h or s.")] = None,
    speed_unit: Annotated[str | None, _reading("UNIT", "km/h, mph or m/s.")] = None,
    lane_capacity: Annotated[float | None, _reading("VEH_PER_H", "For GMNS links with no capacity.")] = None,
    free_speed: Annotated[float | None, _reading("SPEED", "For GMNS links with none.")] = None,
    zero_capacity: Annotated[str | None, _reading("closed|free", "What a capacity of 0 means.")] = None,
    demand_scale: Annotated[float | None, _reading("F", "Multiplies every trip.")] = None,
    value_of_time: Annotated[float | None, _reading("MONEY", "Of an hour of travel. Default: 10.")] = None,
) -> Options:
    return locals()


def ev_flags(
    ev_classes: Annotated[Path | None, _extra("TABLE", "One row an EV class.")] = None,
    ev_share: Annotated[float | None, _extra("0..1", "Of all trips; alone, it adds a typical class.")] = None,
    chargers: Annotated[Path | None, _extra("TABLE", "Plug-in sites.")] = None,
    flexibility: Annotated[float | None, _extra("0..1", "The share of trips that may shift.")] = None,
    earlier_h: Annotated[float | None, _extra("H", "How much earlier they may leave. Default: 1.")] = None,
    later_h: Annotated[float | None, _extra("H", "How much later. Default: 1.")] = None,
    early_cost: Annotated[float | None, _extra("MONEY", "For each hour of leaving early.")] = None,
    late_cost: Annotated[float | None, _extra("MONEY", "For each hour of leaving late.")] = None,
) -> Options:
    return locals()


def feeder_flags(
    base_kv: Annotated[float | None, _reading("KV", "For tables in ohms: line to line.")] = None,
    base_mva: Annotated[float | None, _reading("MVA", "For tables in per unit.")] = None,
    substation: Annotated[str | None, _reading("BUS", "For tables with no substations.")] = None,
    load_scale: Annotated[float | None, _reading("F", "Multiplies every load.")] = None,
    v_min: Annotated[float | None, _reading("PU", "The lower limit of all buses but substations.")] = None,
    v_max: Annotated[float | None, _reading("PU", "Their upper limit.")] = None,
    price: Annotated[float | None, _reading("MONEY", "Of a MWh at the substations.")] = None,
) -> Options:
    return locals()


def grid_flags(
    generators: Annotated[Path | None, _extra("TABLE", "More dispatchable units.")] = None,
    renewables: Annotated[Path | None, _extra("TABLE", "Solar and wind.")] = None,
    storage: Annotated[Path | None, _extra("TABLE", "Batteries.")] = None,
    tariff: Annotated[float | None, _extra("MONEY", "What regular load pays for a MWh.")] = None,
    self_elasticity: Annotated[float | None, _extra("E", "Of regular load to its period's tariff.")] = None,
    cross_elasticity: Annotated[float | None, _extra("E", "To each other period's tariff.")] = None,
    reserve_share: Annotated[float | None, _extra("0..1", "Reserve, as a share of the load.")] = None,
    peak_valley_cost: Annotated[float | None, _extra("MONEY", "For each MW from valley to peak.")] = None,
    voltage_penalty: Annotated[float | None, _extra("MONEY", "Per p.u. of squared voltage missed.")] = None,
) -> Options:
    return locals()


def _output() -> Any:
    return typer.Option("--out", "-o", metavar="FILE", help="The case to write, .json or .yaml.")


@flags.with_flags(reading=road_flags, times=period_flags, general=case_flags, evs=ev_flags)
def roads(
    network: Network,
    reading: Options,
    times: Options,
    general: Options,
    evs: Options,
    out: Annotated[Path, _output()] = Path("transport.json"),
    force: Force = False,
    as_json: flags.AsJson = False,
) -> None:
    """Write a transport case from TNTP, GMNS or plain tables."""
    from gridlane.importing import import_transport
    from gridlane.validating import describe_transport

    imported = import_transport(network, **reading, **times, **general, **evs)
    _save(imported, describe_transport(imported.case), out, force, as_json)


@flags.with_flags(reading=feeder_flags, times=period_flags, general=case_flags, grid=grid_flags)
def feeder(
    source: Feeder,
    reading: Options,
    times: Options,
    general: Options,
    grid: Options,
    out: Annotated[Path, _output()] = Path("power.json"),
    force: Force = False,
    as_json: flags.AsJson = False,
) -> None:
    """Write a power case from MATPOWER, pandapower JSON or plain tables."""
    from gridlane.importing import import_power
    from gridlane.validating import describe_power

    imported = import_power(source, **reading, **times, **general, **grid)
    _save(imported, describe_power(imported.case), out, force, as_json)


def _save(imported: "Imported[Any]", description: str, out: Path, force: bool, as_json: bool) -> None:
    imported.save(out, overwrite=force)
    account = {"read": imported.read, "assumed": imported.assumed, "left_out": imported.left_out}
    if as_json:
        print_json({"status": "imported", "out": str(out), **account})
        return
    for title, lines in account.items():
        say(f"{title.replace('_', ' ').capitalize()}:{'' if lines else ' nothing'}")
        for line in lines:
            say(f"  {line}")
    say(f"Wrote {out}, the {description}.")
