"""A joint Newton step for all groups, over the routes and periods that are in use.

Moves one group at a time crawl along the nearly flat directions, such as an EV and a GV swapping routes or
periods. Here every way of moving trips between two used choices is one variable with its own limits, and
conjugate gradients minimise the quadratic model of the objective over all of them together.
"""

from typing import NamedTuple

import numpy as np

from gridlane_shared.wire import Floats
from gridlane_tso.kernels.arrays import Indices, Ints
from gridlane_tso.kernels.jit import inline, kernel
from gridlane_tso.kernels.moves import DUST, Problem, Work, difference

SWAP = np.dtype(
    [
        ("source", "i8"),  # route
        ("target", "i8"),
        ("group", "i8"),
        ("source_option", "i8"),  # -1 for a move within one period
        ("target_option", "i8"),  # and then this holds that period
    ]
)


class Face(NamedTuple):
    """[swap] Each moves trips from a source to a target. Any values within `low` and `high` are feasible together."""

    swaps: np.ndarray  # of SWAP
    low: Floats
    high: Floats
    fixed: Floats  # the cost of one trip's move, apart from the slots'
    start: Indices  # [swap + 1] -> the two below
    slot: Indices
    change: Floats  # of the slot's flow, for one trip


@inline
def _add(
    p: Problem, work: Work, face: Face, index: int, source: tuple[int, int], target: tuple[int, int]
) -> bool:
    """Write the swap between two (route, period)s, if there is room for it."""
    count = difference(p, work, source, target)
    if index >= len(face.swaps) or face.start[index] + count > len(face.slot):
        return False
    at, swap = face.start[index], face.swaps[index]
    for i in range(count):
        face.slot[at + i], face.change[at + i] = work.touched[i], work.change[i]
    face.start[index + 1] = at + count
    face.fixed[index] = p.routes.own_cost[target[0]] - p.routes.own_cost[source[0]]
    swap["source"], swap["target"], swap["source_option"] = source[0], target[0], -1
    work.claims[source[1]] += 1
    return True


@inline
def _room(p: Problem, group: int, period: int, option: int) -> tuple[float, float]:
    """How many trips a shift can lose, and gain."""
    planned, trips = p.demand.planned[group, period], p.shifted[group, option]
    return trips - planned * p.demand.least_share[option], planned * p.demand.most_share[option] - trips


@inline
def _add_shifts(p: Problem, work: Work, face: Face, count: int, group: int, period: int) -> int:
    """Swaps between the shift with most room and each other shift that is off its bounds. -1 if they do not fit."""
    demand, first = p.demand, count
    options = range(demand.option_start[period], demand.option_start[period + 1])
    base, widest, dust = -1, 0.0, DUST * demand.planned[group, period]
    for option in options:
        if min(_room(p, group, period, option)) > widest:
            base, widest = option, min(_room(p, group, period, option))
    for option in options:
        loss, gain = _room(p, group, period, option)
        if option != base and min(loss, gain) > dust:
            left, entered = demand.option_period[base], demand.option_period[option]
            if not _add(p, work, face, count, (work.busiest[left], left), (work.busiest[entered], entered)):
                return -1
            swap, shift_cost = face.swaps[count], demand.shift_cost[group % demand.kinds]
            swap["group"], swap["source_option"], swap["target_option"] = group, base, option
            face.fixed[count] += shift_cost[option] - shift_cost[base]
            face.low[count], face.high[count] = -loss, gain
            work.claims[entered] += 1
            count += 1
    for index in range(first, count):
        loss, gain = _room(p, group, period, base)
        face.low[index] = max(face.low[index], -gain / (count - first))
        face.high[index] = min(face.high[index], loss / (count - first))
    return count


@kernel
def list_swaps(p: Problem, work: Work, face: Face) -> int:
    """Fill `face`. Returns the number of swaps, or -1 if they do not fit.

    A cell's swaps all draw on its busiest route, so each may take only its share of that route's trips.
    """
    demand, routes, count = p.demand, p.routes, 0
    shifts = len(demand.option_period) > demand.periods
    for group in range(len(demand.planned)):
        first = count
        for period in range(demand.periods):
            cell = group * demand.periods + period
            cell_routes = range(np.int64(routes.cell_start[cell]), routes.cell_start[cell + 1])
            base, work.claims[period] = np.int64(routes.cell_start[cell]), 0
            for route in cell_routes:
                base = route if routes.flow[route] > routes.flow[base] else base
            work.busiest[period] = base
            for route in cell_routes:
                if route != base and routes.flow[route] > 0.0:
                    if not _add(p, work, face, count, (base, period), (route, period)):
                        return -1
                    face.swaps[count]["target_option"] = period
                    face.low[count], face.high[count] = -routes.flow[route], np.inf
                    count += 1
        for period in range(demand.periods if shifts else 0):
            count = _add_shifts(p, work, face, count, group, period)
            if count < 0:
                return -1
        for index in range(first, count):
            swap = face.swaps[index]
            left = swap["target_option"]
            if swap["source_option"] >= 0:
                left, entered = demand.option_period[swap["source_option"]], demand.option_period[left]
                face.low[index] = max(face.low[index], -routes.flow[swap["target"]] / work.claims[entered])
            face.high[index] = min(face.high[index], routes.flow[swap["source"]] / work.claims[left])
    return count
