"""The oracles are themselves held to known answers, and must reject wrong ones."""

import json
from importlib.resources import files
from random import Random

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from gridlane import examples
from tests.oracles.central import distance_from_marginal_cost, minimise, solve_welfare
from tests.oracles.driver import best_plan, energy_window
from tests.oracles.network import Network
from tests.oracles.systems import random_system

WELFARE_ROWS = [
    pytest.param(name, row, id=f"{name}-case{row['case']}")
    for name in ("system1", "system2")
    for row in json.loads((files(examples) / name / "expected.json").read_text())
    if row["formulation"] == "welfare"
]


@pytest.mark.parametrize(("name", "row"), WELFARE_ROWS)
def test_the_centralised_solve_meets_the_reference_answers(name, row):
    costs = solve_welfare(*examples.load(name), case=row["case"]).costs
    assert {key: costs[key] for key in row["costs"]} == pytest.approx(row["costs"], rel=1e-5, abs=0.01)


def routes_of(roads, pair, chargers=(), zones=(), max_stops=1):
    """The routes as text, in a network whose road "AB" leads from A to B and whose charger "a" is at A."""
    plug = {"power_kw": 50, "max_charge_kwh": 10, "capacity_veh_per_h": 1}
    network = Network(
        {
            "periods": ["1"],
            "nodes": [{"id": zone, "through": False} for zone in zones],
            "roads": [
                {"id": road, "from": road[0], "to": road[1], "capacity_veh_per_h": 1, "free_flow_min": 1}
                for road in roads
            ],
            "chargers": [{"id": name, "node": name.upper(), **plug} for name in chargers],
            "demand": [],
            "ev_classes": [{"name": "EV", "share": 1, "max_stops": max_stops}],
        }
    )
    return sorted(" ".join(link.id for link in route) for route in network.routes(network.fleets["EV"], pair))


def test_a_complete_graph_has_as_many_routes_as_orderings_of_inner_nodes():
    roads = [tail + head for tail in "ABCDE" for head in "ABCDE" if tail != head]
    assert len(routes_of(roads, "AE")) == 1 + 3 + 3 * 2 + 3 * 2 * 1


def test_a_stop_allows_a_detour_and_a_zone_forbids_it():
    roads = ["AB", "BC", "CB", "BA"]
    assert routes_of(roads, "AB", chargers="c") == ["AB", "AB BC c CB"]
    assert routes_of(roads, "AB", chargers="c", zones="B") == ["AB"]
    assert routes_of(roads, "AB", chargers="c", max_stops=0) == ["AB"]
    assert routes_of(["AB"], "AB", chargers="ab", max_stops=2) == ["AB", "AB b", "a AB", "a AB b"]


@pytest.mark.parametrize("family", ["near_empty+two_way", "near_full+chargers"])
def test_the_best_plan_is_what_a_general_solver_finds(family):
    rng, bound = Random(family), 0
    for seed in range(8):
        network = Network(random_system(family, seed)[0])
        fleet, pair, _ = network.groups()[-1]
        for route in network.routes(fleet, pair)[-4:]:
            costs = np.array([rng.uniform(-0.3, 0.7) for _ in route])
            plan = best_plan(fleet.battery, route, costs)
            offered, omega = np.array([link.most_kwh for link in route]), fleet.battery["omega_per_kwh"]
            share, (least, most) = cp.Variable(len(route), bounds=[0, 1]), energy_window(fleet.battery, route)
            loss = (offered * (costs - omega)) @ share + omega / 2 * offered @ cp.square(share)
            limits = [
                cp.cumsum(cp.multiply(offered, share)) >= least,
                cp.cumsum(cp.multiply(offered, share)) <= most,
            ]
            if plan is None:
                with pytest.raises(AssertionError, match="infeasible"):
                    minimise(loss, limits, size=1)
                continue
            minimise(loss, limits, size=1)
            assert_allclose(plan, offered * share.value, atol=1e-4)
            bound += not np.allclose(plan, offered * np.clip(1 - costs / omega, 0, 1))
    assert bound >= 10


@pytest.mark.parametrize(
    ("formulation", "prices", "error"),
    [
        ("published", [100, 120], 0),
        ("published", [100, 123], 3),
        ("welfare", [50, 170], 0),
        ("welfare", [100, 120], 50),
    ],
)
def test_prices_are_measured_against_marginal_cost(formulation, prices, error):
    """One bus: energy costs 100 and then 120, and in `welfare` the valley earns 50 and the peak pays 50."""
    power = {
        "periods": ["valley", "peak"],
        "base_mva": 1,
        "substations": [{"bus": "B", "price_per_mwh": [100, 120]}],
        "buses": [{"id": "B", "load_mw": [1, 3]}],
        "stations": [{"id": "S", "bus": "B"}],
        "peak_valley_cost_per_mw": 50,
    }
    loads, prices = {"S": np.ones(2)}, {"S": np.array(prices)}
    distance = distance_from_marginal_cost(power, loads, prices, 3, formulation, slope=1000)
    assert 1000 * distance == pytest.approx(error, abs=0.01)
