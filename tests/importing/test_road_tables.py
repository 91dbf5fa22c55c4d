"""GMNS and plain tables of roads, with the tables that add stations, EVs and periods."""

import csv

import pytest

from gridlane import assign, import_transport
from tests.importing.helpers import dump, only_problem, problems, write
from tests.importing.samples import GMNS, ROAD_TABLES

ROADS = {"roads_csv": ROAD_TABLES["roads_csv"]}


def trips(case):
    return {(row.origin, row.destination): row.trips for row in case.demand}


def test_plain_tables_give_the_case_that_one_would_type(tmp_path):
    write(tmp_path, **ROAD_TABLES)
    case = dump(import_transport(tmp_path, flexibility=0.2, later_h=2, early_cost=3))
    assert case["periods"] == ["07:00", "07:30"]
    assert case["period_hours"] == 0.5
    assert case["demand"][0] == {"from": "007", "to": "3", "trips": [375.125, 750.25]}
    assert case["roads"][0] == {
        "id": "a1",
        "from": "007",
        "to": "Café",
        "capacity_veh_per_h": 1200,
        "free_flow_min": 6.5,
        "length_km": 8.25,
        "max_charge_kwh": 3.5,
        "station": "S1",
    }
    assert case["chargers"] == [
        {
            "id": "S2",
            "node": "Café",
            "station": "S2",
            "power_kw": 50,
            "max_charge_kwh": 20,
            "capacity_veh_per_h": 40,
        }
    ]
    assert (case["flexibility"], case["early_cost_per_h"]) == ({"share": 0.2, "later_h": 2}, 3)


def test_headers_carry_units_and_a_road_may_be_two_way(tmp_path):
    roads = "From,To,Capacity (veh/h),Length (mi),Speed (mph),Two way\nA,B,900,10,30,yes\n"
    write(tmp_path, roads_csv=roads, demand_csv="origin,destination,trips\nB,A,5\n")
    there, back = import_transport(tmp_path).case.roads
    assert (there.length_km, there.free_flow_min) == pytest.approx((16.09344, 20))
    assert (back.id, back.tail, back.free_flow_min) == ("B-A", "B", there.free_flow_min)


@pytest.mark.parametrize(
    ("demand", "options"),
    [
        ("from,to,hour,trips\n007,3,0:00,4\n007,3,23:00,1\n007,3,23:00,2\n", {}),
        ("from,to,trips 23:00,trips 0:00\n007,3,3,4\n", {"periods": "23:00,0:00"}),
        ("from,to,00:00,23:00\n007,3,4,3\n", {"periods": ["23:00", "00:00"]}),
    ],
)
def test_trips_by_period(tmp_path, demand, options):
    write(tmp_path, **ROADS, demand_csv=demand)
    case = import_transport(tmp_path, demand_scale=10, **options).case
    assert (case.periods, case.period_hours) == (["23:00", "00:00"], 1)
    assert trips(case) == {("007", "3"): [30, 40]}


def test_a_column_for_an_unknown_period_is_not_dropped_silently(tmp_path):
    write(tmp_path, **ROADS, demand_csv="from,to,trips 1,trips 2\n007,3,3,4\n")
    assert "unknown_period" in {problem.code for problem in problems(import_transport, tmp_path)}
    picked = import_transport(tmp_path, periods="1")
    assert trips(picked.case) == {("007", "3"): [3]} and "'trips 2'" in picked.left_out[0]


def test_a_matrix_has_origins_down_the_side(tmp_path):
    matrix = "Morning peak\nfrom/to;7;Café;3;Total\n7;;2,5;10;12,5\nCafé;0;-;4;4\nTotal;0;2,5;14;16,5\n"
    write(tmp_path, **ROADS, od_csv=matrix)
    expected = {("007", "Café"): 2.5, ("007", "3"): 10, ("Café", "3"): 4}
    assert trips(import_transport(tmp_path).case) == expected


def test_a_long_table_without_a_header_is_not_taken_for_a_matrix(tmp_path):
    write(tmp_path, **ROADS, demand_csv="007,3,3\nCafé,3,7\n")
    assert only_problem(import_transport, tmp_path).code == "missing_header"


def test_lanes_by_their_ends_and_power_chargers_and_shares(tmp_path):
    write(
        tmp_path,
        **ROADS,
        demand_csv=ROAD_TABLES["demand_csv"],
        stations_csv="station,from,to,power_kw,efficiency\nS,7,Café,30,90%\nS,Café,3,30,\n",
        chargers_csv="id,node,power_kw,max_charge_kwh,capacity_veh_per_h,wait_min\nmall,3,150,40,20,5\n",
    )
    imported = import_transport(tmp_path, ev_share=0.3)
    lanes = [(road.max_charge_kwh, road.efficiency) for road in imported.case.roads]
    assert lanes == [(3.25, 0.9), (5, 1), (0, 1)]
    assert imported.case.interface().stations == ["S", "mall"]
    assert [ev.share for ev in imported.case.ev_classes] == [0.3]
    assert any("battery_kwh 60" in note for note in imported.assumed)


def test_faults_in_the_station_table(tmp_path):
    stations = "station,road,node,max_charge_kwh\nA,a1,,3\nB,a1,,3\nC,,,3\nD,a2,,\nE,,3,9\n"
    write(tmp_path, **ROAD_TABLES | {"stations_csv": stations})
    found = [(problem.code, problem.place) for problem in problems(import_transport, tmp_path)]
    codes = ["duplicate_id", "bad_row", "missing_value", "missing_value"]
    assert found == [(code, f"line {line}") for line, code in enumerate(codes, start=3)]


def test_gmns_lanes_directions_uses_tolls_and_zones(tmp_path):
    write(tmp_path, **GMNS, movement_csv="mvmt_id\n1\n")
    imported = import_transport(tmp_path / "link.csv")
    roads = [(r.id, r.tail, r.capacity_veh_per_h, r.free_flow_min, r.toll) for r in imported.case.roads]
    assert roads == [
        ("main st", "1", 1800, pytest.approx(1.2), 0),
        ("main st reverse", "2", 1800, pytest.approx(1.2), 0),
        ("ramp", "2", 1800, pytest.approx(1.8), 1.5),
    ]
    assert (trips(imported.case), imported.case.crs) == ({("1", "3"): 500}, "EPSG:4326")
    assert imported.left_out == ["1 link closed to cars by allowed_uses: path", "the tables movement.csv"]


def test_a_gmns_zone_with_several_nodes_gets_a_centroid(tmp_path):
    write(tmp_path, **GMNS | {"node_csv": GMNS["node_csv"].replace("50.0091,", "50.0091,A")})
    routes = assign(tmp_path).tables["routes"]
    assert (routes["nodes"], routes["trips"]) == ([["zone A", "2", "3"]], [500])


def test_gmns_zones_are_not_confused_with_nodes_of_the_same_number(tmp_path):
    nodes = GMNS["node_csv"].replace(",A", ",2").replace(",B", ",1")
    write(tmp_path, **GMNS | {"node_csv": nodes, "demand_csv": "o_zone_id,d_zone_id,volume\n2,1,5\n"})
    assert trips(import_transport(tmp_path).case) == {("1", "3"): 5}


def test_gmns_uses_that_are_unknown_must_be_defined(tmp_path):
    write(tmp_path, **GMNS | {"link_csv": GMNS["link_csv"].replace("auto", "fast")})
    assert only_problem(import_transport, tmp_path).code == "unknown_use"
    write(tmp_path, use_group_csv='use_group,uses\nfast,"truck, cars"\ncars,sov\n')
    assert len(import_transport(tmp_path).case.roads) == 3


def test_lima_declares_miles_and_holds_feet(public_data):
    folder = public_data / "gmns" / "Lima"
    assert "--length-unit ft" in only_problem(import_transport, folder).remedy
    result = assign(folder, length_unit="ft", gap=1e-5, max_table_rows=1)
    with (folder / "link.csv").open() as links, (folder / "demand.csv").open() as demand:
        rows, total = list(csv.DictReader(links)), sum(float(row["total"]) for row in csv.DictReader(demand))
    roads = result.tables["roads"]
    assert roads["road"] == [row["link_id"] for row in rows]
    assert roads["capacity_veh_per_h"] == [float(row["capacity"]) * float(row["lanes"]) for row in rows]
    minutes = [float(row["length"]) / 5280 / float(row["free_speed"]) * 60 for row in rows]
    assert roads["free_flow_min"] == pytest.approx(minutes)
    assert result.per_period["trips"] == pytest.approx([total])
    assert all(check.passed for check in result.checks.values())


def test_the_freeway_interchange_needs_its_unit_and_capacities(public_data, tmp_path):
    folder = public_data / "gmns" / "Freeway_Interchange"
    remedies = [problem.remedy for problem in problems(import_transport, folder)]
    assert remedies[0].endswith("--length-unit ft")
    assert "--lane-capacity" in remedies[1]
    demand = write(tmp_path, demand_csv="from,to,trips\n12,3,7200\n")
    result = assign(folder, trips=demand, length_unit="ft", lane_capacity=1800)
    assert result.tables["routes"]["time_min"] == pytest.approx([2973.000171 / 5280 / 55 * 60 * 1.15])
