"""What one planner who knew both cases would solve."""

import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from tests.oracles.feeder import FeederModel
from tests.oracles.network import Network
from tests.oracles.traffic import TrafficModel

ACCURACY = 1e-9  # asked of the conic solver
LEAST_ACCURACY = 1e-6  # accepted where it can get no further


@dataclass(frozen=True)
class Optimum:
    costs: dict  # named as in a result, with `social`
    flows_veh_per_h: dict  # by road or charger
    loads_mw: dict  # by station
    false_losses_mw: float  # zero where the cone relaxation is exact


def minimise(cost, constraints, size):
    """Solve in place. `size` is the cost's order of magnitude."""
    problem = cp.Problem(cp.Minimize(100 / size * cost), constraints)
    tolerances = {f"tol_{name}": ACCURACY for name in ("gap_abs", "gap_rel", "feas")}
    fallbacks = {f"reduced_{name}": LEAST_ACCURACY for name in tolerances}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # CVXPY's note that a fallback was used
        problem.solve(cp.CLARABEL, max_iter=400, max_threads=1, **tolerances, **fallbacks)
    assert problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE), f"the oracle's problem is {problem.status}"


def solve_welfare(transport, power, case=5, ev_share=None):
    """The least delay - utility + feeder cost, over all routes at once."""
    network = Network(transport, case, ev_share)
    traffic = TrafficModel(network)
    drawn = {name: traffic.loads_mw[index] for index, name in enumerate(network.stations)}
    loads = {name: cp.Variable(network.periods) for name in drawn}
    unit_mw = max(np.max(bus.get("load_mw", 0)) for bus in power["buses"]) or 1
    feeder = FeederModel(
        power, {name: unit_mw * load for name, load in loads.items()}, load_responds=case >= 5
    )
    coupling = [drawn[name] / unit_mw == loads[name] for name in loads]
    trips = sum(planned.sum() for planned in network.demand.values())
    social = traffic.total + feeder.total
    minimise(social, traffic.constraints + feeder.constraints + coupling, size=trips)
    costs = traffic.costs | feeder.costs | {"social": social}
    return Optimum(
        costs={name: float(cost.value) for name, cost in costs.items()},
        flows_veh_per_h={name: flow.value for name, flow in traffic.flows_veh_per_h.items()},
        loads_mw={name: load.value for name, load in drawn.items()},
        false_losses_mw=feeder.false_losses_mw(),
    )


def serve(power, loads_mw, case):
    """The feeder's least-cost way to serve given station loads, as a solved FeederModel."""
    feeder = FeederModel(power, loads_mw, load_responds=case >= 5)
    minimise(feeder.total, feeder.constraints, size=_hundred_an_mwh(feeder))
    return feeder


def distance_from_marginal_cost(power, loads_mw, prices_per_mwh, case, formulation, slope):
    """A distance d in MW: some loads within d of these have marginal costs within slope·d of the prices.

    Duals are not unique where a limit just binds, so they cannot be compared one by one. Instead the
    feeder sells what it likes at the prices, held near the loads by a spring of stiffness `slope`.
    It stays at the loads if and only if the prices are duals there.
    """
    unit_mw = max(load.max() for load in loads_mw.values()) or 1
    extra = {name: cp.Variable(len(load)) for name, load in loads_mw.items()}
    sold = {name: load + unit_mw * extra[name] for name, load in loads_mw.items()}
    feeder = FeederModel(power, sold, case >= 5, counted_mw=loads_mw if formulation == "published" else None)
    income = unit_mw * sum(prices_per_mwh[name] @ more for name, more in extra.items())
    spring = slope / 2 * unit_mw**2 * sum(cp.sum_squares(more) for more in extra.values())
    minimise(
        feeder.total + feeder.hours * (spring - income), feeder.constraints, size=_hundred_an_mwh(feeder)
    )
    return unit_mw * max(abs(more.value).max() for more in extra.values())


def _hundred_an_mwh(feeder):
    return 100 * feeder.unit_mw * feeder.hours * feeder.periods
