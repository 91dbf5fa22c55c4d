"""Step 4 of Algorithm 1: rebuild the path sets with the new routes and without the long unused."""

from gridlane_tso.kernels.arrays import Chain, Demand, Fleet, Indices, Links, Routes, Slots
from gridlane_tso.kernels.jit import inline, kernel, signed
from gridlane_tso.kernels.plans import build_chain, frozen_utility, plan
from gridlane_tso.kernels.pricing import Found

HASH_FACTOR = 0x5851F42D4C957F2D  # any odd constant with well-mixed bits


@inline
def _append_links(new: Routes, route: int, path: Indices) -> None:
    at = new.link_start[route]
    for i in range(len(path)):
        new.link[at + i] = path[i]
    new.link_start[route + 1] = at + len(path)


@inline
def _copy(old: Routes, source: int, new: Routes, route: int) -> None:
    _append_links(new, route, old.link[old.link_start[source] : old.link_start[source + 1]])
    at = signed(new.lane_start[route])
    for i in range(old.lane_start[source], old.lane_start[source + 1]):
        new.lane_link[at], new.energy_kwh[at] = old.lane_link[i], old.energy_kwh[i]
        new.least_kwh[at], new.most_kwh[at] = old.least_kwh[i], old.most_kwh[i]
        at += 1
    new.lane_start[route + 1] = at
    new.flow[route], new.own_cost[route] = old.flow[source], old.own_cost[source]
    new.frozen[route], new.key[route] = old.frozen[source], old.key[source]
    new.idle[route] = 0 if old.flow[source] > 0.0 else old.idle[source] + 1


@inline
def _admit(
    links: Links, fleet: Fleet, slots: Slots, kind: int, period: int, path: Indices,
    new: Routes, route: int, chain: Chain,
) -> bool:  # fmt: skip
    """Store a path with its best plan and no flow, unless this class cannot drive it."""
    lanes = build_chain(links, fleet, kind, path, chain)
    if lanes < 0:
        return False
    _append_links(new, route, path)
    new.frozen[route] = frozen_utility(links, fleet, slots, kind, period, chain, lanes)
    new.own_cost[route] = new.frozen[route] - plan(links, fleet, kind, period, slots.cost, chain, lanes)
    at = new.lane_start[route]
    for lane in range(lanes):
        new.lane_link[at + lane], new.energy_kwh[at + lane] = chain.link[lane], chain.energy_kwh[lane]
        new.least_kwh[at + lane], new.most_kwh[at + lane] = chain.least_kwh[lane], chain.most_kwh[lane]
        new.own_cost[route] += links.plug_cost[chain.link[lane]] * chain.energy_kwh[lane]
    new.lane_start[route + 1] = at + lanes
    new.flow[route], new.idle[route] = 0.0, 0
    return True


@kernel
def merge_routes(
    links: Links, fleet: Fleet, slots: Slots, demand: Demand, old: Routes, found: Found, patience: int,
    new: Routes, chain: Chain,
) -> None:  # fmt: skip
    """Fill `new` from `old` and `found`, which is sorted by cell.

    A route leaves after `patience` searches without a trip, except in a cell with no trips at all: those
    that shift there later need a route to start on.
    """
    route, offer = 0, 0
    new.cell_start[0] = new.link_start[0] = new.lane_start[0] = 0
    for cell in range(len(old.cell_start) - 1):
        first, trips = route, 0.0
        for source in range(old.cell_start[cell], old.cell_start[cell + 1]):
            trips += old.flow[source]
        for source in range(old.cell_start[cell], old.cell_start[cell + 1]):
            if old.flow[source] > 0.0 or old.idle[source] < patience or trips == 0.0:
                _copy(old, source, new, route)
                route += 1
        while offer < len(found.cell) and found.cell[offer] == cell:
            path = found.link[found.start[offer] : found.start[offer] + found.length[offer]]
            offer, key, known = offer + 1, 0, False
            for link in path:
                key = (key ^ (key >> 31) ^ (link + 1)) * HASH_FACTOR
            for other in range(first, route):
                known = known or new.key[other] == key
            kind, period = cell // demand.periods % demand.kinds, cell % demand.periods
            if not known and _admit(links, fleet, slots, kind, period, path, new, route, chain):
                new.key[route] = key
                route += 1
        new.cell_start[cell + 1] = route
