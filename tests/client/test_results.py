"""Merged results and their folders."""

import csv
import json
from pathlib import Path

import pytest
from pytest import approx

import gridlane
from gridlane.result import load_any, save_any

FORMAT_1 = Path(__file__).parent / "format1"


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def listing(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*"))


def test_only_drivers_who_see_a_price_have_a_charging_bill():
    cases = [{**case, "period_hours": 2} for case in gridlane.example("system1")]
    blind, priced = (gridlane.solve(*cases, in_process=True, progress=False, case=case) for case in (1, 3))
    assert "charging" not in blind.costs
    stations = priced.table("stations")
    bill = 2 * (stations.tso_load_mw * stations.price_per_mwh).sum()
    assert priced.costs["charging"] == approx(bill, rel=1e-3)


def test_social_cost_counts_tolls_shifts_and_every_penalty_but_not_the_charging_bill():
    transport, power = gridlane.example("system1")
    transport |= {"early_cost_per_h": 0.1, "late_cost_per_h": 0.1, "distance_cost_per_km": 0.01}
    power["lines"][0]["rating_mva"] = 0.5
    costs = gridlane.solve(transport, power, in_process=True, progress=False, case=2).costs
    borne = ["delay", "tolls", "schedule", "supply", "peak_valley", "other_penalties"]
    assert all(costs[name] > 1 for name in borne)
    total = sum(costs[name] for name in borne) + costs["voltage_penalty"] - costs.get("utility", 0)
    assert costs["social"] == approx(total)


def test_a_pair_with_no_stations_is_solved_and_saved(tmp_path):
    transport, power = gridlane.example("system1")
    transport["ev_classes"], power["stations"] = [], []
    for road in transport["roads"]:
        del road["station"], road["max_charge_kwh"]
    result = gridlane.solve(transport, power, in_process=True, progress=False, out=tmp_path)
    assert result.status == "converged"
    assert rows(tmp_path / "tables" / "stations.csv") == []


def test_a_saved_result_comes_back_whole(solved, tmp_path):
    result = solved("system1", 5)
    result.save(tmp_path)
    assert gridlane.Result.load(tmp_path) == gridlane.Result.load(tmp_path / "result.json") == result
    assert {path.stem for path in (tmp_path / "tables").iterdir()} == set(result.table_names)
    routes = rows(tmp_path / "tables" / "routes.csv")
    assert [float(row["trips"]) for row in routes] == result.tso.tables["routes"]["trips"]
    assert [json.loads(row["soc"]) for row in routes] == result.tso.tables["routes"]["soc"]
    again = gridlane.solve(
        *sorted((tmp_path / "cases").iterdir(), reverse=True), in_process=True, progress=False
    )
    assert again.costs == approx(result.costs, abs=1e-4)


def test_one_side_alone_has_the_same_layout(solved, tmp_path):
    feeder = solved("system1", 5).dso
    save_any(feeder, tmp_path)
    assert load_any(tmp_path) == feeder
    assert len(rows(tmp_path / "tables" / "buses.csv")) == 6 * 5
    with pytest.raises(gridlane.InputError, match="alone"):
        gridlane.Result.load(tmp_path)


def test_one_side_alone_keeps_the_case_that_it_was_solved_from(command, solved, tmp_path):
    solved("system1", 5).save(tmp_path)
    case = tmp_path / "cases" / "power.json"
    assert command("powerflow", case, "--out", tmp_path).status == 0
    assert case.exists()
    assert not (tmp_path / "tables" / "roads.csv").exists()


def test_users_text_stays_text_in_csv(tmp_path):
    transport, power = gridlane.example("system1")
    names = ["=1+1", "@SUM(A1)", "-2+3", 'Straße, "Süd"', "+x\ny"]
    for road, name in zip(transport["roads"], names, strict=True):
        road["id"] = name
    result = gridlane.solve(transport, power, in_process=True, progress=False, case=1)
    result.save(tmp_path)
    cells = {row["road"] for row in rows(tmp_path / "tables" / "roads.csv")}
    assert cells == {"'=1+1", "'@SUM(A1)", "'-2+3", 'Straße, "Süd"', "'+x\ny"}
    assert (tmp_path / "tables" / "roads.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    assert set(gridlane.Result.load(tmp_path).table("roads").road) == set(names)


@pytest.mark.parametrize(
    "name",
    ["result.json", "report.html", "tables/roads.csv", "cases/power.json", "baseline/result.json", "tables"],
)
def test_a_file_of_the_users_is_never_overwritten(command, tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text('{"mine": true}')
    before = listing(tmp_path)
    outcome = command("solve", "--example", "system1", "--in-process", "--out", tmp_path)
    assert outcome.status == 2
    assert name in outcome.err
    assert "Solving" not in outcome.err
    assert listing(tmp_path) == before
    assert (tmp_path / name).read_text() == '{"mine": true}'


def test_a_new_result_leaves_nothing_of_the_old_one_and_all_else(solved, tmp_path):
    used, fresh = tmp_path / "used", tmp_path / "fresh"
    solved("system1", 5).save(used)
    solved("system1", 1).save(used / "baseline")
    for name in ("report.html", "notes.txt", "tables/mine.csv"):
        (used / name).write_text("text")
    feeder_only = solved("system1", 3).model_copy(update={"tso": None})
    for folder in (used, fresh):
        feeder_only.save(folder)
    assert set(listing(used)) == {*listing(fresh), "notes.txt", "tables/mine.csv"}


def test_a_table_name_from_a_file_cannot_lead_out_of_the_folder(solved, tmp_path):
    result = solved("system1", 1).model_copy(deep=True)
    result.dso.tables["../../victim"] = {"a": [1]}
    (tmp_path / "victim.csv").write_text("mine")
    result.save(tmp_path / "out")
    solved("system1", 3).save(tmp_path / "out")
    assert (tmp_path / "victim.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ('{"format_version": 2, "novelty": 1}', "format_version"),
        ('{"format_version": 1, "roads": []}', "not_a_result"),
        ('{"format_version": 1, "sta', "not_a_result"),
        ("[]", "not_a_result"),
        (None, "unreadable"),
    ],
)
def test_what_is_not_a_result_is_refused_by_name(tmp_path, text, code):
    if text:
        (tmp_path / "result.json").write_text(text)
    with pytest.raises(gridlane.InputError) as refusal:
        gridlane.Result.load(tmp_path)
    assert [(p.code, p.file) for p in refusal.value.problems] == [(code, str(tmp_path / "result.json"))]


def test_a_folder_of_format_1_still_opens(tmp_path):
    """format1/ was written by release 0.1.0. Never regenerate it: every later release must open it."""
    result = gridlane.Result.load(FORMAT_1)
    assert (result.status, result.options.case) == ("converged", 5)
    assert result.costs["delay"] == approx(26_421, rel=5e-4)
    assert len(result.table("roads")) == 5 * 5
    assert gridlane.trip(FORMAT_1, "T1", "T3", "18:00").time_min == approx(22, abs=0.5)
    assert gridlane.write_report(result, tmp_path / "report.html").stat().st_size > 0
