"""Additive lower bounds on route cost, and shortest paths under them: (41), (42), and (32) without the battery.

Bound 0 drops the battery limits. That is enough for `welfare`. But where the route's cost holds the payment
alone, a battery that gets full pays less than bound 0 says. Such an EV has bought its headroom and all that it
used up to the last lane where it was full. Bound 1 prices a route so up to the end of any one lane, at the lowest
price of all, and as bound 0 from there on. A route costs at least the lower of the two.
"""

from typing import NamedTuple

import numpy as np

from gridlane_shared.wire import Floats
from gridlane_tso.kernels.arrays import FILL, PUBLISHED, Flags, Fleet, Graph, Indices, Ints, Links, Slots
from gridlane_tso.kernels.jit import inline, kernel, step
from gridlane_tso.kernels.plans import lane_price, lane_utility

CYCLE_MARGIN = 1e-9  # a cycle that only just sums to zero counts as negative: rounding could make it so


class Bounds(NamedTuple):
    """For one class. A bound is its offset plus the costs of a route's arcs."""

    arc_cost: Floats  # [period, bound, arc]
    offset: Floats  # [period, bound]; infinite for a bound that is not needed
    cyclic: Flags  # [period] some cycle is negative, so only simple routes may be searched
    room_value: Floats  # [period] the most that a kWh of spare battery can be worth
    arc_kwh: Floats  # [arc] consumption
    wanted_kwh: Floats  # [period, arc] the energy that bound 0 counts on, where it is the best by utility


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
def _lift_negative_cycles(graph: Graph, cost: Floats, scratch: Floats) -> float:
    """If a cycle is negative, raise the arcs out of each state until none is. Returns the sum of the raises.

    A simple route leaves each state at most once, so it gains at most that sum.
    """
    for state in range(len(scratch)):
        scratch[state] = 0.0
    for _ in range(len(scratch) + 1):  # Bellman-Ford
        changed = False
        for arc in range(len(cost)):
            reach = scratch[graph.head[arc]] + cost[arc] - CYCLE_MARGIN * abs(cost[arc])
            if reach < scratch[graph.tail[arc]]:
                scratch[graph.tail[arc]], changed = reach, True
        if not changed:
            return 0.0
    lifted = 0.0
    for state in range(len(scratch)):
        lift = 0.0
        for i in range(graph.out_start[state], graph.out_start[state + 1]):
            lift = max(lift, -cost[graph.out_arc[i]])
        for i in range(graph.out_start[state], graph.out_start[state + 1]):
            cost[graph.out_arc[i]] += lift
        lifted += lift
    return lifted


@kernel
def set_bounds(
    links: Links, fleet: Fleet, slots: Slots, graph: Graph, kind: int, bounds: Bounds, scratch: Floats
) -> None:
    stops = len(graph.through) > graph.nodes
    charges = False
    for link in graph.link:
        charges = charges or (kind > 0 and links.max_kwh[link] > 0.0)
    may_save = charges and (fleet.rule == PUBLISHED or (fleet.rule == FILL and stops))
    headroom = fleet.full_kwh[kind] - fleet.start_kwh[kind]
    for period in range(len(bounds.cyclic)):
        cheapest, cheapest_frozen = np.inf, np.inf
        for link in graph.link:
            if links.max_kwh[link] > 0.0:
                cheapest = min(cheapest, lane_price(links, slots.cost, link, period))
                cheapest_frozen = min(cheapest_frozen, lane_price(links, slots.multiplier, link, period))
        least_price = max(cheapest_frozen, 0.0)
        bounds.room_value[period] = max(fleet.omega[kind] - cheapest, 0.0) if fleet.rule < FILL else 0.0
        for arc in range(len(graph.link)):
            link = graph.link[arc]
            free = filled = slots.cost[period * links.width + link]
            bounds.arc_kwh[arc] = fleet.kwh_per_km[kind] * links.length_km[link]
            filled += least_price * bounds.arc_kwh[arc] if may_save else 0.0
            max_kwh = links.max_kwh[link]
            if kind > 0 and max_kwh > 0.0:
                price = lane_price(links, slots.cost, link, period)
                energy, utility = _free_energy(fleet, kind, max_kwh, price)
                free += price * energy - utility
                bounds.wanted_kwh[period, arc] = energy if fleet.rule < FILL else 0.0
                frozen_price = lane_price(links, slots.multiplier, link, period)
                energy, utility = _free_energy(fleet, kind, max_kwh, frozen_price)
                free += utility if fleet.rule == PUBLISHED else 0.0
                filled += max_kwh * (min(frozen_price, 0.0) + min(price - frozen_price, 0.0))
            bounds.arc_cost[period, 0, arc], bounds.arc_cost[period, 1, arc] = free, filled
        bounds.offset[period, 0] = 0.0
        bounds.offset[period, 1] = least_price * headroom if may_save else np.inf
        bounds.cyclic[period] = False
        for bound in range(2):
            if bounds.offset[period, bound] < np.inf:
                lifted = _lift_negative_cycles(graph, bounds.arc_cost[period, bound], scratch)
                bounds.offset[period, bound] -= lifted
                bounds.offset[period, 1] -= lifted if bound == 0 else 0.0  # bound 1 ends as bound 0
                bounds.cyclic[period] |= lifted > 0.0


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
def shortest_by_a_lane(
    links: Links, graph: Graph, cost: Floats, destination: int, direct: Floats, to_go: Floats, queue: Queue
) -> None:
    """Shortest paths at `cost` up to the end of some lane, and by the distances `direct` from there."""
    for state in range(len(to_go)):
        to_go[state] = np.inf
    for arc in range(len(cost)):
        head = graph.head[arc]
        if links.max_kwh[graph.link[arc]] > 0.0 and (
            graph.through[head] or head % graph.nodes == destination
        ):
            to_go[graph.tail[arc]] = min(to_go[graph.tail[arc]], cost[arc] + direct[head])
    settle(graph, cost, -1, to_go, queue)
