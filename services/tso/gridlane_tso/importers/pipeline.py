"""Any road network and its side tables, to a validated transport case."""

from pathlib import Path
from typing import Any

from gridlane_shared.importing.draft import Imported, Names, counted, listed, name_by_ends
from gridlane_shared.importing.periods import set_periods
from gridlane_shared.importing.profile import Profile, read_profile
from gridlane_shared.tables import Book, Row
from gridlane_shared.text import name_as_text, refusal, shown
from gridlane_tso.case import TransportCase
from gridlane_tso.importers import charging, costs, gmns, plain, tntp
from gridlane_tso.importers.options import RoadDraft, RoadOptions
from gridlane_tso.validation import parse_case

ROAD_TABLE = ("roads", "link", "links", "road")
NODE_TABLE = ("nodes", "node")
DEMAND_TABLE = ("demand", "trips", "od")
GMNS_ONLY = ("lane_capacity", "free_speed")
FEEDER_PROFILES = ("load", "price_per_mwh", "tariff_per_mwh", "solar", "wind")


def import_roads(path: Path, options: RoadOptions, data: Any = None) -> tuple[Imported[TransportCase], float]:
    """The case, and the minutes in the file's unit of time. `data` is the content of a case file."""
    is_case = data is not None
    path = path if is_case else _network_in(path)
    is_tntp = not is_case and tntp.looks_like_tntp(path)
    draft = RoadDraft(path, Book(path) if is_case or is_tntp else Book(path, ROAD_TABLE))
    if is_case:
        draft.adopt(parse_case(data, str(path)))
        draft.case_hours = draft.settings.get("period_hours", 1)
    elif name := tntp.NET_NAME.fullmatch(path.stem):
        draft.settings["name"] = name_as_text(name[1])[:200] or "case"
    with draft.importing():
        return _complete(draft, options, data, is_tntp), draft.minutes_per_time


def _complete(draft: RoadDraft, options: RoadOptions, data: Any, is_tntp: bool) -> Imported[TransportCase]:
    is_case = data is not None
    profile = read_profile(draft, options)
    zones: dict[str, list[str]] = {}
    with draft.collecting():
        if is_case:
            draft.refuse_options(options, "length_unit", "time_unit", "speed_unit", *GMNS_ONLY)
        elif is_tntp:
            draft.refuse_options(options, "speed_unit", *GMNS_ONLY)
            tntp.read_network(draft, options)
        elif gmns.is_gmns(sheet := draft.book.main()):
            draft.refuse_options(options, "time_unit")
            gmns.read_network(draft, sheet, options)
            zones = gmns.zone_nodes(draft)
            options = options.model_copy(update={"nodes": None})  # read with the links
        else:
            draft.refuse_options(options, *GMNS_ONLY)
            plain.read_roads(draft, sheet, options)
    draft.stop_if_refused()
    nodes = _settle_nodes(draft, options, is_case or is_tntp)
    with draft.collecting():
        _read_demand(draft, options, nodes, zones)
    if "periods" not in draft.settings:
        set_periods(draft, ["1"])
    _spread_demand(draft, options, profile)
    name_by_ends(draft.rows("roads"))
    costs.settle_odd_links(draft, options)
    if not any(problem.code == "zero_capacity" for problem in draft.problems):
        charging.read_charging(draft, options, nodes)
    costs.weigh(draft, options, profile)
    _set_flexibility(draft, options)
    profile.account(FEEDER_PROFILES)
    if not (is_case and data.get("nodes")) and all(len(node) == 1 for node in draft.fields("nodes")):
        draft.tables["nodes"] = []
    return draft.finish(parse_case, always=("roads", "demand"))


def _network_in(path: Path) -> Path:
    """A folder that holds one TNTP network stands for it."""
    files = sorted(path.glob("*")) if path.is_dir() else []
    networks = [f for f in files if f.suffix.lower() == tntp.SUFFIX and tntp.NET_NAME.fullmatch(f.stem)]
    if len(networks) > 1:
        cause = f"it holds several networks: {listed(file.name for file in networks)}"
        raise refusal("ambiguous_table", "", cause, "Name one of them", path)
    return networks[0] if networks else path


def _settle_nodes(draft: RoadDraft, options: RoadOptions, ends_are_exact: bool) -> Names:
    """List every node once, with what a table of nodes says of it, and spell the roads' ends alike."""
    path = options.nodes or (tntp.sibling(draft.path, "node", "nodes") if ends_are_exact else None)
    described: list[Row] = []
    with draft.collecting():
        if path and (path.suffix.lower() == tntp.SUFFIX or (ends_are_exact and not options.nodes)):
            described = tntp.read_nodes(draft, path)
        elif sheet := draft.book.take(NODE_TABLE, path):
            described = plain.read_nodes(draft, sheet)
    if not ends_are_exact:
        draft.rows("nodes").extend(described)
    if ends_are_exact or not draft.rows("nodes"):
        if not ends_are_exact:
            plain.note_look_alikes(draft)
        known = {node["id"] for node in draft.fields("nodes")}
        ends = dict.fromkeys(road[end] for road in draft.fields("roads") for end in ("from", "to"))
        draft.rows("nodes").extend(Row({"id": end}, str(draft.path), "") for end in ends if end not in known)
    names = Names(draft, "node", (node["id"] for node in draft.fields("nodes")))
    if ends_are_exact:
        _describe_nodes(draft, names, described)
    for row in draft.rows("roads"):
        names.resolve(row, "from", "to")
    return names


def _describe_nodes(draft: RoadDraft, names: Names, described: list[Row]) -> None:
    position = {node["id"]: index for index, node in enumerate(draft.fields("nodes"))}
    rows, unused = draft.rows("nodes"), []
    for row in described:
        if (name := names.find(row.fields["id"])) is None:
            unused.append(row.fields["id"])
        else:
            rows[position[name]] = row._replace(
                fields=rows[position[name]].fields | row.fields | {"id": name}
            )
    if unused:
        draft.left_out.append(f"the nodes {listed(unused)}, which no road touches")


def _read_demand(draft: RoadDraft, options: RoadOptions, nodes: Names, zones: dict[str, list[str]]) -> None:
    path = options.trips or (tntp.sibling(draft.path, "trips") if "demand" not in draft.tables else None)
    if path and tntp.looks_like_tntp(path):
        rows, by_node = tntp.read_trips(draft, path), False
    elif sheet := draft.book.take(DEMAND_TABLE, path):
        rows, by_node = plain.read_demand(draft, sheet, options, lambda name: name in zones or name in nodes)
    elif "demand" in draft.tables:
        return
    else:
        remedy = "Give --trips FILE, or put a *_trips.tntp file or a `demand` table beside the network"
        raise refusal("missing_table", "", "the network comes with no trips", remedy, draft.path)
    rows = [row for row in rows if row.fields["trips"] != 0]
    if not rows and not draft.problems:
        raise refusal("no_trips", "", "the demand holds no trips", "Check the file", path or draft.path)
    gmns.place_zones(draft, rows, zones, by_node)
    known = {node["id"] for node in draft.fields("nodes")}
    for row in rows:
        if row.fields["from"] not in known or row.fields["to"] not in known:
            nodes.resolve(row, "from", "to")
    draft.tables["demand"], draft.case_hours = rows, None
    if own := sum(row.fields["from"] == row.fields["to"] for row in rows):
        draft.assumed.append(f"the trips of {counted(own, 'pair')} that end where they start use no road")


def _spread_demand(draft: RoadDraft, options: RoadOptions, profile: Profile) -> None:
    """A single figure is a rate, which the profile multiplies. Figures by period are final."""
    factors, periods = profile.get("trips"), len(draft.settings["periods"])
    hours = draft.settings.get("period_hours", 1) / (draft.case_hours or 1)
    rates = [pair for pair in draft.fields("demand") if not isinstance(pair["trips"], list)]
    for pair in draft.fields("demand"):
        if isinstance(pair["trips"], list):
            pair["trips"] = profile.spread(pair["trips"], None, options.demand_scale)
        else:
            pair["trips"] = profile.spread(pair["trips"], factors, options.demand_scale * hours)
    if factors and len(rates) < len(draft.rows("demand")):
        draft.left_out.append(f"the profile {shown('trips')}, for the trips that are already given by period")
    if draft.case_hours and hours != 1:
        draft.assumed.append(
            "with the new length of a period, a pair with one figure keeps its trips an hour,"
            " and one with a list keeps its trips a period"
        )
    elif rates and not draft.case_hours and (periods > 1 or hours != 1):
        shape = "times the profile's `trips`" if factors else "the same in every period (--profile)"
        draft.assumed.append(f"the demand is in vehicles an hour, {shape}")


def _set_flexibility(draft: RoadDraft, options: RoadOptions) -> None:
    given: dict[str, Any] = options.model_dump(include={"earlier_h", "later_h"}, exclude_none=True)
    if options.flexibility is not None:
        if (hours := draft.settings.get("period_hours", 1)) > 1 and len(given) < 2:
            given = {"earlier_h": hours, "later_h": hours} | given
            draft.assumed.append(f"trips may move by one period, {hours:g} h (--earlier-h, --later-h)")
        draft.settings["flexibility"] = {"share": options.flexibility, **given}
        if draft.tables.pop("shift_matrix", None) or draft.settings.pop("shift_matrix", None):
            draft.left_out.append("the shift matrix, which --flexibility replaces")
    elif given:
        draft.refuse("usage", "--earlier-h, --later-h", "no trips are flexible", "Add --flexibility SHARE")
    for name, cost in (("early_cost_per_h", options.early_cost), ("late_cost_per_h", options.late_cost)):
        if cost is not None:
            draft.settings[name] = cost
