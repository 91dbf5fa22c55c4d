"""The General Modeling Network Specification: link, node and config tables, and zones for the demand."""

import math
import re
from collections import defaultdict
from itertools import product
from statistics import median
from typing import Any

from gridlane_shared.importing.draft import Names, counted, listed
from gridlane_shared.tables import Column, Row, Sheet, key
from gridlane_shared.tables.columns import KM
from gridlane_shared.text import refusal, shown
from gridlane_tso.importers.options import KM_PER_H, RoadDraft, RoadOptions, unit_name

CONFIG = [Column(name, "id") for name in ("long_length", "speed", "crs", "currency", "dataset_name")]
NODES = [
    Column("id", "id", ("node_id",), required=True),
    Column("x", aliases=("x_coord",)),
    Column("y", aliases=("y_coord",)),
    Column("zone_id", "id"),
    Column("node_type", "word"),
]
LINKS = [
    Column("id", "id", ("link_id",)),
    Column("from", "id", ("from_node_id",), required=True),
    Column("to", "id", ("to_node_id",), required=True),
    Column("directed", "flag"),
    Column("length"),
    Column("capacity"),
    Column("free_speed"),
    Column("lanes"),
    Column("allowed_uses", "word"),
    Column("toll"),
    Column("bpr_alpha", aliases=("vdf_alpha", "vdf_alpha1")),
    Column("bpr_beta", aliases=("vdf_beta", "vdf_beta1")),
    Column("free_flow_min", aliases=("vdf_fftt", "vdf_fftt1")),
]
USE_GROUPS = [Column("use_group", "word", required=True), Column("uses", "word", required=True)]
DESCRIPTIVE = (  # no bearing on a car's route
    *("name", "notes", "description", "geometry", "geometry_id", "dir_flag", "parent_link_id", "z_coord"),
    *("parent_node_id", "facility_type", "bike_facility", "ped_facility", "parking", "jurisdiction"),
    *("row_width", "short_length", "geometry_field_format", "version_number", "id_type"),
)
CAR_USES = {"all", "auto", "car", "c", "sov", "drive", "motor", "vehicle", "passenger"}
OTHER_USES = re.compile(
    r"walk|w|ped\w*|bike|b|bicycle|bus|transit|rail\w*|tram|truck|taxi|hov.*|none|parking"
)
EARTH_RADIUS_KM = 6371.0
DETOURS = (0.75, 2.5)  # a typical link's length over the straight line between its ends
LONGEST_TYPICAL_KM = 150


def is_gmns(sheet: Sheet) -> bool:
    return sheet.has_header("fromnodeid") and not sheet.has_header("freeflow(time)?(min|h|s)?|speed(kmh|mph)")


def read_network(draft: RoadDraft, sheet: Sheet, options: RoadOptions) -> None:
    config = _read_config(draft)
    with draft.collecting():
        if nodes := draft.book.take(("node", "nodes"), options.nodes):
            draft.tables["nodes"] = draft.table(nodes, NODES, "nodes", DESCRIPTIVE).rows
    links = _for_cars(draft, draft.table(sheet, LINKS, "links (GMNS)", DESCRIPTIVE).rows)
    draft.stop_if_refused()
    length_unit = options.length_unit or _unit(draft, config, "long_length", KM, "--length-unit")
    speed_unit = options.speed_unit or _speed_unit(draft, config, length_unit)
    draft.km_per_length = KM[length_unit]
    _check_lengths(draft, links, length_unit, chosen=options.length_unit is not None)
    unsigned = [link.fields for link in links if not link.fields.get("free_speed")]
    if options.free_speed and unsigned:
        for values in unsigned:
            values["free_speed"] = options.free_speed
        draft.assumed.append(
            f"a free_speed of {options.free_speed:g} {speed_unit} on {counted(len(unsigned), 'link')}"
        )
    _check_complete(draft, links, options)
    draft.stop_if_refused()
    for link in links:
        values = link.fields
        per_lane = values.get("capacity", options.lane_capacity)
        hours = values["length"] * KM[length_unit] / KM_PER_H[speed_unit] / (values.get("free_speed") or 1)
        road = {name: values.get(name) for name in ("id", "from", "to", "length", "bpr_alpha", "bpr_beta")}
        road["capacity_veh_per_h"] = (per_lane or 0) * values.get("lanes", 1)
        road["free_flow_min"] = values.get("free_flow_min", hours * 60)
        row = draft.add("roads", road | {"toll": values.get("toll") or None}, link.place, link.file)
        if not values.get("directed", True):
            draft.add_reverse(row)
    draft.read.append(f"lengths in {length_unit}, speeds in {speed_unit}, capacities per lane")
    for column, meaning in (
        ("directed", "a link is one-way"),
        ("lanes", "a link has one lane"),
        ("capacity", f"a lane carries {options.lane_capacity or 0:g} veh/h"),
        ("bpr_alpha", "the BPR curve has factor 0.15 and power 4"),
    ):
        if count := sum(column not in link.fields for link in links):
            draft.assumed.append(f"{meaning} where there is no `{column}` ({counted(count, 'link')})")


def _read_config(draft: RoadDraft) -> Row:
    sheet = draft.book.take(("config",))
    rows = draft.table(sheet, CONFIG, "settings", DESCRIPTIVE, optional=True).rows if sheet else []
    config = rows[0] if rows else Row({}, str(draft.path), "")
    if crs := config.fields.get("crs"):
        draft.settings.setdefault("crs", f"EPSG:{crs}" if crs.isdigit() else crs[:200])
    currency = config.fields.get("currency", "")
    if "cent" in currency.casefold():
        draft.currency_per_toll = 0.01
    if (
        currency
        and "currency" not in draft.settings
        and not re.match(r"us|\$|dollar|cent", currency.casefold())
    ):
        draft.left_out.append(f"the currency {shown(currency)}: amounts are labelled USD (--currency)")
    return config


def _unit(draft: RoadDraft, config: Row, column: str, known: dict[str, float], option: str) -> str:
    stated = config.fields.get(column)
    if unit_name(stated) not in known:
        cause = f"{column} is {shown(stated)}" if stated else f"no config table gives the unit `{column}`"
        raise refusal("missing_unit", config.place, cause, f"Give {option}: {', '.join(known)}", config.file)
    return str(unit_name(stated))


def _speed_unit(draft: RoadDraft, config: Row, length_unit: str) -> str:
    if "speed" in config.fields:
        return _unit(draft, config, "speed", KM_PER_H, "--speed-unit")
    unit = "mph" if length_unit in ("mi", "ft") else "km/h"
    draft.assumed.append(f"speeds are in {unit} (--speed-unit)")
    return unit


def _uses(text: str) -> set[str]:
    return set(re.split(r"[,;|\s]+", text)) - {""}


def _for_cars(draft: RoadDraft, links: list[Row]) -> list[Row]:
    sheet = draft.book.take(("use_group",))
    rows = draft.table(sheet, USE_GROUPS, "groups of uses", DESCRIPTIVE, optional=True).rows if sheet else []
    groups = {row.fields["use_group"]: _uses(row.fields["uses"]) for row in rows}
    kept, others = [], []
    for link in links:
        uses = _uses(link.fields.get("allowed_uses", "all"))
        while nested := {use for group in uses & groups.keys() for use in groups[group]} - uses:
            uses |= nested
        unknown = sorted(use for use in uses - groups.keys() if not OTHER_USES.fullmatch(use))
        if uses & CAR_USES:
            kept.append(link)
        elif unknown:
            cause = f"it is not clear whether cars may use it: allowed_uses has {shown(unknown[0])}"
            draft.refuse(
                "unknown_use", link, cause, "Add `auto` if they may; else define it in use_group.csv"
            )
        else:
            others.append(link.fields.get("id", link.place))
    if others:
        draft.left_out.append(
            f"{counted(len(others), 'link')} closed to cars by allowed_uses: {listed(others)}"
        )
    return kept


def _check_complete(draft: RoadDraft, links: list[Row], options: RoadOptions) -> None:
    def timed(values: dict[str, Any]) -> bool:
        return "free_flow_min" in values or values.get("free_speed", 0) > 0 or values.get("length") == 0

    rated = options.lane_capacity is not None or options.zero_capacity is not None
    for lacking, what, remedy in (
        ([k for k in links if "length" not in k.fields], "length", "Fill in the lengths"),
        ([k for k in links if not timed(k.fields)], "free_speed above 0", "Fill it in, or give --free-speed"),
        (
            [k for k in links if "capacity" not in k.fields and not rated],
            "capacity",
            "Fill it in, or give --lane-capacity in vehicles an hour a lane, such as 1800",
        ),
    ):
        if lacking:
            names = listed(link.fields.get("id", link.place) for link in lacking)
            draft.refuse(
                "missing_value",
                lacking[0],
                f"there is no {what} on {counted(len(lacking), 'link')}: {names}",
                remedy,
            )


def _great_circle_km(start: tuple[float, float], end: tuple[float, float]) -> float:
    (x1, y1), (x2, y2) = (map(math.radians, point) for point in (start, end))
    half = math.sin((y2 - y1) / 2) ** 2 + math.cos(y1) * math.cos(y2) * math.sin((x2 - x1) / 2) ** 2
    return 2 * EARTH_RADIUS_KM * math.asin(math.sqrt(min(max(half, 0), 1)))


def _fitting_units(draft: RoadDraft, links: list[Row]) -> list[str]:
    """The units in which a typical link's length agrees with its nodes' positions, or else is credible."""
    lengths = [link.fields["length"] for link in links if link.fields.get("length", 0) > 0]
    credible = [unit for unit in KM if not lengths or median(lengths) * KM[unit] < LONGEST_TYPICAL_KM]
    points = {n["id"]: (n["x"], n["y"]) for n in draft.fields("nodes") if "x" in n and "y" in n}
    crs = key(draft.settings.get("crs", ""))
    in_degrees = bool(crs) and all(abs(x) <= 180 and abs(y) <= 90 for x, y in points.values())
    in_degrees &= any(name in crs for name in ("4326", "4269", "4258", "wgs84", "crs84"))
    ratios = []
    for values in (link.fields for link in links if link.fields.get("length", 0) > 0):
        if values["from"] in points and values["to"] in points:
            span = (_great_circle_km if in_degrees else math.dist)(
                points[values["from"]], points[values["to"]]
            )
            ratios += [values["length"] / span] if span else []
    if not ratios:
        return credible
    scales = [1.0] if in_degrees else [KM["m"], KM["ft"]]  # a projection is in metres or in feet
    fitting = [
        u for u in credible if any(DETOURS[0] < median(ratios) * KM[u] / s < DETOURS[1] for s in scales)
    ]
    return fitting if fitting and (in_degrees or crs) else credible


def _check_lengths(draft: RoadDraft, links: list[Row], unit: str, chosen: bool) -> None:
    fitting = _fitting_units(draft, links)
    if unit in fitting:
        return
    typical = median(link.fields["length"] for link in links if link.fields.get("length", 0) > 0)
    cause = f"a typical link would be {typical:,.6g} {unit} long, which does not fit the network's extent"
    fitting.sort(key=lambda other: (other in ("mi", "ft")) != (unit in ("mi", "ft")))
    if chosen:
        draft.assumed.append(f"lengths are in {unit} as given, though {cause}")
    else:
        remedy = f"Give the true unit with --length-unit {' or '.join(fitting)}".rstrip()
        draft.refuse("implausible_unit", Row({}, links[0].file, "column 'length'"), cause, remedy)


def zone_nodes(draft: RoadDraft) -> dict[str, list[str]]:
    """Zone id -> its centroid, or else all of its nodes. Takes GMNS's own fields off the nodes."""
    members: dict[str, list[str]] = defaultdict(list)
    centroids: dict[str, list[str]] = defaultdict(list)
    for node in draft.fields("nodes"):
        zone, kind = node.pop("zone_id", None), node.pop("node_type", "")
        if "centroid" in kind:
            node["through"] = False
        if zone is not None:
            (centroids if "centroid" in kind else members)[zone].append(node["id"])
    return members | centroids


def place_zones(draft: RoadDraft, demand: list[Row], zones: dict[str, list[str]], by_node: bool) -> None:
    """Turn the zones of a demand table into nodes, adding a centroid to each zone that has several."""
    used = dict.fromkeys(row.fields[end] for row in demand for end in ("from", "to"))
    nodes = {node["id"]: node for node in draft.fields("nodes")}
    own = sum(zone in zones.get(zone, ()) for zone in used)
    names = Names(draft, "zone", zones)
    if by_node or not zones:
        return
    one_node_each = all(len(zones.get(zone, ())) == 1 for zone in used)
    numbered_alike = 2 * own > len(used) or used.keys().isdisjoint(zones)
    if used.keys() <= nodes.keys() and numbered_alike and not one_node_each:
        centroids = {
            z: held[0] for z, held in zones.items() if len(held) == 1 and "through" in nodes[held[0]]
        }
        for row, end in product(demand, ("from", "to")):
            row.fields[end] = centroids.get(row.fields[end], row.fields[end])
        draft.assumed.append(
            f"each zone of the demand{' with no centroid' * bool(centroids)} is the node with the same id"
        )
        return
    placed, added = {}, []
    for row in (row for row in demand if names.resolve(row, "from", "to")):
        for end in ("from", "to"):
            zone = row.fields[end]
            if zone not in placed:
                placed[zone] = zones[zone][0] if len(zones[zone]) == 1 else f"zone {zone}"
                added += [zone] * (len(zones[zone]) > 1)
            row.fields[end] = placed[zone]
    for zone in added:
        _add_centroid(draft, placed[zone], [nodes[node] for node in zones[zone]])
    if added:
        draft.assumed.append(f"trips of the zones {listed(added)} start and end at any of the zone's nodes")
    draft.stop_if_refused()


def _add_centroid(draft: RoadDraft, name: str, nodes: list[dict[str, Any]]) -> None:
    located = [node for node in nodes if "x" in node and "y" in node]
    centre = {axis: sum(node[axis] for node in located) / len(located) for axis in "xy" if located}
    draft.add("nodes", {"id": name, "through": False, **centre}, name)
    connector = {"capacity_veh_per_h": 1e6, "free_flow_min": 0, "length": 0, "bpr_alpha": 0}
    for node in nodes:
        node.pop("through", None)
        draft.add_reverse(draft.add("roads", {"from": name, "to": node["id"], **connector}, name))
