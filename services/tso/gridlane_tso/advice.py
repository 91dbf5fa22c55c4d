"""Advice for one more trip, at the road times and prices of a finished run."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridlane_shared.errors import InputError, Problem
from gridlane_shared.results import OperatorResult
from gridlane_shared.schema import suggestion
from gridlane_shared.wire import Floats
from gridlane_tso.case import GV, Demand, TransportCase
from gridlane_tso.feasibility import impossible_trips
from gridlane_tso.kernels.arrays import WELFARE
from gridlane_tso.network import Network
from gridlane_tso.result import route_table
from gridlane_tso.routing import RouteFinder
from gridlane_tso.solution import Conditions, Driven
from gridlane_tso.trip import Alternative, Departure, TripAdvice, TripQuery

LISTED = 12  # known names that a remedy spells out


def advise(case: TransportCase, result: OperatorResult, query: TripQuery) -> TripAdvice:
    alike = [label for label in case.periods if label.lstrip("0") == query.period.lstrip("0")]
    if query.period not in case.periods and len(alike) == 1:  # 7:00 for 07:00
        query = query.model_copy(update={"period": alike[0]})
    trip = _one_trip(case, query)
    network = Network(trip, result.options.model_copy(update={"ev_share": None}))
    conditions = _conditions(network, result)
    slots = network.empty_slots()
    network.at_links(slots.cost)[:] = conditions.time_min * network.value_per_min + network.toll
    network.at_stations(slots.cost)[:] = network.at_stations(slots.multiplier)[:] = conditions.price_per_kwh.T
    routes, quotes = RouteFinder(network).first_routes(slots)
    table = route_table(Driven(network, routes, np.arange(network.periods)), conditions)
    ways = [
        {field: table[field][period] for field in Departure.model_fields} for period in range(network.periods)
    ]
    planned = case.periods.index(query.period)
    net_cost = [way["cost"] - way["utility"] * (network.fleet.rule == WELFARE) for way in ways]
    shift_cost = network.shift_cost(np.arange(network.periods) - planned)[-1].tolist()
    return TripAdvice(
        **ways[planned],
        origin=query.origin,
        destination=query.destination,
        ev_class=network.kind_names[-1],
        currency=case.currency,
        proven=not quotes.cut_off.any(),
        failed_checks=[name for name, check in result.checks.items() if not check.passed],
        alternatives=[
            Alternative(
                **way,
                shift_cost=shift_cost[period],
                saving=net_cost[planned] - net_cost[period] - shift_cost[period],
                minutes_saved=ways[planned]["time_min"] - way["time_min"],
            )
            for period, way in enumerate(ways)
            if period != planned
        ],
    )


def _one_trip(case: TransportCase, query: TripQuery) -> TransportCase:
    """The case with this trip as its only demand, once in every period."""
    names = [ev.name for ev in case.ev_classes] + [GV]
    name = query.ev_class or names[0]
    problems = list(_unknown_names(case, query, name, names))
    classes = [
        ev.model_copy(update={"share": 1.0, "soc_start": ev.soc_start if query.soc is None else query.soc})
        for ev in case.ev_classes
        if ev.name == name
    ]
    if query.origin == query.destination:
        problems.append(Problem("no_trip", "destination", "it is also the origin", "Name another node"))
    if name == GV and query.soc is not None:
        problems.append(
            Problem("bad_value", "soc", "a GV has no battery", "Leave it out, or name an EV class")
        )
    if classes and classes[0].soc_start > classes[0].soc_max:
        remedy = f"Give at most {classes[0].soc_max:g}"
        problems.append(Problem("out_of_range", "soc", "it is above the class's soc_max", remedy))
    demand = [Demand.model_validate({"from": query.origin, "to": query.destination, "trips": 1})]
    trip = case.model_copy(
        update={"demand": demand, "ev_classes": classes, "shift_matrix": None, "flexibility": None}
    )
    remedies = {"unreachable": "Choose another destination", "battery_range": "Start with more charge"}
    problems = problems or [replace(p, place="trip", remedy=remedies[p.code]) for p in impossible_trips(trip)]
    if problems:
        raise InputError(problems)
    return trip


def _unknown_names(case: TransportCase, query: TripQuery, name: str, names: list[str]) -> Iterator[Problem]:
    for field, given, kind, known in (
        ("origin", query.origin, "node", case.node_ids()),
        ("destination", query.destination, "node", case.node_ids()),
        ("period", query.period, "period", case.periods),
        ("ev_class", name, "class", names),
    ):
        if given not in known:
            meant = suggestion(given, known)
            choices = ", ".join(known[:LISTED]) + (", ..." if len(known) > LISTED else "")
            remedy = f"Write {meant!r} if that is what you meant" if meant else f"Use one of: {choices}"
            yield Problem(f"unknown_{kind}", field, f"there is no {kind} {given!r}", remedy)


def _conditions(network: Network, result: OperatorResult) -> Conditions:
    def column(table: str, key: str, field: str, ids: list[str]) -> Floats:
        rows = result.tables.get(table, {key: [], field: []})
        if rows[key][:: network.periods] != ids or result.periods != network.case.periods:
            cause = f"its {table} are not those of the transport case"
            raise InputError([Problem("wrong_case", "result", cause, "Use the case that the run solved")])
        return np.array([value or 0.0 for value in rows[field]]).reshape(len(ids), network.periods).T

    roads = network.links.roads
    times = (
        column("roads", "road", "time_min", network.link_ids[:roads]),
        column("chargers", "charger", "wait_min", network.link_ids[roads:]),
    )
    prices = column("station_loads", "station", "price_per_mwh", network.interface.stations)
    return Conditions(np.hstack(times), prices / 1000)
