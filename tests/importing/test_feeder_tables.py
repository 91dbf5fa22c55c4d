"""Feeders as plain tables, and the tables and options that add to a feeder of any format."""

import math

import pytest

from gridlane import import_power, powerflow
from tests.importing.helpers import dump, only_problem, problems, write
from tests.importing.samples import FEEDER_TABLES, MATPOWER


def test_plain_tables_give_the_case_that_one_would_type(tmp_path):
    write(tmp_path, **FEEDER_TABLES)
    case = dump(import_power(tmp_path, base_mva=10))
    assert case["lines"][0] == {
        "id": "1-2",
        "from": "1",
        "to": "2",
        "r_pu": 0.05,
        "x_pu": 0.025,
        "in_service": True,
        "rating_mva": pytest.approx(2 * math.sqrt(3)),
        "rated_by": "current",
    }
    assert case["buses"][1]["load_mw"] == [0.32, 0.4]
    assert case["renewables"] == [{"id": "roof", "bus": "3", "kind": "solar", "available_mw": [0.05, 0.1]}]
    assert case["storage"] == [
        {"id": "shed", "bus": "2", "energy_mwh": 0.5, "power_mw": 0.25, "soc_start": 0.4}
    ]
    assert case["stations"] == [{"id": "S1", "bus": "2"}, {"id": "S2", "bus": "3"}]


def test_one_table_as_papers_print_it(tmp_path):
    # 1 MW through 10 Ω at 10 kV: v (1 - v) = 0.1 in per unit.
    path = write(tmp_path, feeder_csv="From,To,R (Ω),X (Ω),P (kW),Q (kvar)\n1,2,10,0,1000,0\n")
    assert "--base-kv" in only_problem(powerflow, path).remedy
    voltage = (1 + math.sqrt(0.6)) / 2
    result = powerflow(path, base_kv=10)
    assert result.per_period["lowest_voltage_pu"] == pytest.approx([voltage])
    assert result.per_period["losses_mw"] == pytest.approx([0.1 / voltage**2])


@pytest.mark.parametrize(
    ("lines", "code", "words"),
    [
        ("from,to,r_pu,x_pu\n1,2,0.1,0.1", "missing_unit", "--base-mva"),
        ("from,to,r,x_ohm\n1,2,0.1,0.1", "missing_unit", "the column 'r' names no unit"),
        ("from,to,r_ohm,x_ohm,load\n1,2,1,1,5", "missing_unit", "the column 'load' names no unit"),
        ("from,to,r_ohm_per_km,x_ohm\n1,2,1,1", "missing_value", "with length_km"),
        ("from,to,r_ohm,x_ohm\n1,2,1,1\n3,2,1,1", "missing_table", "--substation"),
    ],
)
def test_what_a_table_leaves_open_is_asked_for(tmp_path, lines, code, words):
    problem = problems(import_power, write(tmp_path, f_csv=lines), base_kv=10)[0]
    assert problem.code == code
    assert words in str(problem)


def test_side_tables_and_options_add_to_a_matpower_file(tmp_path):
    feeder = write(
        tmp_path,
        f_m=MATPOWER,
        day_csv="hour,load,price per kWh,coast\n1,0.5,0.1,0.2\n2,1,0.2,0.9\n3,1,0.3,0\n",
        wind_csv="id,bus,kind,capacity_mw,profile\nmill,03,Wind,2,coast\n",
        half_csv="station,bus\nS,3\nS,\n",
    )
    tables = {
        "profile": tmp_path / "day.csv",
        "renewables": tmp_path / "wind.csv",
        "stations": tmp_path / "half.csv",
    }
    options = {"periods": "1,2", "load_scale": 2, "v_min": 0.95, "tariff": 180, "self_elasticity": -0.2}
    case = import_power(feeder, **tables, **options).case
    assert [bus.v_min_pu for bus in case.buses] == [1, 0.95, 0.95]
    assert (case.buses[1].load_mw, case.substations[0].price_per_mwh) == ([0.4, 0.8], [100, 200])
    assert (case.renewables[0].bus, case.renewables[0].available_mw) == ("3", [0.4, 1.8])
    assert (case.interface().stations, case.demand_response.self_elasticity) == (["S"], -0.2)


def test_faults_in_the_side_tables_come_at_once(tmp_path):
    bad = {
        "stations_csv": "station,bus\nA,2\nA,3\nB,9\nC,\n",
        "renewables_csv": "id,bus,capacity_mw,profile\nroof,3,1,sunny\n",
    }
    write(tmp_path, **FEEDER_TABLES | bad)
    found = [(problem.code, problem.place) for problem in problems(import_power, tmp_path)]
    assert found == [
        ("duplicate_id", "line 3"),
        ("unknown_bus", "line 4"),
        ("missing_value", "line 5"),
        ("unknown_profile", "line 2"),
    ]


def test_stations_need_a_price(tmp_path):
    write(tmp_path, **FEEDER_TABLES | {"substations_csv": "bus\n1\n"})
    assert "--price" in only_problem(import_power, tmp_path).remedy
    assert import_power(tmp_path, price=80).case.substations[0].price_per_mwh == 80
