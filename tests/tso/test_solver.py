import numpy as np
import pytest
from numpy.testing import assert_allclose

from gridlane import examples
from gridlane_shared.errors import CancelledError, InputError
from gridlane_shared.wire import RoundRequest, RunOptions
from gridlane_tso.alone import assign
from gridlane_tso.solver import TransportSolver
from gridlane_tso.validation import parse_case
from tests.tso.grids import grid


def request(case, seed, penalty):
    face, rng = case.interface(), np.random.default_rng(seed)
    shape = (len(face.stations), len(face.periods))
    return RoundRequest(
        multipliers=face.to_series(rng.uniform(120, 200, shape)),
        other_loads_mw=face.to_series(rng.uniform(0.5, 1, shape)),
        penalty=face.to_series(np.full(shape, penalty)),
    )


@pytest.fixture
def solved():
    case = parse_case(examples.load("system1")[0])
    solver = TransportSolver(case, RunOptions())
    solver.solve_round(1, request(case, 0, 50))
    return solver


def failed(solver):
    return {name for name, check in solver.result().checks.items() if not check.passed}


@pytest.mark.parametrize("formulation", ["published", "welfare"])
@pytest.mark.parametrize("penalty", [1, 50, 20_000])
def test_a_warm_start_does_not_change_the_answer(formulation, penalty):
    case = parse_case(examples.load("system2")[0])
    warm, cold = (TransportSolver(case, RunOptions(formulation=formulation)) for _ in range(2))
    for number in (1, 2):
        warm.solve_round(number, request(case, number, 50))
    loads = [
        case.interface().to_array(s.solve_round(3, request(case, 3, penalty)).loads_mw) for s in (warm, cold)
    ]
    assert_allclose(*loads, atol=1e-3)


def test_the_checks_notice_lost_trips(solved):
    assert not failed(solved)
    solved.state.routes.flow[np.argmax(solved.state.routes.flow)] *= 0.999
    assert "demand_conservation" in failed(solved)


def test_the_checks_notice_a_flat_battery(solved):
    solved.state.routes.energy_kwh[:] *= 0.5
    assert "soc_limits" in failed(solved)


def test_the_checks_notice_trips_on_a_dearer_route(solved):
    routes = solved.state.routes
    cell = next(c for c in range(5) if routes.cell_start[c + 1] - routes.cell_start[c] > 1)
    flows = routes.flow[routes.cell_start[cell] : routes.cell_start[cell + 1]]
    flows[:] = np.eye(len(flows))[0] * flows.sum()
    assert failed(solved) == {"equilibrium_gap"}


def test_braess_by_arithmetic():
    """6 trips; times 10x, 50 + x and 10 + x. Each of the three routes takes 2, and 92 minutes."""

    def road(name, constant, slope):
        times = {"free_flow_min": constant, "bpr_alpha": slope / constant, "bpr_beta": 1}
        return {"id": name, "from": name[0], "to": name[1], "capacity_veh_per_h": 1, **times}

    roads = [
        road("ab", 1e-9, 10),
        road("ac", 50, 1),
        road("bd", 50, 1),
        road("bc", 10, 1),
        road("cd", 1e-9, 10),
    ]
    case = parse_case({"periods": ["1"], "roads": roads, "demand": [{"from": "a", "to": "d", "trips": 6}]})
    routes = assign(case, gap=1e-12).tables["routes"]
    assert_allclose(routes["trips"], [2, 2, 2], atol=1e-6)
    assert_allclose(routes["time_min"], 92, atol=1e-6)


def test_an_assignment_that_is_cut_short_fails_its_check():
    result = assign(parse_case(examples.load("system2")[0]), gap=1e-12, max_iterations=1)
    assert not result.checks["equilibrium_gap"].passed


def test_a_short_route_table_says_so_and_keeps_a_small_class():
    result = assign(parse_case(grid(1, share=0.001)), max_table_rows=6)
    assert len(result.tables["routes"]["trips"]) == 6
    assert set(result.tables["routes"]["class"]) == {"GV", "ev"}
    assert any("max_table_rows" in note for note in result.notes)


def test_a_pulse_stops_the_solver():
    def cancelled():
        raise CancelledError

    case = parse_case(grid(0))
    with pytest.raises(CancelledError):
        TransportSolver(case, RunOptions(), cancelled).solve_round(1, request(case, 0, 1))


def test_the_missing_energy_is_that_of_the_best_route():
    """a2-a5 gains most: 5 + 2.75 - 0.18 * (13.33 + 7.33) = 4.03 kWh of the 0.6 * 24 = 14.4 asked."""
    transport = examples.load("system1")[0]
    transport["ev_classes"][0]["soc_end"] = 0.9
    with pytest.raises(InputError) as refusal:
        parse_case(transport)
    (problem,) = refusal.value.problems
    assert (problem.code, problem.place) == ("battery_range", "demand from 'T1' to 'T3'")
    assert "'commuter'" in problem.cause and "10.37 kWh" in problem.cause
