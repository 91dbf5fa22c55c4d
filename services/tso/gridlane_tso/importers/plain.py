"""Roads, nodes and demand as plain tables."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

from gridlane_shared.errors import InputError
from gridlane_shared.importing.draft import counted, listed, loosely
from gridlane_shared.importing.periods import in_order, note_other_periods, set_periods
from gridlane_shared.tables import Column, Row, Sheet, Table, columns_of
from gridlane_shared.tables.cells import as_period
from gridlane_shared.tables.columns import KM, MINUTES
from gridlane_shared.tables.matrix import read_matrix
from gridlane_shared.text import refusal, shown
from gridlane_tso.case import Node, Road
from gridlane_tso.importers.options import KM_PER_H, RoadDraft, RoadOptions

FROM = ("from_node", "from_node_id", "tail", "init_node", "a_node", "source", "start")
TO = ("to_node", "to_node_id", "head", "term_node", "b_node", "target", "end")
ROAD_ALIASES = {
    "id": ("road", "road_id", "link", "link_id"),
    "from": FROM,
    "to": TO,
    "capacity_veh_per_h": ("capacity",),
    "free_flow_min": ("free_flow_time_min", "time_min"),
    "length_km": ("distance_km",),
    "bpr_alpha": ("alpha", "b"),
    "bpr_beta": ("beta", "power"),
    "station": ("station_id",),
}
BARE_TIMES = ("free_flow", "free_flow_time", "fftt", "time")
SPEED = Column("speed_km_per_h", aliases=("speed_kmh", "speed_kph"), factors={"speed_mph": KM_PER_H["mph"]})
NODE_ALIASES = {
    "id": ("node", "node_id"),
    "x": ("x_coord", "lon", "lng", "longitude"),
    "y": ("y_coord", "lat", "latitude"),
}
ZONE_ENDS = {
    "from": ("origin", "o", "orig", "o_zone_id", "orig_taz", "origin_zone", "from_zone", "from_zone_id"),
    "to": ("destination", "d", "dest", "d_zone_id", "dest_taz", "destination_zone", "to_zone", "to_zone_id"),
}
TRIPS = Column(
    "trips", aliases=("volume", "demand", "total", "flow", "vehicles"), required=True, by_period=True
)
DEMAND = [
    Column("from", "id", ZONE_ENDS["from"]),
    Column("to", "id", ZONE_ENDS["to"]),
    Column("from_node", "id", ("from_node_id", "o_node_id", "origin_node")),
    Column("to_node", "id", ("to_node_id", "d_node_id", "destination_node")),
    TRIPS,
    Column("period", "period", ("hour",)),
]
DESCRIPTIVE = ("name", "note", "notes", "comment", "description")


def read_roads(draft: RoadDraft, sheet: Sheet, options: RoadOptions) -> None:
    draft.minutes_per_time = MINUTES[options.time_unit or "min"]
    draft.km_per_length = KM[options.length_unit or "km"]
    bare = {  # headers without a unit take that of the options
        "free_flow_min": dict.fromkeys(BARE_TIMES, draft.minutes_per_time),
        "length_km": dict.fromkeys(
            ("length", "distance") if options.length_unit else (), draft.km_per_length
        ),
    }
    speed = replace(SPEED, factors={**SPEED.factors, "speed": KM_PER_H[options.speed_unit or "km/h"]})
    columns = [
        *(replace(c, factors=bare.get(c.name, {})) for c in columns_of(Road, ROAD_ALIASES, ("id", *bare))),
        speed if options.speed_unit else SPEED,
        Column("two_way", "flag", ("both_ways", "bidirectional")),
    ]
    table = draft.table(sheet, columns, "roads", DESCRIPTIVE)
    if options.time_unit is None and table.spelt("free_flow_min", BARE_TIMES):
        draft.assumed.append("times are in minutes (--time-unit)")
    if not table.present & {"free_flow_min", SPEED.name}:
        cause = (
            f"no column gives the roads' times{f' (unknown: {listed(table.unknown)})' * bool(table.unknown)}"
        )
        remedy = "Add free_flow_min, or length_km and speed_kmh"
        draft.refuse("missing_column", Row({}, sheet.file, "header"), cause, remedy)
        return
    for row in table.rows:
        road = row.fields
        km_per_h, two_way = road.pop(SPEED.name, 0), road.pop("two_way", False)
        if "free_flow_min" not in road and km_per_h > 0 and "length_km" in road:
            road["free_flow_min"] = road["length_km"] / km_per_h * 60
        if "free_flow_min" not in road:
            draft.refuse(
                "missing_value", row, "it has no time", "Give free_flow_min, or a length and a speed"
            )
        draft.rows("roads").append(row)
        if two_way:
            draft.add_reverse(row)


def read_nodes(draft: RoadDraft, sheet: Sheet) -> list[Row]:
    return draft.table(sheet, columns_of(Node, NODE_ALIASES), "nodes", DESCRIPTIVE).rows


def note_look_alikes(draft: RoadDraft) -> None:
    """With no table of nodes, `007` and `7` may be one node that a spreadsheet respelt, or two."""
    spellings: dict[str, dict[str, Row]] = defaultdict(dict)
    for row in draft.rows("roads"):
        for end in ("from", "to"):
            spellings[loosely(row.fields[end])].setdefault(row.fields[end], row)
    for rows in (rows for rows in spellings.values() if len(rows) > 1):
        cause = f"the nodes {' and '.join(map(shown, rows))} differ only in spelling"
        remedy = "Spell them alike if they are one node; list both in a nodes table if they are two"
        draft.refuse("ambiguous_id", list(rows.values())[-1], cause, remedy)


def read_demand(
    draft: RoadDraft, sheet: Sheet, options: RoadOptions, is_place: Callable[[str], bool]
) -> tuple[list[Row], bool]:
    """The rows, from a long table or a matrix, and whether the header says that their ends are nodes."""
    is_long = all(
        sheet.has_header(
            "|".join(h for column in DEMAND if column.name.startswith(start) for h in column.headers())
        )
        for start in ("from", "to", "trips")
    )
    table = None if is_long else read_matrix(sheet, is_place, "trips")
    if table is not None:
        draft.read.append(f"{sheet.label}: a matrix with {counted(len(table.rows), 'pair')}")
        draft.assumed += table.assumed
        return table.rows, False
    if not any(sheet.has_header("|".join(column.headers())) for column in DEMAND):
        remedy = "Give the columns from, to and trips, or a matrix whose header row names the network's zones"
        raise refusal(
            "missing_header", sheet.place(1), "no row names the table's columns", remedy, sheet.file
        )
    table = draft.table(sheet, DEMAND, "demand", DESCRIPTIVE)
    note_other_periods(draft, table)
    by_node = {"from_node", "to_node"} <= table.present
    if not by_node and not {"from", "to"} <= table.present:
        remedy = "Name them `from` and `to`"
        draft.refuse(
            "missing_column", Row({}, sheet.file, "header"), "it lacks origins or destinations", remedy
        )
        raise InputError(draft.problems)
    for row in table.rows:
        for end in ("from", "to"):
            node = row.fields.pop(f"{end}_node", None)
            row.fields[end] = node if by_node else row.fields.get(end)
            if row.fields[end] is None:
                draft.refuse("missing_value", row, f"its `{end}` is empty", "Fill it in")
    draft.stop_if_refused()
    rows = _gather_periods(draft, table, bool(options.periods)) if "period" in table.present else table.rows
    return rows, by_node


def _gather_periods(draft: RoadDraft, table: Table, picked: bool) -> list[Row]:
    """One row a pair, from one row a pair and period. The user may have `picked` some of the periods."""
    labels = list(dict.fromkeys(row.fields["period"] for row in table.rows if "period" in row.fields))
    if "periods" not in draft.settings:
        set_periods(draft, in_order(labels) or ["1"])
        if labels and draft.settings["periods"] != labels:
            draft.assumed.append(
                f"the periods are in the order {listed(draft.settings['periods'])} (--periods)"
            )
    periods = {as_period(period): index for index, period in enumerate(draft.settings["periods"])}
    others = (
        dict.fromkeys(p for p in labels if p not in periods) if picked and periods.keys() <= {*labels} else {}
    )
    if others:
        draft.left_out.append(f"the trips of the periods {listed(others)}")
        note_other_periods(draft, table, others)
    pairs: dict[tuple[str, str], Row] = {}
    for row in (row for row in table.rows if row.fields.get("period") not in others):
        period, trips = row.fields.pop("period", ""), row.fields["trips"]
        if period not in periods or isinstance(trips, list):
            remedy = f"Use one of {listed(periods)}, and one column of trips"
            draft.refuse("unknown_period", row, f"there is no period {shown(period)}", remedy)
        elif trips < 0:
            draft.refuse("out_of_range", row, f"it has {trips:g} trips", "Give 0 or more")
        else:
            ends = row.fields["from"], row.fields["to"]
            first = row._replace(fields=row.fields | {"trips": [0.0] * len(periods)})
            pairs.setdefault(ends, first).fields["trips"][periods[period]] += trips
    return list(pairs.values())
