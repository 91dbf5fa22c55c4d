import copy

import numpy as np
import pandapower
import pytest
from pytest import approx

from benchmarks.feeder import V_MIN_PU, feeder_with_generators
from gridlane_dso.alone import OptimalPowerFlow, optimal_power_flow, power_flow
from gridlane_dso.validation import parse_case
from gridlane_shared.errors import SolverError
from tests.dso.feeders import broken, column, failed, random_feeder, two_buses, with_twins


def solve(data):
    return optimal_power_flow(parse_case(data))


def total(result):
    return sum(result.costs.values())


def unit(**fields):
    return {"id": "G", "bus": "B", "p_max_mw": 10, **fields}


@pytest.mark.filterwarnings("ignore")
def test_cost_and_prices_match_runopp_with_a_binding_voltage_limit(public_data):
    case, net = feeder_with_generators(public_data)
    result = optimal_power_flow(case)
    pandapower.runopp(net, numba=False)
    assert result.per_period["lowest_voltage_pu"] == approx([V_MIN_PU], abs=1e-8)
    assert result.costs["supply"] == approx(net.res_cost, rel=1e-3)
    assert result.tables["buses"]["price_per_mwh"] == approx(net.res_bus.lam_p.tolist(), rel=1e-2)
    assert not result.violations
    assert not failed(result)


@pytest.mark.parametrize("seed", range(3))
def test_prices_equal_finite_differences_of_the_cost(seed):
    data = with_twins(random_feeder(seed, drop=0.1))
    model = OptimalPowerFlow(parse_case(data))
    face, loads, step = model.case.interface(), np.full((4, 4), 0.3), 1e-5
    prices = column(model.solve(face.to_series(loads)), "station_supply", "nodal_price_per_mwh")
    for cell in np.eye(16).reshape(16, 4, 4)[seed::3]:
        up, down = (total(model.solve(face.to_series(loads + sign * step * cell))) for sign in (1, -1))
        assert (up - down) / (2 * step * data["period_hours"]) == approx((prices * cell).sum(), rel=1e-4)


def test_ramps_and_quadratic_cost_by_arithmetic():
    # Alone, the periods would run at 1 and 5. The ramp ties them: 2·10·(p + p + 2) = 20 + 100 gives p = 2.
    result = solve(
        two_buses(2, price=[20, 100], generators=[unit(cost_per_mw2h=10, ramp_mw=2)], period_hours=0.5)
    )
    assert result.tables["generators"]["p_mw"] == approx([2, 4])
    assert result.costs["supply"] == approx(0.5 * (10 * (4 + 16) - 20 * 2 - 100 * 4))


def test_a_cost_curve_and_a_reactive_cost_by_arithmetic():
    points = [{"p_mw": p, "cost_per_h": cost} for p, cost in ((0, 5), (2, 105), (4, 405))]
    source = unit(cost_curve=points, q_max_mvar=None, cost_per_mvar2h=5, cost_per_h=1)
    result = solve(
        two_buses(bus={"load_mw": 3, "load_mvar": 4}, substation={"cost_per_mvarh": 10}, generators=[source])
    )
    assert result.tables["generators"]["p_mw"] + result.tables["generators"]["q_mvar"] == approx([2, 1])
    assert result.costs["supply"] == approx(105 + 1 + 5 + 100 + 30)


def test_reserve_holds_a_cheap_generator_back():
    result = solve(two_buses(bus={"load_mw": 20}, generators=[unit(cost_per_mwh=40)], reserve_share=0.1))
    assert result.tables["generators"]["p_mw"] == approx([8])
    assert result.tables["buses"]["price_per_mwh"] == approx([100 + 0.1 * 60] * 2)
    assert not result.violations


@pytest.mark.parametrize(("satisfaction", "moved"), [(0.5, 0.1), (0.95, 0.05)])
def test_demand_response_stops_at_the_tariff_bound_or_at_satisfaction(satisfaction, moved):
    # With opposite elasticities, a period's load changes by 0.25 × (the other's tariff change − its own).
    terms = {"tariff_per_mwh": 200, "self_elasticity": -0.25, "cross_elasticity": 0.25}
    response = terms | {"min_satisfaction": satisfaction}
    result = solve(two_buses(2, price=[50, 150], bus={"load_mw": 1}, demand_response=response))
    assert result.per_period["regular_mw"] == approx([1 + moved, 1 - moved])
    assert np.diff(result.tables["tariffs"]["tariff_per_mwh"]) == approx([200 * 4 * moved])


def test_solar_is_curtailed_to_the_export_limit_by_arithmetic():
    plant = {
        "id": "roof",
        "bus": "B",
        "available_mw": [1, 6],
        "cost_per_mwh": 10,
        "curtailment_cost_per_mwh": 4,
    }
    result = solve(two_buses(2, bus={"load_mw": 2}, substation={"p_min_mw": -1}, renewables=[plant]))
    assert result.per_period["curtailed_mw"] == approx([0, 3], abs=1e-9)
    assert result.costs["supply"] == approx((100 + 10) + (-100 + 30 + 12))
    assert column(result, "buses", "price_per_mwh")[1] == approx([100, 10 - 4])
    assert not result.violations


def test_a_battery_buys_low_and_sells_high_by_arithmetic():
    # Half an hour at 2 MW stores 0.9 MWh. Of the 1.4 then held, 0.6 must stay; 0.8 delivers 0.64 MWh.
    battery = {"id": "S", "bus": "B", "energy_mwh": 2, "power_mw": 2, "soc_start": 0.25, "soc_end": 0.3}
    battery |= {"charge_efficiency": 0.9, "discharge_efficiency": 0.8, "cost_per_mwh": 5}
    result = solve(two_buses(2, price=[20, 100], storage=[battery], period_hours=0.5))
    assert result.per_period["storage_mw"] == approx([-2, 1.28])
    assert result.tables["storage"]["level_mwh"] == approx([1.4, 0.6])
    assert result.costs["supply"] == approx(20 - 0.64 * 95)
    assert not failed(result)


@pytest.mark.parametrize(("rated_by", "imported"), [("power", 3), ("current", 2.7)])
def test_a_rating_that_binds_is_no_violation(rated_by, imported):
    line, source = {"rating_mva": 3, "rated_by": rated_by}, {"voltage_pu": 0.9}
    result = solve(
        two_buses(
            r=0.01, bus={"load_mw": 5}, line=line, substation=source, generators=[unit(cost_per_mwh=300)]
        )
    )
    assert result.tables["substations"]["p_mw"] == approx([imported])
    assert column(result, "buses", "price_per_mwh")[:, 0] == approx([100, 300])
    assert not result.violations


def test_the_weaker_of_two_parallel_lines_limits_both():
    data = two_buses(r=0.01, bus={"load_mw": 5}, generators=[unit(cost_per_mwh=300)])
    data["lines"].append({"id": "thin", "from": "B", "to": "A", "r_pu": 0.03, "x_pu": 0, "rating_mva": 1})
    assert solve(data).tables["substations"]["p_mw"] == approx([4])


def test_each_broken_limit_is_named_and_priced():
    penalties = {
        "voltage_penalty_per_pu": 1000,
        "overload_penalty_per_mwh": 500,
        "reserve_penalty_per_mwh": 70,
    }
    limits = {
        "bus": {"load_mw": 0.9, "v_min_pu": 0.95},
        "line": {"rating_mva": 0.8},
        "substation": {"p_max_mw": 0.7},
    }
    result = solve(two_buses(r=0.1, reserve_share=0.1, period_hours=2, **limits, **penalties))
    reserves = {("reserve_up", "feeder"), ("reserve_down", "feeder")}
    assert broken(result) == {
        ("voltage_low", "B"),
        ("line_rating", "AB"),
        ("substation_p_max", "A"),
        *reserves,
    }
    assert result.costs["voltage_penalty"] == approx(2 * 1000 * (0.95**2 - 0.9**2))
    assert result.costs["other_penalties"] == approx(2 * (500 * (0.2 + 0.3) + 70 * 2 * 0.09))
    assert not failed(result)


@pytest.mark.parametrize(("beyond", "reported"), [(0, False), (3e-6, True)])
def test_the_margin_of_a_voltage_limit_is_tiny(beyond, reported):
    assert (
        bool(solve(two_buses(r=0.1, bus={"load_mw": 0.9, "v_min_pu": 0.9 + beyond})).violations) == reported
    )


def test_reverse_flow_is_forbidden_on_request_and_named_where_forced():
    data = two_buses(2, bus={"load_mw": [2, -1]}, generators=[unit(cost_per_mwh=10)], reverse_flow=False)
    result = solve(data)
    assert result.tables["generators"]["p_mw"] == approx([2, 0], abs=1e-7)
    assert [(v.kind, v.element, v.period) for v in result.violations] == [("reverse_flow_p", "AB", "t1")]


@pytest.mark.parametrize("load_mw", [2.6, 10, 1e4])
@pytest.mark.parametrize("v_min_pu", [None, 0.9])
def test_past_collapse_load_is_shed_and_named(load_mw, v_min_pu):
    result = solve(two_buses(r=0.1, bus={"load_mw": load_mw, "v_min_pu": v_min_pu}))
    (shed,) = (violation for violation in result.violations if violation.kind == "unserved_p")
    assert load_mw - shed.value == approx(2.5, rel=0.01)  # 1/(4r)
    assert "unserved" in result.notes[0]
    assert not failed(result)


@pytest.mark.parametrize("seed", range(3))
def test_with_no_costs_and_no_choices_the_result_is_the_power_flow(seed):
    data = with_twins(random_feeder(seed))
    data = {key: data[key] for key in ("periods", "base_mva", "buses", "lines")} | {
        "substations": [{"bus": "b0"}]
    }
    result = solve(data)
    assert result.per_period["losses_mw"] == approx(power_flow(parse_case(data)).per_period["losses_mw"])
    assert not failed(result)


def test_the_base_and_a_switch_in_series_change_nothing():
    data = random_feeder(5)
    other = copy.deepcopy(data) | {"base_mva": data["base_mva"] * 50 / 3}
    for line in other["lines"]:
        line |= {key: line[key] * 50 / 3 for key in ("r_pu", "x_pu")}
        line |= {key: line.get(key, 0) * 3 / 50 for key in ("g_pu", "b_pu")}
    other["buses"].append({"id": "yard"})
    other["substations"][0]["bus"] = "yard"
    other["lines"].append({"id": "switch", "from": "yard", "to": "b0", "r_pu": 0, "x_pu": 1e-8})
    assert solve(other).costs == approx(solve(data).costs, rel=1e-7, abs=1e-6)


def test_a_cost_with_no_minimum_is_explained():
    with pytest.raises(SolverError, match="no minimum"):
        solve(two_buses(generators=[unit(q_max_mvar=None, cost_per_mvarh=-1)]))
