import numpy as np
import pandapower
import pytest
from pandapower.converter.pypower import from_ppc
from pytest import approx

from gridlane_dso.alone import power_flow
from gridlane_dso.validation import parse_case
from gridlane_shared.errors import InputError
from tests.dso.feeders import broken, column, failed, random_feeder, two_buses, with_twins


def solve(data, loads=None):
    return power_flow(parse_case(data), loads)


def test_one_line_by_the_quadratic_formula():
    # V·(1 − V)/r = P gives V = 0.9 and a current of 1, so the loss is r.
    result = solve(two_buses(r=0.1, bus={"load_mw": 0.9, "v_min_pu": 0.95}, line={"rating_mva": 0.8}))
    assert result.per_period["lowest_voltage_pu"] == approx([0.9], abs=1e-10)
    assert result.per_period["losses_mw"] == approx([0.1], abs=1e-10)
    assert result.tables["lines"]["loading_percent"] == approx([125])
    assert broken(result) == {("voltage_low", "B"), ("line_rating", "AB")}
    assert result.tables["buses"]["price_per_mwh"] == [None, None]
    assert not failed(result)


def test_a_current_rating_allows_less_power_at_low_voltage():
    data = two_buses(bus={"load_mw": 0.9}, substation={"voltage_pu": 0.9}, line={"rating_mva": 0.95})
    assert not broken(solve(data))
    data["lines"][0]["rated_by"] = "current"
    assert solve(data).violations[0].value == approx(1)


def runpp(data):
    """pandapower on the same circuit. The tap at a line's `to` end moves to its `from` end."""
    number = {bus["id"]: k for k, bus in enumerate(data["buses"])}
    kinds = {unit["bus"]: 2 for unit in data["generators"] if "voltage_pu" in unit}
    kinds |= {source["bus"]: 3 for source in data["substations"]}
    buses = [
        [k, kinds.get(bus["id"], 1), *(np.sum(bus.get(f, 0)) for f in BUS_FIELDS), 1, 1, 0, 20, 1, 2, 0]
        for k, bus in enumerate(data["buses"])
    ]
    units = [
        [number[u["bus"]], u.get("p_mw", 0), u.get("q_mvar", 0), 99, -99, u.get("voltage_pu", 1), 1, 1, 99, 0]
        for u in data["substations"] + data["generators"]
    ]
    case = {"version": "2", "baseMVA": data["base_mva"], "bus": np.array(buses), "gen": np.array(units)}
    net = from_ppc(case | {"branch": np.zeros((0, 13))})
    for line in data["lines"]:
        ends = [number[line["from"]], number[line["to"]]]
        series = 1 / complex(line["r_pu"], line["x_pu"])
        half = complex(line.get("g_pu", 0), line.get("b_pu", 0)) / 2
        near, far = line.get("tap_from", 1), line.get("tap_to", 1)
        mutual = series / (near * far)
        own = [(series + half) / tap**2 - mutual for tap in (near, far)]
        shunts = {"gf_pu": own[0].real, "bf_pu": own[0].imag, "gt_pu": own[1].real, "bt_pu": own[1].imag}
        pandapower.create_impedance(
            net, *ends, (1 / mutual).real, (1 / mutual).imag, data["base_mva"], **shunts
        )
    pandapower.runpp(net, tolerance_mva=1e-10, numba=False, init="flat")
    return net


BUS_FIELDS = ("load_mw", "load_mvar", "shunt_mw", "shunt_mvar")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(3))
def test_taps_shunts_twins_pv_buses_and_two_substations_match_pandapower(seed):
    data = with_twins(random_feeder(seed, buses=14, periods=1))
    del data["renewables"]
    data["generators"][0] |= {"bus": "b9", "p_mw": 0.5, "voltage_pu": 0.985}
    data["generators"][1] |= {"bus": "b12", "p_mw": 0.7, "q_mvar": -0.2}
    data["buses"] += [{"id": "other"}, {"id": "far", "load_mw": -1, "load_mvar": 0.3}]
    data["lines"].append(
        {"id": "t", "from": "far", "to": "other", "r_pu": 0.1, "x_pu": 0.3, "tap_from": 1.03}
    )
    data["substations"].append({"bus": "other", "voltage_pu": 1.02})
    result, net = solve(data), runpp(data)
    assert result.tables["buses"]["voltage_pu"] == approx(net.res_bus.vm_pu.tolist(), abs=1e-8)
    for ours, theirs in (("p_mw", "p_from_mw"), ("q_mvar", "q_from_mvar"), ("loss_mw", "pl_mw")):
        assert result.tables["lines"][ours] == approx(net.res_impedance[theirs].tolist(), abs=1e-6)
    assert result.tables["substations"]["p_mw"] == approx(net.res_ext_grid.p_mw.tolist(), abs=1e-6)
    assert result.tables["generators"]["q_mvar"][0] == approx(net.res_gen.q_mvar.iloc[0], abs=1e-6)
    assert not failed(result)


def test_a_closed_switch_takes_all_the_flow_from_its_twin():
    data = two_buses(r=0.1, x=0.1, bus={"load_mw": 2})
    data["lines"].append({"id": "switch", "from": "B", "to": "A", "r_pu": 0, "x_pu": 0})
    result = solve(data)
    assert result.tables["lines"]["p_mw"] == approx([0, -2])
    assert result.per_period["lowest_voltage_pu"] == approx([1])


def test_past_collapse_the_load_that_cannot_be_served_is_named():
    # A resistance of 0.1 carries at most 1/(4r) = 2.5 MW.
    result = solve(two_buses(periods=3, r=0.1, bus={"load_mw": [0.9, 2.499, 10]}))
    (violation,) = result.violations
    assert (violation.kind, violation.element, violation.period) == ("unserved_p", "B", "t2")
    assert violation.value == approx(7.5, abs=1e-3)
    assert column(result, "buses", "voltage_pu")[1] == approx([0.9, 0.51, 0.5], abs=5e-3)
    assert failed(result) == {"load_served"}
    assert "t2" in result.notes[0]


def test_two_pv_buses_joined_by_a_switch_share_the_duty():
    units = [{"id": bus, "bus": bus, "p_max_mw": 0, "voltage_pu": 1} for bus in "BC"]
    data = two_buses(x=0.1, bus={"load_mw": 9.6}, generators=units)
    data["buses"].append({"id": "C"})
    data["lines"].append({"id": "switch", "from": "B", "to": "C", "r_pu": 0, "x_pu": 0})
    result = solve(data)
    assert sum(result.tables["generators"]["q_mvar"]) == approx((1 - 0.28) / 0.1)  # cos δ = 0.28
    assert not failed(result)


def test_a_pv_bus_carries_a_load_that_would_collapse_without_it():
    # At 1 p.u. on both sides, sin δ = P·x = 0.6, and each end supplies (1 − cos δ)/x.
    unit = {"id": "G", "bus": "B", "p_max_mw": 0, "voltage_pu": 1, "q_max_mvar": 1.5}
    result = solve(two_buses(x=0.1, bus={"load_mw": 6}, generators=[unit]))
    assert result.tables["generators"]["q_mvar"] == approx([2])
    assert broken(result) == {("generator_q_max", "G")}


@pytest.mark.parametrize("loads", [{"other": [1]}, {"S": [1, 2]}, {"S": [float("nan")]}])
def test_station_loads_must_fit_the_case(loads):
    data = two_buses(r=0.1, stations=[{"id": "S", "bus": "B"}])
    assert solve(data, {"S": [0.9]}).per_period["lowest_voltage_pu"] == approx([0.9])
    with pytest.raises(InputError):
        solve(data, loads)
