"""Road times, station prices and route costs at the present flows."""

from gridlane_shared.wire import Floats
from gridlane_tso.kernels.arrays import Links, Routes, Slots
from gridlane_tso.kernels.jit import inline, kernel

LEAST_LOAD = 1e-9  # of capacity. Slopes are taken no lower: with a power below 1 they are infinite at 0


@inline
def cost_at(slots: Slots, slot: int, flow: float) -> tuple[float, float]:
    """(1) and its slope."""
    load, power, scale = max(flow, 0.0) * slots.per_capacity[slot], slots.power[slot], slots.scale[slot]
    if power == 4.0:
        unit = scale * load * load * load
    elif power == 1.0:
        unit = scale
    elif load >= LEAST_LOAD:
        unit = scale * load ** (power - 1.0)
    else:
        unit = scale * LEAST_LOAD ** (power - 1.0)
    return slots.fixed[slot] + unit * load, power * unit * slots.per_capacity[slot]


@inline
def add_flow(slots: Slots, slot: int, amount: float) -> None:
    slots.flow[slot] += amount
    slots.cost[slot], slots.slope[slot] = cost_at(slots, slot, slots.flow[slot])


@inline
def route_cost(links: Links, slots: Slots, routes: Routes, route: int, period: int) -> float:
    """(4) or (5) at the route's stored plan, with the utility terms of the formulation."""
    cost = slots.cost[period * links.width :]
    total = routes.own_cost[route]
    for i in range(routes.link_start[route], routes.link_start[route + 1]):
        total += cost[routes.link[i]]
    for i in range(routes.lane_start[route], routes.lane_start[route + 1]):
        link = routes.lane_link[i]
        total += cost[links.station[link]] * links.draw[link] * routes.energy_kwh[i]
    return total


@inline
def spread(links: Links, routes: Routes, route: int, period: int, trips: float, onto: Floats) -> None:
    """Add `trips` on a route to the slots of `onto`: (10) to (12) and (75)."""
    flow = onto[period * links.width :]
    for i in range(routes.link_start[route], routes.link_start[route + 1]):
        flow[routes.link[i]] += trips
    for i in range(routes.lane_start[route], routes.lane_start[route + 1]):
        link = routes.lane_link[i]
        flow[links.station[link]] += trips * links.draw[link] * routes.energy_kwh[i]


@kernel
def load_network(links: Links, slots: Slots, routes: Routes) -> None:
    """Flows and costs afresh from the routes, which also clears the rounding that moves leave behind."""
    periods = len(slots.flow) // links.width
    for slot in range(len(slots.flow)):
        slots.flow[slot] = 0.0
    for cell in range(len(routes.cell_start) - 1):
        for route in range(routes.cell_start[cell], routes.cell_start[cell + 1]):
            if routes.flow[route] > 0.0:
                spread(links, routes, route, cell % periods, routes.flow[route], slots.flow)
    for slot in range(len(slots.flow)):
        add_flow(slots, slot, 0.0)
