"""Tables as people save them give the same case as clean ones."""

import csv
import datetime
import io
import re
import unicodedata

import openpyxl
import pytest

from gridlane import import_power, import_transport
from tests.importing.helpers import dump, only_problem, problems, write
from tests.importing.samples import FEEDER_TABLES, GMNS, ROAD_TABLES

NETWORKS = {
    "roads": (import_transport, ROAD_TABLES),
    "gmns": (import_transport, GMNS),
    "feeder": (import_power, FEEDER_TABLES),
}
ROADS = "from,to,capacity_veh_per_h,free_flow_min\n"
DEMAND = "from,to,trips\n1,2,10\n"


def cells(text):
    return list(csv.reader(io.StringIO(text)))


def joined(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue()


def decimal_commas(text):
    return [[re.sub(r"^(\d+)\.(\d+)$", r"\1,\2", cell) for cell in row] for row in cells(text)]


def header_as_typed(text):
    header, *rows = cells(text)
    return joined([[f" {cell.replace('_', ' ').title()} " for cell in header], *rows])


SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16 with tabs": lambda text: joined(cells(text), delimiter="\t").encode("utf-16"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "semicolons and decimal commas": lambda text: joined(decimal_commas(text), delimiter=";"),
    "quoted decimal commas": lambda text: joined(decimal_commas(text)),
    "declared separator": lambda text: "sep=|\n" + joined(cells(text), delimiter="|"),
    "header case and spaces": header_as_typed,
    "empty rows": lambda text: "\n" + text.replace("\n", "\n,,\n\n"),
    "title": lambda text: "Roads, trips and loads; from the 2024 survey\nfrom\n\n" + text,
    "note below": lambda text: text + "\nSource: the city's own counts\n",
    "all quoted": lambda text: joined(cells(text), quoting=csv.QUOTE_ALL),
    "padded": lambda text: joined([f" {cell}\u00a0" for cell in row] for row in cells(text)),
    "columns reversed": lambda text: joined(row[::-1] for row in cells(text)),
    "pandas index": lambda text: joined([n - 1 if n else "", *row] for n, row in enumerate(cells(text))),
    "decomposed accents": lambda text: unicodedata.normalize("NFD", text),
    "remarks": lambda text: joined(
        [*row, "checked" if n else "Remarks"] for n, row in enumerate(cells(text))
    ),
    "total row": lambda text: text + "Total\n",
    "clock rewritten": lambda text: text.replace("07:00", "7:00 AM").replace("07:30", "7:30:00"),
}


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("network", NETWORKS)
def test_a_saved_table_reads_as_the_clean_one(tmp_path, network, way):
    read, files = NETWORKS[network]
    write(tmp_path / "clean", **files)
    write(tmp_path / "saved", **{name: SAVED[way](text) for name, text in files.items()})
    assert dump(read(tmp_path / "saved")) == dump(read(tmp_path / "clean"))


def typed(cell):
    if re.fullmatch(r"\d\d:\d\d", cell):
        return datetime.time.fromisoformat(cell)
    return float(cell) if re.fullmatch(r"[\d.]+", cell) else {"TRUE": True, "FALSE": False}.get(cell, cell)


@pytest.mark.parametrize("network", NETWORKS)
def test_a_workbook_reads_as_the_folder(tmp_path, network):
    read, files = NETWORKS[network]
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    for name, text in files.items():
        sheet = book.create_sheet(name.removesuffix("_csv").replace("_", " ").title())
        for r, row in enumerate(cells(text), start=3):
            for c, cell in enumerate(row, start=2):
                sheet.cell(r, c, typed(cell)).number_format = "000" if cell == "007" else "General"
                if ":" in cell:
                    sheet.cell(r, c).number_format = "h:mm"
    book.save(tmp_path / "city.xlsx")
    write(tmp_path / "clean", **files)
    imported = read(tmp_path / "city.xlsx")
    assert dump(imported) == dump(read(tmp_path / "clean"))
    assert "the tables city.xlsx (sheet Sheet)" in imported.left_out


def test_a_formula_without_its_value_is_refused(tmp_path):
    book = openpyxl.Workbook()
    for row in ([*cells(ROADS)[0], "toll"], [1, 2, 100, 5, "=1+1"]):
        book.active.append(row)
    book.save(tmp_path / "roads.xlsx")
    write(tmp_path, demand_csv="from,to,trips\n1,2,5\n")
    problem = only_problem(import_transport, tmp_path)
    assert problem.place == "sheet 'Sheet', row 2, column 'toll'"
    assert "'=1+1' was saved without its value" in problem.cause


def test_ids_that_a_spreadsheet_respelt_find_their_element(tmp_path):
    write(tmp_path / "clean", **ROAD_TABLES)
    respelt = {"demand_csv": "from,to,trips\n7,3.0,1500.5\nCAFÉ,3,200\n"}
    write(tmp_path / "saved", **ROAD_TABLES | respelt)
    imported = import_transport(tmp_path / "saved")
    assert dump(imported) == dump(import_transport(tmp_path / "clean"))
    assert imported.case.demand[0].origin == "007"
    assert any("'7' is '007'" in note for note in imported.assumed)


def test_look_alike_nodes_are_two_only_if_listed(tmp_path):
    write(tmp_path, roads_csv=ROADS + "1,007,9,9\n7,2,9,9\n007,7,9,9\n", demand_csv=DEMAND)
    assert only_problem(import_transport, tmp_path).code == "ambiguous_id"
    write(tmp_path, nodes_csv="id\n1\n2\n7\n007\n")
    assert len(import_transport(tmp_path).case.node_ids()) == 4


@pytest.mark.parametrize(
    ("row", "capacity", "minutes"),
    [
        ("1;2;1.200;6,5", 1200, 6.5),
        ("1;2;1.200;6.5", 1.2, 6.5),
        ("1;2;1 200;6,125", 1200, 6.125),
        ('1,2,"1,200",6.5', 1200, 6.5),
        ("1,2,1.200,6", 1.2, 6),
        ("1;2;1.200,5;6E0", 1200.5, 6),
    ],
)
def test_other_cells_settle_the_decimal_mark(tmp_path, row, capacity, minutes):
    write(tmp_path, roads_csv=ROADS.replace(",", row[1]) + row, demand_csv=DEMAND)
    (road,) = import_transport(tmp_path).case.roads
    assert (road.capacity_veh_per_h, road.free_flow_min) == (capacity, minutes)


@pytest.mark.parametrize(
    ("text", "code", "place", "words"),
    [
        (ROADS.replace(",", ";") + "1;2;1.200;6", "decimal_mark", "line 2", "Write 1200 or 1.2000"),
        (ROADS + '1,2,"1,200",6', "decimal_mark", "line 2", "decimals or thousands"),
        (ROADS + '1,2,9,6.5\n2,1,9,"6,5"', "decimal_mark", "line 3", "different decimal marks"),
        (ROADS + "1,2,900,6,5", "extra_cells", "line 2", "5 cells"),
        (ROADS + "1,2,NaN,6", "not_a_number", "line 2, column 'capacity_veh_per_h'", "'NaN'"),
        (ROADS + "1,2,900,-6", "out_of_range", "line 2, free_flow_min ('1-2')", "-6"),
        (ROADS + "1,,900,6", "missing_value", "line 2, column 'to'", "no value"),
        ("from,to,capcity_veh_per_h,time_min\n1,2,9,9", "missing_column", "line 1", "Rename 'capcity"),
        (ROADS[:-1] + ",length\n1,2,9,9,9", "missing_unit", "line 1", "length_km"),
        (ROADS[:-1] + ",free_flow_h\n1,2,9,9,9", "duplicate_column", "line 1", "free_flow_h"),
        ("1,2,900,6", "missing_header", "line 1", "from, to"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(tmp_path, text, code, place, words):
    path = write(tmp_path, roads_csv=text, demand_csv=DEMAND)
    problem = only_problem(import_transport, tmp_path)
    assert (problem.code, problem.file, problem.place) == (code, str(path), place)
    assert words in str(problem)


def test_every_bad_cell_of_every_side_table_comes_at_once(tmp_path):
    bad = {
        "demand_csv": "from,to,trips\n007,3,many\nCafé,3,?\n",
        "stations_csv": "station,road,max_charge_kwh\nS1,a9,3\n",
        "ev_classes_csv": "name,share\nvan,0.1\n",
    }
    write(tmp_path, **ROAD_TABLES | bad)
    codes = [problem.code for problem in problems(import_transport, tmp_path)]
    assert codes == ["not_a_number"] * 2 + ["unknown_road"] + ["missing_column"] * 6


def test_an_unknown_column_is_reported_with_a_guess(tmp_path):
    write(tmp_path, roads_csv=ROADS[:-1] + ",tol\n1,2,9,9,3\n", demand_csv=DEMAND)
    assert import_transport(tmp_path).left_out == ["roads.csv: the columns 'tol' (is it toll?)"]


def test_another_code_page_is_refused_and_a_stray_byte_spoils_nothing(tmp_path):
    write(tmp_path, roads_csv=f"{ROADS}1,2,9,9\n2,Центр,9,9".encode("cp1251"), demand_csv=DEMAND)
    problem = only_problem(import_transport, tmp_path)
    assert (problem.code, problem.place) == ("encoding", "line 3, column 3")
    write(tmp_path, roads_csv=f"{ROADS}1,2,9,9\n2,Центр,9,9\n".encode() + "2,Café,9,9".encode("cp1252"))
    assert import_transport(tmp_path).case.node_ids() == ["1", "2", "Центр", "Café"]


@pytest.mark.parametrize("name", ["さくら", "サクラ", "東京", "新宿", "渋谷", "品川"])
def test_the_japanese_code_page_is_refused(tmp_path, name):
    write(tmp_path, roads_csv=f"{ROADS}1,2,9,9\n2,{name},9,9".encode("cp932"), demand_csv=DEMAND)
    problem = only_problem(import_transport, tmp_path)
    assert (problem.code, problem.place.partition(",")[0]) == ("encoding", "line 3")


@pytest.mark.parametrize("name", ["ÅÄÖ", "„Süd“", "São João", "l’été", "Größe"])
def test_western_names_are_not_taken_for_another_script(tmp_path, name):
    write(tmp_path, roads_csv=f"{ROADS}1,2,9,9\n2,{name},9,9".encode("cp1252"), demand_csv=DEMAND)
    assert import_transport(tmp_path).case.node_ids() == ["1", "2", name]


def test_a_station_called_total_is_no_total_row(tmp_path):
    write(tmp_path, **FEEDER_TABLES | {"stations_csv": "station,bus\nTotal,2\n"})
    assert import_power(tmp_path).case.interface().stations == ["Total"]


def test_a_table_that_an_option_names_is_not_left_out(tmp_path):
    write(tmp_path, roads_csv=f"{ROADS}1,2,9,9", survey_csv=DEMAND, counts_csv="road,count\n1-2,5\n")
    imported = import_transport(tmp_path / "roads.csv", trips=tmp_path / "survey.csv")
    assert imported.left_out == ["the tables counts.csv"]
