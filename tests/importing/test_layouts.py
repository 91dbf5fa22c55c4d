"""Merged and hidden cells, matrices, and other layouts that could lose or turn data unnoticed."""

import pandas
import pytest
from openpyxl import Workbook

from gridlane import example, import_power, import_transport
from tests.importing.helpers import only_problem, problems, write

RING = "from,to,capacity_veh_per_h,free_flow_min,two_way\n1,2,900,5,1\n2,3,900,5,1\n"
LINKS = "link_id,from_node_id,to_node_id,length,capacity,free_speed\n"
LINKS += "1,1,2,1,900,60\n2,2,3,1,900,\n3,3,103,1,900,60\n"


def workbook(path, merged=(), hidden=(), **sheets):
    book = Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
    for area in merged:
        book.worksheets[0].merge_cells(area)
    book.save(path)
    return path


def trips(path, **options):
    return {(row.origin, row.destination): row.trips for row in import_transport(path, **options).case.demand}


def test_a_merged_cell_holds_for_all_of_its_rows(tmp_path):
    rows = [
        ["The ring road"],
        ["from", "to", "capacity", "free_flow_min", "toll"],
        [1, 2, 900, 5, 2.5],
        [None, 3, 900, None],
        [2, 3, 800, 4],
    ]
    workbook(tmp_path / "roads.xlsx", ["A1:E1", "A3:A4", "D3:D4", "E3:E5"], roads=rows)
    write(tmp_path, demand_csv="from,to,trips\n1,3,5\n")
    roads = [(r.id, r.free_flow_min, r.toll) for r in import_transport(tmp_path).case.roads]
    assert roads == [("1-2", 5, 2.5), ("1-3", 5, 2.5), ("2-3", 4, 2.5)]


def test_hidden_sheets_and_sheets_of_a_like_name(tmp_path):
    roads, table = write(tmp_path, network_csv=RING), [["from", "to", "trips"], [1, 3, 5]]
    path = workbook(tmp_path / "a.xlsx", hidden=["lists"], mine=table, lists=[["x", "y"]])
    assert trips(roads, trips=path) == {("1", "3"): 5}
    path = workbook(tmp_path / "b.xlsx", hidden=["demand"], demand_pm=table, demand=table)
    imported = import_transport(roads, trips=path)
    assert "hidden sheet demand" in imported.read[-1] and "'demand_pm'" in imported.left_out[0]


@pytest.mark.parametrize(
    "matrix",
    [
        "from \\ to,1,2,3\n1,0,10,0\n2,0,0,7\n",
        "To \\ From,1,2,3\n2,10,0,0\n3,0,7,0\n",
        "origin,2,3,All\n1,10,0,10\n2,0,7,7\nAll,10,7,17\n",
        ",,Destination,\n,,2,3\nOrigin,1,10,0\n,2,0,7\n",
    ],
)
def test_one_matrix_in_several_layouts(tmp_path, matrix):
    write(tmp_path, roads_csv=RING, demand_csv=matrix)
    assert trips(tmp_path) == {("1", "2"): 10, ("2", "3"): 7}


@pytest.mark.parametrize(
    ("matrix", "code"),
    [
        (",1,2,3\n1,0,10,0\n2,5", "missing_value"),
        (",1,2,2\n1,0,10,20\n", "duplicate_id"),
        (",1,2\n1,0,10\n1,0,10\n", "duplicate_id"),
        ("destination,1,2\n1,0,10\n", "ambiguous_table"),
    ],
)
def test_a_matrix_of_a_doubtful_shape_is_refused(tmp_path, matrix, code):
    write(tmp_path, roads_csv=RING, demand_csv=matrix)
    assert only_problem(import_transport, tmp_path).code == code


def test_only_a_switch_is_true_when_closed(tmp_path):
    write(
        tmp_path,
        roads_csv=RING,
        demand_csv="from,to,trips\n1,3,5\n",
        nodes_csv="id,through\n1,1\n2,closed\n3,1\n",
    )
    assert "neither true nor false" in problems(import_transport, tmp_path)[0].cause
    lines = write(
        tmp_path, grid_csv="from,to,r_ohm,x_ohm,status\n1,2,1,1,closed\n1,2,1,1,open\n# 2,3,1,1,open\n"
    )
    imported = import_power(lines, base_kv=10)
    assert [line.in_service for line in imported.case.lines] == [True, False]
    assert "line 4: it starts with '# '" in imported.left_out[0]


def test_a_zones_centroid_beats_a_node_with_its_id_and_speeds_can_be_supplied(tmp_path):
    nodes = "node_id,zone_id,node_type\n1,1,\n2,2,\n3,2,\n103,3,centroid\n"
    write(tmp_path, link_csv=LINKS, node_csv=nodes, demand_csv="o_zone_id,d_zone_id,volume\n1,3,5\n1,2,1\n")
    assert "--free-speed" in only_problem(import_transport, tmp_path, length_unit="km").remedy
    assert trips(tmp_path, length_unit="km", free_speed=30) == {("1", "103"): 5, ("1", "2"): 1}
    assert import_transport(tmp_path, length_unit="km", free_speed=30).case.roads[1].free_flow_min == 2


def test_a_table_of_a_case_may_be_a_pandas_table():
    transport = example("system1")[0]
    transport["roads"][0]["toll"] = 2
    framed = transport | {"roads": pandas.DataFrame(transport["roads"])}
    assert import_transport(framed).case == import_transport(transport).case
