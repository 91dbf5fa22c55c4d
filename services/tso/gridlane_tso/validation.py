"""Plain data to a transport case that can be solved."""

from collections.abc import Iterator
from typing import Any

from gridlane_shared.errors import Problem
from gridlane_shared.salvage import Guesses
from gridlane_shared.schema import duplicates, suggestion, wrong_lengths
from gridlane_shared.validation import SUGGESTED, parse
from gridlane_tso.case import GV, TransportCase

SUM_TOLERANCE = 1e-9  # rounding allowed where shares add up to 1
BATTERY_FIELDS = {
    "roads": ("length_km", "max_charge_kwh"),
    "chargers": ("node", "max_charge_kwh"),
    "ev_classes": ("battery_kwh", "kwh_per_km", "max_stops", "soc_start", "soc_end", "soc_min", "soc_max"),
}


def parse_case(data: Any, file: str = "") -> TransportCase:
    return parse(TransportCase, data, _cross_check, file)


def _cross_check(case: TransportCase, guesses: Guesses) -> Iterator[Problem]:
    periods = len(case.periods)
    yield from duplicates("periods", case.periods)
    yield from duplicates("nodes", (node.id for node in case.nodes))
    yield from duplicates("roads and chargers", [r.id for r in case.roads] + [c.id for c in case.chargers])
    yield from duplicates("ev_classes", (ev.name for ev in case.ev_classes))
    if not guesses.touch("periods"):
        yield from wrong_lengths("roads", case.roads, ["capacity_veh_per_h", "toll"], periods)
        yield from wrong_lengths("chargers", case.chargers, ["capacity_veh_per_h"], periods)
        yield from wrong_lengths("demand", case.demand, ["trips"], periods)
    yield from _shifts(case, guesses)
    roads_known = not guesses.touch("roads", "from", "to")
    if not guesses.touch("nodes", "id") and (roads_known or case.nodes):
        yield from _unknown_nodes(case, guesses)
    batteries = [*_lanes(case, guesses), *_classes(case, guesses)]
    yield from batteries
    if roads_known:  # a guess at a node lets traffic through, so it makes no trip impossible
        from gridlane_tso.feasibility import impossible_trips  # SciPy is slow to import

        guessed = any(guesses.touch(table, *fields) for table, fields in BATTERY_FIELDS.items())
        known = not guessed and not any(problem.code == "battery_data" for problem in batteries)
        yield from impossible_trips(_skeleton(case), check_batteries=known)


def _skeleton(case: TransportCase) -> TransportCase:
    """The case in one period, without the rows that name unknown nodes: enough to test each trip."""
    nodes = set(case.node_ids())

    def one_period(row: Any, *fields: str) -> Any:
        lists = {
            field: max(value, default=1) for field in fields if isinstance(value := getattr(row, field), list)
        }
        return row.model_copy(update=lists) if lists else row

    trips = [row for row in case.demand if row.origin in nodes and row.destination in nodes]
    return case.model_copy(
        update={
            "periods": case.periods[:1],
            "roads": [one_period(road, "capacity_veh_per_h", "toll") for road in case.roads],
            "chargers": [one_period(c, "capacity_veh_per_h") for c in case.chargers if c.node in nodes],
            "demand": [one_period(row, "trips") for row in trips],
        }
    )


def _unknown_nodes(case: TransportCase, guesses: Guesses) -> Iterator[Problem]:
    listed, known = {node.id for node in case.nodes}, set(case.node_ids())
    unknown = [
        (f"roads[{index}].{field} ({road.id!r})", name)
        for index, road in enumerate(case.roads if listed else [])
        for field, name in (("from", road.tail), ("to", road.head))
        if name not in listed
    ]
    unknown += [
        (f"demand[{index}].{field}", name)
        for index, row in enumerate(case.demand)
        if row.origin not in known or row.destination not in known
        for field, name in (("from", row.origin), ("to", row.destination))
        if name not in known
    ]
    unknown += [
        (f"chargers[{index}].node ({charger.id!r})", charger.node)
        for index, charger in enumerate(case.chargers)
        if charger.node not in known
    ]
    cure = "List it under nodes" if listed else "Name a node at the end of a road"
    for count, (place, name) in enumerate(mention for mention in unknown if mention[1] not in guesses.ids):
        meant = suggestion(name, listed or known) if count * len(known) < SUGGESTED**2 else None
        remedy = f"{cure}, or write {meant!r} if that is what you meant" if meant else cure
        yield Problem("unknown_node", place, f"there is no node {name!r}", remedy)
    zones = {node.id for node in case.nodes if not node.through}
    for index, charger in enumerate(case.chargers):
        if charger.node in zones:
            cause = f"node {charger.node!r} has through: false, so no trip could stop there and drive on"
            remedy = "Put the charger on a junction beside the zone"
            yield Problem("charger_in_zone", f"chargers[{index}].node ({charger.id!r})", cause, remedy)


def _lanes(case: TransportCase, guesses: Guesses) -> Iterator[Problem]:
    needs_length = any(
        getattr(case, name) and not guesses.touch(name) for name in ("ev_classes", "distance_cost_per_km")
    )
    lanes_known = "roads.max_charge_kwh" not in guesses.fields
    for index, road in enumerate(case.roads):
        if road.tail in guesses.ids:
            continue
        if road.max_charge_kwh > 0 and road.station is None and lanes_known:
            cause, remedy = "it has a lane but no station to feed it", "Add station, or remove max_charge_kwh"
            yield Problem("lane_without_station", f"roads[{index}] ({road.id!r})", cause, remedy)
        named = road.station is not None and road.station not in guesses.ids
        if named and "max_charge_kwh" not in road.model_fields_set:
            cause, remedy = "it names a station but no lane energy", "Add max_charge_kwh, or remove station"
            yield Problem("station_without_lane", f"roads[{index}] ({road.id!r})", cause, remedy)
        if needs_length and road.length_km is None:
            cause = "it has no length, which batteries and distance costs need"
            yield Problem("battery_data", f"roads[{index}] ({road.id!r})", cause, "Add length_km")


def _classes(case: TransportCase, guesses: Guesses) -> Iterator[Problem]:
    total = sum(ev.share for ev in case.ev_classes)
    if total > 1 + SUM_TOLERANCE and not guesses.touch("ev_classes", "share"):
        yield Problem("shares", "ev_classes", f"the shares add up to {total:g}", "Keep their sum at most 1")
    for index, ev in enumerate(case.ev_classes):
        place = f"ev_classes[{index}] ({ev.name!r})"
        if ev.name == GV:
            yield Problem(
                "duplicate_id", place, f"{GV!r} names the traffic that does not charge", "Rename it"
            )
        for field in ("soc_start", "soc_end", "soc_min"):
            if getattr(ev, field) > ev.soc_max and not guesses.touch("ev_classes", field, "soc_max"):
                cause = f"{field} is {getattr(ev, field):g}, above soc_max {ev.soc_max:g}"
                yield Problem("battery_data", place, cause, f"Lower {field}, or raise soc_max")


def _shifts(case: TransportCase, guesses: Guesses) -> Iterator[Problem]:
    periods, matrix = len(case.periods), case.shift_matrix
    if matrix is None or guesses.touch("shift_matrix"):
        return
    if case.flexibility is not None and not guesses.touch("flexibility"):
        yield Problem("conflict", "flexibility", "the case also has a shift_matrix", "Keep one of the two")
    if not guesses.touch("periods") and {len(matrix), *map(len, matrix)} != {periods}:
        cause, remedy = f"it is not {periods} by {periods}", "Give one row and one column a period"
        yield Problem("wrong_length", "shift_matrix", cause, remedy)
