"""The restricted problem (25) as the paper solves it: one nonlinear program, by Ipopt."""

from typing import Any

import numpy as np
from scipy.sparse import block_array, coo_array, eye_array

from gridlane_shared.errors import SolverError, SolverUnavailableError
from gridlane_shared.operator import Pulse
from gridlane_shared.wire import Floats
from gridlane_tso.equilibrium import Engine, Goal
from gridlane_tso.kernels.arrays import FILL, Ints
from gridlane_tso.kernels.moves import Problem
from gridlane_tso.solution import spans

OPTIONS = {
    "sb": "yes",
    "print_level": 0,
    "tol": 1e-10,
    "max_iter": 500,
    "mu_strategy": "adaptive",
    "bound_relax_factor": 0.0,  # flows stay above 0, where the utility is defined
    "jac_c_constant": "yes",
    "jac_d_constant": "yes",
}
USABLE = (0, 1, 3)  # solved; nearly solved; no step left. The gap check judges the answer
UNUSED = 1e-7  # of a cell's trips: an interior point's way of saying 0


def load() -> Engine:
    try:
        import cyipopt  # noqa: F401
    except ImportError as error:
        message = "The ipopt engine needs cyipopt: install gridlane's `ipopt` extra, or use the tuned engine."
        raise SolverUnavailableError(message) from error
    return solve_restricted


def solve_restricted(problem: Problem, goal: Goal, pulse: Pulse) -> None:
    import cyipopt

    if not len(problem.routes.flow):
        return
    program = Program(problem, pulse)
    lower, upper = program.variable_bounds()
    nlp = cyipopt.Problem(len(lower), program.matrix.shape[0], program, lower, upper, *program.row_bounds)
    for name, value in OPTIONS.items():
        nlp.add_option(name, value)
    solution, info = nlp.solve(program.start())
    pulse()
    if info["status"] not in USABLE:
        raise SolverError(f"Ipopt failed: {info['status_msg'].decode()}")
    program.store(solution)


def _matrix(values: Any, rows: Ints, columns: Ints, shape: tuple[int, int]) -> coo_array:
    return coo_array((np.broadcast_to(values, rows.shape), (rows, columns)), shape=shape, dtype=float)


class Program:
    """Ipopt's callbacks. The variables: route flows H, lane totals H·E, shifts q, and slot flows.

    In H and H·E the utility is concave and every constraint is linear. A fixed E has no variable.
    """

    def __init__(self, problem: Problem, pulse: Pulse) -> None:
        links, fleet, _, demand, routes, _ = self.problem = problem
        self.pulse = pulse
        self.cell = np.repeat(np.arange(len(demand.reachable)), np.diff(routes.cell_start))  # [route]
        lane_route = np.repeat(np.arange(len(routes.flow)), np.diff(routes.lane_start))
        self.lane_route = lane_route[: len(lane_route) if fleet.rule < FILL else 0]
        lane_link = routes.lane_link[: len(self.lane_route)]
        self.omega = fleet.omega[self.cell[self.lane_route] // demand.periods % demand.kinds]
        self.max_kwh, self.plug_cost = links.max_kwh[lane_link], links.plug_cost[lane_link]
        self.source = np.repeat(np.arange(demand.periods), np.diff(demand.option_start))
        self.group, self.option = np.nonzero(demand.planned[:, self.source])
        self.planned = demand.planned[self.group, self.source[self.option]]
        sizes = [len(routes.flow), len(self.lane_route), len(self.group), len(problem.slots.flow)]
        self.splits = np.cumsum(sizes)[:-1]
        self.linear = np.concatenate(
            [
                routes.frozen if fleet.rule < FILL else routes.own_cost,
                self.plug_cost - self.omega,
                demand.shift_cost[self.group % demand.kinds, self.option],
                np.zeros(sizes[3]),
            ]
        )
        self.matrix, self.row_bounds = self._constraints(lane_route, *sizes)

    def _constraints(
        self, lane_route: Ints, routes_n: int, lanes_n: int, shifts_n: int, slots_n: int
    ) -> tuple[coo_array, tuple[Floats, Floats]]:
        links, _, _, demand, routes, _ = self.problem
        route, lane, shift = np.arange(routes_n), np.arange(lanes_n), np.arange(shifts_n)
        base, legs = self.cell % demand.periods * links.width, np.diff(routes.link_start)
        loading = _matrix(
            1.0, np.repeat(base, legs) + routes.link, np.repeat(route, legs), (slots_n, routes_n)
        )
        station, draw = base[lane_route] + links.station[routes.lane_link], links.draw[routes.lane_link]
        if not lanes_n:
            loading = loading + _matrix(draw * routes.energy_kwh, station, lane_route, loading.shape)
        drawing = _matrix(draw[:lanes_n], station[:lanes_n], lane, (slots_n, lanes_n))
        cells, cell_row = np.unique(self.cell, return_inverse=True)
        arrives = np.searchsorted(cells, self.group * demand.periods + demand.option_period[self.option])
        plans, plan_row = np.unique(
            self.group * demand.periods + self.source[self.option], return_inverse=True
        )
        so_far = np.stack([routes.lane_start[self.lane_route], lane + 1], axis=1).ravel()
        earlier, begins = spans(so_far, 2 * lane)
        cumulative = _matrix(1.0, np.repeat(lane, np.diff(begins)), earlier, (lanes_n, lanes_n))

        def per_trip(kwh: Floats) -> coo_array:
            return _matrix(-kwh[:lanes_n], lane, self.lane_route, (lanes_n, routes_n))

        planned = demand.planned.ravel()[plans]
        arriving = _matrix(-1.0, arrives, shift, (len(cells), shifts_n))
        leaving = _matrix(1.0, plan_row, shift, (len(plans), shifts_n))
        served = _matrix(1.0, cell_row, route, (len(cells), routes_n))
        blocks: list[tuple[list[Any], Any, Any]] = [
            ([loading, drawing, None, -eye_array(slots_n)], 0.0, 0.0),  # (10) to (12), (75)
            ([served, None, arriving, None], 0.0, 0.0),  # (6), (7), (20)
            ([None, None, leaving, None], planned, planned),  # (19)
            ([per_trip(self.max_kwh), eye_array(lanes_n), None, None], -np.inf, 0.0),  # (38)
            ([per_trip(routes.least_kwh), cumulative, None, None], 0.0, np.inf),  # (36), (40)
            ([per_trip(routes.most_kwh), cumulative, None, None], -np.inf, 0.0),  # (37)
        ]  # fmt: skip
        heights = [next(part for part in block[0] if part is not None).shape[0] for block in blocks]
        lower, upper = (
            np.concatenate(
                [np.broadcast_to(block[side], n) for block, n in zip(blocks, heights, strict=True)]
            )
            for side in (1, 2)
        )
        return block_array([block[0] for block in blocks]).tocsr().tocoo(), (lower, upper)

    def variable_bounds(self) -> tuple[Floats, Floats]:
        demand = self.problem.demand
        lower, upper = np.zeros(len(self.linear)), np.full(len(self.linear), np.inf)
        shifts = slice(self.splits[1], self.splits[2])
        lower[shifts] = self.planned * demand.least_share[self.option]  # (18)
        upper[shifts] = self.planned * demand.most_share[self.option]  # (16), (17)
        lower[self.splits[2] :] = -np.inf
        return lower, upper

    def start(self) -> Floats:
        _, _, slots, _, routes, shifted = self.problem
        flow = np.maximum(routes.flow, UNUSED)
        totals = routes.energy_kwh[: len(self.lane_route)] * flow[self.lane_route]
        return np.concatenate([flow, totals, shifted[self.group, self.option], slots.flow])

    def _parts(self, point: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """[lane] H and E; [slot] flow, and flow over capacity."""
        flow, totals, _, slot_flow = np.split(point, self.splits)
        load = np.maximum(slot_flow * self.problem.slots.per_capacity, 1e-12)
        return flow[self.lane_route], totals / flow[self.lane_route], slot_flow, load

    def objective(self, point: Floats) -> float:
        slots, (trips, energy, flow, load) = self.problem.slots, self._parts(point)
        delay = flow @ (slots.fixed + slots.scale * load**slots.power / (slots.power + 1))  # (26), (77)
        return float(delay + self.linear @ point + trips @ (self.omega / (2 * self.max_kwh) * energy**2))

    def gradient(self, point: Floats) -> Floats:
        slots, (_, energy, _, load) = self.problem.slots, self._parts(point)
        marginal = self.omega / self.max_kwh * energy
        by_flow = np.bincount(self.lane_route, -marginal * energy / 2, self.splits[0])
        by_slot = slots.fixed + slots.scale * load**slots.power
        return self.linear + np.concatenate([by_flow, marginal, np.zeros(len(self.group)), by_slot])

    def constraints(self, point: Floats) -> Floats:
        return self.matrix @ point

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        return self.matrix.row, self.matrix.col

    def jacobian(self, point: Floats) -> Floats:
        return self.matrix.data

    def hessianstructure(self) -> tuple[Ints, Ints]:
        diagonal = np.r_[: self.splits[1], self.splits[2] : len(self.linear)]
        return np.r_[diagonal, self.splits[0] : self.splits[1]], np.r_[diagonal, self.lane_route]

    def hessian(self, point: Floats, multipliers: Floats, factor: float) -> Floats:
        slots, (trips, energy, _, load) = self.problem.slots, self._parts(point)
        bend = self.omega / self.max_kwh / trips
        by_flow = np.bincount(self.lane_route, bend * energy**2, self.splits[0]).astype(float)
        by_slot = slots.scale * slots.power * load ** (slots.power - 1) * slots.per_capacity
        return factor * np.concatenate([by_flow, bend, by_slot, -bend * energy])

    def intermediate(self, *_: Any) -> bool:
        self.pulse()
        return True

    def store(self, point: Floats) -> None:
        """Write the solution to the routes. An unused route keeps its old plan: Ipopt's would be noise."""
        _, _, _, demand, routes, shifted = self.problem
        flow, _, shifts, _ = np.split(point, self.splits)
        shifted[self.group, self.option] = shifts
        cells = len(demand.reachable)
        wanted = np.bincount(self.group * demand.periods + demand.option_period[self.option], shifts, cells)
        kept = flow * (flow > UNUSED * np.bincount(self.cell, flow, cells)[self.cell])
        routes.flow[:] = kept * (wanted[self.cell] / np.bincount(self.cell, kept, cells)[self.cell])
        if len(self.lane_route):
            trusted = kept[self.lane_route] > UNUSED * demand.planned.max()
            energy = routes.energy_kwh[:] = np.where(trusted, self._parts(point)[1], routes.energy_kwh)
            own = self.plug_cost * energy - self.omega * energy * (1 - energy / (2 * self.max_kwh))
            routes.own_cost[:] = routes.frozen + np.bincount(self.lane_route, own, len(flow))
