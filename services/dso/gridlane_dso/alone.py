"""The feeder with no road operator: a power flow, and an optimal power flow."""

from typing import Literal

import numpy as np

from gridlane_dso.case import PowerCase
from gridlane_dso.feeder import Feeder
from gridlane_dso.ledger import POWER_MARGIN, Ledger
from gridlane_dso.penalties import choose_penalties
from gridlane_dso.powerflow import PowerFlow, imbalance_mva
from gridlane_dso.reporting import build_result
from gridlane_shared.errors import InputError, Problem
from gridlane_shared.results import Check, OperatorResult
from gridlane_shared.wire import Floats, RunOptions, Series

IMBALANCE_LIMIT = 1e-8  # as a share of the feeder's power scale


def power_flow(case: PowerCase, station_loads_mw: Series | None = None) -> OperatorResult:
    """The AC power flow at the case's set points. Past voltage collapse, the check `load_served` fails."""
    feeder = Feeder(case)
    penalties = choose_penalties(feeder)
    stated = feeder.set_points(_station_loads(case, station_loads_mw))
    dispatch, flow = PowerFlow(feeder).solve(stated, hold_voltages=True)
    imbalance = np.abs(imbalance_mva(feeder, dispatch, flow)).max() / penalties.power_mw
    unserved = np.abs(dispatch.unserved_mva).sum(axis=0).max()
    checks = {
        "ac_mismatch": Check.at_most(imbalance, IMBALANCE_LIMIT, "p.u.", "The power balance of each bus."),
        "load_served": Check.at_most(
            unserved, POWER_MARGIN * penalties.power_mw, "MVA", "Load that had to be cut to find a solution."
        ),
    }
    return build_result(Ledger(feeder, penalties, dispatch, flow, None), RunOptions(case=1), None, checks, [])


class OptimalPowerFlow:
    """The feeder's model, built once to be solved for many station loads.

    Prices are full marginal costs, as in `welfare`. Regular load responds if the case has `demand_response`.
    """

    def __init__(self, case: PowerCase, solver: Literal["clarabel", "mosek"] = "clarabel") -> None:
        from gridlane_dso.solver import FeederSolver  # a power flow need not wait for Pyomo to load

        self.case = case
        self._solver = FeederSolver(case, RunOptions(formulation="welfare", solver=solver), fixed_loads=True)

    def solve(self, station_loads_mw: Series | None = None) -> OperatorResult:
        self._solver.serve(_station_loads(self.case, station_loads_mw))
        return self._solver.result()


def optimal_power_flow(
    case: PowerCase, solver: Literal["clarabel", "mosek"] = "clarabel", station_loads_mw: Series | None = None
) -> OperatorResult:
    """MOPF-TSPD with given station loads, by default none."""
    return OptimalPowerFlow(case, solver).solve(station_loads_mw)


def _station_loads(case: PowerCase, loads_mw: Series | None) -> Floats:
    interface = case.interface()
    if loads_mw is None:
        return np.zeros((len(interface.stations), len(interface.periods)))
    try:
        return np.asarray_chkfinite(interface.to_array(loads_mw))
    except ValueError as error:
        remedy = "Give each station of the case one finite load a period"
        raise InputError([Problem("station_loads", "station_loads_mw", str(error), remedy)]) from error
