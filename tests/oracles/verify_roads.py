"""Whether a TSO result, read from its tables alone, is an equilibrium over all routes."""

from collections import defaultdict

import numpy as np
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from tests.oracles.driver import Conditions, energy_window


def rows(result, table):
    columns = result["tables"].get(table, {})
    return [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]


def by_element(result, table, element, column):
    """Element id -> the column's values by period. An empty cell reads as zero."""
    series = defaultdict(lambda: np.full(len(result["periods"]), np.nan))
    for row in rows(result, table):
        series[row[element]][result["periods"].index(row["period"])] = row[column] or 0
    return dict(series)


def link_values(result, of_roads, of_chargers):
    return by_element(result, "roads", "road", of_roads) | by_element(
        result, "chargers", "charger", of_chargers
    )


def conditions_of(network, result):
    """The times and prices that the result reports."""
    prices = by_element(result, "station_loads", "station", "price_per_mwh")
    return Conditions(network, link_values(result, "time_min", "wait_min"), prices)


def verify_roads(network, result, formulation, gap, plan_share):
    """Assert all that must hold of a TSO result, given as plain data.

    `gap` bounds what all drivers could save by another route or period, relative to their cost of
    time, at a minute a trip or more. `plan_share` bounds how far any plan is from the best, as a
    share of what the link offers.
    """
    conditions = conditions_of(network, result)
    formulation = formulation if network.case >= 3 else "published"
    routes = {(fleet.name, pair): network.routes(fleet, pair) for fleet, pair, _ in network.groups()}
    used = [
        _checked_trip(conditions, routes, row, plan_share)
        for row in rows(result, "routes")
        if row["from"] != row["to"]
    ]
    _check_totals(network, result, used)
    schedule = _check_shifts(network, result, used)
    paid = schedule + sum(trips * trip.balanced_cost(formulation) for _, _, trips, trip in used)
    least = 0.0
    for fleet, pair, planned in network.groups():
        best = [
            conditions.cheapest(fleet, routes[fleet.name, pair], t, formulation) for t in range(len(planned))
        ]
        least += _least_cost(network, fleet, planned, [trip.balanced_cost(formulation) for trip in best])
    time_cost = network.cost_per_min * sum(trips * max(trip.time_min, 1) for _, _, trips, trip in used)
    assert paid - least <= gap * time_cost, (
        f"drivers could save {(paid - least) / time_cost:.2e} of their cost"
    )


def _checked_trip(conditions, routes, row, plan_share):
    """(group, period, trips, the trip priced afresh) for one row of the routes table."""
    network = conditions.network
    fleet, period = network.fleets[row["class"]], network.labels.index(row["period"])
    group, route = (fleet.name, (row["from"], row["to"])), tuple(network.links[name] for name in row["roads"])
    assert route in routes[group], f"the rules forbid {row}"
    assert row["nodes"] == [row["from"], *(link.head for link in route)]
    assert row["trips"] >= 0
    best = conditions.best_trip(fleet, route, period)
    assert best is not None, f"the battery cannot finish {row}"
    plan = np.array(row["energy_kwh"]) if fleet.battery else np.zeros(len(route))
    offered = np.array([link.most_kwh for link in route])
    assert all(abs(plan - best.energy_kwh) <= plan_share * offered + 1e-7), f"{best.energy_kwh} beats {row}"
    assert all(plan >= -1e-7) and all(plan <= offered + 1e-7), row
    if fleet.battery and network.case != 6:
        _check_battery(fleet.battery, route, plan, row)
    trip = conditions.trip(fleet, route, period, plan)
    for name in ("time_min", "cost", "payment", *(["utility"] if network.case >= 3 else [])):
        assert_allclose(row[name] or 0, getattr(trip, name), rtol=1e-6, atol=1e-7, err_msg=f"{name} of {row}")
    return group, period, row["trips"], trip


def _check_battery(battery, route, plan, row):
    least, most = energy_window(battery, route)
    taken, size = np.cumsum(plan), battery["battery_kwh"]
    assert all(least - 1e-6 * size <= taken) and all(taken <= most + 1e-6 * size), f"SOC limit broken: {row}"
    soc = [battery["soc_start"], *(battery.get("soc_max", 1) - (most - taken) / size)]
    assert_allclose(row["soc"], soc, atol=1e-7, err_msg=str(row))


def _check_totals(network, result, used):
    """(1), (10) to (12), (26), (27), (75): the other tables and the costs are sums over the routes."""
    flows, ev_flows, loads = (defaultdict(lambda: np.zeros(network.periods)) for _ in range(3))
    costs, departures = defaultdict(float), network.trips_in_place.copy()
    for (fleet, _), period, trips, trip in used:
        departures[period] += trips
        for link, kwh in zip(trip.route, trip.energy_kwh, strict=True):
            flows[link.id][period] += trips / network.hours
            ev_flows[link.id][period] += trips / network.hours * (fleet != "GV")
            loads[link.station][period] += trips * kwh / link.efficiency / 1000 / network.hours
            costs["delay"] += trips * network.cost_per_min * kwh * link.plug_min_per_kwh
        for name, value in (("tolls", trip.tolls), ("charging", trip.payment), ("utility", trip.utility)):
            costs[name] += trips * value
    close = {"rtol": 1e-6, "atol": 1e-6 * departures.max()}
    assert_allclose(result["per_period"]["trips"], departures, **close)
    reported = link_values(result, "flow_veh_per_h", "stops_veh_per_h")
    reported_evs = link_values(result, "ev_flow_veh_per_h", "stops_veh_per_h")
    minutes = link_values(result, "time_min", "wait_min")
    for name, link in network.links.items():
        assert_allclose(reported[name], flows[name], **close, err_msg=f"flow on {name}")
        assert_allclose(reported_evs[name], ev_flows[name], **close, err_msg=f"EV flow on {name}")
        assert_allclose(minutes[name], link.minutes(reported[name]), rtol=1e-9, err_msg=f"time on {name}")
        costs["delay"] += network.hours * network.cost_per_min * link.integral(reported[name]).sum()
    drawn = by_element(result, "station_loads", "station", "load_mw")
    for name in network.stations:
        assert_allclose(
            drawn[name], loads[name], rtol=1e-6, atol=close["atol"] / 1000, err_msg=f"load of {name}"
        )
    for name in ("delay", "tolls", *(["charging", "utility"] if network.case >= 3 else [])):
        assert_allclose(result["costs"].get(name, 0), costs[name], **close, err_msg=name)


def _check_shifts(network, result, used):
    """(16) to (22): shifts within each pair's limits explain both tables. Returns their cost."""
    periods, cost = network.periods, 0.0
    leaving = defaultdict(lambda: np.zeros(periods))
    for group, period, trips, _ in used:
        leaving[group][period] += trips
    moves = ~np.eye(periods, dtype=bool).ravel()
    for fleet in network.fleets.values():
        table = np.zeros((periods, periods))
        for row in rows(result, "shifts"):
            if row["class"] == fleet.name:
                table[tuple(network.labels.index(row[key]) for key in ("from_period", "to_period"))] += row[
                    "trips"
                ]
        cost += (table * fleet.shift_cost).sum()
        groups = [(pair, planned) for owner, pair, planned in network.groups() if owner is fleet]
        if not groups:
            continue
        sums = np.vstack(
            [np.kron(np.eye(periods), np.ones(periods)), np.kron(np.ones(periods), np.eye(periods))]
        )
        matrix = np.vstack(
            [np.kron(np.eye(len(groups)), sums), np.tile(np.eye(periods**2)[moves], len(groups))]
        )
        totals = [part for pair, planned in groups for part in (planned, leaving[fleet.name, pair])]
        target = np.concatenate([*totals, table.ravel()[moves]])
        bounds = [
            bound
            for _, planned in groups
            for bound in zip(
                np.diag(network.must_stay * planned).ravel(),
                (network.may_move * planned[:, None]).ravel(),
                strict=True,
            )
        ]
        misfit = np.eye(len(target))
        fit = linprog(
            np.repeat([0, 1], [len(bounds), 2 * len(target)]),
            A_eq=np.hstack([matrix, misfit, -misfit]),
            b_eq=target,
            bounds=bounds + [(0, None)] * 2 * len(target),
        )
        assert fit.fun <= 1e-6 * target.sum(), f"no allowed shifts explain {fit.fun:g} trips of {fleet.name}"
    assert_allclose(result["costs"].get("schedule", 0), cost, rtol=1e-6, atol=1e-6, err_msg="schedule")
    return cost


def _least_cost(network, fleet, planned, cost_by_period):
    """What a group pays if it fills the cheapest periods first, as far as it may shift."""
    total = 0.0
    for t, trips in enumerate(planned):
        costs = cost_by_period + fleet.shift_cost[t]
        total += trips * network.must_stay[t] * costs[t]
        free = 1 - network.must_stay[t]
        for period in np.argsort(costs):
            share = min(free, network.may_move[t, period])
            total += trips * share * costs[period]
            free -= share
    return total
