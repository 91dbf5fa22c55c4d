"""The default engine for the restricted problem: the sweeps of `kernels.sweeps`, until the goal is met."""

import numpy as np

from gridlane_shared.operator import Pulse
from gridlane_tso.equilibrium import Goal
from gridlane_tso.kernels.arrays import Chain
from gridlane_tso.kernels.moves import Problem, Work
from gridlane_tso.kernels.sweeps import equilibrate

SWEEPS = 20  # short sweeps between two full ones
MOST_PASSES = 200
STATS = [0, 0]


def solve_restricted(problem: Problem, goal: Goal, pulse: Pulse) -> None:
    work = _empty_work(problem)
    links = len(problem.links.max_kwh)
    loads = problem.slots.flow.reshape(problem.demand.periods, -1)[:, links:]
    target = goal.excess_cost
    for _ in range(MOST_PASSES):
        pulse()
        before = loads.copy()
        work.moved[:], work.reshifted[:] = 0.0, 0.0
        first, last, visits = equilibrate(problem, work, 0.5 * target, SWEEPS)
        STATS[0] += 1
        STATS[1] += visits
        if first <= goal.excess_cost and np.abs(loads - before).max(initial=0.0) <= goal.load_kwh:
            return
        if goal.load_kwh < np.inf and first <= goal.excess_cost:
            target = 0.01 * last


def _empty_work(problem: Problem) -> Work:
    periods, groups, slots = problem.demand.periods, len(problem.shifted), len(problem.slots.flow)
    longest = int(np.diff(problem.routes.link_start).max(initial=0))
    return Work(
        moved=np.zeros(len(problem.routes.flow)),
        reshifted=np.zeros(problem.shifted.shape),
        weight=np.zeros(slots),
        touched=np.zeros(slots + 4 * longest, np.int64),
        change=np.zeros(slots + 4 * longest),
        cheapest=np.zeros(periods, np.int64),
        busiest=np.zeros(periods, np.int64),
        period_cost=np.zeros(periods),
        active=np.zeros(groups, np.int64),
        reach=np.zeros(groups),
        chain=Chain.empty(longest),
    )
