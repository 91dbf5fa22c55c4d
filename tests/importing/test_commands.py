import copy
import json

import pytest

from gridlane import examples, validate
from gridlane.result import load_any
from tests.importing.helpers import gridlane, write
from tests.importing.samples import FEEDER_TABLES, MATPOWER, NET, ROAD_TABLES, TRIPS

TRANSPORT, POWER = examples.load("system1")


def test_three_commands_lead_from_tables_to_a_coupled_result(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "city", **ROAD_TABLES)
    write(tmp_path / "grid", **FEEDER_TABLES)
    roads = gridlane("import", "roads", "city", "--ev-share", 0.02)
    assert all(
        title in roads.out for title in ("Read:", "Assumed:", "Left out: nothing", "Wrote transport.json")
    )
    assert gridlane("import", "feeder", "grid", "-o", "power.yaml", "--json").json["left_out"] == []
    run = gridlane("solve", "transport.json", "power.yaml", "--in-process", "--json")
    assert (run.status, run.json["status"]) == (0, "converged")
    assert max(run.json["per_period"]["charging_mw"]) > 0
    for folder, side in (("city", "transport"), ("grid", "power")):
        assert gridlane("validate", folder).out.startswith(f"Valid {side} case")


def test_an_import_overwrites_only_when_told(tmp_path):
    feeder, out = write(tmp_path, f_m=MATPOWER), write(tmp_path, power_json="mine")
    run = gridlane("import", "feeder", feeder, "-o", out)
    assert (run.status, out.read_text()) == (2, "mine")
    assert gridlane("import", "feeder", feeder, "-o", out, "--force").status == 0
    assert json.loads(out.read_text())["format_version"] == 1


@pytest.mark.parametrize(
    ("flag", "value"),
    [
        ("--gap", 0),
        ("--toll-weight", "nan"),
        ("--length-unit", "furlong"),
        ("--threads", 0),
        ("--lane-capacity", 1800),
    ],
)
def test_a_bad_option_is_named_as_it_is_typed(tmp_path, flag, value):
    run = gridlane("assign", write(tmp_path, x_net_tntp=NET, x_trips_tntp=TRIPS), flag, value, "--json")
    assert (run.status, [problem["place"] for problem in run.json["problems"]]) == (2, [flag])


def test_assign_takes_trips_from_anywhere(tmp_path):
    network = write(tmp_path, x_net_tntp=NET, other_csv="from,to,trips\n1,2,10\n")
    assert "--trips" in gridlane("assign", network).err
    run = gridlane("assign", network, "--trips", tmp_path / "other.csv", "--json")
    assert run.json["objective"] == pytest.approx(10 * 10 + 5 + 10)


def test_a_missed_gap_is_exit_status_3(public_data):
    network = public_data / "tntp" / "SiouxFalls_net.tntp"
    run = gridlane("assign", network, "--gap", 1e-12, "--max-iterations", 1, "--json")
    assert (run.status, run.json["status"]) == (3, "not_converged")
    assert run.json["relative_gap"] > 1e-12
    assert not any("max_table_rows" in note for note in run.json["notes"])


def test_voltage_collapse_is_exit_status_3(tmp_path):
    run = gridlane("powerflow", write(tmp_path, f_m=MATPOWER), "--load-scale", 500)
    assert run.status == 3
    assert "load_served FAILED" in run.out


@pytest.mark.parametrize(
    ("command", "table"), [("assign", "roads"), ("powerflow", "buses"), ("opf", "buses")]
)
def test_out_saves_the_result_tables_and_report(tmp_path, command, table):
    write(tmp_path, x_net_tntp=NET, x_trips_tntp=TRIPS, f_m=MATPOWER)
    source = tmp_path / ("x_net.tntp" if command == "assign" else "f.m")
    assert gridlane(command, source, "--out", tmp_path / "out").status == 0
    assert table in load_any(tmp_path / "out").tables
    assert (tmp_path / "out" / "tables" / f"{table}.csv").is_file()
    assert (tmp_path / "out" / "report.html").is_file()


@pytest.mark.parametrize("name", ["system1", "system2"])
def test_the_papers_systems_draw_no_warning(name):
    assert validate(*examples.load(name)) == []


def test_charging_that_dwarfs_the_feeder_is_a_warning(tmp_path):
    transport = copy.deepcopy(TRANSPORT)
    transport["demand"][0]["trips"] = 100_000
    write(tmp_path, t_json=json.dumps(transport), p_json=json.dumps(POWER))
    run = gridlane("validate", tmp_path / "t.json", tmp_path / "p.json", "--json")
    assert (run.status, [warning["code"] for warning in run.json["warnings"]]) == (
        0,
        ["charging_dwarfs_feeder"],
    )


def test_a_feeder_that_breaks_its_limits_without_evs_is_a_warning(public_data):
    run = gridlane("validate", public_data / "matpower" / "case10ba.m")
    assert run.status == 0
    assert "Warning: with no EVs at all" in run.out
    assert "0.8375 p.u. against 0.9 at '10'" in run.out


def test_a_pair_that_does_not_fit_is_bad_input(tmp_path):
    write(
        tmp_path, t_json=json.dumps(TRANSPORT), p_json=json.dumps(POWER | {"stations": POWER["stations"][1:]})
    )
    run = gridlane("validate", tmp_path / "t.json", tmp_path / "p.json", "--json")
    assert (run.status, [problem["code"] for problem in run.json["problems"]]) == (2, ["station_mismatch"])
