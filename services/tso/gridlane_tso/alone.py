"""The road side with no grid attached."""

from gridlane_shared.operator import never_cancelled
from gridlane_shared.results import OperatorResult
from gridlane_shared.wire import RunOptions, Series
from gridlane_tso.case import TransportCase
from gridlane_tso.equilibrium import Equilibrium
from gridlane_tso.network import Network
from gridlane_tso.proportion import split_in_proportion
from gridlane_tso.result import build_result
from gridlane_tso.tuned_engine import solve_restricted

ESTIMATE_GAP = 1e-2


def _uncoordinated(
    case: TransportCase, options: RunOptions, searches: int, threads: int | None
) -> Equilibrium:
    state = Equilibrium(Network(case, options), solve_restricted, never_cancelled, threads)
    state.solve(options.gap, max_searches=searches)
    split_in_proportion(state)
    return state


def assign(
    case: TransportCase,
    gap: float = 1e-6,
    max_iterations: int = 500,
    threads: int | None = None,
    max_table_rows: int = RunOptions().max_table_rows,
) -> OperatorResult:
    """User equilibrium as in Case 1. `costs["objective"]` is Beckmann's, with tolls, in vehicle-minutes."""
    options = RunOptions(case=1, gap=gap, max_table_rows=max_table_rows)
    result = build_result(_uncoordinated(case, options, max_iterations, threads))
    result.costs["objective"] = (
        (result.costs["delay"] + result.costs.get("tolls", 0.0)) * 60 / case.value_of_time_per_h
    )
    return result


def charging_estimate_mw(case: TransportCase) -> Series:
    """Uncoordinated station loads, from a rough equilibrium."""
    state = _uncoordinated(case, RunOptions(case=1, gap=ESTIMATE_GAP), 10, None)
    net = state.network
    return net.interface.to_series(net.at_stations(state.slots.flow) / net.kwh_per_mw)
