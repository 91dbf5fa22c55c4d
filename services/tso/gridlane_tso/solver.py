"""The TSO's side of a run: subproblem (77), round after round."""

import numpy as np

from gridlane_shared.errors import InputError, Problem, SolverError
from gridlane_shared.operator import Pulse, never_cancelled
from gridlane_shared.results import OperatorResult
from gridlane_shared.wire import Floats, RoundReply, RoundRequest, RunOptions
from gridlane_tso import tuned_engine
from gridlane_tso.case import TransportCase
from gridlane_tso.equilibrium import Engine, Equilibrium
from gridlane_tso.network import Network
from gridlane_tso.proportion import split_in_proportion
from gridlane_tso.result import build_result

LOOSEST_GAP = 1e-3  # of an early round
# The gap shrinks with the square of an error in the loads, so the default gap pins them only to about 0.1 %.
# Small problems are cheap to solve further, which makes their loads as exact as the coordinator asks.
LARGE_CELLS, MOST_TIGHTENING, LEAST_GAP = 100_000, 1e-3, 1e-12


def _engine(options: RunOptions) -> Engine:
    if options.engine == "ipopt":
        from gridlane_tso import ipopt_engine

        return ipopt_engine.load()
    return tuned_engine.solve_restricted


class TransportSolver:
    def __init__(self, case: TransportCase, options: RunOptions, pulse: Pulse = never_cancelled) -> None:
        if options.ev_share and not case.ev_classes:
            cause, remedy = (
                "the transport case has no EV class to scale",
                "Add ev_classes, or leave ev_share out",
            )
            raise InputError([Problem("no_ev_class", "ev_share", cause, remedy)])
        self.options = options
        self.network = Network(case, options)
        self.state = Equilibrium(self.network, _engine(options), pulse)

    def solve_round(self, number: int, request: RoundRequest) -> RoundReply:
        face = self.network.interface
        if self.options.coordinated:
            series = (request.multipliers, request.other_loads_mw, request.penalty)
            self.state.set_prices(*(face.to_array(values) for values in series))
            load_kwh = request.accuracy_mw * self.network.kwh_per_mw
            self.state.solve(self._gap(request), load_kwh, final=request.final)
        else:
            self.state.solve(self._tightest_gap())
            split_in_proportion(self.state)
        return RoundReply(loads_mw=face.to_series(self.loads_mw()))

    def loads_mw(self) -> Floats:
        """[station, period] x."""
        return self.network.at_stations(self.state.slots.flow) / self.network.kwh_per_mw

    def result(self) -> OperatorResult:
        if self.state.quotes is None:
            raise SolverError("There is no result: no round has been solved.")
        return build_result(self.state)

    def _tightest_gap(self) -> float:
        if (
            self.options.engine == "ipopt"
        ):  # an interior point never reaches the bounds that a tight gap needs
            return self.options.gap
        tightening = np.clip(self.state.finder.cells / LARGE_CELLS, MOST_TIGHTENING, 1.0)
        return min(max(self.options.gap * float(tightening), LEAST_GAP), self.options.gap)

    def _gap(self, request: RoundRequest) -> float:
        if request.final:
            return self._tightest_gap()
        peak_mw = max((max(map(abs, loads)) for loads in request.other_loads_mw.values()), default=0.0)
        share = request.accuracy_mw / peak_mw if peak_mw > request.accuracy_mw else 1.0
        return max(min(0.1 * share**2, LOOSEST_GAP), self._tightest_gap())
