"""Headers in other units, the length of a period, and what an import says when it is unsure."""

from pathlib import Path

import pytest
from openpyxl import Workbook
from pytest import approx

from gridlane import import_power, import_transport, solve, trip, validate
from tests.importing.helpers import gridlane, only_problem, problems, write

ROAD = "from,to,capacity_veh_per_h,free_flow_min,length_km\nA,B,1000,10,10\n"
DEMAND = "from,to,trips\nA,B,100\n"
LINE = "from,to,r_ohm,x_ohm,load_kw\n1,2,1,1,800\n"


def hourly(labels):
    return "period,trips\n" + "".join(f"{label},1\n" for label in labels)


@pytest.mark.parametrize(
    ("unit", "ohms"),
    [
        ("ohm/km", 0.5),
        ("Ω/m", 0.0005),
        ("ohms/mi", 0.804672),
        ("ohm per mile", 0.804672),
        ("Ω/ft", 0.0001524),
        ("ohm/kft", 0.1524),
    ],
)
def test_two_km_of_a_line_make_one_ohm_in_every_unit(tmp_path, unit, ohms):
    path = write(
        tmp_path, lines_csv=f"from,to,R ({unit}),Reactance ({unit}),Length (m)\n1,2,{ohms},{ohms},2000"
    )
    (line,) = import_power(path, base_kv=10).case.lines
    assert (line.r_pu, line.x_pu) == approx((0.01, 0.01))


def test_an_impedance_in_an_unknown_unit_is_named(tmp_path):
    path = write(tmp_path, lines_csv="from,to,R (ohm/furlong),x_ohm\n1,2,1,1\n")
    assert "R (ohm/furlong)" in only_problem(import_power, path, base_kv=10).cause


@pytest.mark.parametrize(
    ("header", "price"),
    [("Price (¢/kWh)", 12), ("price ct/kWh", 12), ("Price (EUR/kWh)", 0.12), ("price_usd_per_mwh", 120)],
)
def test_prices_in_cents_and_named_currencies(tmp_path, header, price):
    write(tmp_path, lines_csv=LINE, profile_csv=f"period,{header}\n1,{price}\n")
    assert import_power(tmp_path, base_kv=10).case.substations[0].price_per_mwh == [120]


def test_a_price_without_its_unit_is_refused(tmp_path):
    write(tmp_path, lines_csv=LINE, profile_csv="period,price\n1,12\n")
    assert only_problem(import_power, tmp_path, base_kv=10).code == "missing_unit"


@pytest.mark.parametrize("header", ["trips", "Trips %"])
@pytest.mark.parametrize(("value", "form"), [(0.5, "0%"), (0.5, "0.00%"), (50, '0"%"'), ("50%", "General")])
def test_a_workbook_cell_that_shows_fifty_per_cent_is_a_half(tmp_path, header, value, form):
    book = Workbook()
    book.active.append(["period", header])
    book.active.append(["07:00", value])
    book.active["B2"].number_format = form
    write(tmp_path, roads_csv=ROAD, demand_csv=DEMAND)
    book.save(tmp_path / "profile.xlsx")
    assert import_transport(tmp_path).case.demand[0].trips == [50]


def test_solar_as_installers_list_it(tmp_path):
    plants = "id,bus,kind,capacity_kWp\nroof,2,PV,400\n"
    write(tmp_path, lines_csv=LINE, renewables_csv=plants, profile_csv="period,Solar (%)\n1,25\n")
    (plant,) = import_power(tmp_path, base_kv=10).case.renewables
    assert (plant.kind, plant.available_mw) == ("solar", [0.1])


@pytest.mark.parametrize(
    ("labels", "picked", "hours"),
    [
        ([f"{hour}:00" for hour in range(24)], "08:00,17:00", 1),
        ([f"{hour}:00" for hour in range(24)], "08:00,10:00,12:00", 1),
        (["07:00", "07:15", "07:30"], "07:15", 0.25),
        (["08:00", "17:00"], None, 1),
        (["2026-01-15 12:00", "2026-07-15 14:00"], None, 1),
        (["2026-01-15 23:30", "2026-01-16 00:00"], None, 0.5),
        (["06:00", "10:00", "14:00"], None, 4),
    ],
)
def test_a_period_is_as_long_as_a_row_of_the_profile_and_the_import_says_so(tmp_path, labels, picked, hours):
    write(tmp_path, roads_csv=ROAD, demand_csv=DEMAND, profile_csv=hourly(labels))
    imported = import_transport(tmp_path, periods=picked)
    assert imported.case.period_hours == hours
    assert set(imported.case.demand[0].trips) == {100 * hours}
    assert any(f"each period lasts {hours:g} h" in note for note in imported.assumed)


def test_assign_takes_the_periods_and_their_length(tmp_path):
    """1,500 trips in half an hour are three times the capacity: 10 · (1 + 0.15 · 81) minutes each."""
    demand = "from,to,period,trips\nA,B,08:00,1500\nA,B,17:00,900\n"
    write(tmp_path, roads_csv=ROAD, demand_csv=demand)
    answer = gridlane("assign", tmp_path, "--periods", "8:00", "--period-hours", 0.5, "--json").json
    assert answer["per_period"]["vehicle_hours"] == approx([1500 * 131.5 / 60])
    assert "Left out: the trips of the periods 17:00" in answer["notes"]


def test_a_profile_spreads_a_case_of_one_period(tmp_path):
    write(tmp_path / "network", roads_csv=ROAD, demand_csv=DEMAND)
    profile = write(tmp_path, day_csv="period,trips\n07:00,1\n07:15,2\n")
    case = import_transport(import_transport(tmp_path / "network"), profile=profile).case
    assert (case.period_hours, case.demand[0].trips) == (0.25, [25, 50])


def test_flexible_trips_can_move_although_periods_are_long(tmp_path):
    """Unless the user sets a window that is too short, and then the result says so."""
    profile = "period,trips\n06:00,20\n08:00,1\n10:00,1\n"
    write(tmp_path / "roads", roads_csv=ROAD, demand_csv=DEMAND, profile_csv=profile)
    feeder = import_power(write(tmp_path, lines_csv=LINE), base_kv=10, periods="06:00,08:00,10:00")

    def run(**window):
        roads = import_transport(tmp_path / "roads", flexibility=0.25, **window)
        return solve(roads, feeder, in_process=True, progress=False)

    moved, stuck = run(), run(earlier_h=1, later_h=1)
    assert moved.per_period["trips"][0] == approx(3000) and not moved.notes
    assert stuck.per_period["trips"][0] == approx(4000) and "shorter than a period" in stuck.notes[0]
    assert trip(moved, "A", "B", "8:00", progress=False).period == "08:00"


def test_a_generators_cost_does_not_make_the_grid_free_unnoticed(tmp_path):
    write(tmp_path, lines_csv=LINE, generators_csv="id,bus,p_max_mw,cost_per_mwh\ndiesel,2,0.5,250\n")
    assert any("power is free" in note for note in import_power(tmp_path, base_kv=10).assumed)
    write(tmp_path, stations_csv="station,bus\nS,2\n")
    assert "--price" in only_problem(import_power, tmp_path, base_kv=10).remedy


def test_validate_warns_of_a_reserve_that_nothing_can_hold(tmp_path):
    feeder = import_power(write(tmp_path, lines_csv=LINE), base_kv=10, price=100, reserve_share=0.1)
    (warning,) = validate(feeder)
    assert warning.code == "feeder_over_limits" and "reserve" in warning.cause


def found(folder):
    faults = problems(import_transport, folder)
    return sorted((Path(p.file).relative_to(folder).name, p.place.partition(",")[0], p.code) for p in faults)


def test_an_unknown_node_hides_no_other_fault(tmp_path):
    roads = "id,from,to,capacity_veh_per_h,free_flow_min\na,A,C,-5,5\nb,A,C,100,-5\n"
    write(tmp_path, roads_csv=roads, demand_csv="from,to,trips\nA,C,-3\nA,Z,5\nC,A,4\n")
    assert found(tmp_path) == [
        ("", "demand from 'C' to 'A'", "unreachable"),
        ("demand.csv", "line 2", "out_of_range"),
        ("demand.csv", "line 3", "unknown_node"),
        ("roads.csv", "line 2", "out_of_range"),
        ("roads.csv", "line 3", "out_of_range"),
    ]


def test_a_cell_that_is_no_number_hides_no_other_fault(tmp_path):
    roads = "id,from,to,capacity_veh_per_h,free_flow_min\na,A,C,abc,5\nb,A,C,-100,5\n"
    write(tmp_path, roads_csv=roads, demand_csv="from,to,trips\nA,C,xyz\nA,Z,5\n")
    assert found(tmp_path) == [
        ("demand.csv", "line 2", "not_a_number"),
        ("demand.csv", "line 3", "unknown_node"),
        ("roads.csv", "line 2", "not_a_number"),
        ("roads.csv", "line 3", "out_of_range"),
    ]
