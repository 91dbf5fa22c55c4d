import json
import sys

import pandapower as pp
import pandapower.networks as networks
import pytest

from gridlane import import_power, opf, powerflow
from tests.importing.helpers import column, only_problem, problems

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
CABLE = "NA2XS2Y 1x185 RM/25 12/20 kV"


def saved(net, folder):
    pp.to_json(net, str(folder / "net.json"))
    return folder / "net.json"


def small():
    net = pp.create_empty_network(sn_mva=7, f_hz=60)
    pp.create_buses(net, 5, [110, 20, 20, 20, 20], index=[10, 1, 2, 3, 4])
    pp.create_ext_grid(net, 10, vm_pu=1.02)
    pp.create_transformer(net, 10, 1, "25 MVA 110/20 kV", tap_pos=2)
    for start, end in ((1, 2), (3, 2), (3, 4)):
        pp.create_line(net, start, end, 3, CABLE)
    pp.create_load(net, 4, 2, 0.5, scaling=0.8)
    return net


def everything():
    """One of each element and setting that the importer must honour."""
    net = small()
    net.line.loc[0, ["parallel", "g_us_per_km"]] = 2, 5
    pp.create_buses(net, 7, [20, 20, 20, 0.4, 20, 20, 20], index=range(20, 27))
    pp.create_switch(net, 2, 20, "b")
    pp.create_switch(net, 20, 21, "b")
    pp.create_switch(net, 21, 2, "b")  # a ring of closed switches
    pp.create_switch(net, 21, 22, "b", z_ohm=0.4)
    pp.create_switch(net, 22, 4, "b", closed=False)
    pp.create_switch(net, 4, pp.create_line(net, 1, 4, 9, CABLE), "l", closed=False)
    pp.create_line(net, 1, 3, 2, CABLE, in_service=False)
    pp.create_transformer_from_parameters(
        net, 3, 23, 0.4, 21, 0.42, 1.4, 6, 1.3, 2, shift_degree=150, parallel=2, tap_side="lv", tap_neutral=0,
        tap_pos=-2, tap_step_percent=2.5, tap_step_degree=20, tap_changer_type="Ratio",
    )  # fmt: skip
    pp.create_switch(net, 1, pp.create_transformer(net, 10, 1, "40 MVA 110/20 kV"), "t", closed=False)
    pp.create_impedance(net, 4, 24, 0.01, 0.02, 2, gf_pu=0.001, bf_pu=0.01)
    net.bus.loc[25, "in_service"] = False
    pp.create_line(net, 2, 25, 4, CABLE)
    pp.create_load(net, 25, 9)
    pp.create_load(net, 22, 1, 0.3)
    pp.create_load(net, 22, 5, in_service=False)
    pp.create_load(net, 2, 0.3, 0.1, controllable=True, min_p_mw=0, max_p_mw=1, min_q_mvar=0, max_q_mvar=1)
    pp.create_motor(net, 23, 0.2, 0.85, efficiency_percent=90, loading_percent=80)
    pp.create_sgen(net, 24, 3, -0.2, scaling=0.5)
    pp.create_sgen(net, 20, 0.7, type="PV")
    pp.create_storage(net, 3, 0.4, 2, q_mvar=0.1)
    pp.create_gen(net, 4, 0.5, vm_pu=0.99)
    pp.create_shunt(net, 3, -0.3, 0.01, vn_kv=21, step=2, max_step=3)
    pp.create_ward(net, 2, 0.1, 0.05, 0.2, 0.1)
    return net


NETWORKS = {
    "case33bw": networks.case33bw,
    "cigre mv": networks.create_cigre_network_mv,
    "cigre mv with der": lambda: networks.create_cigre_network_mv(with_der="all"),
    "cigre lv": networks.create_cigre_network_lv,
    "oberrhein": networks.mv_oberrhein,
    "oberrhein, generation": lambda: networks.mv_oberrhein("generation"),
    "everything": everything,
}


@pytest.mark.parametrize("name", NETWORKS)
def test_the_power_flow_agrees_with_runpp(tmp_path, monkeypatch, name):
    # Oberrhein's builder runs a power flow of its own, for which Numba would compile for many seconds.
    monkeypatch.setattr(sys.modules[networks.mv_oberrhein.__module__], "runpp", lambda net, **_: None)
    net = NETWORKS[name]()
    result = powerflow(saved(net, tmp_path))
    pp.runpp(net, tolerance_mva=1e-10, numba=False)
    expected = {str(bus): voltage for bus, voltage in net.res_bus.vm_pu.dropna().items()}
    voltages = column(result, "buses", "bus", "voltage_pu")
    assert {bus: v for bus, v in voltages.items() if "open end" not in bus} == pytest.approx(
        expected, abs=1e-6
    )
    assert sum(result.tables["substations"]["p_mw"]) == pytest.approx(net.res_ext_grid.p_mw.sum(), abs=1e-6)
    loading = column(result, "lines", "line", "loading_percent")
    if name != "case33bw":  # its lines have no rating
        rated = {f"line {k}": value for k, value in net.res_line.loading_percent.items() if value > 0}
        assert {line: loading[line] for line in rated} == pytest.approx(rated, abs=1e-3)
    if name != "everything":
        losses_mw = net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()
        assert result.per_period["losses_mw"] == pytest.approx([losses_mw], abs=1e-6)
        assert result.per_period["lowest_voltage_pu"] == pytest.approx([min(expected.values())], abs=1e-6)


def test_costs_and_limits_give_the_dispatch_of_runopp(tmp_path):
    net = small()
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.9, 1.1
    limits = {"controllable": True, "min_q_mvar": -0.1, "max_q_mvar": 0.2}
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    unit = pp.create_sgen(net, 4, 0, min_p_mw=0, max_p_mw=3, **limits)
    pp.create_poly_cost(net, unit, "sgen", 30, cp0_eur=7, cp2_eur_per_mw2=10)
    pp.create_poly_cost(net, pp.create_load(net, 2, 0.3, min_p_mw=0.1, max_p_mw=0.6, **limits), "load", -80)
    result = opf(saved(net, tmp_path))
    pp.runopp(net, numba=False, calculate_voltage_angles=False)
    expected = {"load 1": -net.res_load.p_mw[1], "sgen 0": net.res_sgen.p_mw[0]}
    assert column(result, "generators", "generator", "p_mw") == pytest.approx(expected, abs=1e-3)
    assert result.costs["supply"] == pytest.approx(net.res_cost, rel=1e-3)


def test_piecewise_costs_batteries_and_solar_carry_over(tmp_path):
    net = small()
    pp.create_pwl_cost(net, 0, "ext_grid", [[1, 2, 10], [2, 5, 30]])
    pp.create_storage(net, 3, 0, 2, soc_percent=25, controllable=True, min_p_mw=-1, max_p_mw=1)
    pp.create_sgen(net, 2, 0.8, type="PV")
    (tmp_path / "day.csv").write_text("period,solar\n1,0.25\n2,1\n")
    case = import_power(saved(net, tmp_path), profile=tmp_path / "day.csv").case
    assert [(p.p_mw, p.cost_per_h) for p in case.substations[0].cost_curve] == [(1, 10), (2, 20), (5, 110)]
    assert [(unit.energy_mwh, unit.power_mw, unit.soc_start) for unit in case.storage] == [(2, 1, 0.25)]
    assert case.renewables[0].available_mw == [0.2, 0.8]


def test_each_element_in_service_that_the_model_lacks_is_named(tmp_path):
    net = small()
    pp.create_transformer3w(net, 10, 1, 2, "63/25/38 MVA 110/20/10 kV")
    pp.create_dcline(net, 1, 4, 1, 0, 0, 1, 1)
    pp.create_xward(net, 2, 0, 0, 0, 0, 1, 1, 1, in_service=False)
    pp.create_asymmetric_load(net, 3, 0.1)
    pp.create_load(net, 3, 1, const_z_p_percent=50)
    found = problems(import_power, saved(net, tmp_path))
    assert {problem.code for problem in found} == {"unsupported"}
    assert {problem.place for problem in found} == {"trafo3w 0", "dcline 0", "asymmetric_load 0", "load 1"}


def test_a_closed_ring_and_a_cut_off_load_are_refused(tmp_path):
    net = small()
    pp.create_line(net, 1, 4, 1, CABLE)
    assert only_problem(import_power, saved(net, tmp_path)).code == "loop"
    net.line.loc[[2, 3], "in_service"] = False
    problem = only_problem(import_power, saved(net, tmp_path))
    assert (problem.code, problem.place) == ("island", "bus 4 ('4')")


def test_no_module_that_a_file_names_is_imported(tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("class DataFrame: ...")
    monkeypatch.syspath_prepend(tmp_path)
    data = json.loads(pp.to_json(small()))
    data["_module"] = data["_object"]["bus"]["_module"] = "planted"
    assert len(import_power(data).case.buses) == 5
    assert "planted" not in sys.modules
