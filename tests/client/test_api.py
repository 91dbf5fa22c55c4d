"""The public surface. A change that fails here breaks users' code: add to it, and never take away."""

import asyncio
import functools
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import gridlane
from gridlane.cli import build_app
from tests.client.answers import assert_right

DOCS = Path(__file__).parents[2] / "docs"
ERRORS = ["GridlaneError", "InputError", "ServiceError", "SolverError"]
SIGNATURES = {
    "solve": "transport power * services in_process out baseline progress options",
    "sweep": "transport power vary * services in_process out progress options",
    "capacity": "transport power * precision services in_process progress options",
    "trip": "run origin destination period * soc ev_class services progress",
    "example": "name settings",
    "local_services": "progress",
    "Services": "* coordinator_url tso_url dso_url coordinator_token tso_token dso_token ca cert key",
}
OTHERS = "Result assign powerflow opf validate import_transport import_power write_report write_geojson"
RESULT = """format_version status options run_id periods period_hours rounds solve_seconds costs per_period
checks violations notes history stations tso dso"""


def test_the_public_names():
    assert sorted(gridlane.__all__) == sorted([*ERRORS, *SIGNATURES, *OTHERS.split()])
    assert all(getattr(gridlane, name).__doc__ for name in gridlane.__all__)
    assert all(issubclass(getattr(gridlane, name), gridlane.GridlaneError) for name in ERRORS)
    assert list(gridlane.Result.model_fields) == RESULT.split()


@pytest.mark.parametrize("name", SIGNATURES)
def test_signatures(name):
    parameters = inspect.signature(getattr(gridlane, name)).parameters.values()
    names = [parameter.name for parameter in parameters]
    keyword_only = [parameter.kind is parameter.KEYWORD_ONLY for parameter in parameters]
    if any(keyword_only):
        names.insert(keyword_only.index(True), "*")
    assert names == SIGNATURES[name].split()


def test_importing_the_package_loads_nothing_else():
    script = "import sys, gridlane; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert [name for name in loaded.split() if name.startswith(("gridlane", "numpy", "pydantic"))] == [
        "gridlane"
    ]


def test_solving_inside_a_running_event_loop_as_in_a_notebook():
    async def cell():
        return gridlane.solve(*gridlane.example("system1"), case=3, progress=False)

    assert_right(asyncio.run(cell()).summary(), "system1")


def test_a_misspelt_option_or_table_is_bad_input(solved):
    with pytest.raises(gridlane.InputError, match="'formulation'"):
        gridlane.solve(*gridlane.example("system1"), in_process=True, formulaton="welfare")
    with pytest.raises(gridlane.InputError, match="roads"):
        solved("system1", 5).table("streets")


def test_the_docs_name_every_function_command_and_table(solved):
    pages = {name: (DOCS / f"{name}.md").read_text() for name in ("python-api", "cli", "results")}
    assert [name for name in gridlane.__all__ if f"`{name}" not in pages["python-api"]] == []
    assert [
        name for name in typer.main.get_command(build_app()).commands if f"`{name}" not in pages["cli"]
    ] == []
    result = solved("system1", 5)
    documented = set(re.findall(r"\w+", pages["results"]))
    assert {word for name in result.table_names for word in (name, *result.table(name))} - documented == set()


def test_the_first_example_of_the_docs_runs(tmp_path, monkeypatch, services):
    code = re.search(r"```python\n(.*?)```", (DOCS / "python-api.md").read_text(), re.DOTALL)[1]
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(gridlane, "solve", functools.partial(gridlane.solve, services=services))
    exec(code, {})
    assert_right(gridlane.Result.load("result").summary(), "system1")


def test_one_side_alone_takes_an_import_and_gives_pandas_tables():
    imported = gridlane.import_power(gridlane.example("system1")[1], load_scale=2)
    result = gridlane.powerflow(imported)
    assert list(result.table("per_period").regular_mw) == pytest.approx([4.8, 6.4, 8, 8.8, 10.4])
    assert len(result.table("buses")) == 6 * 5
    assert {"violations", "lines"} <= set(result.table_names)
    assert len(repr(result)) + len(repr(imported)) < 500


def test_a_pandapower_network_needs_no_file():
    network = pytest.importorskip("pandapower.networks").case33bw()
    assert gridlane.powerflow(network).per_period["losses_mw"] == pytest.approx([0.202677], abs=1e-6)


def test_a_sweep_takes_one_value_for_a_list_of_one():
    vary = {"formulation": "welfare", "case": 1}
    table = gridlane.sweep(*gridlane.example("system1"), vary, in_process=True, progress=False)
    assert table[["formulation", "case", "status"]].values.tolist() == [["welfare", 1, "converged"]]
