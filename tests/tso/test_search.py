import numpy as np
import pytest

from gridlane import examples
from gridlane_shared.errors import InputError
from gridlane_tso import routing
from gridlane_tso.alone import assign
from gridlane_tso.validation import parse_case
from tests.coupled.runs import drive
from tests.oracles.driver import fill_up
from tests.oracles.network import Network
from tests.oracles.systems import random_prices
from tests.oracles.verify_roads import verify_roads
from tests.tso.grids import grid, with_plugs

BATTERIES = {
    "must charge": {"soc_start": 0.3, "soc_end": 0.3},
    "nearly full": {"soc_start": 0.97},
    "narrow": {"soc_start": 0.5, "soc_end": 0.42, "soc_min": 0.35, "soc_max": 0.55},
}


def without_impossible_trips(transport):
    """Drops, by brute force, the pairs that the EVs cannot travel. The product must refuse exactly those."""
    network = Network(transport)
    impossible = {
        pair
        for fleet, pair, _ in network.groups()
        if fleet.battery
        and all(fill_up(fleet.battery, route) is None for route in network.routes(fleet, pair))
    }
    if impossible:
        with pytest.raises(InputError) as refusal:
            parse_case(transport)
        places = {problem.place for problem in refusal.value.problems}
        assert places == {f"demand from {a!r} to {b!r}" for a, b in impossible}
    return transport | {"demand": [r for r in transport["demand"] if (r["from"], r["to"]) not in impossible]}


@pytest.mark.parametrize("formulation", ["published", "welfare"])
@pytest.mark.parametrize("battery", BATTERIES)
@pytest.mark.parametrize("seed", range(4))
def test_routes_equal_brute_force_where_lanes_are_few(seed, battery, formulation):
    transport = without_impossible_trips(grid(seed, **BATTERIES[battery]))
    result = drive(transport, random_prices(transport, seed, 50, 400), formulation=formulation).model_dump()
    assert result["tables"]["routes"]["trips"]
    verify_roads(Network(transport), result, formulation, gap=1e-8, plan_share=1e-5)
    assert all(check["passed"] for check in result["checks"].values())


def plugs_against_brute_force(seed, battery, formulation, stops):
    """Some plugs are so dear that only an EV in need buys there, and some so cheap that it fills up."""
    roads = grid(seed, columns=3, rows=2 + (stops == 1), lanes=3, max_stops=stops, **BATTERIES[battery])
    transport = without_impossible_trips(with_plugs(roads, seed, lane_share=0.2 + 0.8 * (seed % 3 == 0)))
    prices = random_prices(transport, seed, -50, 200 if battery == "nearly full" else 1200)
    result = drive(transport, prices, formulation=formulation).model_dump()
    verify_roads(Network(transport), result, formulation, gap=1e-8, plan_share=1e-5)
    assert all(check["passed"] for check in result["checks"].values())
    return result


@pytest.mark.parametrize("formulation", ["published", "welfare"])
@pytest.mark.parametrize("battery", BATTERIES)
@pytest.mark.parametrize(("seed", "stops"), [(0, 1), (1, 1), (2, 2)])
def test_routes_equal_brute_force_where_plugs_are_dear_or_batteries_full(seed, battery, formulation, stops):
    assert plugs_against_brute_force(seed, battery, formulation, stops)["tables"]["routes"]["trips"]


@pytest.mark.parametrize("formulation", ["published", "welfare"])
def test_an_ev_that_must_stop_avoids_the_dear_plugs_among_many_small_lanes(formulation):
    """Too large for brute force. Each EV needs over 3 kWh, and all plugs but one ask 90 for a kWh."""
    roads = grid(1, columns=6, rows=6, lanes=8, battery_kwh=60, soc_start=0.3, soc_end=0.35)
    transport = with_plugs(roads, 1, plugs=4)
    for charger in transport["chargers"]:
        charger["max_charge_kwh"] = 30
    cheap, *dear = (charger["id"] for charger in transport["chargers"])
    prices = random_prices(transport, 1, 50, 150) | dict.fromkeys(dear, [90_000] * 2)
    result = drive(transport, prices, formulation=formulation)
    routes = result.tables["routes"]
    assert all(
        cheap in roads for roads, kind in zip(routes["roads"], routes["class"], strict=True) if kind == "ev"
    )
    assert all(check.passed for check in result.checks.values())


def test_a_search_that_is_cut_off_fails_the_gap_and_says_why(monkeypatch):
    transport = grid(0, columns=5, rows=5, lanes=40, battery_kwh=400, omega_per_kwh=2)
    prices = random_prices(transport, 0, 0, 10)  # most cycles pay: this is a longest-path problem
    monkeypatch.setattr(routing, "MOST_LABELS", 200)
    checks = drive(transport, prices, formulation="welfare").checks
    assert checks["route_search"].value > 0
    assert not checks["route_search"].passed and not checks["equilibrium_gap"].passed
    assert "budget" in checks["equilibrium_gap"].note
    assert checks["soc_limits"].passed and checks["demand_conservation"].passed


def test_the_result_does_not_depend_on_the_threads(monkeypatch):
    monkeypatch.setattr(routing, "TASK_STEPS", 20_000)
    case = parse_case(examples.load("city")[0])
    one, three = (assign(case, gap=1e-5, threads=threads) for threads in (1, 3))
    assert one == three
    assert np.sum(one.per_period["charging_mw"]) > 0
