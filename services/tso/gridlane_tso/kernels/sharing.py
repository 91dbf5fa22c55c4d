"""Proportional fitting of a pair's classes to its routes and periods, keeping every route's total."""

from typing import NamedTuple

import numpy as np

from gridlane_shared.wire import Floats
from gridlane_tso.kernels.arrays import Flags, Ints
from gridlane_tso.kernels.costs import route_cost
from gridlane_tso.kernels.jit import inline, kernel, signed, step
from gridlane_tso.kernels.moves import Problem

FITS = 2000
FIT_TOLERANCE = 1e-12  # of a route's total
EQUALLY_FAST = (
    1e-3  # relative. Totals are kept, so a wide margin cannot raise the gap; it only speeds the fit
)


class Sharing(NamedTuple):
    """Scratch for one pair. Routes count from the pair's first."""

    trial: Floats  # [route] flow
    total: Floats  # [route] of all classes, held at the first route with those links
    fitted: Floats  # [route] the same for `trial`
    cost: Floats  # [route]
    column: Ints  # [route] that first route
    shifted: Floats  # [kind, option] trial
    least: Floats  # [kind, period] cost
    alike: Flags  # [kind] classes that value all periods as the first does


@inline
def _cell_routes(p: Problem, pair: int, kind: int, period: int) -> tuple[int, int]:
    cell = (pair * p.demand.kinds + kind) * p.demand.periods + period
    return signed(p.routes.cell_start[cell]), signed(p.routes.cell_start[cell + 1])


@step
def _survey(p: Problem, work: Sharing, pair: int, base: int) -> None:
    """Match the routes that classes share, and cost them. A route with a stop stays its class's own."""
    routes = p.routes
    for period in range(p.demand.periods):
        for kind in range(p.demand.kinds):
            work.least[kind, period] = np.inf
            first, end = _cell_routes(p, pair, kind, period)
            for route in range(first, end):
                column = route
                for earlier in range(kind if routes.own_cost[route] == 0.0 else 0):
                    other_first, other_end = _cell_routes(p, pair, earlier, period)
                    for other in range(other_first, other_end):
                        if routes.key[other] == routes.key[route] and routes.own_cost[other] == 0.0:
                            column = min(column, other)
                work.column[route - base], work.total[route - base] = column - base, 0.0
                work.total[column - base] += routes.flow[route]
                work.cost[route - base] = route_cost(p.links, p.slots, routes, route, period)
                work.least[kind, period] = min(work.least[kind, period], work.cost[route - base])


@step
def _pool_shifts(p: Problem, work: Sharing, pair: int, pooled: bool) -> None:
    """Trial shifts: as they are, or the same shares for all classes that are alike."""
    demand, group, model = p.demand, pair * p.demand.kinds, -1
    for kind in range(demand.kinds):
        planned = 0.0
        for period in range(demand.periods):
            planned += demand.planned[group + kind, period]
        model = kind if model < 0 and planned > 0.0 else model
        alike = pooled and planned > 0.0
        for period in range(demand.periods):
            difference = abs(work.least[kind, period] - work.least[model, period])
            alike = alike and not difference > EQUALLY_FAST * work.least[model, period]
        for option in range(len(demand.option_period)):
            work.shifted[kind, option] = p.shifted[group + kind, option]
            alike = alike and demand.shift_cost[kind, option] == demand.shift_cost[model, option]
        work.alike[kind] = alike
    for period in range(demand.periods):
        for option in range(demand.option_start[period], demand.option_start[period + 1]):
            trips, planned = 0.0, 0.0
            for kind in range(demand.kinds):
                if work.alike[kind]:
                    trips += p.shifted[group + kind, option]
                    planned += demand.planned[group + kind, period]
            for kind in range(demand.kinds):
                if work.alike[kind] and planned > 0.0:
                    work.shifted[kind, option] = trips * demand.planned[group + kind, period] / planned


@step
def _fit(p: Problem, work: Sharing, pair: int, base: int, period: int) -> bool:
    """Iterative proportional fitting of one period's routes to the trial shifts. Returns whether it fits."""
    for fit in range(FITS):
        for kind in range(p.demand.kinds):
            first, end = _cell_routes(p, pair, kind, period)
            wanted, held = 0.0, 0.0
            for option in range(len(p.demand.option_period)):
                wanted += work.shifted[kind, option] if p.demand.option_period[option] == period else 0.0
            for i in range(first - base, end - base):
                if fit == 0:
                    fast = work.cost[i] <= (1.0 + EQUALLY_FAST) * work.least[kind, period]
                    work.trial[i] = (
                        work.total[work.column[i]] if fast or p.routes.flow[base + i] > 0.0 else 0.0
                    )
                held += work.trial[i]
            if held == 0.0 and wanted > 0.0:
                return False
            for i in range(first - base, end - base):
                work.trial[i] *= max(wanted, 0.0) / held if held else 0.0
                work.fitted[i] = 0.0
                work.fitted[work.column[i]] += work.trial[i]
        error, trips = 0.0, 0.0
        for kind in range(p.demand.kinds):
            first, end = _cell_routes(p, pair, kind, period)
            for i in range(first - base, end - base):
                error, trips = max(error, abs(work.fitted[i] - work.total[i])), trips + work.total[i]
        if error <= FIT_TOLERANCE * trips:
            return True
        for kind in range(p.demand.kinds):
            first, end = _cell_routes(p, pair, kind, period)
            for i in range(first - base, end - base):
                if work.trial[i] > 0.0:
                    work.trial[i] *= work.total[work.column[i]] / work.fitted[work.column[i]]
    return False


@kernel
def share_out(p: Problem, work: Sharing) -> None:
    """For each pair, share periods and routes; if batteries forbid that, routes alone; else leave it."""
    demand = p.demand
    for pair in range(len(demand.origin)):
        base = _cell_routes(p, pair, 0, 0)[0]
        _survey(p, work, pair, base)
        for attempt in range(2):
            _pool_shifts(p, work, pair, attempt == 0)
            fits = True
            for period in range(demand.periods):
                if not _fit(p, work, pair, base, period):
                    fits = attempt > 0
                    for kind in range(demand.kinds):
                        first, end = _cell_routes(p, pair, kind, period)
                        for route in range(first, end):
                            work.trial[route - base] = p.routes.flow[route]
            if fits:
                break
        for route in range(base, _cell_routes(p, pair, demand.kinds - 1, demand.periods - 1)[1]):
            p.routes.flow[route] = work.trial[route - base]
        for kind in range(demand.kinds):
            for option in range(len(demand.option_period)):
                p.shifted[pair * demand.kinds + kind, option] = work.shifted[kind, option]
