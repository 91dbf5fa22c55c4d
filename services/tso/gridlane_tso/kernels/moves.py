"""Newton moves of trips between routes, (23) and (24), and between periods, (21) and (22)."""

from typing import NamedTuple

import numpy as np

from gridlane_shared.wire import Floats
from gridlane_tso.kernels.arrays import FILL, Chain, Demand, Fleet, Ints, Links, Routes, Slots
from gridlane_tso.kernels.costs import add_flow, route_cost
from gridlane_tso.kernels.jit import inline, kernel, signed
from gridlane_tso.kernels.plans import replan

OVERSHOOT = 0.5  # a move is halved while it reverses the cost difference by more than this share
HALVINGS = 60
DUST = 1e-13  # of the planned trips: a period with less room than this counts as full or empty


class Problem(NamedTuple):
    """The restricted problem of step 2 of Algorithm 1, with its unknowns."""

    links: Links
    fleet: Fleet
    slots: Slots
    demand: Demand
    routes: Routes
    shifted: Floats  # [group, option] q of (16) to (20)


class Work(NamedTuple):
    weight: Floats  # [slot] scratch, zero between uses
    touched: Ints  # scratch: the slots that a move changes
    change: Floats  # scratch: and by how much for each trip
    cheapest: Ints  # [period] scratch: a group's best route
    busiest: Ints  # [period] and its route with most trips
    period_cost: Floats  # [period] and the best route's cost
    claims: Ints  # [period] and how many swaps draw on the busiest route
    chain: Chain


@inline
def _weigh(
    p: Problem, work: Work, route: int, period: int, sign: float, skip: tuple[int, int], count: int
) -> int:
    """Add a route's slots to `work.touched`, without `skip` links at its start and end."""
    routes, base = p.routes, period * p.links.width
    for i in range(routes.link_start[route] + skip[0], routes.link_start[route + 1] - skip[1]):
        work.touched[count] = base + routes.link[i]
        work.weight[base + routes.link[i]] += sign
        count += 1
    for i in range(routes.lane_start[route], routes.lane_start[route + 1]):
        link = routes.lane_link[i]
        work.touched[count] = base + p.links.station[link]
        work.weight[base + p.links.station[link]] += sign * p.links.draw[link] * routes.energy_kwh[i]
        count += 1
    return count


@inline
def _shared_ends(routes: Routes, one: int, other: int) -> tuple[int, int]:
    a, a_end = signed(routes.link_start[one]), signed(routes.link_start[one + 1])
    b, b_end = signed(routes.link_start[other]), signed(routes.link_start[other + 1])
    most, start, end = min(a_end - a, b_end - b), 0, 0
    while start < most and routes.link[a + start] == routes.link[b + start]:
        start += 1
    while start + end < most and routes.link[a_end - 1 - end] == routes.link[b_end - 1 - end]:
        end += 1
    return start, end


@inline
def difference(p: Problem, work: Work, source: tuple[int, int], target: tuple[int, int]) -> int:
    """The slots that change when a trip moves between two (route, period)s, into `touched` and `change`."""
    skip = _shared_ends(p.routes, source[0], target[0]) if source[1] == target[1] else (0, 0)
    listed = _weigh(p, work, source[0], source[1], -1.0, skip, 0)
    listed, count = _weigh(p, work, target[0], target[1], 1.0, skip, listed), 0
    for i in range(listed):
        slot = work.touched[i]
        weight, work.weight[slot] = work.weight[slot], 0.0
        if weight != 0.0:
            work.touched[count], work.change[count] = slot, weight
            count += 1
    return count


@inline
def move(
    p: Problem, work: Work, source: tuple[int, int], target: tuple[int, int], extra: float, most: float
) -> tuple[float, float]:
    """Move up to `most` trips between two (route, period)s. `extra` is a further saving for each trip.

    Returns the trips moved, and the saving of the first of them.
    """
    slots, routes, count, curvature = p.slots, p.routes, difference(p, work, source, target), 0.0
    saving = fixed = extra + routes.own_cost[source[0]] - routes.own_cost[target[0]]
    for i in range(count):
        saving -= work.change[i] * slots.cost[work.touched[i]]
        curvature += work.change[i] ** 2 * slots.slope[work.touched[i]]
    if saving <= 0.0:
        return 0.0, 0.0
    trips, applied = saving / curvature if saving < most * curvature else most, 0.0
    for _ in range(HALVINGS):
        after = fixed
        for i in range(count):
            add_flow(slots, work.touched[i], (trips - applied) * work.change[i])
            after -= work.change[i] * slots.cost[work.touched[i]]
        applied, trips = trips, 0.5 * trips
        if after >= -OVERSHOOT * saving or applied < DUST * most:
            break
    routes.flow[source[0]] -= applied
    routes.flow[target[0]] += applied
    return applied, saving


@inline
def _balance_routes(p: Problem, work: Work, group: int, period: int, shifts: bool) -> float:
    routes, cell = p.routes, group * p.demand.periods + period
    first, end = signed(routes.cell_start[cell]), signed(routes.cell_start[cell + 1])
    excess, best, least = 0.0, first, np.inf
    for route in range(first, end):
        if p.fleet.rule < FILL and routes.lane_start[route] < routes.lane_start[route + 1]:
            excess += replan(
                p.links, p.fleet, p.slots, routes, route, group % p.demand.kinds, period, work.chain
            )
        if shifts or end - first > 1:
            cost = route_cost(p.links, p.slots, routes, route, period)
            if cost < least:
                best, least = route, cost
    busiest = best
    for route in range(first, end):
        trips = routes.flow[route]
        if route != best and trips > 0.0:
            excess += trips * move(p, work, (route, period), (best, period), 0.0, trips)[1]
            if routes.flow[route] > routes.flow[busiest]:
                busiest = route
    work.cheapest[period], work.busiest[period], work.period_cost[period] = best, busiest, least
    return excess


@inline
def _balance_periods(p: Problem, work: Work, group: int, planned_period: int) -> float:
    """Move trips that were planned for one period from their dearest period to their cheapest."""
    demand, shifted = p.demand, p.shifted[group]
    planned, shift_cost = demand.planned[group, planned_period], demand.shift_cost[group % demand.kinds]
    source, target, dearest, cheapest = -1, -1, -np.inf, np.inf
    for option in range(demand.option_start[planned_period], demand.option_start[planned_period + 1]):
        cost = work.period_cost[demand.option_period[option]] + shift_cost[option]
        if cost > dearest and shifted[option] > planned * (demand.least_share[option] + DUST):
            source, dearest = option, cost
        if cost < cheapest and shifted[option] < planned * (demand.most_share[option] - DUST):
            target, cheapest = option, cost
    if dearest <= cheapest:
        return 0.0
    left, entered = demand.option_period[source], demand.option_period[target]
    room = min(
        shifted[source] - planned * demand.least_share[source],
        planned * demand.most_share[target] - shifted[target],
    )
    route, extra = work.busiest[left], shift_cost[source] - shift_cost[target]
    most = min(room, p.routes.flow[route])
    trips, saving = move(p, work, (route, left), (work.cheapest[entered], entered), extra, most)
    shifted[source] -= trips
    shifted[target] += trips
    for period in (left, entered):
        work.period_cost[period] = route_cost(p.links, p.slots, p.routes, work.cheapest[period], period)
    return room * saving


@kernel
def sweep(p: Problem, work: Work, groups: Ints) -> float:
    """One pass over the groups' plans, routes and periods. Returns about what their drivers stood to save."""
    shifts, excess = len(p.demand.option_period) > p.demand.periods, 0.0
    for group in groups:
        for period in range(p.demand.periods):
            excess += _balance_routes(p, work, group, period, shifts)
        for period in range(p.demand.periods if shifts else 0):
            if p.demand.planned[group, period] > 0.0:
                excess += _balance_periods(p, work, group, period)
    return excess
