"""Cases where the cone relaxation, or the battery model, finds something that no feeder can do."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize

from gridlane_dso import recovery
from gridlane_dso.alone import optimal_power_flow
from gridlane_dso.validation import parse_case
from tests.dso.feeders import broken, column, failed, play, solver_for, two_buses


def solve(data):
    return optimal_power_flow(parse_case(data))


def sunny(**plant):
    return two_buses(
        r=0.1,
        x=0.3,
        bus={"v_max_pu": 1.01},
        renewables=[{"id": "sun", "bus": "B", "available_mw": 2, **plant}],
    )


def test_a_negative_price_buys_no_false_losses():
    # The relaxation draws until V = 0.8: P = 0.9 + 0.1·I and 0.64 = 1 − 0.2·P + 0.01·I give P = 2.7.
    result = solve(two_buses(r=0.1, price=-10, bus={"load_mw": 0.9, "v_min_pu": 0.8}))
    assert result.tables["substations"]["p_mw"] == approx([1])
    assert result.checks["relaxation_gap"].value == approx(27 - 10)
    assert column(result, "buses", "price_per_mwh")[1] == approx(
        [-10 / 0.8], rel=1e-4
    )  # dP/dload = 1/(2V − 1)
    assert failed(result) == {"relaxation_gap"}
    assert "inexact" in result.notes[0]


def test_solar_is_curtailed_to_the_voltage_limit():
    # Exporting P at V: V⁴ − (1 + 2rP)·V² + |z|²·P² = 0, and the smaller root is met first.
    data = sunny(available_mw=1)
    exported = np.roots([0.1, -0.2 * 1.01**2, 1.01**4 - 1.01**2]).min()
    result = solve(data)
    assert result.per_period["renewable_mw"] == approx([exported])
    assert not result.violations
    assert failed(result) == {"relaxation_gap"}


def test_a_voltage_rise_that_nothing_can_stop_is_shown_as_it_is():
    result = solve(sunny(available_mw=1, curtailable=False))
    assert broken(result) == {("voltage_high", "B")}
    assert result.violations[0].value ** 2 == approx(np.roots([1, -1.2, 0.1]).max())
    assert failed(result) == {"relaxation_gap"}


def test_the_recovered_dispatch_is_the_ac_optimum_of_two_plants():
    impedances, price, wear = (0.05 + 0.1j, 0.08 + 0.1j), 100, 30
    data = two_buses(r=0.05, x=0.1, bus={"v_max_pu": 1.03})
    data["buses"].append({"id": "C", "v_max_pu": 1.03})
    data["lines"].append({"id": "BC", "from": "B", "to": "C", "r_pu": 0.08, "x_pu": 0.1})
    plant = {"p_max_mw": 2, "q_min_mvar": -0.05, "cost_per_mw2h": wear}
    data["generators"] = [{"id": bus, "bus": bus, **plant} for bus in "BC"]

    def state(x):
        voltage = np.ones(2, complex)
        for _ in range(60):
            current = ((x[:2] + 1j * x[2:]) / voltage).conj()
            voltage = 1 + np.cumsum(impedances * np.array([current.sum(), current[1]]))
        return np.abs(voltage), wear * x[:2] @ x[:2] - price * current.sum().real

    limit = {"type": "ineq", "fun": lambda x: 100 * (1.03 - state(x)[0])}
    bounds = [(0, 2)] * 2 + [(-0.05, 0)] * 2
    best = minimize(lambda x: state(x)[1], np.zeros(4), bounds=bounds, constraints=limit, tol=1e-11)
    result = solve(data)
    assert result.costs["supply"] == approx(best.fun, rel=1e-6)
    assert failed(result) == {"relaxation_gap"}


def test_a_battery_that_would_burn_energy_is_flagged_and_stopped():
    # It is full. Charging 1 MW while giving back 0.81 would earn 0.19 × 50.
    battery = {"id": "S", "bus": "B", "energy_mwh": 1, "power_mw": 1, "soc_start": 1}
    result = solve(
        two_buses(price=-50, storage=[battery | {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}])
    )
    assert result.tables["storage"]["charge_mw"] == approx([0], abs=1e-8)
    assert result.checks["relaxation_gap"].value == approx(9.5)
    assert "'S' charged and discharged at once in period t0" in result.notes[0]
    assert failed(result) == {"relaxation_gap"}


def test_waste_that_costs_nothing_is_removed_without_a_flag():
    data = two_buses(2, r=0.01, x=0.02, bus={"load_mw": 1}, substation={"p_min_mw": 0})
    data["renewables"] = [{"id": "sun", "bus": "B", "available_mw": 5}]
    data["storage"] = [{"id": "S", "bus": "B", "energy_mwh": 1, "power_mw": 1}]
    result = solve(data)
    assert result.tables["substations"]["p_mw"] == approx([0, 0], abs=1e-6)
    assert (failed(result), result.notes, result.violations) == (set(), [], [])


def test_a_coordinated_result_is_repaired_at_the_agreed_loads():
    solver = solver_for(sunny(available_mw=1) | {"stations": [{"id": "S", "bus": "B"}]})
    planned = play(solver, 0.2, price=50, penalty=1000)
    result = solver.result()
    assert column(result, "station_supply", "load_mw") == approx(planned)
    assert result.per_period["renewable_mw"] == approx(
        planned[0] + np.roots([0.1, -0.2 * 1.01**2, 1.01**4 - 1.01**2]).min()
    )
    assert failed(result) == {"relaxation_gap"}


@pytest.mark.parametrize("solves", [0, 1])
def test_a_repair_that_is_cut_short_says_so_and_shows_the_true_voltages(monkeypatch, solves):
    monkeypatch.setattr(recovery, "MAX_SOLVES", solves)
    result = solve(sunny(available_mw=1))
    assert "ac_mismatch" in failed(result)
    assert "Recovery failed" in result.notes[0]
    assert broken(result) == {("voltage_high", "B")}


@pytest.mark.parametrize("x_pu", [0, 1e-9, 1e-6])
def test_a_near_zero_reactance_is_not_used_as_a_free_reactor(x_pu):
    # The capacitor's reactive power causes losses, which false current in the switch would absorb freely.
    data = two_buses(r=0.01, x=0.01, bus={"load_mw": 1, "shunt_mvar": 1})
    data["buses"].append({"id": "C", "load_mw": 3})
    data["lines"].append({"id": "switch", "from": "B", "to": "C", "r_pu": 0, "x_pu": x_pu})
    data["substations"][0]["q_min_mvar"] = -0.5
    result = solve(data | {"overload_penalty_per_mwh": 20})
    assert result.checks["ac_mismatch"].value < 1e-8
    assert not failed(result)
