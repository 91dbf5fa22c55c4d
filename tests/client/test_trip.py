import pytest
from pytest import approx

import gridlane

TRIP = ("--from", "T1", "--to", "T3", "--period", "18:00")


def test_a_folder_and_the_tso_give_the_advice_of_table_4(command, solved, services_flag, tmp_path):
    result = solved("system1", 5)
    result.save(tmp_path)
    offline = command("trip", tmp_path, *TRIP, "--json").json
    assert command("trip", result.run_id, *TRIP, "--json", services_flag).json == offline
    assert offline["cost"] == approx(4.32, abs=0.05)
    assert offline["time_min"] == approx(22.1, abs=0.4)
    printed = command("trip", tmp_path, *TRIP, "--soc", 0.9).out
    assert "90.0%" in printed
    assert all(period in printed for period in result.periods)
    assert "state of charge" not in command("trip", tmp_path, *TRIP, "--ev-class", "GV").out


def test_bad_questions_are_bad_input_in_both_places(command, solved, services_flag, tmp_path):
    result = solved("system1", 5)
    result.save(tmp_path)
    wrong = ("--from", "T9", "--to", "T3", "--period", "noon", "--json")
    offline, online = command("trip", tmp_path, *wrong), command("trip", result.run_id, *wrong, services_flag)
    assert offline.status == online.status == 2
    assert offline.codes == online.codes
    assert len(offline.codes) == 2
    assert command("trip", "no-such-run", *TRIP, "--json", services_flag).codes == ["unknown_run"]


def test_advice_needs_the_transport_half(solved):
    with pytest.raises(gridlane.InputError, match="TSO's half"):
        gridlane.trip(solved("system1", 5).model_copy(update={"tso": None}), "T1", "T3", "18:00")
