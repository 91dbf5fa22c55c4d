"""The default engine for (25): sweeps find which choices are used, Newton steps balance them."""

import numpy as np

from gridlane_shared.operator import Pulse
from gridlane_tso.equilibrium import Goal
from gridlane_tso.kernels.arrays import Chain, Ints
from gridlane_tso.kernels.face import SWAP, Face, list_swaps
from gridlane_tso.kernels.moves import Problem, Work, sweep
from gridlane_tso.kernels.newton import Descent, newton_step

# In a large problem only the busiest pairs, about this many cells, join the Newton steps. They carry most of
# the traffic that can move, and get several steps for each sweep over all until the gap is met.
CORE_CELLS, CORE_PASSES = 60_000, 3
NEWTON_SHARE = 0.1  # of the excess cost: what a Newton step may leave
# Conjugate gradients get about this many multiplications a step: a small problem can afford to see its
# flattest directions through, a large one does better to sweep again.
NEWTON_WORK, LEAST_ITERATIONS, MOST_ITERATIONS = 10_000_000, 40, 1000
MOST_PASSES, IDLE_PASSES = 300, 12  # in all, and in a row without a new least excess cost


def solve_restricted(problem: Problem, goal: Goal, pulse: Pulse) -> None:
    work, (groups, core) = _empty_work(problem), _groups(problem)
    face, descent = _empty_face(max(len(core), 256), len(work.weight))
    loads = problem.slots.flow.reshape(problem.demand.periods, -1)[:, len(problem.links.max_kwh) :]
    before, least, least_pass = np.full_like(loads, np.inf), np.inf, 0
    for number in range(MOST_PASSES):
        pulse()
        excess = sweep(problem, work, groups)
        if excess < least:
            least, least_pass = excess, number
        settled = np.abs(loads - before).max(initial=0.0) <= goal.load_kwh
        if (excess <= goal.excess_cost and settled) or number - least_pass >= IDLE_PASSES:
            return
        before[:] = loads
        for _ in range(CORE_PASSES if len(core) < len(groups) and excess > goal.excess_cost else 1):
            excess = sweep(problem, work, core)
            while (swaps := list_swaps(problem, work, face, core)) < 0:
                face, descent = _empty_face(4 * len(face.swaps), len(work.weight))
            iterations = NEWTON_WORK // (int(face.start[swaps]) + len(work.weight))
            iterations = min(max(iterations, LEAST_ITERATIONS), MOST_ITERATIONS)
            newton_step(problem, face, descent, swaps, iterations, NEWTON_SHARE * excess)


def _groups(problem: Problem) -> tuple[Ints, Ints]:
    """The groups that have anything to choose, and the core: those of the busiest pairs."""
    demand, routes = problem.demand, problem.routes
    first = routes.cell_start[:: demand.periods]
    open_cells = demand.reachable.reshape(-1, demand.periods).sum(axis=1)
    choice = (np.diff(first) > open_cells) | (np.diff(routes.lane_start[first]) > 0)
    groups = np.flatnonzero(choice | (open_cells > 0) & (len(demand.option_period) > demand.periods))
    most = CORE_CELLS // demand.periods
    if len(groups) <= most:
        return groups, groups
    trips = demand.planned.reshape(-1, demand.kinds * demand.periods).sum(axis=1)[groups // demand.kinds]
    return groups, groups[trips >= np.partition(trips, -most)[-most]]


def _empty_work(problem: Problem) -> Work:
    periods, longest = problem.demand.periods, int(np.diff(problem.routes.link_start).max(initial=0))
    return Work(
        weight=np.zeros(len(problem.slots.flow)),
        touched=np.zeros(4 * longest, np.int64),
        change=np.zeros(4 * longest),
        cheapest=np.zeros(periods, np.int64),
        busiest=np.zeros(periods, np.int64),
        period_cost=np.zeros(periods),
        claims=np.zeros(periods, np.int64),
        chain=Chain.empty(longest),
    )


def _empty_face(swaps: int, slots: int) -> tuple[Face, Descent]:
    low, high, fixed, bend, amount, gradient, direction, scale, reach = np.empty((9, swaps))
    cost, flow, pace, trial = np.empty((4, slots))
    start, slot, change = (
        np.zeros(swaps + 1, np.uint32),
        np.empty(32 * swaps, np.uint32),
        np.empty(32 * swaps),
    )
    return (
        Face(np.empty(swaps, SWAP), low, high, fixed, bend, start, slot, change),
        Descent(
            amount, gradient, direction, scale, reach, np.empty(swaps, np.int64), cost, flow, pace, trial
        ),
    )
