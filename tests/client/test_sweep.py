import csv

import numpy as np
import pytest
from pytest import approx

import gridlane
from gridlane.grid import Grid, parse_axes
from gridlane.inputs import load_run


def grid(**axes):
    return Grid(*load_run(*gridlane.example("system1"), {}), axes)


def test_each_row_is_the_ordinary_solve_of_its_point(command, services_flag, tmp_path):
    vary = ["--vary", "transport.ev_classes[commuter].share=0.2,0.4", "--vary", "case=1,3"]
    outcome = command("sweep", "--example", "system1", *vary, services_flag, "--json", "--out", tmp_path)
    assert outcome.status == 0, outcome.err
    points = outcome.json["points"]
    assert [[point[name] for name in outcome.json["varied"]] for point in points] == [
        [share, case] for share in (0.2, 0.4) for case in (1, 3)
    ]
    for point in points:
        transport, power = gridlane.example("system1")
        transport["ev_classes"][0]["share"] = point["transport.ev_classes[commuter].share"]
        alone = gridlane.solve(transport, power, in_process=True, progress=False, case=point["case"])
        assert {name: point[name] for name in alone.costs} == approx(alone.costs, rel=1e-6, abs=1e-4)
        assert point["violations"] == len(alone.violations)
    with (tmp_path / "sweep.csv").open() as file:
        assert [float(row["social"]) for row in csv.DictReader(file)] == [point["social"] for point in points]
    assert gridlane.Result.load(tmp_path / "points" / "004").run_id == points[3]["run_id"]
    assert command("sweep", "--example", "system1", *vary, services_flag, "--out", tmp_path).status == 2


def test_a_failed_point_is_a_row_with_its_status(command, services_flag):
    vary = ["--vary", "max_rounds=2,300", "--vary", "power.base_mva=-1,10"]
    outcome = command("sweep", "--example", "system1", *vary, services_flag)
    assert outcome.status == 3
    statuses = [line.split()[3] for line in outcome.out.splitlines()[2:6]]
    assert statuses == ["bad_input", "out_of_rounds", "bad_input", "converged"]
    assert "Point 1: power case: base_mva" in outcome.out


def test_more_points_than_are_queued_at_once_keep_their_order(services, monkeypatch):
    monkeypatch.setattr("gridlane.sweeping.QUEUED_AHEAD", 2)
    shares = np.linspace(0.1, 0.3, 5)
    cases = gridlane.example("system1")
    table = gridlane.sweep(*cases, {"ev_share": shares}, case=1, services=services, progress=False)
    assert list(table.ev_share) == list(shares)
    assert table.peak_charging_mw.diff().min() > 0.1


def test_values_as_they_are_typed():
    texts = ["a=0.1:0.3:0.1", "b=1,2", "c=published, welfare", "d=[1,2],[3,4]", "e[x=y].f=3:1:-1", "g=17:00"]
    assert parse_axes(texts) == {
        "a": [0.1, 0.2, 0.3],
        "b": [1, 2],
        "c": ["published", "welfare"],
        "d": [[1, 2], [3, 4]],
        "e[x=y].f": [3, 2, 1],
        "g": ["17:00"],
    }


def test_paths_reach_one_row_all_rows_and_fields_that_were_left_out():
    changes = {
        "transport.roads[*].bpr_alpha": 0.2,
        "transport.roads[a2].toll": 3,
        "transport.demand[0].trips[1]": 7,
        "power.demand_response.tariff_per_mwh": 170,
    }
    points = grid(**{name: [value] for name, value in changes.items()})
    pair, _ = points.run_at(points.points[0])
    assert [(road.bpr_alpha, road.toll) for road in pair.transport.roads] == [
        (0.2, t) for t in (0, 3, 0, 0, 0)
    ]
    assert pair.transport.demand[0].trips == [1500, 7, 3500, 2000, 2000]
    assert pair.power.demand_response.tariff_per_mwh == 170


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("evshare=0.1", "'ev_share'"),
        ("ev_share", "NAME=A,B,C"),
        ("ev_share=0:1:0", "step"),
        ("ev_share=0:1:1e-9", "step"),
        ("ev_share=nan", "finite"),
        ("transport.roads[a9].toll=1", "no row is called 'a9'"),
        ("transport.roads.toll=1", "[ID]"),
        ("transport.raods[a1].toll=1", "no 'raods'"),
        ("transport.roads[a1].tol=1,2", "'toll'"),
    ],
)
def test_a_slip_is_refused_before_any_run(command, text, words):
    outcome = command("sweep", "--example", "system1", "--in-process", "--vary", text)
    assert outcome.status == 2
    assert words in outcome.err
    assert "Point" not in outcome.err


def test_a_share_that_ev_share_would_override_is_not_swept():
    vary = {"transport.ev_classes[0].share": [0.1, 0.3]}
    with pytest.raises(gridlane.InputError, match="ev_share overrides it"):
        gridlane.sweep(*gridlane.example("system1"), vary, ev_share=0.2, in_process=True, progress=False)
