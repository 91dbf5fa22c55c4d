"""The step (78)."""

import json
from concurrent.futures import ThreadPoolExecutor
from importlib.resources import files

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

from gridlane_dso.conic import engine
from gridlane_dso.solver import FeederSolver
from gridlane_dso.validation import parse_case
from gridlane_shared.errors import CancelledError, SolverError
from gridlane_shared.wire import RunOptions
from tests.dso.feeders import column, failed, paper_feeder, play, random_feeder, solver_for, two_buses
from tests.oracles.feeder import FeederModel

STATION = [{"id": "S", "bus": "B"}]


@pytest.mark.parametrize("size_mw", [1e-3, 1, 1e3])
@pytest.mark.parametrize("penalty", [0, 1e-3, 1e2, 1e8])
def test_the_planned_load_solves_the_optimality_condition(size_mw, penalty):
    # Through a resistance r, a load z has the marginal cost price/√(1 − 4rz): 125 at z = 0.9.
    solver = solver_for(two_buses(r=0.1 / size_mw, stations=STATION, period_hours=0.25))
    for planned, marginal in ((0.9, 125), (-1.1, 100 / 1.2), (1.6, 100 / 0.6)):
        drawn = planned + min(0.3, 100 / (penalty or 1))
        price = marginal - penalty * (drawn - planned)
        assert play(solver, drawn * size_mw, price, penalty / size_mw) == approx(planned * size_mw, rel=1e-8)


@pytest.mark.parametrize("price", [0, 500])
def test_with_no_penalty_and_no_losses_the_step_stays_bounded(price):
    assert np.sign(play(solver_for(two_buses(stations=STATION)), 1, price) - 1) == np.sign(price - 100)


def test_a_station_with_no_load_is_priced_at_marginal_cost():
    solver = solver_for(two_buses(r=0.1, stations=STATION, reverse_flow=False))
    assert play(solver, 0, price=100, penalty=50) == approx(0, abs=1e-9)
    assert play(solver, 0, price=90, penalty=50) < -0.1  # so (79) raises the multiplier


@pytest.mark.parametrize(("formulation", "prices"), [("published", [100, 100]), ("welfare", [40, 160])])
def test_only_welfare_puts_the_peak_valley_cost_in_the_price(formulation, prices):
    data = two_buses(2, stations=STATION, peak_valley_cost_per_mw=30, period_hours=0.5)
    solver = solver_for(data, formulation=formulation)
    assert play(solver, [[1, 3]], [prices], 50)[0] == approx([1, 3])
    result = solver.result()
    assert result.tables["station_supply"]["nodal_price_per_mwh"] == approx(prices)
    assert result.costs["peak_valley"] == approx(60)


@pytest.mark.parametrize("case", range(1, 7))
def test_the_case_decides_who_responds(case):
    solver = solver_for(paper_feeder(), case=case)
    planned = play(solver, 0.5, price=100, penalty=100)
    loads = solver.result().per_period
    assert (planned == 0.5).all() == (case <= 2)
    assert (loads["regular_mw"] == loads["initial_regular_mw"]) == (case <= 4)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("formulation", ["published", "welfare"])
@pytest.mark.parametrize("seed", range(4))
def test_a_step_equals_an_independent_model(seed, formulation):
    data, rng = random_feeder(seed, buses=8, drop=0.09), np.random.default_rng(seed)
    drawn, price, penalty = (rng.uniform(*span, (4, 4)) for span in ((0, 0.6), (100, 300), (300, 3000)))
    planned, names = cp.Variable((4, 4)), [station["id"] for station in data["stations"]]
    counted = dict(zip(names, drawn, strict=True)) if formulation == "published" else None
    model = FeederModel(data, {name: planned[k] for k, name in enumerate(names)}, True, counted)
    coupling = cp.sum(cp.multiply(price, drawn - planned) + cp.multiply(penalty / 2, (drawn - planned) ** 2))
    cp.Problem(cp.Minimize(model.total + data["period_hours"] * coupling), model.constraints).solve(
        cp.CLARABEL
    )
    solver = solver_for(data, formulation=formulation)
    assert play(solver, drawn, price, penalty) == approx(planned.value, abs=1e-4)
    assert solver.result().costs["supply"] == approx(model.costs["supply"].value, rel=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_a_restarted_solver_gives_the_same_loads_whatever_came_before(seed):
    load_mw, rng = (0.005, 5, 300, 0.2)[seed % 4], np.random.default_rng(seed)
    data = random_feeder(seed, buses=20, load_mw=load_mw, base_mva=50 / 3, drop=0.1)
    data["voltage_penalty_per_pu"] *= 1000 ** (seed % 2)
    data["lines"][0]["r_pu"] = 0
    options = {"formulation": ("published", "welfare")[seed // 4]}
    warm = solver_for(data, **options)
    for _ in range(4):
        penalty = 10 ** rng.uniform(1, 6, (4, 4)) / load_mw
        step = rng.uniform(0, 0.2 * load_mw, (4, 4)), rng.uniform(100, 400, (4, 4)), penalty
        planned = play(warm, *step)
    assert play(solver_for(data, **options), *step) == approx(planned, abs=1e-8 * load_mw)
    assert not failed(warm.result()) - {"relaxation_gap"}


def test_the_interior_point_stands_in_where_newton_fails(monkeypatch):
    step = 0.8, 160, 100
    exact = play(solver_for(paper_feeder()), *step)
    monkeypatch.setattr(engine, "POLISH_STEPS", 0)
    solver = solver_for(paper_feeder())
    assert play(solver, *step) == approx(exact, abs=1e-4)
    monkeypatch.setattr(engine, "EFFORTS", [engine.Effort(1e-3, equilibrate=True)])
    solver = solver_for(paper_feeder())
    play(solver, *step)
    assert "feeder_optimality" in failed(solver.result())


def test_regular_load_responds_as_in_the_reference_solution():
    rows = json.loads((files("gridlane") / "examples/system1/expected.json").read_text(encoding="utf-8"))
    expected = next(row for row in rows if (row["case"], row["formulation"]) == (5, "published"))
    solver = solver_for(paper_feeder())
    play(solver, np.array(expected["per_period"]["charging_mw"]) / 5, price=150, penalty=1e6)
    result = solver.result()
    assert column(result, "tariffs", "regular_mw")[0] == approx(
        expected["per_period"]["regular_mw"], rel=2e-3
    )
    assert result.costs["peak_valley"] == approx(expected["costs"]["peak_valley"], rel=2e-3)


def test_a_feeder_with_no_stations_or_lines():
    data = two_buses(buses=[{"id": "A", "load_mw": 2}], lines=[])
    solver = solver_for(data)
    with pytest.raises(SolverError):
        solver.result()
    assert play(solver, 0).size == 0
    assert solver.result().costs["supply"] == approx(200)


@pytest.mark.parametrize("beats", [1, 5, 14])
def test_a_cancelled_round_stops_at_the_next_pulse(beats):
    calls = []

    def pulse():
        calls.append(None)
        if len(calls) > beats:
            raise CancelledError

    solver = FeederSolver(parse_case(paper_feeder()), RunOptions(), pulse)
    with ThreadPoolExecutor(1) as pool, pytest.raises(CancelledError):
        pool.submit(play, solver, 1, 150, 50).result()
    assert len(calls) <= beats + 2
