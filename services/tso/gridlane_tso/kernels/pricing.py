"""Steps 3 and 4 of Algorithm 1: the best route of every cell, and which of them are new."""

from typing import NamedTuple

import numpy as np

from gridlane_shared.wire import Floats
from gridlane_tso.kernels.arrays import (
    FILL,
    Chain,
    Demand,
    Flags,
    Fleet,
    Graph,
    Indices,
    Ints,
    Links,
    Routes,
    Slots,
)
from gridlane_tso.kernels.bounds import (
    Bounds,
    Queue,
    forced_cost,
    settle,
    shortest_by_a_lane,
    shortest_to,
    start_at_lanes,
)
from gridlane_tso.kernels.costs import route_cost
from gridlane_tso.kernels.jit import flag, inline, kernel, signed, step
from gridlane_tso.kernels.plans import price_path
from gridlane_tso.kernels.search import (
    BY_A_CRAMPED_STOP,
    BY_A_FORCED_STOP,
    BY_A_STOP,
    Search,
    Trip,
    best_route,
    lanes_for,
)

ROUNDING = 1e-14  # relative; a route must be cheaper by more than this to count
LEAST_LABELS = 1000
# A small graph may have few routes and yet countless walks, so it first gets a short search of each.
FEW_STATES, QUICK_LABELS = 200, 4000
MOST_STRANDED = 50  # cells without any route that one call reports before it gives up


class Quotes(NamedTuple):
    """[cell] What a search found."""

    spent: Floats  # Σ flow * cost over the stored routes
    least: Floats  # the cost of the best route known
    bound: Floats  # no route costs less
    cut_off: Flags  # the search ran out of labels


class Found(NamedTuple):
    """New routes. Route i is link[start[i] : start[i] + length[i]]."""

    cell: Ints
    start: Ints
    length: Ints
    link: Indices


class Task(NamedTuple):
    kind: int
    first_pair: int
    end_pair: int
    allowance: float  # cost that each cell may leave unproven, over all its trips
    most_slack: float  # and at most this share of one trip's cost
    fuel: float  # labels for all its searches; after them each search gets LEAST_LABELS


class Scratch(NamedTuple):
    search: Search
    chain: Chain
    tree: Queue
    queue: Queue


@inline
def _quote_stored(links: Links, slots: Slots, routes: Routes, cell: int, period: int) -> tuple[float, float]:
    spent, least = 0.0, np.inf
    for route in range(signed(routes.cell_start[cell]), routes.cell_start[cell + 1]):
        cost = route_cost(links, slots, routes, route, period)
        spent, least = spent + routes.flow[route] * cost, min(least, cost)
    return spent, least


@inline
def _tree_path(graph: Graph, tree: Queue, origin: int, path: Indices) -> int:
    length, arc = 0, tree.next_arc[origin]
    while arc >= 0:
        path[length] = graph.link[arc]
        length, arc = length + 1, tree.next_arc[graph.head[arc]]
    return length


@step
def _prepare_search(
    links: Links, fleet: Fleet, graph: Graph, bounds: Bounds, trip: Trip, scratch: Scratch, first: bool
) -> None:
    """Work out the rows of `to_go` that this trip needs. The `first` to a destination also adds the stops."""
    search, queue, destination = scratch.search, scratch.queue, trip.destination
    roads, chargers = (signed(0), links.roads), (links.roads, len(links.max_kwh))
    if first:
        shortest_to(graph, bounds.arc_kwh, destination, search.kwh_to_go, queue)
        shortest_to(graph, bounds.reach.net_kwh, destination, search.net_to_go, queue)
        search.rows[0], search.rows[1] = 0, 1
        if bounds.room_slope[trip.period]:
            cost, to_go = bounds.cramped_cost[trip.period], search.to_go[0]
            shortest_by_a_lane(
                links, graph, cost, destination, chargers, to_go[0], to_go[BY_A_CRAMPED_STOP], queue
            )
    for bound in range(2 if bounds.offset[trip.period, 1] < np.inf else 1):
        cost, to_go = bounds.arc_cost[trip.period, bound], search.to_go[bound]
        if first:
            for state in range(len(graph.through) if bound else 0):  # full at the stop, or after it
                to_go[0, state] = min(search.to_go[0, 0, state], to_go[1, state])
            shortest_by_a_lane(links, graph, cost, destination, chargers, to_go[0], to_go[BY_A_STOP], queue)
        wanted = (
            fleet.full_kwh[trip.kind] if bound else fleet.end_kwh[trip.kind] + search.kwh_to_go[trip.origin]
        )
        rows = max(lanes_for(links, wanted - fleet.start_kwh[trip.kind]), 1)
        for row in range(search.rows[bound], rows):
            shortest_by_a_lane(links, graph, cost, destination, roads, to_go[row], to_go[row + 1], queue)
            search.rows[bound] = row + 1


@step
def _price_forced_stops(
    links: Links, fleet: Fleet, slots: Slots, graph: Graph, bounds: Bounds, trip: Trip, scratch: Scratch
) -> None:
    """Steer the search from plugs where this trip would have to buy dear energy."""
    search, kind, layers = scratch.search, trip.kind, len(graph.through) // graph.nodes
    kwh = fleet.end_kwh[kind] - fleet.start_kwh[kind] + search.net_to_go[trip.origin]
    kwh, search.rows[2] = kwh - layers * bounds.reach.tour_kwh, BY_A_STOP
    if layers == 1 or fleet.rule >= FILL or kwh <= 0.0:
        return
    for arc in range(len(graph.link)):
        search.arc_cost[arc], link = bounds.arc_cost[trip.period, 0, arc], signed(graph.link[arc])
        if link >= links.roads:
            forced = forced_cost(
                links, fleet, slots, kind, trip.period, link, kwh / (layers - 1), layers == 2
            )
            search.arc_cost[arc] += forced
            search.rows[2] = BY_A_FORCED_STOP if forced > 0.0 else search.rows[2]
    if search.rows[2] == BY_A_FORCED_STOP:
        to_go, cost = search.to_go[0, BY_A_FORCED_STOP], bounds.arc_cost[trip.period, 0]
        chargers = links.roads, len(links.max_kwh)
        start_at_lanes(links, graph, search.arc_cost, trip.destination, chargers, search.to_go[0, 0], to_go)
        settle(graph, cost, signed(-1), to_go, scratch.queue)


@step
def _search(
    links: Links, fleet: Fleet, slots: Slots, graph: Graph, bounds: Bounds, trip: Trip,
    known: float, scratch: Scratch,
) -> tuple[float, float, int, bool, int]:  # fmt: skip
    """As `best_route`, in up to three attempts: a quick one, a full one, and one that must stop at a plug.

    The last only looks for a good route where tours of many lanes used up the budget. It proves nothing.
    """
    search, chain = scratch.search, scratch.chain
    kind, period, origin, destination, slack, budget, _ = trip
    least, bound, length, cut_off, made = known, -np.inf, 0, True, 0
    _price_forced_stops(links, fleet, slots, graph, bounds, trip, scratch)
    for attempt in range(0 if len(graph.through) <= FEW_STATES and budget > QUICK_LABELS else 1, 3):
        must_stop = attempt == 2
        if not cut_off or (must_stop and len(graph.through) == graph.nodes):
            break
        trip = Trip(
            kind, period, origin, destination, slack, budget if attempt else QUICK_LABELS, flag(must_stop)
        )
        least, proven, better, stopped, labels = best_route(
            links, fleet, slots, graph, bounds, trip, least, search, chain
        )
        length = better or length
        if not must_stop:
            bound, cut_off, made = max(bound, proven), stopped, made + labels
    return least, bound, length, cut_off, made


@kernel
def find_routes(
    links: Links, fleet: Fleet, slots: Slots, demand: Demand, routes: Routes, graph: Graph, bounds: Bounds,
    task: Task, scratch: Scratch, quotes: Quotes, found: Found,
) -> int:  # fmt: skip
    """Quote the task's cells. Returns how many routes it wrote to `found`, or -1 if they do not fit."""
    search, to_go, kind = scratch.search, scratch.search.to_go, task.kind
    count, filled, stranded, end, fuel = 0, 0, 0, task.first_pair, task.fuel
    while end < task.end_pair:
        first, destination = end, demand.destination[end]
        while end < task.end_pair and demand.destination[end] == destination:
            end += 1
        for period in range(demand.periods):
            has_tree = prepared = False
            for pair in range(first, end):
                group = pair * demand.kinds + kind
                cell, origin = group * demand.periods + period, demand.origin[pair]
                if not demand.reachable[cell]:
                    continue
                if not has_tree:
                    has_tree, cost = True, bounds.arc_cost[period]
                    shortest_to(graph, cost[0], destination, to_go[0, 0], scratch.tree)
                    if bounds.offset[period, 1] < np.inf:
                        shortest_by_a_lane(
                            links,
                            graph,
                            cost[1],
                            destination,
                            (signed(0), len(links.max_kwh)),
                            to_go[0, 0],
                            to_go[1, 1],
                            scratch.queue,
                        )
                quotes.spent[cell], least = _quote_stored(links, slots, routes, cell, period)
                tree_bound = bound = bounds.offset[period, 0] + to_go[0, 0, origin]
                if bounds.offset[period, 1] < np.inf:
                    bound = min(bound, bounds.offset[period, 1] + to_go[1, 1, origin])
                rounding, length, cut_off = ROUNDING * abs(tree_bound), 0, False
                if tree_bound < least - rounding:
                    length = _tree_path(graph, scratch.tree, origin, search.best)
                    offer = price_path(links, fleet, slots, kind, period, search.best[:length], scratch.chain)
                    least, length = (offer, length) if offer < least - rounding else (least, 0)
                if kind > 0 and bound < least - rounding:
                    weight = 0.0
                    for planned in demand.planned[group]:
                        weight = max(weight, planned)
                    slack = rounding + min(task.allowance / weight, task.most_slack * abs(tree_bound))
                    if bound < least - slack:
                        budget = int(min(max(fuel, LEAST_LABELS), len(search.labels)))
                        trip = Trip(kind, period, origin, destination, slack, budget, flag(False))
                        _prepare_search(links, fleet, graph, bounds, trip, scratch, not prepared)
                        least, bound, better, cut_off, made = _search(
                            links, fleet, slots, graph, bounds, trip, least, scratch
                        )
                        prepared, length, fuel = True, better or length, fuel - made
                quotes.least[cell], quotes.bound[cell] = least, min(bound, least)
                quotes.cut_off[cell] = cut_off
                stranded += least == np.inf
                if stranded >= MOST_STRANDED:
                    return count
                if filled + length > len(found.link):
                    return -1
                if length:
                    found.cell[count], found.start[count], found.length[count] = cell, filled, length
                    for i in range(length):
                        found.link[filled + i] = search.best[i]
                    count, filled = count + 1, filled + length
    return count


@kernel
def excess_cost(demand: Demand, shifted: Floats, spent: Floats, least: Floats, taken: Flags) -> float:
    """What all drivers could save by a better route or period, if costs stayed as they are."""
    excess = 0.0
    for group in range(len(demand.planned)):
        cost, shift_cost = least[group * demand.periods :], demand.shift_cost[group % demand.kinds]
        saving = 0.0
        for period in range(demand.periods):
            saving += spent[group * demand.periods + period]
            first, end = demand.option_start[period], demand.option_start[period + 1]
            planned = left = demand.planned[group, period]
            if planned == 0.0:
                continue
            for option in range(first, end):
                taken[option], must = False, planned * demand.least_share[option]
                saving += shifted[group, option] * shift_cost[option]
                saving -= must * (cost[demand.option_period[option]] + shift_cost[option])
                left -= must
            for _ in range(first, end):  # fill the cheapest periods first
                best, best_cost = first, np.inf
                for option in range(first, end):
                    option_cost = cost[demand.option_period[option]] + shift_cost[option]
                    if not taken[option] and option_cost < best_cost:
                        best, best_cost = option, option_cost
                trips = min(left, planned * (demand.most_share[best] - demand.least_share[best]))
                saving, left, taken[best] = saving - trips * best_cost, left - trips, True
                if left <= 0.0:
                    break
        excess += saving
    return excess
