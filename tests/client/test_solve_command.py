import inspect
import json
import subprocess
import sys

import pytest

import gridlane
from gridlane.commands import flags
from gridlane_shared.wire import RunOptions
from tests.client.answers import assert_right
from tests.client.commands import needs_proc, write_cases

TWO_BUSES = """function mpc = two
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [1 3 0 0 0 0 1 1 0 10 1 1 1; 2 1 1 0.2 0 0 1 1 0 10 1 1.1 0.9];
mpc.gen = [1 0 0 10 -10 1 10 1 10 0];
mpc.branch = [1 2 0.01 0.01 0 0 0 0 0 0 1 -360 360];
"""


def test_every_run_option_has_a_flag():
    assert list(inspect.signature(flags.run_options).parameters) == list(RunOptions.model_fields)


def test_the_command_line_loads_no_numerical_library():
    script = "import sys, gridlane.cli; gridlane.cli.build_app(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert not {"numba", "pandas", "plotly", "pyomo", "scipy", "fastapi", "httpx"} & set(loaded.split())


def test_an_example_is_written_solved_and_saved_with_its_baseline(command, tmp_path):
    assert command("example", "system1", "--out", tmp_path).status == 0
    cases = tmp_path / "transport.json", tmp_path / "power.json"
    assert tuple(json.loads(path.read_text()) for path in cases) == gridlane.example("system1")
    outcome = command("solve", *cases, "--case", 4, "--in-process", "--json", "--out", tmp_path)
    assert outcome.status == 0
    assert {"status", "rounds", "solve_seconds", "costs", "per_period", "checks", "violations"} <= set(
        outcome.json
    )
    assert_right(outcome.json, "system1")
    assert f"round {outcome.json['rounds']}:" in outcome.err
    assert gridlane.Result.load(tmp_path).summary() == outcome.json
    assert gridlane.Result.load(tmp_path / "baseline").options.case == 1
    assert (tmp_path / "report.html").stat().st_size > 0


def test_an_edited_example_is_not_overwritten(command, tmp_path):
    assert command("example", "system1", "--out", tmp_path).status == 0
    assert command("example", "system1", "--out", tmp_path).status == 0
    (tmp_path / "power.json").write_text("mine")
    assert command("example", "system1", "--out", tmp_path).status == 2
    assert (tmp_path / "power.json").read_text() == "mine"


def test_the_city_takes_its_size_and_seed(command, tmp_path):
    assert command("example", "city", "--out", tmp_path, "--buses", 7, "--pairs", 9, "--seed", 3).status == 0
    written = json.loads((tmp_path / "power.json").read_text())
    assert len(written["buses"]) == 7
    assert written == gridlane.example("city", buses=7, pairs=9, seed=3)[1]
    assert command("example", "system1", "--out", tmp_path / "other", "--seed", 3).status == 2


def test_all_faults_of_both_files_between_them_and_of_the_options_come_at_once(command, tmp_path):
    transport, power = gridlane.example("system1")
    transport["roads"][0]["free_flow_min"] = -1
    transport["roads"][1]["lenght_km"] = transport["roads"][1].pop("length_km")
    transport["demand"][0]["to"] = "T9"
    power["lines"][0]["r_pu"] = float("nan")
    power["stations"][0]["bus"] = "E9"
    power["stations"][1]["id"] = "S22"
    power["periods"][0] = "15:00"
    outcome = command("solve", *write_cases(tmp_path, transport, power), "--case", 7, "--json")
    assert outcome.status == 2
    assert outcome.json["status"] == "bad_input"
    found = {(problem["file"].rpartition("/")[2], problem["code"]) for problem in outcome.json["problems"]}
    assert found >= {
        ("transport.json", "out_of_range"),
        ("transport.json", "unknown_field"),
        ("transport.json", "unknown_node"),
        ("power.json", "not_finite"),
        ("power.json", "unknown_bus"),
        ("", "station_mismatch"),
        ("", "period_mismatch"),
        ("options", "out_of_range"),
    }
    assert all(problem["place"] and problem["remedy"] in outcome.err for problem in outcome.json["problems"])


def test_what_an_import_assumed_stays_with_the_result(command, tmp_path):
    transport, _ = gridlane.example("system1")
    transport |= {"ev_classes": [], "shift_matrix": None}
    transport["demand"][0]["trips"] = 100
    for road in transport["roads"]:
        del road["station"], road["max_charge_kwh"]
    feeder = tmp_path / "two.m"
    feeder.write_text(TWO_BUSES)
    imported = gridlane.import_power(feeder)
    transport["periods"] = imported.case.periods
    outcome = command("solve", write_cases(tmp_path, transport, {})[0], feeder, "--in-process", "--json")
    assert outcome.status == 0, outcome.err
    assert imported.notes
    assert set(imported.notes) <= set(outcome.json["notes"])


def test_cases_in_different_currencies_are_refused(command, tmp_path):
    transport, power = gridlane.example("system1")
    paths = write_cases(tmp_path, transport, power | {"currency": "EUR"})
    assert command("solve", *paths, "--in-process", "--json").codes == ["currency_mismatch"]


@pytest.mark.parametrize(
    ("arguments", "code"),
    [
        (["only-one.json"], "usage"),
        (["a.json", "b.json", "--example", "system1"], "usage"),
        (["--example", "system9"], "unknown_example"),
        (["id:a", "id:b", "--in-process"], "missing_url"),
        (["--example", "system1", "--in-process", "--tso-url", "http://127.0.0.1:1"], "usage"),
        (["--example", "system1", "--coordinator-url", "localhost"], "bad_url"),
        (["--example", "system1", "--in-process", "--formulation", "best"], "bad_value"),
    ],
)
def test_misuse_exits_2(command, arguments, code):
    outcome = command("solve", *arguments, "--json")
    assert (outcome.status, outcome.codes) == (2, [code])


def test_a_run_cut_short_exits_3_and_says_so(command, services_flag):
    outcome = command("solve", "--example", "system1", "--max-rounds", 2, services_flag)
    assert outcome.status == 3
    assert "NOT CONVERGED" in outcome.out
    assert "load_mismatch FAILED" in outcome.out


def test_a_failed_check_makes_the_run_inexact_and_exits_3(command, monkeypatch):
    from gridlane_dso.solver import FeederSolver
    from gridlane_shared.results import Check

    def failing(solver, honest=FeederSolver.result):
        result = honest(solver)
        result.checks["ac_mismatch"] = Check.at_most(1, 1e-4)
        return result

    monkeypatch.setattr(FeederSolver, "result", failing)
    outcome = command("solve", "--example", "system1", "--case", 1, "--in-process", "--json")
    assert (outcome.status, outcome.json["status"]) == (3, "inexact")


def test_users_text_reaches_the_terminal_as_text(command, tmp_path):
    transport, power = gridlane.example("system1")
    transport["periods"] = power["periods"] = ["[/red]", "[bold]x", "\x1b[2J", ":smile:", "e"]
    outcome = command("solve", *write_cases(tmp_path, transport, power), "--case", 1, "--in-process")
    assert outcome.status == 0
    assert all(label in outcome.out for label in ("[/red]", "[bold]x", r"\x1b[2J", ":smile:"))
    assert "\x1b" not in outcome.out


def test_the_first_compilation_is_shown_and_comes_before_the_solve(command, monkeypatch):
    from gridlane_tso import compiling

    monkeypatch.setattr(compiling, "is_compiled", lambda: False)
    progress = command("solve", "--example", "system1", "--case", 1, "--in-process").err
    assert 0 <= progress.find("Compiling") < progress.find("Solving")


@pytest.mark.parametrize("words", [["solve", "--case", "x"], ["solve", "--no-such-flag"], ["assign"]])
def test_a_command_line_that_cannot_be_parsed_gives_json_too(command, words):
    outcome = command(*words, "--json")
    assert (outcome.status, outcome.codes) == (2, ["usage"])


@needs_proc
def test_a_folder_that_takes_no_files_is_refused_before_the_solve(command):
    outcome = command("solve", "--example", "system1", "--in-process", "--out", "/proc/result", "--json")
    assert (outcome.status, outcome.codes) == (2, ["bad_output"])
    assert "round" not in outcome.err
