"""The variables of a joint Newton step: moves of trips between used choices, and of energy between lanes.

Moves one group at a time crawl along the nearly flat directions, such as an EV and a GV swapping routes or
periods. `newton` follows those directions by treating all these swaps together.
"""

from typing import NamedTuple

import numpy as np

from gridlane_shared.wire import Floats
from gridlane_tso.kernels.arrays import ENERGY_TOLERANCE_KWH, FILL, Indices, Ints
from gridlane_tso.kernels.jit import inline, kernel, signed
from gridlane_tso.kernels.moves import DUST, Problem, Work, difference

ROUTES, PERIODS, ENERGY = range(3)
SWAP = np.dtype(
    [
        ("kind", "i8"),
        ("group", "i8"),
        ("source", "i8"),  # route
        ("target", "i8"),
        # ROUTES: the period. PERIODS: two options. ENERGY: two stored lanes; `left` is -1 to take more in all
        ("left", "i8"),
        ("entered", "i8"),
    ]
)
# Plans join in where a station's price would move by this share of ω if its load doubled. Elsewhere the
# sweeps' own replanning is quick.
STIFF = 0.2


class Face(NamedTuple):
    """[swap] In trips, or for ENERGY in kWh. Any values within `low` and `high` are feasible together."""

    swaps: np.ndarray  # of SWAP
    low: Floats
    high: Floats
    fixed: Floats  # the cost of the first unit, apart from the slots'
    bend: Floats  # and its slope
    start: Indices  # [swap + 1] -> the two below
    slot: Indices
    change: Floats  # of the slot's flow, for one unit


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
    face.bend[index] = 0.0
    swap["kind"], swap["source"], swap["target"], swap["left"] = ROUTES, source[0], target[0], source[1]
    work.claims[source[1]] += 1
    return True


@inline
def _room(p: Problem, group: int, period: int, option: int) -> tuple[float, float]:
    """How many trips a shift can lose, and gain."""
    planned, trips = p.demand.planned[group, period], p.shifted[group, option]
    return trips - planned * p.demand.least_share[option], planned * p.demand.most_share[option] - trips


@inline
def _add_shifts(p: Problem, work: Work, face: Face, count: int, group: int, period: int) -> int:
    """Swaps between the shift with most room and each other one off its bounds. -1 if they do not fit."""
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
            swap["kind"], swap["group"], swap["left"], swap["entered"] = PERIODS, group, base, option
            face.fixed[count] += shift_cost[option] - shift_cost[base]
            face.low[count], face.high[count] = -loss, gain
            work.claims[entered] += 1
            count += 1
    for index in range(first, count):
        loss, gain = _room(p, group, period, base)
        face.low[index] = max(face.low[index], -gain / (count - first))
        face.high[index] = min(face.high[index], loss / (count - first))
    return count


@inline
def _add_lane(p: Problem, face: Face, index: int, period: int, lane: int, sign: float, lanes: int) -> None:
    """Add one side of an ENERGY swap. A lane that others draw on counts limits and bend `lanes` times."""
    swap, link, at = face.swaps[index], p.routes.lane_link[lane], face.start[index + 1]
    trips, omega = p.routes.flow[swap["source"]], p.fleet.omega[swap["group"] % p.demand.kinds]
    energy, max_kwh = p.routes.energy_kwh[lane], p.links.max_kwh[link]
    face.slot[at], face.change[at] = period * p.links.width + p.links.station[link], sign * p.links.draw[link]
    face.start[index + 1] = at + 1
    face.fixed[index] += sign * (p.links.plug_cost[link] - omega * (1.0 - energy / max_kwh))
    face.bend[index] += lanes * omega / (max_kwh * trips)
    down, up = (energy, max_kwh - energy) if sign > 0.0 else (max_kwh - energy, energy)
    face.low[index] = max(face.low[index], -trips * down / lanes)
    face.high[index] = min(face.high[index], trips * up / lanes)


@inline
def _add_plan(p: Problem, face: Face, count: int, group: int, period: int, route: int) -> int:
    """A route's ENERGY swaps. Up to a SOC limit that binds, lanes can only trade. -1 if they do not fit."""
    routes, first, end = (
        p.routes,
        signed(p.routes.lane_start[route]),
        signed(p.routes.lane_start[route + 1]),
    )
    taken, slack, stiff = 0.0, np.inf, False
    for lane in range(first, end):
        slot = period * p.links.width + p.links.station[routes.lane_link[lane]]
        stiff |= p.slots.slope[slot] * p.slots.flow[slot] > STIFF * p.fleet.omega[group % p.demand.kinds]
        taken += routes.energy_kwh[lane]
        room = min(taken - routes.least_kwh[lane], routes.most_kwh[lane] - taken)
        slack = min(slack, room) if room > ENERGY_TOLERANCE_KWH else slack
    bound, base = (
        False,
        -1,
    )  # whether a limit binds further on, and the lane that trades with the others up to it
    for lane in range(end - 1, first - 1 if stiff else end, -1):
        if min(taken - routes.least_kwh[lane], routes.most_kwh[lane] - taken) <= ENERGY_TOLERANCE_KWH:
            bound, base = True, -1
        taken -= routes.energy_kwh[lane]
        if not 0.0 < routes.energy_kwh[lane] < p.links.max_kwh[routes.lane_link[lane]]:
            continue
        if bound and base < 0:
            base = lane
            continue
        if count >= len(face.swaps) or face.start[count] + 2 > len(face.slot):
            return -1
        swap, reach = face.swaps[count], routes.flow[route] * slack / (end - first)
        swap["kind"], swap["group"], swap["source"] = ENERGY, group, route
        swap["left"], swap["entered"], face.start[count + 1] = base, lane, face.start[count]
        face.fixed[count], face.bend[count], face.low[count], face.high[count] = 0.0, 0.0, -reach, reach
        _add_lane(p, face, count, period, lane, 1.0, signed(1))
        if bound:
            _add_lane(p, face, count, period, base, -1.0, end - first - 1)
        count += 1
    return count


@kernel
def list_swaps(p: Problem, work: Work, face: Face, groups: Ints) -> int:
    """Fill `face` for these groups. Returns the number of swaps, or -1 if they do not fit.

    A cell's swaps all draw on its busiest route, so each may take only its share of that route's trips.
    """
    demand, routes, count = p.demand, p.routes, 0
    shifts = len(demand.option_period) > demand.periods
    for group in groups:
        first = count
        for period in range(demand.periods):
            cell = group * demand.periods + period
            cell_routes = range(signed(routes.cell_start[cell]), routes.cell_start[cell + 1])
            base, work.claims[period] = signed(routes.cell_start[cell]), 0
            for route in cell_routes:
                base = route if routes.flow[route] > routes.flow[base] else base
            work.busiest[period] = base
            for route in cell_routes:
                if route != base and routes.flow[route] > 0.0:
                    if not _add(p, work, face, count, (base, period), (route, period)):
                        return -1
                    face.low[count], face.high[count] = -routes.flow[route], np.inf
                    count += 1
        for period in range(demand.periods if shifts else 0):
            count = _add_shifts(p, work, face, count, group, period)
            if count < 0:
                return -1
        for index in range(first, count):
            swap = face.swaps[index]
            left = swap["left"]
            if swap["kind"] == PERIODS:
                left, entered = demand.option_period[left], demand.option_period[swap["entered"]]
                face.low[index] = max(face.low[index], -routes.flow[swap["target"]] / work.claims[entered])
            face.high[index] = min(face.high[index], routes.flow[swap["source"]] / work.claims[left])
        for cell in range(group * demand.periods, (group + 1) * demand.periods):
            for route in range(signed(routes.cell_start[cell]), routes.cell_start[cell + 1]):
                if p.fleet.rule < FILL and routes.flow[route] > 0.0:
                    count = _add_plan(p, face, count, group, cell % demand.periods, route)
                    if count < 0:
                        return -1
    return count
