"""The product, driven in process on cases in plain data. Results come back as plain data too."""

from dataclasses import dataclass

from gridlane_coordinator import admm
from gridlane_dso.solver import FeederSolver
from gridlane_dso.validation import parse_case as parse_power
from gridlane_shared.wire import RoundRequest, RunOptions
from gridlane_tso.solver import TransportSolver
from gridlane_tso.validation import parse_case as parse_transport


@dataclass(frozen=True)
class Run:
    outcome: str
    rounds: int
    tso: dict
    dso: dict

    @property
    def social(self):
        costs = self.tso["costs"] | self.dso["costs"]
        return sum(costs[name] for name in costs.keys() - {"charging", "utility"}) - costs.get("utility", 0)

    @property
    def failed_checks(self):
        checks = self.tso["checks"] | self.dso["checks"]
        return {name: check["value"] for name, check in checks.items() if not check["passed"]}

    @property
    def recovery_cost(self):
        """What the result says that a physical dispatch costs beyond an inexact relaxation."""
        return self.failed_checks.get("relaxation_gap", 0)


def coordinate(transport, power, **options):
    options, roads = RunOptions(**options), parse_transport(transport)
    tso, dso = TransportSolver(roads, options), FeederSolver(parse_power(power), options)
    state = admm.start(roads.interface(), options)
    while state.outcome is None:
        state = admm.advance(state, tso, dso)
    return Run(state.outcome, len(state.history), tso.result().model_dump(), dso.result().model_dump())


def drive(transport, prices_per_mwh, **options):
    """The TSO's result at fixed prices: one round with no penalty."""
    solver = TransportSolver(parse_transport(transport), RunOptions(**{"gap": 1e-10} | options))
    zeros = {station: [0.0] * len(prices) for station, prices in prices_per_mwh.items()}
    request = RoundRequest(multipliers=prices_per_mwh, other_loads_mw=zeros, penalty=zeros, accuracy_mw=1e-8)
    solver.solve_round(1, request)
    return solver.result()
