"""The paper's two systems, over HTTP."""

import re
from pathlib import Path

import pytest
from pytest import approx

import gridlane
from gridlane.examples import paper_costs
from tests.client.answers import COST_TOLERANCES, ROWS, assert_right

TABLE_4_FLOWS = {3: [1215, 1308, 977, 1968, 1532], 5: [998, 910, 788, 1528, 1168]}


@pytest.mark.parametrize(("name", "case", "formulation"), ROWS)
def test_reference_answers(solved, name, case, formulation):
    assert_right(solved(name, case, formulation).summary(), name)


@pytest.mark.parametrize("case", TABLE_4_FLOWS)
def test_road_flows_of_table_4(solved, case):
    roads = solved("system1", case).table("roads").query("period == '18:00'").sort_values("road")
    assert list(roads.flow_veh_per_h) == approx(TABLE_4_FLOWS[case], rel=0.01)


def test_system_2_needs_at_most_30_rounds(solved):
    assert solved("system2", 5).rounds <= 30


def test_in_process_gives_the_result_of_the_services(solved):
    here = gridlane.solve(*gridlane.example("system1"), in_process=True, progress=False)
    there = solved("system1", 5)
    assert here.rounds == there.rounds
    assert here.costs == approx(there.costs, rel=1e-6, abs=1e-4)
    assert here.table_names == there.table_names


def test_demo_prints_our_costs_beside_the_papers_and_saves_every_run(command, services_flag, tmp_path):
    outcome = command("demo", services_flag, "--out", tmp_path)
    assert outcome.status == 0, outcome.err
    lines = [line.split() for line in outcome.out.splitlines()]
    assert [line[0] for line in lines if line[1:2] == ["gridlane"]] == list("123456") * 2
    below = lines.index(["paper", "175,279", "13,746", "23,787", "1,536", "0"])
    saved = gridlane.Result.load(tmp_path / "system2" / "case5")
    assert lines[below - 1][:3] == ["5", "gridlane", f"{saved.costs['delay']:,.0f}"]
    assert_right(saved.summary(), "system2")
    assert_right(gridlane.Result.load(tmp_path / "system2" / "case5" / "baseline").summary(), "system2")
    assert len(list(tmp_path.glob("system?/case?/report.html"))) == 12


def test_the_costs_on_the_reproduction_page_are_ours_and_the_papers(solved):
    page = (Path(__file__).parents[2] / "docs" / "reproduction.md").read_text()
    rows = re.findall(r"^\| ([12]) \| (\d) \| (.*) \|$", page, re.MULTILINE)
    assert len(rows) == 6
    for system, case, cells in rows:
        ours, papers = solved(f"system{system}", int(case)).costs, paper_costs(f"system{system}")[int(case)]
        for cost, cell in zip(("delay", "charging", "supply", "peak_valley"), cells.split("|"), strict=True):
            stated, printed = (float(figure.replace(",", "")) for figure in cell.split("/"))
            assert stated == approx(ours[cost], **COST_TOLERANCES[cost])
            assert printed == round(papers[cost])
