"""Additive lower bounds on route cost, and shortest paths under them: (41), (42), and (32) with no battery.

Bound 0 drops the battery limits. That is enough for `welfare`. But where the route's cost holds the payment
alone, a battery that gets full pays less than bound 0 says. Such an EV has bought its headroom, and all that
it used up to the last lane where it was full. Bound 1 prices a route so up to the end of any one lane, at one
common price, and as bound 0 from there on. A route costs at least the lower of the two.

Bound 0 also misses the energy that an EV must buy against its will. `Reach` says how much of that road lanes
could spare it, and `forced_cost` prices the rest at a plug.
"""

from typing import NamedTuple

import numpy as np

from gridlane_shared.wire import Floats
from gridlane_tso.kernels.arrays import FILL, PUBLISHED, Flags, Fleet, Graph, Indices, Ints, Links, Slots
from gridlane_tso.kernels.jit import inline, kernel, signed, step
from gridlane_tso.kernels.plans import lane_price, lane_utility

CYCLE_MARGIN = 1e-9  # a cycle that only just sums to zero counts as negative: rounding could make it so
CYCLE_CLEARANCE = 1e-4  # of the raised arc: how far above zero a raised cycle ends
MOST_CYCLES = 16
MOST_GAINING_CYCLES = 64  # these are lifted only once, not at every search


class Reach(NamedTuple):
    """For one class: the most that road lanes can do for its battery, whatever they cost."""

    net_kwh: Floats  # [arc] consumption less a road lane's L, raised so that no cycle gains
    tour_kwh: float  # the sum of those raises: a route may have gained this more between two stops
    gain_kwh: float  # the most that any stretch between two stops gains
    plug_kwh: float  # the largest L of a charger


class Bounds(NamedTuple):
    """For one class. A bound is its offset plus the costs of a route's arcs."""

    arc_cost: Floats  # [period, bound, arc]
    offset: Floats  # [period, bound]; infinite for a bound that is not needed
    cyclic: Flags  # [period] many cycles are negative, so only simple routes may be searched
    room_value: Floats  # [period] the most that a kWh of spare battery can be worth
    arc_kwh: Floats  # [arc] consumption
    wanted_kwh: Floats  # [period, arc] the energy that bound 0 counts on, where it is the best by utility
    cramped_cost: Floats  # [period, arc] bound 0, with what a first stop forgoes for want of room
    room_slope: Floats  # [period] what each kWh used before it gives back; 0 where that bound is not used
    reach: Reach


class Queue(NamedTuple):
    """Scratch for `settle`."""

    ring: Indices  # [state + 1]
    waiting: Flags  # [state]
    next_arc: Ints  # [state] on the shortest path; -1 at its end


@inline
def _free_energy(fleet: Fleet, kind: int, max_kwh: float, price: float) -> tuple[float, float]:
    """The energy and counted utility on a lane where no SOC limit is active."""
    if fleet.rule >= FILL:
        return max_kwh, 0.0
    energy = max_kwh * min(max(1.0 - price / fleet.omega[kind], 0.0), 1.0)
    return energy, lane_utility(fleet.omega[kind], max_kwh, energy)


@step
def _negative_cycle(graph: Graph, cost: Floats, to_go: Floats, next_arc: Ints) -> int:
    """Bellman-Ford. Returns a state on a negative cycle, which `next_arc` leads round; -1 for none."""
    for state in range(len(to_go)):
        to_go[state], next_arc[state] = 0.0, -1
    while True:
        last = -1
        for arc in range(len(cost)):
            reach = to_go[graph.head[arc]] + cost[arc] - CYCLE_MARGIN * abs(cost[arc])
            if reach < to_go[graph.tail[arc]]:
                last = signed(graph.tail[arc])
                to_go[last], next_arc[last] = reach, arc
        if last < 0:
            return -1
        for _ in range(len(to_go)):  # a chain of arcs this long has come round
            last = signed(graph.head[next_arc[last]]) if next_arc[last] >= 0 else -1
            if last < 0:
                break
        if last >= 0:
            return last


@step
def _lift_negative_cycles(
    graph: Graph, cost: Floats, to_go: Floats, next_arc: Ints, most: int
) -> tuple[float, bool]:
    """Raise arcs until no cycle is negative. Returns the most that a route gains, and whether they were many.

    A few cycles are each raised at their cheapest lane, which a route takes once at most. If there are many,
    the arcs out of each state are raised alike, and a simple route leaves each state once at most.
    """
    lifted = 0.0
    for _ in range(most):
        start = _negative_cycle(graph, cost, to_go, next_arc)
        if start < 0:
            return lifted, False
        arc = cheapest = next_arc[start]
        total = cost[arc]
        while graph.head[arc] != start:
            arc = next_arc[graph.head[arc]]
            cheapest, total = arc if cost[arc] < cost[cheapest] else cheapest, total + cost[arc]
        lift = min(-cost[cheapest], -total - CYCLE_CLEARANCE * cost[cheapest])
        cost[cheapest], lifted = cost[cheapest] + lift, lifted + lift
    for state in range(len(to_go)):
        lift = 0.0
        for i in range(graph.out_start[state], graph.out_start[state + 1]):
            lift = max(lift, -cost[graph.out_arc[i]])
        for i in range(graph.out_start[state], graph.out_start[state + 1]):
            cost[graph.out_arc[i]] += lift
        lifted += lift
    return lifted, True


@kernel
def lift_gains(graph: Graph, net_kwh: Floats, to_go: Floats, next_arc: Ints) -> tuple[float, float]:
    """Raise `net_kwh`, on a graph of one layer. Returns `tour_kwh` and `gain_kwh` of `Reach`."""
    tour_kwh = _lift_negative_cycles(graph, net_kwh, to_go, next_arc, signed(MOST_GAINING_CYCLES))[0]
    _negative_cycle(graph, net_kwh, to_go, next_arc)  # finds none, and leaves the best walk from each state
    best = 0.0
    for kwh in to_go:
        best = min(best, kwh)
    return tour_kwh, tour_kwh - best


@inline
def forced_cost(
    links: Links, fleet: Fleet, slots: Slots, kind: int, period: int, plug: int, kwh: float, alone: bool
) -> float:
    """What bound 0 misses if the EV must take `kwh` at this plug. `alone`: the route has no other stop."""
    max_kwh, price = links.max_kwh[plug], lane_price(links, slots.cost, plug, period)
    kwh = min(kwh, max_kwh)
    utility, missed = lane_utility(fleet.omega[kind], max_kwh, kwh), 0.0
    free_kwh, free_utility = _free_energy(fleet, kind, max_kwh, price)
    if kwh > free_kwh:
        missed = price * (kwh - free_kwh) - (utility - free_utility)
    if alone and fleet.rule == PUBLISHED:  # the frozen plan is forced too
        frozen_price = lane_price(links, slots.multiplier, plug, period)
        missed += max(utility - _free_energy(fleet, kind, max_kwh, frozen_price)[1], 0.0)
    return missed


@inline
def _cheapest(links: Links, prices: Floats, graph: Graph, period: int, first_link: int) -> float:
    least = np.inf
    for link in graph.link:
        if links.max_kwh[link] > 0.0 and link >= first_link:
            least = min(least, lane_price(links, prices, link, period))
    return least


@step
def _price_arcs(
    links: Links,
    fleet: Fleet,
    slots: Slots,
    graph: Graph,
    kind: int,
    period: int,
    common: float,
    bounds: Bounds,
) -> None:
    """Any `common` price gives a valid bound 1, since a cheaper lane is credited with the difference."""
    for arc in range(len(graph.link)):
        link = graph.link[arc]
        bounds.arc_kwh[arc] = fleet.kwh_per_km[kind] * links.length_km[link]
        free, max_kwh = slots.cost[period * links.width + link], links.max_kwh[link]
        filled = free + common * bounds.arc_kwh[arc]
        if kind > 0 and max_kwh > 0.0:
            price = lane_price(links, slots.cost, link, period)
            frozen_price = lane_price(links, slots.multiplier, link, period)
            energy, utility = _free_energy(fleet, kind, max_kwh, price)
            free += price * energy - utility
            free += _free_energy(fleet, kind, max_kwh, frozen_price)[1] if fleet.rule == PUBLISHED else 0.0
            filled += max_kwh * (min(frozen_price - common, 0.0) + min(price - frozen_price, 0.0))
            bounds.wanted_kwh[period, arc] = energy if fleet.rule < FILL else 0.0
        bounds.arc_cost[period, 0, arc], bounds.arc_cost[period, 1, arc] = free, filled


@step
def _price_first_stops(
    links: Links, fleet: Fleet, graph: Graph, kind: int, period: int, bounds: Bounds
) -> None:
    """A full battery forgoes ω/2L·(wanted − room)², which is at least its tangent at the origin's room."""
    cost, headroom, slope = bounds.cramped_cost[period], fleet.full_kwh[kind] - fleet.start_kwh[kind], 0.0
    for arc in range(len(cost)):
        cost[arc], link = bounds.arc_cost[period, 0, arc], graph.link[arc]
        no_room = bounds.wanted_kwh[period, arc] - headroom
        if link >= links.roads and graph.tail[arc] < graph.nodes and no_room > 0.0:
            cost[arc] += 0.5 * fleet.omega[kind] / links.max_kwh[link] * no_room**2
            slope = max(slope, fleet.omega[kind] / links.max_kwh[link] * no_room)
    for arc in range(len(cost)):
        cost[arc] -= slope * bounds.arc_kwh[arc] * (graph.head[arc] < graph.nodes)
    bounds.room_slope[period] = slope


@kernel
def set_bounds(
    links: Links,
    fleet: Fleet,
    slots: Slots,
    graph: Graph,
    kind: int,
    bounds: Bounds,
    to_go: Floats,
    next_arc: Ints,
) -> None:
    for period in range(len(bounds.cyclic)):
        cheapest = _cheapest(links, slots.cost, graph, period, 0) if kind else np.inf
        bounds.room_value[period] = max(fleet.omega[kind] - cheapest, 0.0) if fleet.rule < FILL else 0.0
        at_plug = _cheapest(links, slots.multiplier, graph, period, links.roads)
        may_save = cheapest < np.inf and (
            fleet.rule == PUBLISHED or (fleet.rule == FILL and at_plug < np.inf)
        )
        # Batteries get full at plugs, so their price serves best, unless it makes cycles negative.
        lowest = max(_cheapest(links, slots.multiplier, graph, period, 0), 0.0) if may_save else 0.0
        premium = max(at_plug - lowest, 0.0) if may_save and at_plug < np.inf else 0.0
        for share in (1.0, 0.5, 0.2, 0.0):
            common = lowest + share * premium
            _price_arcs(links, fleet, slots, graph, kind, period, common, bounds)
            if premium == 0.0 or _negative_cycle(graph, bounds.arc_cost[period, 1], to_go, next_arc) < 0:
                break
        lifted, many = _lift_negative_cycles(
            graph, bounds.arc_cost[period, 0], to_go, next_arc, signed(MOST_CYCLES)
        )
        bounds.offset[period, 0], bounds.offset[period, 1], bounds.cyclic[period] = -lifted, np.inf, many
        _price_first_stops(links, fleet, graph, kind, period, bounds)
        if (
            bounds.room_slope[period]
            and _negative_cycle(graph, bounds.cramped_cost[period], to_go, next_arc) >= 0
        ):
            bounds.room_slope[period] = 0.0
        if may_save:
            more, many = _lift_negative_cycles(
                graph, bounds.arc_cost[period, 1], to_go, next_arc, signed(MOST_CYCLES)
            )
            bounds.offset[period, 1] = common * (fleet.full_kwh[kind] - fleet.start_kwh[kind]) - lifted - more
            bounds.cyclic[period] |= many


@step
def settle(graph: Graph, cost: Floats, destination: int, to_go: Floats, queue: Queue) -> None:
    """Shortest paths to the states where `to_go` is finite. Label-correcting, small labels first."""
    size, front, back = len(queue.ring), 0, 0
    for state in range(len(to_go)):
        queue.next_arc[state] = -1
        queue.waiting[state] = to_go[state] < np.inf and (
            graph.through[state] or state % graph.nodes == destination
        )
        if queue.waiting[state]:
            queue.ring[back] = state
            back += 1
    while front != back:
        head = queue.ring[front]
        front = front + 1 if front + 1 < size else 0
        queue.waiting[head] = False
        onward = to_go[head]
        for arc in range(graph.in_start[head], graph.in_start[head + 1]):
            tail, reach = graph.tail[arc], onward + cost[arc]
            if reach >= to_go[tail]:
                continue
            if not graph.through[tail]:
                if tail % graph.nodes != destination:
                    to_go[tail], queue.next_arc[tail] = reach, arc
                continue
            to_go[tail], queue.next_arc[tail] = reach, arc
            if not queue.waiting[tail]:
                queue.waiting[tail] = True
                if front != back and reach < to_go[queue.ring[front]]:
                    front = front - 1 if front else size - 1
                    queue.ring[front] = tail
                else:
                    queue.ring[back] = tail
                    back = back + 1 if back + 1 < size else 0


@step
def shortest_to(graph: Graph, cost: Floats, destination: int, to_go: Floats, queue: Queue) -> None:
    for state in range(len(to_go)):
        to_go[state] = np.inf
    for state in range(destination, len(to_go), graph.nodes):
        to_go[state] = 0.0
    settle(graph, cost, destination, to_go, queue)


@step
def start_at_lanes(
    links: Links, graph: Graph, cost: Floats, destination: int, among: tuple[int, int],
    onward: Floats, to_go: Floats,
) -> None:  # fmt: skip
    """The ends for `settle`: along a lane in the range `among` at `cost`, and by `onward` from there."""
    for state in range(len(to_go)):
        to_go[state] = np.inf
    for arc in range(len(cost)):
        head, link = graph.head[arc], graph.link[arc]
        is_lane = links.max_kwh[link] > 0.0 and among[0] <= link < among[1]
        if is_lane and (graph.through[head] or head % graph.nodes == destination):
            to_go[graph.tail[arc]] = min(to_go[graph.tail[arc]], cost[arc] + onward[head])


@step
def shortest_by_a_lane(
    links: Links, graph: Graph, cost: Floats, destination: int, among: tuple[int, int],
    onward: Floats, to_go: Floats, queue: Queue,
) -> None:  # fmt: skip
    start_at_lanes(links, graph, cost, destination, among, onward, to_go)
    settle(graph, cost, signed(-1), to_go, queue)
