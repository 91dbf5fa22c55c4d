import numpy as np
import pytest

from gridlane import assign, import_transport
from tests.importing.helpers import column, dump, gridlane, only_problem, problems, write
from tests.importing.samples import NET, NODES, TRIPS

PUBLISHED = {
    "SiouxFalls": (4_231_335.28710744, {}),
    "Anaheim": (1_286_032.171096, {}),
    "Barcelona": (1_265_654.92203176, {}),
    "ChicagoSketch": (17_313_018.7387477, {"toll_weight": 0.02, "distance_weight": 0.04}),
}


def network(folder, net=NET, trips=TRIPS):
    return write(folder, x_net_tntp=net, x_trips_tntp=trips)


@pytest.mark.parametrize("name", PUBLISHED)
def test_the_published_objective_and_flows_are_met(public_data, name):
    objective, weights = PUBLISHED[name]
    result = assign(public_data / "tntp" / f"{name}_net.tntp", gap=1e-10, max_table_rows=1, **weights)
    assert result.checks["equilibrium_gap"].value <= 1e-10
    assert result.costs["objective"] == pytest.approx(objective, rel=1e-9)

    links = np.loadtxt(public_data / "tntp" / f"{name}_net.tntp", comments=("<", "~"), usecols=range(7))
    best = np.loadtxt(public_data / "tntp" / f"{name}_flow.tntp", skiprows=1)
    assert (links[:, :2] == best[:, :2]).all()
    capacity, time, b, power = links[:, [2, 4, 5, 6]].T
    unique = time * b * power > 0  # the time rises with the flow
    slope = time * b * power * np.maximum(best[:, 2], 1) ** (power - 1) / capacity**power
    # At this gap the objective is within 1e-10 of its least, which bounds each flow's error by its slope.
    allowed = np.sqrt(2e-10 * objective / slope[unique])
    error = np.abs(np.array(result.tables["roads"]["flow_veh_per_h"]) - best[:, 2])[unique]
    assert (error <= allowed).all()
    assert error.sum() <= 1e-5 * best[unique, 2].sum()


def test_braess_has_two_trips_on_each_route(public_data):
    result = assign(public_data / "tntp" / "Braess_net.tntp", gap=1e-10)
    assert result.tables["roads"]["flow_veh_per_h"] == pytest.approx([4, 2, 2, 2, 4], abs=1e-6)
    assert result.costs["objective"] == pytest.approx(386, rel=1e-8)


def test_the_objective_is_in_the_files_unit_whatever_that_is(public_data):
    path = public_data / "tntp" / "EMA_net.tntp"
    result = assign(path, gap=1e-10, time_unit="h", length_unit="mi")
    capacity, hours, b, power = np.loadtxt(path, comments=("<", "~"), usecols=(2, 4, 5, 6)).T
    flow = np.array(result.tables["roads"]["flow_veh_per_h"])
    beckmann = (hours * flow * (1 + b / (power + 1) * (flow / capacity) ** power)).sum()
    assert result.costs["objective"] == pytest.approx(beckmann, rel=1e-12)
    assert assign(path, gap=1e-10).costs["objective"] == pytest.approx(beckmann, rel=1e-9)
    assert only_problem(import_transport, path, length_unit="mi").code == "implausible_unit"


@pytest.mark.parametrize(
    "units", [[], ["--length-unit", "mi"], ["--time-unit", "h", "--value-of-time", "25"]]
)
def test_weights_are_in_the_files_own_units(tmp_path, units):
    # With the weights the two roads cost 14 + x/10 and 22 + 0.075 (300 - x), so x = 1220/7.
    x = 1220 / 7
    objective = 14 * x + x**2 / 20 + 22 * (300 - x) + 0.0375 * (300 - x) ** 2 + 300 * (1 + 2)
    weights = ["--toll-weight", 0.02, "--distance-weight", 0.5]
    run = gridlane("assign", network(tmp_path), "--gap", 1e-12, *weights, *units, "--json")
    assert (run.status, run.json["status"]) == (0, "converged")
    assert run.json["objective"] == pytest.approx(objective, rel=1e-10)
    assert run.json["relative_gap"] <= 1e-12 < run.json["solve_seconds"]


def test_weights_in_the_metadata_count_and_unweighted_tolls_are_reported(tmp_path):
    assert "tolls of 1 link:" in import_transport(network(tmp_path)).left_out[0]
    case = import_transport(network(tmp_path, "<TOLL FACTOR> 0.12\n" + NET)).case
    assert case.roads[2].toll == pytest.approx(50 * 0.12 * 10 / 60)


def test_zones_parallel_links_and_positions(tmp_path):
    write(tmp_path, X_Nodes_tntp=NODES)
    case = import_transport(network(tmp_path), length_unit="mi").case
    assert [road.id for road in case.roads] == ["1-3", "3-4", "3-4#2", "4-2"]
    assert [(node.through, node.x) for node in case.nodes] == [(False, 0), (False, 9.5), (True, 1), (True, 8)]
    assert case.roads[1].length_km == pytest.approx(12.874752)


def test_no_trip_passes_through_a_zone(tmp_path):
    links = [(1, 3, 9), (3, 2, 9), (1, 0, 1), (0, 2, 1)]  # zone 0 would be a short cut
    shortcut = "<FIRST THRU NODE> 3\n" + "".join(f"{a} {b} 100 1 {time} 0 0\n" for a, b, time in links)
    assert column(assign(network(tmp_path, shortcut)), "roads", "road", "flow_veh_per_h")["1-0"] == 0
    everywhere = shortcut.replace("<FIRST THRU NODE> 3\n", "")
    assert column(assign(network(tmp_path, everywhere)), "roads", "road", "flow_veh_per_h")["1-0"] == 300


ODDITIES = {
    "no semicolons": lambda text: text.replace("\t;", ""),
    "semicolon against the number": lambda text: text.replace("\t;", ";"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "spaces": lambda text: text.replace("\t", "  "),
    "lower case": str.lower,
    "utf-16": lambda text: text.encode("utf-16"),
    "text after the metadata": lambda text: text.replace("METADATA>", "METADATA> ~ Init node ; ."),
    "comments": lambda text: text.replace("\n", " ~ a remark\n~ another\n"),
    "padded exponent": lambda text: text.replace("307.5", "3.07500e+002"),
    "tight entries": lambda text: text.replace(" :    ", ":").replace("Origin 1\n", "Origin\t1 "),
    "missing origin": lambda text: text.replace("Origin 2\n", ""),
    "blank unused field": lambda text: text.replace("\t4\t0\t0", "\t4\t\t0"),
    "no header": lambda text: "\n".join(line for line in text.split("\n") if "~" not in line),
}


@pytest.mark.parametrize("oddity", ODDITIES)
def test_oddities_change_nothing(tmp_path, oddity):
    change, options = ODDITIES[oddity], {"length_unit": "km", "toll_weight": 1}
    odd = network(tmp_path / "odd", change(NET), change(TRIPS))
    assert dump(import_transport(odd, **options)) == dump(import_transport(network(tmp_path), **options))


def test_a_dead_end_carries_nothing(tmp_path):
    net = NET.replace("LINKS> 4", "LINKS> 5") + "3 8 9 1 0 0.15 4 0 0 1\n"
    assert assign(network(tmp_path, net)).tables["roads"]["flow_veh_per_h"][3:] == pytest.approx([300, 0])


def test_node_ids_past_two_billion(tmp_path):
    case = import_transport(network(tmp_path, NET.replace("\t3\t", "\t9007199254740993\t"))).case
    assert case.roads[0].head == "9007199254740993"


def test_column_nine_is_a_toll_only_if_the_header_says_so(tmp_path):
    net = NET.replace("toll\tlink_type", "critical_speed\tlanes")
    assert not any(road.toll for road in import_transport(network(tmp_path, net), toll_weight=1).case.roads)


def test_an_endless_time_closes_a_link(tmp_path):
    imported = import_transport(network(tmp_path, NET.replace("\t15\t", "\tinf\t")))
    assert len(imported.case.roads) == 3
    assert "3-4#2" in imported.left_out[0]


@pytest.mark.parametrize(("old", "new", "minutes"), [("\t200\t", "\t0\t", 15), ("\t15\t", "\t\t", 0)])
def test_a_zero_capacity_or_blank_time_needs_a_decision(tmp_path, old, new, minutes):
    path = network(tmp_path, NET.replace(old, new))
    problem = only_problem(import_transport, path)
    assert (problem.code, problem.place) == ("zero_capacity", "line 10")
    assert len(import_transport(path, zero_capacity="closed").case.roads) == 3
    road = import_transport(path, zero_capacity="free").case.roads[2]
    assert (road.bpr_alpha, road.free_flow_min) == (0, minutes)


@pytest.mark.parametrize(
    ("net", "trips", "expected"),
    [
        (NET[: NET.rindex("\t4\t2")], TRIPS, [("wrong_count", "line 4")]),
        (NET, TRIPS.replace("300.0", "30"), [("wrong_count", "line 2")]),
        (
            NET.replace("\t8\t", "\t8,5\t").replace("\t12\t", "\tx\t"),
            TRIPS,
            [("not_a_number", f"line {n}") for n in (9, 10)],
        ),
        (
            NET.replace("\t200\t", "\t-200\t"),
            TRIPS,
            [("out_of_range", "line 10, capacity_veh_per_h ('3-4#2')")],
        ),
        (NET, TRIPS.replace("2 :", "9 :"), [("unknown_node", "line 6")]),
        (NET, TRIPS.replace("2 :", "2"), [("bad_row", "line 6")]),
        (NET, TRIPS.replace("Origin 1", "Origin 4"), [("unreachable", "demand from '4' to '1'")]),
        (TRIPS, TRIPS, [("not_a_network", "")]),
    ],
    ids=range(8),
)
def test_faults_are_located(tmp_path, net, trips, expected):
    found = problems(import_transport, network(tmp_path, net, trips))
    assert [(problem.code, problem.place) for problem in found] == expected


def test_batteries_ask_for_the_unit_of_length(public_data):
    problem = only_problem(import_transport, public_data / "tntp" / "Anaheim_net.tntp", ev_share=0.1)
    assert "suggests ft" in problem.cause
    assert "--length-unit" in problem.remedy
