"""The road operator's half of the station table, plug-in chargers, and EV classes."""

from collections import Counter, defaultdict
from typing import Any

from gridlane_shared.importing.draft import Names, listed
from gridlane_shared.importing.profile import STATION_COLUMN, STATION_TABLE
from gridlane_shared.tables import Column, Row, Sheet, columns_of
from gridlane_shared.text import shown
from gridlane_tso.case import Charger, EvClass
from gridlane_tso.importers.options import RoadDraft, RoadOptions
from gridlane_tso.importers.plain import DESCRIPTIVE, FROM, TO

CHARGER_ALIASES = {"id": ("charger", "charger_id"), "node": ("node_id",), "station": STATION_COLUMN.aliases}
CHARGER_NEEDS = ("power_kw", "max_charge_kwh", "capacity_veh_per_h")
LANE_FIELDS = {"station", "max_charge_kwh", "efficiency"}
STATIONS = [
    STATION_COLUMN,
    Column("road", "id", ("road_id", "link", "link_id")),
    Column("from", "id", FROM),
    Column("to", "id", TO),
    Column("charger", "id", ("charger_id",)),
    *(
        c
        for c in columns_of(Charger, CHARGER_ALIASES, ("node", *CHARGER_NEEDS))
        if c.name not in ("id", "station")
    ),
]
TYPICAL_EV = {
    "battery_kwh": 60,
    "kwh_per_km": 0.18,
    "soc_start": 0.5,
    "soc_end": 0.1,
    "soc_min": 0.1,
    "omega_per_kwh": 0.5,
}


def read_charging(draft: RoadDraft, options: RoadOptions, nodes: Names) -> None:
    with draft.collecting():
        if sheet := draft.book.take(STATION_TABLE, options.stations):
            _read_stations(draft, sheet, nodes)
    with draft.collecting():
        if sheet := draft.book.take(("chargers", "charger"), options.chargers):
            for row in draft.table(
                sheet, columns_of(Charger, CHARGER_ALIASES), "chargers", DESCRIPTIVE, optional=True
            ).rows:
                nodes.resolve(row, "node")
                draft.rows("chargers").append(row)
    with draft.collecting():
        _read_classes(draft, options)


def _read_stations(draft: RoadDraft, sheet: Sheet, nodes: Names) -> None:
    """A row with a road, or with both its ends, is a lane; a row with a node is a charger."""
    roads = {road["id"]: road for road in draft.fields("roads")}
    names, between = Names(draft, "road", roads), defaultdict(list)
    for name, road in roads.items():
        between[road["from"], road["to"]].append(name)
    sites: Counter[str] = Counter()
    for row in draft.table(sheet, STATIONS, "stations", (*DESCRIPTIVE, "bus", "bus_id")).rows:
        values = row.fields
        on_road = "road" in values or ("from" in values and "to" in values)
        if on_road == ("node" in values):
            cause = f"it names {'both a road and a node' if on_road else 'neither a road nor a node'}"
            draft.refuse("bad_row", row, cause, "Give `road` (or `from` and `to`) for a lane, or `node`")
        elif not on_road:
            sites[values["station"]] += 1
            _add_charger(draft, row, nodes, sites[values["station"]])
        elif "road" in values:
            if names.resolve(row, "road"):
                _add_lane(draft, row, roads[values["road"]])
        elif nodes.resolve(row, "from", "to"):
            found = between[values["from"], values["to"]]
            if len(found) == 1:
                _add_lane(draft, row, roads[found[0]])
            else:
                cause = f"{len(found)} roads lead from {shown(values['from'])} to {shown(values['to'])}"
                remedy = (
                    f"Name one under `road`: {listed(found)}"
                    if found
                    else "Roads are one-way: check the ends"
                )
                draft.refuse("unknown_road", row, cause, remedy)


def _add_lane(draft: RoadDraft, row: Row, road: dict[str, Any]) -> None:
    values = row.fields
    if road.get("station") is not None:
        cause = f"road {shown(road['id'])} already has a lane, fed by {shown(road['station'])}"
        draft.refuse("duplicate_id", row, cause, "Give each road one row")
        return
    if extra := sorted(values.keys() - LANE_FIELDS - {"road", "from", "to", "power_kw"}):
        draft.refuse("bad_row", row, f"a lane has no {listed(extra)}", "Leave that empty: it is for chargers")
    if "max_charge_kwh" not in values and "power_kw" in values:
        values["max_charge_kwh"] = values["power_kw"] * road["free_flow_min"] / 60
        draft.assumed.append("a lane's max_charge_kwh is its power_kw for the road's free-flow time")
    if values.get("max_charge_kwh", road.get("max_charge_kwh", -1)) < 0:
        remedy = "Give max_charge_kwh or power_kw, 0 or more"
        draft.refuse("missing_value", row, "it does not say how much energy the lane gives", remedy)
    if not 0.01 <= values.get("efficiency", 1) <= 1:
        draft.refuse("out_of_range", row, f"its efficiency is {values['efficiency']:g}", "Give 0.01 to 1")
    road.update({name: values[name] for name in sorted(LANE_FIELDS & values.keys())})


def _add_charger(draft: RoadDraft, row: Row, nodes: Names, count: int) -> None:
    values = row.fields
    if lacking := [name for name in CHARGER_NEEDS if name not in values]:
        draft.refuse("missing_value", row, f"a charger needs {listed(lacking)}", "Add them to this row")
    if nodes.resolve(row, "node"):
        name = values.pop("charger", values["station"] + f" #{count}" * (count > 1))
        draft.add("chargers", {"id": name, **values}, row.place, row.file)


def _read_classes(draft: RoadDraft, options: RoadOptions) -> None:
    if sheet := draft.book.take(("ev_classes", "evs"), options.ev_classes):
        columns = columns_of(EvClass, {"name": ("class", "ev_class", "id")})
        draft.tables["ev_classes"] = draft.table(sheet, columns, "EV classes", DESCRIPTIVE).rows
    if options.ev_share is None:
        return
    classes = draft.fields("ev_classes")
    total = sum(ev["share"] for ev in classes)
    for ev in classes:
        ev["share"] = options.ev_share * (ev["share"] / total if total else 1 / len(classes))
    if not classes:
        draft.add("ev_classes", {"name": "ev", "share": options.ev_share, **TYPICAL_EV}, "--ev-share")
        figures = ", ".join(f"{name} {value}" for name, value in TYPICAL_EV.items())
        draft.assumed.append(f"one EV class with {figures} (--ev-classes)")
