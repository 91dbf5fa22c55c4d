"""The benchmarks report no time for a wrong answer, and judge their targets rightly."""

import sys

import pytest

import gridlane
from benchmarks import __main__ as harness
from benchmarks import coupled, jobs, suites, traffic
from benchmarks.jobs import WrongAnswer
from benchmarks.tables import Target, figure

OPTIMUM = traffic.NETWORKS["SiouxFalls"].optimum


@pytest.mark.parametrize(
    ("target", "verdict"),
    [
        (Target("", 0.3, "s", 1, 0.3), "aim met"),
        (Target("", 1, "s", 1, 0.3), "met; aim missed"),
        (Target("", 1.001, "s", 1, 0.3), "**missed**"),
        (Target("", 50, "×", 10, 50, at_least=True), "aim met"),
        (Target("", 10, "×", 10, 50, at_least=True), "met; aim missed"),
        (Target("", 9.99, "×", 10, 50, at_least=True), "**missed**"),
        (Target("", 3, "GB", 4), "met"),
        (Target("", float("nan"), "s", 1), "**missed**"),
    ],
)
def test_verdicts(target, verdict):
    assert target.cells()[-1] == verdict


def test_figures_keep_three_digits_and_the_whole_part():
    assert [figure(0.012345, "s"), figure(99.96, "×"), figure(12345.6)] == ["0.0123 s", "100×", "12,346"]


def test_what_is_absent_is_skipped_with_its_reason(tmp_path, capsys):
    assert harness.main(["--data", str(tmp_path), "--only", "tap-b", "aequilibrae", "chicago"]) == 0
    printed = capsys.readouterr().out
    for reason in ("--tap-b was not", "--peer-python was not", "ChicagoSketch_net.tntp is not"):
        assert reason in printed
    assert printed.count("| skipped |") == 3


def test_a_failed_job_fails_the_run_and_spares_the_others(tmp_path, capsys):
    (tmp_path / "matpower").mkdir()
    (tmp_path / "matpower" / "case141.m").write_text("not a feeder")
    assert harness.main(["--data", str(tmp_path), "--only", "long-day", "system2"]) == 1
    printed = capsys.readouterr().out
    assert "FAILED" in printed and "first DSO round" not in printed
    assert "| system 2, Case 5: rounds |" in printed


def test_our_assignment_is_measured_in_a_process_of_its_own(public_data):
    figures = jobs.run(
        "traffic.ours", data=public_data, network="SiouxFalls", gap=1e-10, threads=1, repeats=1
    )
    assert figures["objective"] == pytest.approx(4_231_335.28710744, rel=1e-9)
    assert figures["peak_mb"] > 20


def stand_in_for_tap_b(folder, gap, objective):
    binary = folder / "tap"
    lines = f"Iteration 1: gap 0.5, obj 9e9, time 0.1,\nIteration 2: gap {gap}, obj {objective}, time 0.25,"
    binary.write_text(f"#!{sys.executable}\nprint({lines!r})\n")
    binary.chmod(0o755)
    return binary


def test_a_peers_time_is_that_of_its_last_iteration(public_data, tmp_path):
    binary = stand_in_for_tap_b(tmp_path, 9e-7, OPTIMUM + 1)
    assert traffic.tap_b(binary, public_data, "SiouxFalls", 1e-6, 1, 1)["seconds"] == 0.25


@pytest.mark.parametrize(
    ("gap", "objective", "fault"),
    [(2e-6, OPTIMUM, "short of"), (9e-7, OPTIMUM + 50, "optimum"), (9e-7, OPTIMUM - 1, "optimum")],
)
def test_a_peer_with_a_wrong_answer_has_no_time(public_data, tmp_path, gap, objective, fault):
    with pytest.raises(WrongAnswer, match=fault):
        traffic.tap_b(stand_in_for_tap_b(tmp_path, gap, objective), public_data, "SiouxFalls", 1e-6, 1, 1)


def test_a_run_that_does_not_converge_has_no_time():
    with pytest.raises(WrongAnswer, match="out_of_rounds"):
        coupled.in_process("system1", max_rounds=1)


def test_a_pair_where_no_battery_limit_binds_is_no_contest():
    with pytest.raises(WrongAnswer, match="no contest"):
        list(suites._contest("system 2", 1, 1, None, pair="system2"))


def test_trips_at_a_battery_limit_are_those_of_the_routes_table():
    sizes = {"pairs": 20, "periods": 1}
    transport, power = gridlane.example("city", **sizes)
    classes = {ev["name"]: ev for ev in transport["ev_classes"]}
    routes = gridlane.solve(transport, power, in_process=True, progress=False).tso.tables["routes"]
    expected = 0
    for name, soc, trips in zip(routes["class"], routes["soc"], routes["trips"], strict=True):
        if ev := classes.get(name):
            room = min(soc[1:]) - ev["soc_min"], ev.get("soc_max", 1) - max(soc[1:]), soc[-1] - ev["soc_end"]
            expected += trips * (min(room) * ev["battery_kwh"] <= coupled.AT_LIMIT_KWH)
    assert (
        0
        < expected
        < sum(t for name, t in zip(routes["class"], routes["trips"], strict=True) if name != "GV")
    )
    assert coupled.in_process("city", sizes=sizes)["trips_at_a_limit"] == pytest.approx(expected)


def test_the_dso_service_loads_its_solver_without_scipy_stats():
    script = """if True:
        import sys
        from gridlane import examples
        from gridlane_dso import api
        from gridlane_shared.wire import RunOptions

        engine = api._load_lightly()
        engine.solver(engine.parse_case(examples.load("system1")[1]), RunOptions(), lambda: None)
        print("scipy.stats" in sys.modules)
        from pyomo.common.dependencies import scipy

        print(scipy.stats.norm.cdf(0))
    """
    assert jobs.output_of([sys.executable, "-c", script]).split() == ["False", "0.5"]
