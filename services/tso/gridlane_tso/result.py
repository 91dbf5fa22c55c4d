"""An audited equilibrium as the TSO's result: costs, totals and tables."""

from itertools import pairwise
from typing import Any

import numpy as np

from gridlane_shared.results import OperatorResult, Table
from gridlane_shared.wire import Floats
from gridlane_tso.audit import Audit
from gridlane_tso.equilibrium import Equilibrium
from gridlane_tso.kernels.arrays import Ints
from gridlane_tso.network import Network
from gridlane_tso.solution import Conditions, Driven

NEGLIGIBLE = 1e-7  # of a pair's planned trips: a route with fewer is rounding, not a used route


def build_result(state: Equilibrium) -> OperatorResult:
    net, audit, notes = state.network, Audit(state), list[str]()
    case, options = net.case, net.options
    costs = {"delay": audit.beckmann_min * net.value_per_min, "utility": float(audit.utility)}
    if options.coordinated:
        costs["charging"] = float(audit.payments.sum())
    costs |= {
        name: cost for name, cost in (("tolls", audit.tolls), ("schedule", audit.schedule_cost)) if cost
    }
    tables = {
        "nodes": _nodes(net),
        "roads": _roads(audit),
        "station_loads": _station_loads(audit),
        "routes": _routes(audit, notes),
        "shifts": _shifts(audit),
        "pairs": _pairs(audit, notes),
    }
    if case.chargers:
        tables["chargers"] = _chargers(audit)
    if net.local_trips.any():
        notes.append(f"{net.local_trips.sum():,.6g} trips start and end at one node; they use no road.")
    if options.traffic_shifts and net.periods > 1 and case.shift_matrix is None:
        if case.flexibility is None:
            notes.append("No trip can shift: the transport case has neither shift_matrix nor flexibility.")
        elif case.flexibility.share and len(net.demand.option_period) == net.periods:
            notes.append("No trip can shift: earlier_h and later_h of flexibility are shorter than a period.")
    return OperatorResult(
        side="tso",
        name=case.name,
        currency=case.currency,
        crs=case.crs,
        periods=case.periods,
        period_hours=case.period_hours,
        options=options,
        costs=costs,
        per_period={
            "trips": (audit.cell_trips.reshape(-1, net.periods).sum(axis=0) + net.local_trips).tolist(),
            "planned_trips": (net.demand.planned.sum(axis=0) + net.local_trips).tolist(),
            "charging_mw": (audit.station_kwh.sum(axis=1) / net.kwh_per_mw).tolist(),
            "vehicle_hours": (audit.vehicle_min / 60).tolist(),
        },
        checks=audit.checks(options.gap),
        notes=notes,
        tables=tables,
    )


def _named(names: list[str], index: Ints) -> list[str]:
    return np.array(names, dtype=object)[index].tolist()


def _by_period(net: Network, labels: dict[str, list[Any]], values: dict[str, Floats]) -> Table:
    """One row for each element and period, from [element] labels and [period, element] values."""
    table = {name: [label for label in column for _ in range(net.periods)] for name, column in labels.items()}
    table["period"] = net.case.periods * len(next(iter(labels.values())))
    return table | {name: column.T.ravel().tolist() for name, column in values.items()}


def _nodes(net: Network) -> Table:
    places = {node.id: (node.x, node.y) for node in net.case.nodes}
    x, y = zip(*(places.get(name, (None, None)) for name in net.node_ids), strict=True)
    return {"node": net.node_ids, "x": list(x), "y": list(y)}


def _roads(audit: Audit) -> Table:
    net, roads = audit.network, audit.network.case.roads
    labels: dict[str, list[Any]] = {
        "road": [road.id for road in roads],
        "from": [road.tail for road in roads],
        "to": [road.head for road in roads],
        "station": [road.station for road in roads],
    }
    values = {
        "flow_veh_per_h": audit.flow_veh_per_h,
        "ev_flow_veh_per_h": audit.ev_trips / net.case.period_hours,
        "capacity_veh_per_h": net.capacity_veh_per_h,
        "time_min": audit.conditions.time_min,
        "free_flow_min": np.broadcast_to(net.free_min, audit.trips.shape),
        "charging_mw": audit.drawn_kwh / net.kwh_per_mw,
    }
    return _by_period(net, labels, {name: column[:, : len(roads)] for name, column in values.items()})


def _chargers(audit: Audit) -> Table:
    net, chargers = audit.network, audit.network.case.chargers
    labels = {
        "charger": [charger.id for charger in chargers],
        "node": [charger.node for charger in chargers],
        "station": [charger.fed_by for charger in chargers],
    }
    values = {
        "stops_veh_per_h": audit.flow_veh_per_h,
        "capacity_veh_per_h": net.capacity_veh_per_h,
        "wait_min": audit.conditions.time_min,
        "charging_mw": audit.drawn_kwh / net.kwh_per_mw,
    }
    return _by_period(net, labels, {name: column[:, net.links.roads :] for name, column in values.items()})


def _station_loads(audit: Audit) -> Table:
    net = audit.network
    values = {
        "load_mw": audit.station_kwh / net.kwh_per_mw,
        "price_per_mwh": audit.conditions.price_per_kwh * 1000,
    }
    table = _by_period(net, {"station": net.interface.stations}, values)
    return table if net.options.coordinated else table | {"price_per_mwh": [None] * len(table["period"])}


def _largest(trips: Floats, sizes: Floats, rows: Ints, limit: int, table: str, notes: list[str]) -> Ints:
    """The `limit` largest of `rows`, in their order. Says so where that leaves some out."""
    if len(rows) <= limit:
        return rows
    kept = np.sort(rows[np.argsort(-sizes[rows], kind="stable")[:limit]])
    notes.append(
        f"The {table} table holds the {limit:,} largest of {len(rows):,} rows, "
        f"{trips[kept].sum() / trips[rows].sum():.1%} of the trips. Raise max_table_rows for more."
    )
    return kept


def _routes(audit: Audit, notes: list[str]) -> Table:
    net, stored = audit.network, audit.state.routes
    planned = np.repeat(net.demand.planned.max(axis=1), np.diff(stored.cell_start[:: net.periods]))
    used = np.flatnonzero(stored.flow > NEGLIGIBLE * planned)
    shares = np.repeat(
        np.tile(net.shares, len(net.demand.origin)), np.diff(stored.cell_start[:: net.periods])
    )
    within_class = stored.flow / shares  # so that a small EV class keeps its part of the rows
    chosen = _largest(stored.flow, within_class, used, net.options.max_table_rows, "routes", notes)
    return route_table(Driven(net, stored, chosen), audit.conditions)


def route_table(routes: Driven, conditions: Conditions) -> Table:
    """Tables 4, 8 and 9, and Figure 9."""
    net, legs = routes.network, list(pairwise(routes.leg_start.tolist()))
    origins = _named(net.node_ids, net.demand.origin[routes.pair])
    roads, heads = _named(net.link_ids, routes.link), _named(net.node_ids, net.head[routes.link])
    energy_kwh: list[list[float]] = [[] for _ in legs]
    soc: list[list[float]] = [[] for _ in legs]
    classes, charge_kwh = net.case.ev_classes, routes.charge_kwh()
    for route in np.flatnonzero(routes.kind):
        ev, part = classes[routes.kind[route] - 1], slice(*legs[route])
        energy_kwh[route] = routes.energy_kwh[part].tolist()
        if net.options.battery_modelled:
            soc[route] = [ev.soc_start, *(charge_kwh[part] / ev.battery_kwh).round(12).tolist()]
    return {
        "from": origins,
        "to": _named(net.node_ids, net.demand.destination[routes.pair]),
        "class": _named(net.kind_names, routes.kind),
        "period": _named(net.case.periods, routes.period),
        "trips": routes.trips.tolist(),
        "time_min": routes.time_min(conditions).tolist(),
        "cost": routes.cost(conditions).tolist(),
        "payment": routes.payment(conditions).tolist(),
        "utility": routes.utility.tolist(),
        "roads": [roads[first:end] for first, end in legs],
        "nodes": [[origin, *heads[first:end]] for origin, (first, end) in zip(origins, legs, strict=True)],
        "energy_kwh": energy_kwh,
        "soc": soc,
    }


def _shifts(audit: Audit) -> Table:
    net, trips = audit.network, audit.shifted.sum(axis=0)
    kind, option = np.nonzero(trips > NEGLIGIBLE * trips.sum(axis=1, keepdims=True))
    return {
        "class": _named(net.kind_names, kind),
        "from_period": _named(net.case.periods, net.option_source[option]),
        "to_period": _named(net.case.periods, net.demand.option_period[option]),
        "trips": trips[kind, option].tolist(),
    }


def _pairs(audit: Audit, notes: list[str]) -> Table:
    net = audit.network
    shape = (-1, net.demand.kinds, net.periods)
    planned, trips = (
        values.reshape(shape).sum(axis=1).ravel() for values in (net.demand.planned, audit.cell_trips)
    )
    rows = _largest(trips, trips, np.flatnonzero(planned + trips), net.options.max_table_rows, "pairs", notes)
    pair, period = np.divmod(rows, net.periods)
    return {
        "from": _named(net.node_ids, net.demand.origin[pair]),
        "to": _named(net.node_ids, net.demand.destination[pair]),
        "period": _named(net.case.periods, period),
        "planned_trips": planned[rows].tolist(),
        "trips": trips[rows].tolist(),
    }
