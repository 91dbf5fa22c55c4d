"""A feeder as plain tables, and the tables that add to a feeder of any format."""

import math
from typing import Any

from gridlane_dso.case import Bus, Generator, Line, Renewable, Storage, Substation
from gridlane_dso.importers.options import FeederDraft, FeederOptions
from gridlane_shared.importing.draft import Names, listed, name_by_ends
from gridlane_shared.importing.periods import note_other_periods
from gridlane_shared.importing.profile import STATION_COLUMN, STATION_TABLE
from gridlane_shared.tables import Column, Row, columns_of
from gridlane_shared.text import shown

LINE_TABLE = ("lines", "branches", "line", "branch")
DESCRIPTIVE = ("name", "note", "notes", "comment", "description")
ROAD_SIDE = (
    *("road", "road_id", "link", "link_id", "from", "to", "node", "node_id", "charger", "max_charge_kwh"),
    *("efficiency", "power_kw", "capacity_veh_per_h", "wait_min", "wait_alpha", "wait_beta"),
)
AT_BUS = {"bus": ("bus_id",)}
PROFILE = Column("profile", "id")
LOADS = ("load_mw", "load_mvar")
BUS_ALIASES = {
    "id": ("bus", "bus_id"),
    "load_mw": ("p_mw", "pd_mw"),
    "load_mvar": ("q_mvar", "qd_mvar"),
    "v_min_pu": ("v_min", "min_vm_pu"),
    "v_max_pu": ("v_max", "max_vm_pu"),
    "base_kv": ("vn_kv", "kv"),
    "x": ("lon", "longitude"),
    "y": ("lat", "latitude"),
}
BUSES = [*columns_of(Bus, BUS_ALIASES), PROFILE]
LINE_ALIASES = {
    "id": ("line", "line_id", "branch"),
    "from": ("from_bus", "fbus", "sending_bus"),
    "to": ("to_bus", "tbus", "receiving_bus"),
    "in_service": ("status", "closed"),
}
LINES = [
    *columns_of(Line, LINE_ALIASES, ("id", "r_pu", "x_pu")),
    *(
        Column(f"{part}_ohm{per}", aliases=(f"{part}_ohms{per}", f"{word}_ohm{per}", f"{word}_ohms{per}"))
        for part, word in (("r", "resistance"), ("x", "reactance"))
        for per in ("", "_per_km")
    ),
    Column("length_km"),
    Column("rating_a", aliases=("ampacity_a", "max_i_a"), factors={"rating_ka": 1e3, "max_i_ka": 1e3}),
    *(column for column in BUSES if column.name in (*LOADS, "base_kv")),
]
ADDITIONS = {  # table -> its names, its columns
    "generators": (("generators", "generator"), columns_of(Generator, AT_BUS | {"id": ("generator",)})),
    "renewables": (
        ("renewables", "renewable"),
        [
            *columns_of(Renewable, AT_BUS | {"id": ("renewable",), "kind": ("type",)}, ("available_mw",)),
            Column("capacity_mw", aliases=("peak_mw", "p_max_mw")),
            PROFILE,
        ],
    ),
    "storage": (("storage", "batteries"), columns_of(Storage, AT_BUS | {"id": ("storage", "battery")})),
}
STATIONS = [STATION_COLUMN, Column("bus", "id", ("bus_id",))]


def read_feeder(draft: FeederDraft, options: FeederOptions) -> None:
    with draft.collecting():
        table = draft.table(draft.book.main(), LINES, "lines", DESCRIPTIVE)
        draft.tables["lines"] = table.rows
        note_other_periods(draft, table)
        for part in (p for p in "rx" if not any(name.startswith(f"{p}_") for name in table.present)):
            unknown = f" (unknown: {listed(map(shown, table.unknown))})" * bool(table.unknown)
            where = Row({}, table.sheet.file, "header")
            draft.refuse("missing_column", where, f"no column gives {part}{unknown}", _impedance_remedy(part))
    with draft.collecting():
        if sheet := draft.book.take(("buses", "bus")):
            table = draft.table(sheet, BUSES, "buses", DESCRIPTIVE)
            draft.tables["buses"] = table.rows
            note_other_periods(draft, table)
    with draft.collecting():
        if sheet := draft.book.take(("substations", "substation")):
            columns = columns_of(Substation, AT_BUS)
            draft.tables["substations"] = draft.table(
                sheet, columns, "substations", ("id", *DESCRIPTIVE)
            ).rows
    draft.stop_if_refused()
    lines = draft.rows("lines")
    if not draft.rows("buses"):
        ends = {line.fields[end]: line for line in reversed(lines) for end in ("to", "from")}
        for bus in dict.fromkeys(line.fields[end] for line in lines for end in ("from", "to")):
            draft.add("buses", {"id": bus}, ends[bus].place, ends[bus].file)
    buses = {bus["id"]: bus for bus in draft.fields("buses")}
    names = Names(draft, "bus", buses)
    for row in lines + draft.rows("substations"):
        names.resolve(row, "from", "to", "bus")
    draft.stop_if_refused()
    name_by_ends(lines)
    _set_base(draft, options)
    for bus in buses.values() if options.base_kv else ():
        bus.setdefault("base_kv", options.base_kv)
    for row in lines:
        _move_to_bus(draft, row, buses)
    unrated = [row for row in lines if not _to_per_unit(draft, row, buses[row.fields["to"]].get("base_kv"))]
    if unrated:
        lacking = listed(row.fields["id"] for row in unrated)
        cause = f"ohms and amperes need a base voltage, and there is none for the lines {lacking}"
        draft.refuse("missing_unit", unrated[0], cause, "Give --base-kv, or a base_kv column (line to line)")
    _find_substation(draft, options, names)


def _impedance_remedy(part: str) -> str:
    return f"Give one of {part}_pu, {part}_ohm, or {part}_ohm_per_km with length_km"


def _set_base(draft: FeederDraft, options: FeederOptions) -> None:
    in_pu = [r for r in draft.rows("lines") if r.fields.keys() & {"r_pu", "x_pu", "b_pu", "g_pu"}]
    if options.base_mva is None and in_pu:
        draft.refuse("missing_unit", in_pu[0], "per-unit values need their power base", "Give --base-mva")
    draft.settings["base_mva"] = options.base_mva or 1


def _move_to_bus(draft: FeederDraft, row: Row, buses: dict[str, dict[str, Any]]) -> None:
    """Papers print a feeder as one table, with each load beside the line that ends at its bus."""
    line = row.fields
    if kv := line.pop("base_kv", None):
        buses[line["to"]]["base_kv"] = kv
        buses[line["from"]].setdefault("base_kv", kv)
    for name in LOADS:
        if load := line.pop(name, None):
            if name in buses[line["to"]]:
                cause = f"bus {shown(line['to'])} already has a {name}"
                draft.refuse("duplicate_id", row, cause, "Give each bus's load once")
            buses[line["to"]][name] = load
            draft.assumed.append("a load in the table of lines is at the line's `to` bus")


def _to_per_unit(draft: FeederDraft, row: Row, kv: float | None) -> bool:
    """False if the line needs the base voltage of its `to` bus, and that has none."""
    line, km = row.fields, row.fields.pop("length_km", None)
    ohms = {}
    for part in "rx":
        given = [name for name in (f"{part}_pu", f"{part}_ohm", f"{part}_ohm_per_km") if name in line]
        if len(given) != 1 or (given[0].endswith("_km") and km is None):
            cause = f"it needs one {part}, and has {given or 'none'}"
            draft.refuse("missing_value", row, cause, _impedance_remedy(part))
        elif not given[0].endswith("_pu"):
            ohms[part] = line.pop(given[0]) * (km if given[0].endswith("_km") else 1)
    amperes = line.pop("rating_a", None)
    if amperes is not None and "rating_mva" in line:
        draft.refuse("duplicate_column", row, "it has a rating in amperes and one in MVA", "Keep one")
    if kv is None or kv <= 0:
        return not ohms and amperes is None
    line |= {f"{part}_pu": ohm * draft.settings["base_mva"] / kv / kv for part, ohm in ohms.items()}
    if amperes is not None:
        line |= {"rating_mva": math.sqrt(3) * kv * amperes / 1000, "rated_by": "current"}
    return True


def _find_substation(draft: FeederDraft, options: FeederOptions, names: Names) -> None:
    if options.substation and draft.rows("substations"):
        draft.refuse("usage", "--substation", "there is a table of substations too", "Keep one of the two")
    elif options.substation:
        names.resolve(draft.add("substations", {"bus": options.substation}, "--substation"), "bus")
    elif not draft.rows("substations"):
        fed = {line["to"] for line in draft.fields("lines") if line.get("in_service", True)}
        roots = [bus["id"] for bus in draft.fields("buses") if bus["id"] not in fed]
        if len(roots) == 1:
            draft.add("substations", {"bus": roots[0]}, "--substation")
            draft.assumed.append(
                f"the substation is at bus {shown(roots[0])}, at 1 p.u.: no line leads to it"
            )
        else:
            remedy = "Give --substation BUS, or a table of substations"
            draft.refuse("missing_table", "", "it is not clear where the substation is", remedy)


def read_additions(draft: FeederDraft, options: FeederOptions) -> None:
    """Generators, solar and wind, batteries, and the grid operator's half of the station table."""
    buses = Names(draft, "bus", (bus["id"] for bus in draft.fields("buses")))
    for table, (names, columns) in ADDITIONS.items():
        with draft.collecting():
            if sheet := draft.book.take(names, getattr(options, table)):
                for row in draft.table(sheet, columns, table, DESCRIPTIVE, optional=True).rows:
                    buses.resolve(row, "bus")
                    draft.rows(table).append(row)
    with draft.collecting():
        if sheet := draft.book.take(STATION_TABLE, options.stations):
            _add_stations(
                draft, draft.table(sheet, STATIONS, "stations", ROAD_SIDE + DESCRIPTIVE).rows, buses
            )


def _add_stations(draft: FeederDraft, rows: list[Row], buses: Names) -> None:
    """A station with several roads has several rows, and one bus."""
    placed: dict[str, str] = {}
    for row in (row for row in rows if "bus" in row.fields):
        buses.resolve(row, "bus")
        station, bus = row.fields["station"], row.fields["bus"]
        if station not in placed:
            draft.add("stations", {"id": station, "bus": bus}, row.place, row.file)
        if placed.setdefault(station, bus) != bus:
            cause = f"station {shown(station)} is already at bus {shown(placed[station])}"
            draft.refuse("duplicate_id", row, cause, "Give a station one bus, or use two stations")
    for station, row in {r.fields["station"]: r for r in rows if r.fields["station"] not in placed}.items():
        draft.refuse("missing_value", row, f"station {shown(station)} has no bus", "Give it one under `bus`")
