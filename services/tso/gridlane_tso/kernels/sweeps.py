"""Step 2 of Algorithm 1: solve (25) over the stored routes, by sweeps of moves with momentum.

Moves one group at a time crawl along the flat directions, such as an EV and a GV swapping routes or periods.
But the sum of recent moves points along those directions, so each sweep is followed by an exact line search
along that sum, for all groups jointly.
"""

import numpy as np

from gridlane_tso.kernels.costs import add_flow, cost_at, spread
from gridlane_tso.kernels.jit import inline, kernel, step
from gridlane_tso.kernels.moves import Problem, Work, balance

LINE_STEPS = 12
LEAST_REACH, MOST_REACH = 1.0, 1e6  # how many times the momentum a joint move may go
QUIET = 1e-3  # a group below this share of its part of the target sits out the short sweeps


@step
def _sweep(p: Problem, work: Work, count: int, threshold: float) -> tuple[float, int]:
    """Balance the first `count` active groups, and keep those that stood to save more than `threshold`."""
    total, kept = 0.0, 0
    for i in range(count):
        group = work.active[i]
        excess = balance(p, work, group)
        total += excess
        if excess > threshold:
            work.active[kept] = group
            kept += 1
    return total, kept


@inline
def _room(p: Problem, work: Work, group: int) -> float:
    """How many times its momentum a group can go before a flow or a shift meets its bound."""
    demand, routes, room = p.demand, p.routes, np.inf
    for route in range(
        routes.cell_start[group * demand.periods], routes.cell_start[(group + 1) * demand.periods]
    ):
        if work.moved[route] < 0.0:
            room = min(room, -routes.flow[route] / work.moved[route])
    for period in range(demand.periods):
        for option in range(demand.option_start[period], demand.option_start[period + 1]):
            pace = work.reshifted[group, option]
            if pace != 0.0:
                share = demand.most_share[option] if pace > 0.0 else demand.least_share[option]
                room = min(room, (demand.planned[group, period] * share - p.shifted[group, option]) / pace)
    return max(room, 0.0)


@inline
def _line_search(p: Problem, work: Work, count: int, constant: float) -> float:
    """The best step in [0, 1] along `work.change`, by guarded Newton on the objective's slope."""
    low, high, at = 0.0, np.inf, 0.0
    for _ in range(LINE_STEPS):
        slope, curvature = constant, 0.0
        for i in range(count):
            slot, change = work.touched[i], work.change[i]
            cost, rise = cost_at(p.slots, slot, p.slots.flow[slot] + at * change)
            slope, curvature = slope + cost * change, curvature + rise * change * change
        low, high = (at, high) if slope < 0.0 else (low, at)
        if low == 1.0 or high == 0.0:
            return at
        guess = min(at - slope / curvature, 1.0) if curvature > 0.0 else 1.0
        if abs(guess - at) < 0.02 * at:
            return guess
        at = guess if low < guess < high else 0.5 * (low + min(high, 1.0))
    return low


@step
def _coast(p: Problem, work: Work, count: int, reach: float) -> float:
    """Go on along the momentum, at most `reach` times. Returns how many times it went."""
    demand, routes, periods = p.demand, p.routes, p.demand.periods
    constant = 0.0
    for i in range(count):
        group = work.active[i]
        times = work.reach[i] = min(reach, _room(p, work, group))
        for period in range(periods if times > 0.0 else 0):
            cell = group * periods + period
            for route in range(np.int64(routes.cell_start[cell]), routes.cell_start[cell + 1]):
                if work.moved[route] != 0.0:
                    spread(p.links, routes, route, period, times * work.moved[route], work.weight)
                    constant += times * work.moved[route] * routes.own_cost[route]
        for option in range(len(demand.option_period)):
            constant += (
                times * work.reshifted[group, option] * demand.shift_cost[group % demand.kinds, option]
            )
    touched = 0
    for slot in range(len(work.weight)):
        if work.weight[slot] != 0.0:
            work.touched[touched], work.change[touched], work.weight[slot] = slot, work.weight[slot], 0.0
            touched += 1
    length = _line_search(p, work, touched, constant)
    for i in range(touched):
        add_flow(p.slots, work.touched[i], length * work.change[i])
    for i in range(count):
        group, times = work.active[i], length * work.reach[i]
        for route in range(routes.cell_start[group * periods], routes.cell_start[(group + 1) * periods]):
            work.moved[route] *= times
            routes.flow[route] = max(routes.flow[route] + work.moved[route], 0.0)
        for option in range(len(demand.option_period)):
            work.reshifted[group, option] *= times
            p.shifted[group, option] += work.reshifted[group, option]
    return length * reach


@kernel
def equilibrate(p: Problem, work: Work, target: float, sweeps: int) -> tuple[float, float, int]:
    """One sweep over all groups, then up to `sweeps` over those out of balance, until they meet `target`.

    Returns the excess cost that the first and the last sweep met, and how many groups were visited.
    """
    groups = len(work.active)
    for group in range(groups):
        work.active[group] = group
    first, count = _sweep(p, work, groups, QUIET * target / max(groups, 1))
    last, reach, visits = first, LEAST_REACH, groups
    for _ in range(sweeps):
        if last <= target:
            break
        reach = min(max(2.0 * _coast(p, work, count, reach), LEAST_REACH), MOST_REACH)
        last = _sweep(p, work, count, -1.0)[0]
        visits += count
    return first, last, visits
