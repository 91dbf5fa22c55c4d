"""The arrays that the kernels work on.

Money is in the case's currency, energy in kWh and traffic in trips a period. The indices:

link    a road, or a charger (a loop at its node); roads come first
lane    a link on which an EV can charge
slot    period * width + link, or period * width + links + station, where width = links + stations
state   stops * nodes + node: a node, and how many plug-in stops an EV has made
arc     a link between two states
kind    a vehicle class: 0 is GV, then the EV classes
group   pair * kinds + kind: the drivers of one class on one OD pair
cell    group * periods + period: those of them who leave in one period
option  an allowed (planned period, actual period), sorted by planned period
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridlane_shared.wire import Floats

Ints = NDArray[np.int64]
Indices = NDArray[np.uint32]  # unsigned, which spares Numba the test for a negative index
Flags = NDArray[np.bool_]

# How an EV picks its energy.
WELFARE = 0  # best for utility - payment; the route's cost counts the utility
PUBLISHED = 1  # the same, but a frozen copy of the utility cancels it in the route's cost
FILL = 2  # uncoordinated: all that each lane gives, until full
FIXED = 3  # Case 6: all that each lane gives

ENERGY_TOLERANCE_KWH = 1e-9  # rounding allowed in a battery limit


class Links(NamedTuple):
    length_km: Floats
    max_kwh: Floats  # L; 0 where there is no lane
    station: Ints  # the station's offset in a period's slots; -1 for none
    draw: Floats  # kWh from the grid for a kWh into the battery
    plug_cost: Floats  # value of the time at the plug, per kWh
    most_lane_kwh: float  # the largest L of any road
    roads: int
    width: int


class Fleet(NamedTuple):
    """[kind]. Without a battery model, and for GVs, consumption is 0 and the limits are infinite."""

    kwh_per_km: Floats
    start_kwh: Floats
    floor_kwh: Floats  # (36)
    end_kwh: Floats  # (40)
    full_kwh: Floats  # (37)
    omega: Floats
    rule: int


class Slots(NamedTuple):
    """[slot]. cost = fixed + scale * (flow * per_capacity) ** power.

    For a link that is (1) in money. For a station, flow is the kWh drawn and cost is the price of one more,
    ρ + b (x - z) of (77), which has the same form with power 1.
    """

    flow: Floats
    cost: Floats
    slope: Floats  # d cost / d flow
    fixed: Floats
    scale: Floats
    per_capacity: Floats
    power: Floats
    multiplier: Floats  # stations only: ρ per kWh, the price of the frozen utility


class Demand(NamedTuple):
    """Pairs are sorted by destination."""

    origin: Ints  # [pair]
    destination: Ints  # [pair]
    planned: Floats  # [group, period] trips
    reachable: Flags  # [cell] whether any trip can leave in it
    option_start: Ints  # [planned period + 1]
    option_period: Ints  # [option] the actual period
    least_share: Floats  # [option] of the planned trips, (18)
    most_share: Floats  # [option] (16), (17)
    shift_cost: Floats  # [kind, option] a trip
    kinds: int
    periods: int


class Routes(NamedTuple):
    """The effective path sets, sorted by cell."""

    cell_start: Indices  # [cell + 1] -> route
    link_start: Indices  # [route + 1] -> `link`
    link: Indices
    lane_start: Indices  # [route + 1] -> the four arrays below
    lane_link: Indices
    least_kwh: Floats  # the SOC limits, as bounds on the energy taken up to and on this lane
    most_kwh: Floats
    energy_kwh: Floats  # E
    flow: Floats  # [route] H
    own_cost: Floats  # [route] plug time - utility + frozen utility, at the stored plan
    frozen: Floats  # [route]
    key: Ints  # [route] a hash of the links
    idle: Ints  # [route] route searches since it last carried a trip


class Chain(NamedTuple):
    """[lane of one route] Scratch: minimise Σ curvature/2 E² + gradient E within the SOC limits."""

    link: Indices
    least_kwh: Floats
    most_kwh: Floats
    curvature: Floats
    gradient: Floats
    low: Floats
    high: Floats
    energy_kwh: Floats

    @classmethod
    def empty(cls, size: int) -> "Chain":
        return cls(np.zeros(size, np.uint32), *np.zeros((7, size)))


class Graph(NamedTuple):
    """The states and arcs open to one class. Arcs are sorted by head."""

    in_start: Indices  # [state + 1] -> arc
    tail: Indices  # [arc]
    head: Indices
    link: Indices
    out_start: Indices  # [state + 1] -> `out_arc`
    out_arc: Indices
    through: Flags  # [state]
    nodes: int
