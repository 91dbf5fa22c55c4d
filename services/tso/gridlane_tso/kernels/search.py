"""The best route for one EV whose battery limits matter: (32) to (40), by best-first search.

Partial routes grow in the order of their lower bound, and each finished one is priced exactly. One is dropped
when another reached the same state, since the same lane, in less time and with less energy; for drivers who
simply fill up, when another got there sooner and fuller by any lanes. These rules hold only among walks,
which may repeat a state. So the search runs over walks, and whenever the best one does repeat states, it runs
again with those states watched (decremental state-space relaxation).
"""

from typing import NamedTuple

import numpy as np

from gridlane_shared.wire import Floats
from gridlane_tso.kernels.arrays import (
    ENERGY_TOLERANCE_KWH,
    FILL,
    Chain,
    Flags,
    Fleet,
    Graph,
    Indices,
    Ints,
    Links,
    Slots,
)
from gridlane_tso.kernels.bounds import Bounds, forced_cost
from gridlane_tso.kernels.jit import flag, inline, signed, step
from gridlane_tso.kernels.plans import price_path

MOST_WATCHED = 62  # bits in a label's mask. Past that, the search lists simple routes and drops none
RIVALS = 24  # a new label is compared with this many of the latest at its state
# `Search.to_go` has a row for each least number of road lanes to pass, and one for paths with a stop.
# Under bound 1, a path with none of either never gets full, so row 0 is scratch.
MOST_LANES = 10
BY_A_STOP = MOST_LANES + 1
BY_A_FORCED_STOP = BY_A_STOP + 1  # bound 0, with what this trip must buy at a plug on any route
BY_A_CRAMPED_STOP = BY_A_STOP + 2  # at `Bounds.cramped_cost`
TIE = 1e-12  # relative; labels this close count as equal

LABEL = np.dtype(
    [
        ("bound", "f8", (2,)),  # the two additive bounds so far
        ("filled", "f8"),  # bound 1 up to a lane where it may have been full, and bound 0 since
        ("time_cost", "f8"),
        ("used_kwh", "f8"),  # for drivers who fill up: and not yet charged again
        ("best_kwh", "f8"),  # the most charge that it can hold here
        ("net_kwh", "f8"),  # consumption less the L of the road lanes passed
        ("mask", "i8"),  # the watched states that it has passed
        ("state", "i8"),
        ("link", "i8"),
        ("parent", "i8"),
        ("anchor", "i8"),  # the label at the end of the last lane that tells rivals apart; 0 before any
        ("stop", "i8"),  # the label at its last plug; 0 before any
        ("rival", "i8"),  # the previous label at this state
        ("dropped", "i8"),
    ]
)


class Trip(NamedTuple):
    kind: int
    period: int
    origin: int
    destination: int
    slack: float  # a route that saves less than this is not worth finding
    budget: int  # labels
    must_stop: bool  # look only at routes that make up any shortfall at a plug


class Search(NamedTuple):
    """Scratch for one thread."""

    to_go: Floats  # [bound, row, state]
    rows: Ints  # [bound] the last row of lanes that is worked out; then the row for a first stop
    kwh_to_go: Floats  # [state] the least consumption to the destination
    net_to_go: Floats  # [state] and the least of `Reach.net_kwh`
    arc_cost: Floats  # [arc] scratch
    labels: np.ndarray  # [budget] of LABEL
    heap_key: Floats  # [budget]
    heap_label: Ints
    latest: Ints  # [state] label; -1 for none
    watch: Ints  # [state] its bit in the masks; 0 if unwatched
    seen: Flags  # [state]
    walk: Indices  # links
    best: Indices  # links of the best route found


@inline
def _push(search: Search, size: int, key: float, label: int) -> None:
    while size and search.heap_key[(size - 1) // 2] > key:
        above = (size - 1) // 2
        search.heap_key[size], search.heap_label[size] = search.heap_key[above], search.heap_label[above]
        size = above
    search.heap_key[size], search.heap_label[size] = key, label


@inline
def _drop_top(search: Search, size: int) -> None:
    """Remove the least entry, which leaves `size` of them."""
    key, label, at = search.heap_key[size], search.heap_label[size], 0
    while 2 * at + 1 < size:
        below = 2 * at + 1
        if below + 1 < size and search.heap_key[below + 1] < search.heap_key[below]:
            below += 1
        if search.heap_key[below] >= key:
            break
        search.heap_key[at], search.heap_label[at] = search.heap_key[below], search.heap_label[below]
        at = below
    search.heap_key[at], search.heap_label[at] = key, label


@inline
def lanes_for(links: Links, kwh: float) -> int:
    """The fewest road lanes that could give this much."""
    if kwh <= ENERGY_TOLERANCE_KWH:
        return 0
    return int(min(np.ceil((kwh - ENERGY_TOLERANCE_KWH) / links.most_lane_kwh), MOST_LANES))


@inline
def _forced_at_stops(
    links: Links, fleet: Fleet, slots: Slots, trip: Trip, search: Search, stop: int, stops: int, kwh: float
) -> float:
    """The stops that were made must give `kwh`, so one of them gives at least its share."""
    least = np.inf
    while stop:
        plug = search.labels[stop]["link"]
        least = min(
            least, forced_cost(links, fleet, slots, trip.kind, trip.period, plug, kwh / stops, stops == 1)
        )
        stop = search.labels[search.labels[stop]["parent"]]["stop"]
    return least


@step
def _lower_bound(
    links: Links, fleet: Fleet, slots: Slots, graph: Graph, bounds: Bounds, trip: Trip,
    search: Search, index: int,
) -> float:  # fmt: skip
    """To finish, or to get full, an EV must still stop or pass enough lanes."""
    label, kind, reach = search.labels[index], trip.kind, bounds.reach
    state, charge, to_go = label["state"], label["best_kwh"], search.to_go
    stops, own = state // graph.nodes, min(label["bound"][0], label["filled"])
    least = label["filled"] + to_go[0, BY_A_STOP, state]
    by_a_stop, slope = to_go[0, BY_A_STOP if stops else search.rows[2], state], bounds.room_slope[trip.period]
    if stops == 0 and slope > 0.0:
        by_a_stop = max(by_a_stop, to_go[0, BY_A_CRAMPED_STOP, state] - slope * label["used_kwh"])
    least = min(least, label["bound"][0] + by_a_stop)
    net_kwh = search.net_to_go[state] - reach.tour_kwh
    row = min(lanes_for(links, fleet.end_kwh[kind] + search.kwh_to_go[state] - charge), search.rows[0])
    if charge - net_kwh >= fleet.end_kwh[kind] - ENERGY_TOLERANCE_KWH and not (trip.must_stop and row):
        for lanes in range(row, search.rows[0] + 1):  # each further lane spares it some energy at its stops
            kwh = search.kwh_to_go[state] - lanes * links.most_lane_kwh if lanes < search.rows[0] else -np.inf
            kwh = max(kwh, net_kwh) + label["net_kwh"] + fleet.end_kwh[kind] - fleet.start_kwh[kind]
            forced = 0.0
            if stops and kwh > 0.0 and fleet.rule < FILL:
                forced = _forced_at_stops(links, fleet, slots, trip, search, label["stop"], stops, kwh)
            least = min(least, min(label["bound"][0] + forced, label["filled"]) + to_go[0, lanes, state])
            if forced == 0.0 or own + to_go[0, lanes, state] >= least:
                break
    if bounds.offset[trip.period, 1] < np.inf:
        room = fleet.full_kwh[kind] - charge - reach.gain_kwh - ENERGY_TOLERANCE_KWH
        if room <= (len(graph.through) // graph.nodes - 1 - stops) * (reach.plug_kwh + reach.gain_kwh):
            least = min(least, label["bound"][1] + to_go[1, BY_A_STOP, state])
        if room <= 0.0 and not trip.must_stop:
            row = min(max(lanes_for(links, fleet.full_kwh[kind] - charge), 1), search.rows[1])
            least = min(least, label["bound"][1] + to_go[1, row, state])
    return least


@inline
def _is_beaten(search: Search, index: int, room_value: float) -> bool:
    """Whether a rival makes this label useless; drops the rivals that it makes useless.

    Using less energy can cost a little, as it leaves less room to charge; `room_value` bounds that.
    """
    new = search.labels[index]
    tie = TIE * (new["time_cost"] + new["used_kwh"])
    other = search.latest[new["state"]]
    for _ in range(RIVALS):
        if other < 0:
            break
        old = search.labels[other]
        if old["anchor"] == new["anchor"]:
            more_kwh = new["used_kwh"] - old["used_kwh"]
            more_cost = new["time_cost"] - old["time_cost"] - room_value * more_kwh
            if more_kwh >= -tie and more_cost >= -tie and old["mask"] & ~new["mask"] == 0:
                return True
            if more_kwh <= 0.0 and more_cost <= 0.0 and new["mask"] & ~old["mask"] == 0:
                old["dropped"] = 1
        other = old["rival"]
    new["rival"], search.latest[new["state"]] = search.latest[new["state"]], index
    return False


@inline
def _is_barred(search: Search, index: int, state: int, link: int, anchors: bool, simple: bool) -> bool:
    """Whether the step would repeat an anchoring lane, or a state that may not be repeated."""
    if search.labels[index]["mask"] & search.watch[state] or state == search.labels[0]["state"]:
        return True
    while simple and index:
        if search.labels[index]["state"] == state:
            return True
        index = search.labels[index]["parent"]
    while anchors and search.labels[index]["anchor"]:
        lane_end = search.labels[search.labels[index]["anchor"]]
        if lane_end["link"] == link and lane_end["state"] == state:
            return True
        index = lane_end["parent"]
    return False


@step
def _trace(search: Search, index: int, watched: int, watch_repeats: bool) -> tuple[int, int]:
    """Write the label's links to the end of `search.walk`.

    Returns where they start (-1 if they do not fit), and `watched` plus the states that the walk repeats.
    """
    at, back = len(search.walk), index
    while back:
        label = search.labels[back]
        if search.seen[label["state"]]:
            if watch_repeats and watched < MOST_WATCHED:
                search.watch[label["state"]] |= 1 << watched
            watched += 1
        search.seen[label["state"]] = True
        at -= 1
        if at >= 0:
            search.walk[at] = label["link"]
        back = label["parent"]
    while index:
        search.seen[search.labels[index]["state"]] = False
        index = search.labels[index]["parent"]
    return max(at, -1), watched


@inline
def _extend(
    links: Links, fleet: Fleet, slots: Slots, graph: Graph, bounds: Bounds, trip: Trip,
    search: Search, index: int, arc: int, new_index: int, simple: bool,
) -> bool:  # fmt: skip
    """Write the label that follows `index` along `arc`, if the battery and the route rules allow it."""
    old, new = search.labels[index], search.labels[new_index]
    state, link = signed(graph.head[arc]), signed(graph.link[arc])
    is_lane = links.max_kwh[link] > 0.0
    charge = min(old["best_kwh"] - bounds.arc_kwh[arc] + links.max_kwh[link], fleet.full_kwh[trip.kind])
    if charge < fleet.floor_kwh[trip.kind] - ENERGY_TOLERANCE_KWH:
        return False
    if not graph.through[state] and state % graph.nodes != trip.destination:
        return False
    fills, more_stops = fleet.rule == FILL, state + graph.nodes < len(graph.through)
    anchors = is_lane and (not fills or (link >= links.roads and more_stops))
    if _is_barred(search, index, state, link, anchors, simple):
        return False
    for bound in range(2):
        new["bound"][bound] = old["bound"][bound] + bounds.arc_cost[trip.period, bound, arc]
    new["filled"] = old["filled"] + bounds.arc_cost[trip.period, 0, arc]
    new["net_kwh"] = (
        old["net_kwh"] + bounds.arc_kwh[arc] - (links.max_kwh[link] if link < links.roads else 0.0)
    )
    new["time_cost"] = old["time_cost"] + slots.cost[trip.period * links.width + link]
    new["used_kwh"], new["best_kwh"] = old["used_kwh"] + bounds.arc_kwh[arc], charge
    if fills:  # the plan so far is known, and with it the exact cost
        new["time_cost"] += links.plug_cost[link] * (charge - old["best_kwh"])
        new["used_kwh"], new["bound"][0] = fleet.full_kwh[trip.kind] - charge, new["time_cost"]
        new["bound"][1] = new["bound"][1] if more_stops else np.inf
    elif is_lane:
        headroom = fleet.full_kwh[trip.kind] - fleet.start_kwh[trip.kind]
        no_room = max(bounds.wanted_kwh[trip.period, arc] - new["used_kwh"] - headroom, 0.0)
        forgone = 0.5 * fleet.omega[trip.kind] / links.max_kwh[link] * no_room**2
        new["bound"][0], new["filled"] = new["bound"][0] + forgone, new["filled"] + forgone
        if charge >= fleet.full_kwh[trip.kind] - ENERGY_TOLERANCE_KWH:
            new["filled"] = min(new["filled"], new["bound"][1])
    new["state"], new["link"], new["parent"], new["dropped"] = state, link, index, 0
    new["mask"] = old["mask"] | search.watch[state]
    new["anchor"] = new_index if anchors else old["anchor"]
    new["stop"] = new_index if link >= links.roads else old["stop"]
    return True


@step
def best_route(
    links: Links, fleet: Fleet, slots: Slots, graph: Graph, bounds: Bounds, trip: Trip,
    known: float, search: Search, chain: Chain,
) -> tuple[float, float, int, bool, int]:  # fmt: skip
    """Look for a route cheaper than `known`.

    Returns the least cost found, a lower bound on every route's cost, the length of the route in
    `search.best` (0 if none beat `known`), whether the budget cut the search off, and the labels made.
    """
    root = search.labels[0]
    root["bound"][0], root["bound"][1] = bounds.offset[trip.period, 0], bounds.offset[trip.period, 1]
    root["state"], root["best_kwh"], root["filled"] = trip.origin, fleet.start_kwh[trip.kind], np.inf
    length, watched, made, proven = 0, signed(0), 0, -np.inf
    while True:
        simple = bounds.cyclic[trip.period] or watched >= MOST_WATCHED
        walk_cost, walk, cut_off = np.inf, 0, False  # the best finished walk that repeats a state
        count, size, lower = 1, 1, np.inf
        search.heap_key[0], search.heap_label[0] = (
            _lower_bound(links, fleet, slots, graph, bounds, trip, search, signed(0)),
            0,
        )
        while size:
            key, index = search.heap_key[0], search.heap_label[0]
            state = search.labels[index]["state"]
            cut_off = count + graph.out_start[state + 1] - graph.out_start[state] > trip.budget
            if key >= min(known - trip.slack, walk_cost):
                lower, cut_off = min(lower, key), False
                break
            if cut_off:
                lower = min(lower, key)
                break
            size -= 1
            _drop_top(search, size)
            if search.labels[index]["dropped"]:
                continue
            if state % graph.nodes == trip.destination:
                at, repeats = _trace(search, index, signed(0), flag(False))
                cost = key
                if at >= 0:
                    cost = price_path(links, fleet, slots, trip.kind, trip.period, search.walk[at:], chain)
                if repeats and cost < walk_cost:
                    walk_cost, walk = cost, index
                elif not repeats and cost < known:
                    known, length = cost, len(search.walk) - at
                    for i in range(length):
                        search.best[i] = search.walk[at + i]
                if state + graph.nodes >= len(graph.through) or not graph.through[state]:
                    continue
            for i in range(graph.out_start[state], graph.out_start[state + 1]):
                if not _extend(
                    links, fleet, slots, graph, bounds, trip, search, index, graph.out_arc[i], count, simple
                ):
                    continue
                key = _lower_bound(links, fleet, slots, graph, bounds, trip, search, count)
                if key >= known - trip.slack:
                    lower = min(lower, key)
                elif (
                    simple
                    or search.labels[count]["anchor"] == count
                    or not _is_beaten(search, count, bounds.room_value[trip.period])
                ):
                    _push(search, size, key, count)
                    count, size = count + 1, size + 1
        for index in range(count):
            search.latest[search.labels[index]["state"]] = -1
        proven, made = max(proven, min(lower, walk_cost)), made + count
        if simple or (not cut_off and walk_cost >= known - trip.slack):
            break
        if cut_off or made > trip.budget:  # walks were too many; simple routes may be few
            watched = signed(MOST_WATCHED)
        else:
            watched = _trace(search, walk, watched, flag(True))[1]
    if watched:
        for state in range(len(search.watch)):
            search.watch[state] = 0
    return known, min(known, proven), length, cut_off, made
