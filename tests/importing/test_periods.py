"""Which periods an import takes, in what order, and how long each lasts."""

import datetime

import pytest
from openpyxl import Workbook

from gridlane import example, import_power, import_transport
from tests.importing.helpers import only_problem, write

ROAD = "from,to,capacity_veh_per_h,free_flow_min,length_km\nA,B,1000,10,10\n"


def by_rows(labels):
    return "from,to,period,trips\n" + "".join(f"A,B,{label},{n}\n" for n, label in enumerate(labels, start=1))


@pytest.mark.parametrize(("picked", "trips"), [("07:15", [2]), ("07:00,07:30", [1, 3])])
@pytest.mark.parametrize(
    "demand", [by_rows(["07:00", "07:15", "07:30"]), "from,to,trips 7:00,trips 7:15,trips 7:30\nA,B,1,2,3\n"]
)
def test_periods_picked_from_the_demand_keep_their_length(tmp_path, demand, picked, trips):
    write(tmp_path, roads_csv=ROAD, demand_csv=demand)
    imported = import_transport(tmp_path, periods=picked)
    assert (imported.case.period_hours, imported.case.demand[0].trips) == (0.25, trips)
    (note,) = (note for note in imported.assumed if "lasts" in note)
    assert "0.25 h" in note


@pytest.mark.parametrize(
    ("labels", "order"),
    [
        (["06:00", "07:00", "19:00", "20:00"], [1, 2, 3, 4]),
        (["00:00", "01:00", "22:00", "23:00"], [3, 4, 1, 2]),
        (["2026-06-01 17:00", "2026-06-01 16:00:00", "2026-06-01T18:00"], [2, 1, 3]),
    ],
)
def test_the_order_of_a_demand_tables_periods(tmp_path, labels, order):
    write(tmp_path, roads_csv=ROAD, demand_csv=by_rows(labels))
    imported = import_transport(tmp_path)
    assert imported.case.demand[0].trips == order
    assert any("in the order" in note for note in imported.assumed) == (order != sorted(order))


@pytest.mark.parametrize(
    "labels",
    [
        ["6/1/2026 9:45", "6/1/2026 10:00"],
        ["6/1/2026 12:45 PM", "6/1/2026 1:00 PM"],
        ["2026-06-01 16:00:00+02:00", "2026-06-01 16:15:00+02:00"],
        ["16:00-16:15", "16:15-16:30"],
        [datetime.time(15), datetime.time(15, 14, 59, 998_000)],
        [datetime.datetime(2026, 6, 1, 15), datetime.datetime(2026, 6, 1, 15, 14, 59, 998_000)],
    ],
)
def test_quarter_hours_as_programs_label_them(tmp_path, labels):
    write(tmp_path, roads_csv=ROAD, demand_csv="from,to,trips\nA,B,100\n")
    book = Workbook()
    for row in (["period", "trips"], *([label, 1] for label in labels)):
        book.active.append(row)
    book.save(tmp_path / "profile.xlsx")
    assert import_transport(tmp_path).case.demand[0].trips == [25, 25]


def test_periods_are_picked_from_a_case_by_their_labels():
    transport, power = example("system1")
    roads, feeder = (
        import_transport(transport, periods="18:00,20:00"),
        import_power(power, periods="18:00,20:00"),
    )
    assert roads.case.demand[0].trips == transport["demand"][0]["trips"][2::2]
    assert feeder.case.buses[-1].load_mw == power["buses"][-1]["load_mw"][2::2]
    assert roads.case.period_hours == feeder.case.period_hours == 1
    assert "the shift matrix" in roads.left_out[0] and "16:00, 17:00, 19:00" in roads.left_out[1]
    assert only_problem(import_transport, transport, periods="18:00,noon").place == "--periods"
    assert "are now called" in import_transport(transport, periods="a,b,c,d,e").assumed[0]
