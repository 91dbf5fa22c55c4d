"""`gridlane report`, `gridlane compare` and the GeoJSON files."""

import csv
import json
import subprocess
import sys
from random import Random

import pytest

from gridlane.cli import main
from gridlane.report import write_geojson, write_report
from gridlane.result import save_any
from gridlane_shared.errors import InputError
from tests.report.samples import PERIODS, coupled, page_data, renamed, table, uncoordinated

PLACES = {"A": (13.4, 52.5), "B": (13.5, 52.5), "C": (13.5, 52.6)}


@pytest.fixture
def gridlane(tmp_path, monkeypatch, capsys):
    """Runs a command in a folder that holds `run`, with its baseline."""
    monkeypatch.chdir(tmp_path)
    coupled(places=PLACES).save("run")
    uncoordinated().save("run/baseline")

    def run(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["gridlane", *arguments])
        with pytest.raises(SystemExit) as ended:
            main()
        printed = capsys.readouterr()
        assert (ended.value.code or 0) == status, printed.err
        return printed.out

    return run


def test_report_finds_the_baseline_and_may_be_run_again(gridlane, tmp_path):
    gridlane("report", "run")
    answer = json.loads(gridlane("report", "run", "--geojson", "maps", "--json"))
    assert answer["finding"].endswith("social cost is 20.0% lower")
    assert answer["files"] == ["run/report.html", "maps/roads.geojson"]
    assert "names no coordinate system" in answer["notes"][0] and "no coordinates" in answer["notes"][1]
    total = {
        t["name"]: t["y"] for t in page_data(tmp_path / "run/report.html")["figures"]["total_load"]["data"]
    }
    assert total == {"Regular": [4, 4], "Charging": [1, 2], "Uncoordinated": [6, 8], "Coordinated": [5, 6]}


@pytest.mark.parametrize(("side", "drawn"), [("tso", "roads"), ("dso", "feeder")])
def test_an_operator_reports_on_the_file_from_its_own_service(gridlane, tmp_path, side, drawn):
    (tmp_path / "run/half.json").write_text(getattr(coupled(), side).model_dump_json(), "utf-16")
    gridlane("report", "run/half.json")
    maps = page_data(tmp_path / "run/half.html")["maps"]
    assert {name: network["runs"] for name, network in maps.items() if network} == {drawn: ["This run"]}


@pytest.mark.parametrize(
    "arguments",
    [
        ("report", "run", "--out", "mine"),
        ("compare", "run", "--csv", "mine"),
        ("compare", "run", "--csv", "new.csv", "--html", "mine"),
        ("report", "run", "--out", "mine/report.html"),
        ("report", "run", "--out", "run"),
        ("compare", "run", "--csv", "new.csv", "--html", "new.csv"),
    ],
)
def test_other_files_are_left_alone(gridlane, tmp_path, arguments):
    (tmp_path / "mine").write_text("a week's work")
    gridlane(*arguments, status=2)
    assert (tmp_path / "mine").read_text() == "a week's work"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["mine", "run"]


def test_compare_names_every_unreadable_result(gridlane):
    problems = json.loads(gridlane("compare", "absent", "run", "gone", "--json", status=2))["problems"]
    assert [problem["file"] for problem in problems] == ["absent", "gone"]


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data["tso"]["tables"]["roads"]["period"].pop(),
        lambda data: data["tso"]["tables"]["roads"].pop("from"),
        lambda data: data["dso"]["tables"]["buses"]["voltage_pu"].__setitem__(0, "high"),
    ],
)
def test_a_damaged_result_is_bad_input(gridlane, tmp_path, damage):
    data = coupled().model_dump()
    damage(data)
    (tmp_path / "damaged.json").write_text(json.dumps(data))
    problems = json.loads(gridlane("report", "damaged.json", "--json", status=2))["problems"]
    assert [(problem["code"], problem["file"]) for problem in problems] == [
        ("damaged_result", "damaged.json")
    ]


def test_compare_gives_the_papers_tables(gridlane, tmp_path):
    coupled(case=3, charging=(2, 2)).model_copy(update={"status": "stalled"}).save("=1+1")
    save_any(coupled().dso, "[bold]")
    printed = gridlane(
        "compare", "run/baseline", "=1+1", "run", "[bold]", "--csv", "t.csv", "--html", "t.html"
    )
    lines = [line.split() for line in printed.splitlines()]
    assert lines[0] == ["baseline", "=1+1", "run", "[bold]"]
    assert ["Status", "converged", "STALLED", "converged", "solved"] in lines
    assert ["Social", "cost", "(EUR)", "1,500", "1,200", "1,200", "–"] in lines
    with (tmp_path / "t.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    wanted = ("run", "supply", "peak_load_mw", "peak_load_mw_where", "valley_charging_mw")
    assert [[row[name] for name in wanted] for row in rows[:3]] == [
        ["baseline", "700.0", "8.0", "at 17:30", "2.0"],
        ["'=1+1", "500.0", "6.0", "at 17:00 and 17:30", "2.0"],
        ["run", "500.0", "6.0", "at 17:30", "1.0"],
    ]
    prices = page_data(tmp_path / "t.html")["figures"]["mean_price"]["data"]
    assert {trace["name"]: trace["y"] for trace in prices} == {"=1+1": [120, 180], "run": [120, 180]}


def test_a_results_own_tables_keep_a_formula_as_text(tmp_path):
    result = renamed(coupled(), {"north": "=1+1", "south": "<script>"})
    result.save(tmp_path)
    with (tmp_path / "tables/roads.csv").open(encoding="utf-8-sig") as file:
        assert {row["road"] for row in csv.DictReader(file)} == {"'=1+1", "<script>", "back", "on"}
    assert set(result.table("roads")["road"]) == {"=1+1", "<script>", "back", "on"}


def test_compare_warns_of_unlike_runs_and_gives_no_change_between_currencies(gridlane, tmp_path):
    renamed(coupled(supply=100), {"EUR": "CHF"}).save("other/run")
    answer = json.loads(gridlane("compare", "run", "other/run", "--json", "--html", "t.html"))
    assert [row["run"] for row in answer["runs"]] == [f"{tmp_path.name}/run", "other/run"]
    assert answer["notes"] == ["The runs use different currencies, which are not converted."]
    assert "−80.0%" not in (tmp_path / "t.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("crs", "member", "said"),
    [
        ("epsg:4326", None, "longitude and latitude (WGS 84)"),
        ("EPSG:26771", "urn:ogc:def:crs:EPSG::26771", "reproject"),
        ("our own grid", 'LOCAL_CS["unknown"]', "is in our own grid"),
        (None, 'LOCAL_CS["unknown"]', "names no coordinate system"),
    ],
)
def test_geojson_is_honest_about_its_coordinates(tmp_path, crs, member, said):
    (file,) = write_geojson(coupled(crs=crs, places={"A": PLACES["A"], "B": PLACES["B"]}), tmp_path)
    layer = json.loads(file.read_text())
    assert layer.get("crs", {"properties": {"name": None}})["properties"]["name"] == member
    assert said in layer["description"] and "have no geometry" in layer["description"]
    features = {(f["properties"]["road"], f["properties"]["period"]): f for f in layer["features"]}
    assert len(features) == 8 and features["on", "17:00"]["geometry"] is None
    assert features["back", "17:30"]["geometry"]["coordinates"] == [[13.5, 52.5], [13.4, 52.5]]
    assert features["back", "17:30"]["properties"]["flow_veh_per_h"] == 200


def test_geojson_questions_degrees_that_cannot_be_degrees(tmp_path):
    (file,) = write_geojson(coupled(crs="EPSG:4326", places=PLACES | {"C": (5e5, 4e6)}), tmp_path)
    assert "cannot be degrees" in json.loads(file.read_text())["description"]


def test_geojson_keeps_a_file_that_it_did_not_write(tmp_path):
    (tmp_path / "roads.geojson").write_text("{}")
    with pytest.raises(InputError):
        write_geojson(coupled(places=PLACES), tmp_path)
    assert (tmp_path / "roads.geojson").read_text() == "{}"


def test_the_same_result_gives_the_same_page_without_heavy_imports(tmp_path):
    script = (
        "import sys; from gridlane.report import write_report; from gridlane.result import Result;"
        "write_report(Result.load(sys.argv[1]), sys.argv[2]);"
        "print({'pandas', 'plotly', 'scipy', 'fastapi', 'numba'} & set(sys.modules))"
    )
    coupled().save(tmp_path / "run")
    command = [sys.executable, "-c", script, tmp_path / "run", tmp_path / "a.html"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "set()\n"
    again = write_report(type(coupled()).load(tmp_path / "run"), tmp_path / "b.html")
    assert again.read_bytes() == (tmp_path / "a.html").read_bytes()


def test_a_city_sized_report_keeps_every_road_and_stays_small(tmp_path):
    """3,000 roads with no coordinates, and 50,000 routes of 30 roads each."""
    half, random = coupled().tso, Random(0)
    nodes = [f"n{k}" for k in range(1001)]
    roads = [
        (f"r{k}", nodes[k // 3], nodes[k // 3 + 1], None, period, *(random.uniform(1, 2e3) for _ in range(6)))
        for k in range(3000)
        for period in PERIODS
    ]
    path = ([f"r{3 * k}" for k in range(30)], nodes[:31], [1 / 3] * 30, [2 / 3] * 31)
    routes = [(nodes[k % 50], nodes[k % 101], "EV", PERIODS[0], k, 9, 2, 1, 1, *path) for k in range(50_000)]
    for name, rows in (("roads", roads), ("routes", routes), ("nodes", [(n, None, None) for n in nodes])):
        half.tables[name] = table(" ".join(half.tables[name]), rows)
    file = write_report(half, tmp_path / "report.html")
    data = page_data(file)
    assert file.stat().st_size < 10e6
    assert len(data["maps"]["roads"]["links"]["id"]) == 3000
    assert f"holds {len(data['routes']['pairs'])} of the 5,050 pairs" in file.read_text("utf-8")
    assert max(route["trips"] for pair in data["routes"]["pairs"] for route in pair["routes"]) == 49_999
