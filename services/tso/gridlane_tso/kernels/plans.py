"""The best energy plan on a fixed route: (30) to (32) under (34) to (40), solved exactly."""

import numpy as np

from gridlane_shared.wire import Floats
from gridlane_tso.kernels.arrays import (
    ENERGY_TOLERANCE_KWH,
    FILL,
    PUBLISHED,
    Chain,
    Fleet,
    Indices,
    Links,
    Routes,
    Slots,
)
from gridlane_tso.kernels.costs import add_flow
from gridlane_tso.kernels.jit import inline, kernel, signed, step


@inline
def lane_price(links: Links, prices: Floats, link: int, period: int) -> float:
    """What a kWh into the battery costs a driver, with the time at the plug."""
    return prices[period * links.width + links.station[link]] * links.draw[link] + links.plug_cost[link]


@inline
def lane_utility(omega: float, max_kwh: float, energy_kwh: float) -> float:
    """One term of (30)."""
    return omega * energy_kwh * (1.0 - 0.5 * energy_kwh / max_kwh)


@step
def build_chain(links: Links, fleet: Fleet, kind: int, path: Indices, chain: Chain) -> int:
    """Turn a path's SOC limits into bounds on cumulative energy. Returns its lanes, or -1 if it is barred."""
    lanes, used, most_taken = 0, 0.0, 0.0
    start = fleet.start_kwh[kind]
    for i in range(len(path)):
        link = path[i]
        if link >= links.roads:
            for earlier in range(lanes):
                if chain.link[earlier] == link:
                    return -1
            if kind == 0:
                return -1
        used += fleet.kwh_per_km[kind] * links.length_km[link]
        if kind > 0 and links.max_kwh[link] > 0.0:
            chain.link[lanes] = link
            chain.most_kwh[lanes] = fleet.full_kwh[kind] - start + used
            most_taken = min(most_taken + links.max_kwh[link], chain.most_kwh[lanes])
            lanes += 1
        least = (fleet.end_kwh[kind] if i == len(path) - 1 else fleet.floor_kwh[kind]) - start + used
        if least > most_taken + ENERGY_TOLERANCE_KWH:
            return -1
        if lanes:
            chain.least_kwh[lanes - 1] = min(least, most_taken)
    return lanes


@inline
def _energy_at(chain: Chain, lane: int, shadow: float) -> float:
    free = (shadow - chain.gradient[lane]) / chain.curvature[lane]
    return min(max(free, chain.low[lane]), chain.high[lane])


@step
def _shadow_price(chain: Chain, lanes: int, total_kwh: float) -> float:
    """The common price shift at which the first `lanes` lanes give `total_kwh`: a piecewise linear root."""
    below, below_kwh, above, above_kwh = -np.inf, 0.0, np.inf, 0.0
    for corner in range(2 * lanes):
        lane = corner // 2
        edge = chain.high[lane] if corner % 2 else chain.low[lane]
        shadow = chain.gradient[lane] + chain.curvature[lane] * edge
        if below < shadow < above:
            given = 0.0
            for other in range(lanes):
                given += _energy_at(chain, other, shadow)
            if given <= total_kwh:
                below, below_kwh = shadow, given
            else:
                above, above_kwh = shadow, given
    if below == -np.inf:
        return above
    if above == np.inf:
        return below
    return below + (above - below) * (total_kwh - below_kwh) / (above_kwh - below_kwh)


@step
def solve_chain(links: Links, chain: Chain, lanes: int) -> None:
    """The exact optimum, into `chain.energy_kwh`.

    The optimum on the first k lanes rises in every lane with their total. So a bound on that total can be
    replaced by bounds on each lane: the optimum at the bound. After the last lane only such boxes remain.
    """
    taken, within = 0.0, True
    for lane in range(lanes):
        chain.low[lane], chain.high[lane] = 0.0, links.max_kwh[chain.link[lane]]
        chain.energy_kwh[lane] = _energy_at(chain, lane, 0.0)
        taken += chain.energy_kwh[lane]
        within = within and chain.least_kwh[lane] <= taken <= chain.most_kwh[lane]
    if within:
        return
    low_kwh, high_kwh = 0.0, 0.0
    for last in range(lanes):
        high_kwh += chain.high[last]
        if low_kwh < chain.least_kwh[last]:
            low_kwh = chain.least_kwh[last]
            shadow = _shadow_price(chain, last + 1, low_kwh)
            for lane in range(last + 1):
                chain.low[lane] = _energy_at(chain, lane, shadow)
        if high_kwh > chain.most_kwh[last]:
            high_kwh = chain.most_kwh[last]
            shadow = _shadow_price(chain, last + 1, high_kwh)
            for lane in range(last + 1):
                chain.high[lane] = _energy_at(chain, lane, shadow)
    for lane in range(lanes):
        chain.energy_kwh[lane] = _energy_at(chain, lane, 0.0)


@step
def plan(
    links: Links, fleet: Fleet, kind: int, period: int, prices: Floats, chain: Chain, lanes: int
) -> float:
    """One driver's plan at `prices`, into `chain.energy_kwh`. Returns the utility that counts."""
    if fleet.rule >= FILL:
        taken = 0.0
        for lane in range(lanes):
            room = max(chain.most_kwh[lane] - taken, 0.0)
            chain.energy_kwh[lane] = min(links.max_kwh[chain.link[lane]], room)
            taken += chain.energy_kwh[lane]
        return 0.0
    omega, utility = fleet.omega[kind], 0.0
    for lane in range(lanes):
        chain.curvature[lane] = omega / links.max_kwh[chain.link[lane]]
        chain.gradient[lane] = lane_price(links, prices, chain.link[lane], period) - omega
    solve_chain(links, chain, lanes)
    for lane in range(lanes):
        utility += lane_utility(omega, links.max_kwh[chain.link[lane]], chain.energy_kwh[lane])
    return utility


@inline
def frozen_utility(
    links: Links, fleet: Fleet, slots: Slots, kind: int, period: int, chain: Chain, lanes: int
) -> float:
    """The extra route cost of `published`: the utility of the best plan at the incoming multiplier."""
    if fleet.rule != PUBLISHED:
        return 0.0
    return plan(links, fleet, kind, period, slots.multiplier, chain, lanes)


@step
def price_path(
    links: Links, fleet: Fleet, slots: Slots, kind: int, period: int, path: Indices, chain: Chain
) -> float:
    """The exact cost that the formulation balances, or infinity if the battery bars the path."""
    total = 0.0
    for link in path:
        total += slots.cost[period * links.width + link]
    lanes = build_chain(links, fleet, kind, path, chain) if kind else 0
    if lanes < 0:
        return np.inf
    if lanes:
        total += frozen_utility(links, fleet, slots, kind, period, chain, lanes)
        total -= plan(links, fleet, kind, period, slots.cost, chain, lanes)
        for lane in range(lanes):
            total += lane_price(links, slots.cost, chain.link[lane], period) * chain.energy_kwh[lane]
    return total


@inline
def _stored_chain(routes: Routes, route: int, chain: Chain) -> int:
    first = routes.lane_start[route]
    lanes = signed(routes.lane_start[route + 1]) - first
    for lane in range(lanes):
        chain.link[lane] = routes.lane_link[first + lane]
        chain.least_kwh[lane] = routes.least_kwh[first + lane]
        chain.most_kwh[lane] = routes.most_kwh[first + lane]
    return lanes


@step
def replan(
    links: Links, fleet: Fleet, slots: Slots, routes: Routes, route: int, kind: int, period: int, chain: Chain
) -> float:
    """The best plan for all of a route's drivers together, given how their load moves the price.

    Returns the cost that it saves.
    """
    lanes, first = _stored_chain(routes, route, chain), routes.lane_start[route]
    trips, omega = routes.flow[route], fleet.omega[kind]
    for lane in range(lanes):
        link = chain.link[lane]
        sharing = 0  # lanes of this route on the same station; counting them bounds the cross terms
        for other in range(lanes):
            sharing += links.station[chain.link[other]] == links.station[link]
        slope = slots.slope[period * links.width + links.station[link]]
        stiffness = trips * slope * sharing * links.draw[link] ** 2
        chain.curvature[lane] = omega / links.max_kwh[link] + stiffness
        price = lane_price(links, slots.cost, link, period)
        chain.gradient[lane] = price - omega - stiffness * routes.energy_kwh[first + lane]
    solve_chain(links, chain, lanes)
    own_cost, saved = routes.frozen[route], 0.0
    for lane in range(lanes):
        link, energy = chain.link[lane], chain.energy_kwh[lane]
        change = energy - routes.energy_kwh[first + lane]
        add_flow(slots, period * links.width + links.station[link], trips * links.draw[link] * change)
        routes.energy_kwh[first + lane] = energy
        own_cost += links.plug_cost[link] * energy - lane_utility(omega, links.max_kwh[link], energy)
        saved += 0.5 * trips * chain.curvature[lane] * change * change
    routes.own_cost[route] = own_cost
    return saved


@kernel
def refreeze(links: Links, fleet: Fleet, slots: Slots, routes: Routes, chain: Chain) -> None:
    """Bring every route's frozen utility to the new multiplier."""
    periods, kinds = len(slots.flow) // links.width, len(fleet.omega)
    for cell in range(len(routes.cell_start) - 1):
        for route in range(signed(routes.cell_start[cell]), routes.cell_start[cell + 1]):
            lanes = _stored_chain(routes, route, chain)
            if lanes:
                kind = cell // periods % kinds
                frozen = frozen_utility(links, fleet, slots, kind, cell % periods, chain, lanes)
                routes.own_cost[route] += frozen - routes.frozen[route]
                routes.frozen[route] = frozen
