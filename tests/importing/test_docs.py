"""The walk-through runs, and the reference pages and schemas say what the code does."""

import json
import re
import shlex
import shutil
from pathlib import Path

import jsonschema_rs
import pytest

import gridlane as package
from gridlane import examples
from gridlane.result import Result
from gridlane_dso import case as power
from gridlane_dso.importers.options import FeederOptions
from gridlane_shared.casefile import parse_yaml
from gridlane_shared.schema import Case
from gridlane_shared.tables import columns_of
from gridlane_tso import case as transport
from gridlane_tso.importers.options import RoadOptions
from tests.importing.helpers import gridlane

ROOT = Path(__file__).resolve().parents[2]
SECTIONS = {
    transport.TransportCase: ("Both cases", "Transport case"),
    transport.Road: ("roads",),
    transport.Demand: ("demand",),
    transport.Node: ("nodes",),
    transport.Charger: ("chargers",),
    transport.EvClass: ("ev_classes",),
    transport.Flexibility: ("flexibility",),
    power.PowerCase: ("Both cases", "Power case"),
    power.Bus: ("buses",),
    power.Line: ("lines",),
    power.Substation: ("substations", "cost terms"),
    power.Generator: ("generators", "cost terms"),
    power.Renewable: ("renewables",),
    power.Storage: ("storage",),
    power.Station: ("stations",),
    power.DemandResponse: ("demand_response",),
}


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)


def test_the_walkthrough(public_data, tmp_path, monkeypatch):
    given = [*(public_data / "tntp").glob("SiouxFalls_*"), public_data / "matpower" / "case33bw.m"]
    for file in (*given, *(ROOT / "docs" / "walkthrough").glob("*.csv")):
        shutil.copy(file, tmp_path)
    monkeypatch.chdir(tmp_path)
    commands = [
        shlex.split(line) for line in "".join(blocks("walkthrough.md", "sh")).replace("\\\n", "").splitlines()
    ]
    assert [command[1] for command in commands[:3]] == ["import", "import", "solve"]
    for command in commands:
        run = gridlane(*command[1:])
        assert (run.status, "Warning" in run.out) == (0, False), run.err

    before, after = Result.load("result/baseline"), Result.load("result")
    assert (before.options.case, after.options.case, len(after.periods)) == (1, 5, 5)
    assert {violation.kind for violation in before.violations} == {"voltage_low"}
    assert after.violations == []
    assert all(check.passed for check in after.checks.values())
    stated = re.findall(r"\| ([\d.]+) \| ([\d.]+) \|", page("walkthrough.md"))
    for row, (worst, key) in zip(stated, ((min, "lowest_voltage_pu"), (max, "charging_mw")), strict=True):
        found = [worst(result.per_period[key]) for result in (before, after)]
        assert found == pytest.approx(list(map(float, row)), abs=0.01)

    routes = after.table("routes")
    charged = routes[routes.energy_kwh.map(sum) > 0]
    assert any(soc[-1] == pytest.approx(0.13) for soc in charged[charged["class"] == "low"].soc)
    assert any(max(soc) == pytest.approx(1) for soc in charged[charged["class"] == "full"].soc)


def documented(sections):
    """Field -> its default, and whether it may vary by period."""
    parts = dict(re.findall(r"^##+ (.*)\n((?:(?!##).*\n)*)", page("case-files.md"), re.MULTILINE))
    rows = [row.split("|") for name in sections for row in parts[name].splitlines() if row.startswith("| `")]
    return {
        name: (row[3].strip(), bool(mark))
        for row in rows
        for name, mark in re.findall(r"`(\w+)`( †)?", row[1])
    }


@pytest.mark.parametrize("element", SECTIONS)
def test_every_field_is_documented_with_its_default(element):
    varying = set() if issubclass(element, Case) else {c.name for c in columns_of(element, {}) if c.by_period}
    expected = {}
    for attribute, info in element.model_fields.items():
        default = "required" if info.is_required() else "none" if info.default in (None, []) else info.default
        name = info.alias or attribute
        expected[name] = (default if isinstance(default, str) else json.dumps(default), name in varying)
    assert documented(SECTIONS[element]) == expected


def test_the_sample_cases_solve():
    assert (
        package.solve(*map(parse_yaml, blocks("case-files.md", "yaml")), in_process=True).status
        == "converged"
    )


@pytest.mark.parametrize(("side", "options"), [("roads", RoadOptions), ("feeder", FeederOptions)])
def test_every_import_option_is_a_documented_flag(side, options):
    from typer.main import get_command

    from gridlane.cli import build_app

    command = get_command(build_app()).commands["import"].commands[side]
    flags = {flag for parameter in command.params for flag in parameter.opts}
    expected = {f"--{name.replace('_', '-')}" for name in options.model_fields}
    assert expected <= flags
    assert expected <= set(re.findall(r"--[a-z-]+", page("importing.md")))


@pytest.mark.parametrize(("side", "index"), [("transport", 0), ("power", 1)])
def test_the_published_schema_is_current_and_tells_good_from_bad(side, index):
    published = json.loads((ROOT / "schemas" / f"{side}.schema.json").read_text(encoding="utf-8"))
    assert published == gridlane("schema", side).json, (
        f"run: gridlane schema {side} > schemas/{side}.schema.json"
    )
    schema = jsonschema_rs.validator_for(published)
    good = examples.load("system2")[index]
    assert schema.is_valid(good)
    assert schema.is_valid(parse_yaml(blocks("case-files.md", "yaml")[index]) | {"periods": [1, 2]})
    for bad in (
        {"perods": []},
        {"period_hours": 0},
        {"early_cost_per_h" if index == 0 else "reserve_share": -1},
    ):
        assert not schema.is_valid(good | bad)
