"""The main path over HTTP, with the real solvers."""

import json
import re
import subprocess

import pytest

from gridlane import examples
from gridlane_coordinator import admm
from gridlane_dso.solver import FeederSolver
from gridlane_dso.validation import parse_case as parse_power
from gridlane_shared.wire import RunOptions
from gridlane_tso.solver import TransportSolver
from gridlane_tso.validation import parse_case as parse_transport
from tests.services.stack import ROOT, ok, refused


def parse_events(text):
    blocks = [dict(line.split(": ", 1) for line in block.splitlines()) for block in text.split("\n\n")]
    return [block | {"data": json.loads(block["data"])} for block in blocks if "event" in block]


@pytest.mark.parametrize("paper_case", [1, 5])
def test_http_gives_what_the_same_loop_gives_in_process(real, paper_case):
    transport, power = examples.load("system1")
    transport, options = parse_transport(transport), RunOptions(case=paper_case)
    solvers = {"tso": TransportSolver(transport, options), "dso": FeederSolver(parse_power(power), options)}
    state = admm.start(transport.interface(), options)
    while state.outcome is None:
        state = admm.advance(state, **solvers)

    run = real.solve(real.pair, case=paper_case)

    assert (run["status"], run["rounds"]) == ("converged", len(state.history))
    for station, loads in state.tso_loads_mw.items():
        assert run["tso_loads_mw"][station] == pytest.approx(loads, abs=1e-6)
    for party, result in real.results(run["id"]).items():
        assert result["costs"] == pytest.approx(solvers[party].result().costs, rel=1e-6, abs=1e-6)
        assert result["notes"] == solvers[party].result().notes


def test_the_curl_commands_in_the_docs_solve_a_system(real, tmp_path):
    for name, case in zip(("transport", "power"), examples.load("system1"), strict=True):
        (tmp_path / f"{name}.json").write_text(json.dumps(case, indent=1))
    script = "\n".join(re.findall(r"```sh\n(.*?)```", (ROOT / "docs/http-api.md").read_text(), re.DOTALL))
    for port, service in ((8000, real.coordinator), (8001, real.tso), (8002, real.dso)):
        assert f"http://127.0.0.1:{port}" in script
        script = re.sub(rf"http://127\.0\.0\.1:{port}\b", service.url, script)

    shell = ["sh", "-ec", f"export no_proxy=127.0.0.1\n{script}"]
    printed = subprocess.run(shell, cwd=tmp_path, capture_output=True, text=True, check=True).stdout

    saved = {file.stem: json.loads(file.read_text()) for file in tmp_path.glob("*.json")}
    assert saved["run"]["status"] == "converged"
    assert parse_events(printed)[-1] == {"event": "end", "data": saved["run"]}
    assert saved["tso"]["costs"]["delay"] > 0 and saved["dso"]["costs"]["supply"] > 0
    assert saved["transcript"]["total"] > 4 * saved["run"]["rounds"]


def test_events_come_live_and_replay_from_the_last_one_seen(real):
    gate = real.proxies["dso"].gate(3)
    path = f"/v1/runs/{real.submit(real.pair)}/events"
    text = ""
    with real.coordinator.http.stream("GET", path) as stream:
        assert stream.headers["content-type"].startswith("text/event-stream")
        for chunk in stream.iter_text():
            text += chunk
            if "id: 2\n" in text:  # the run cannot go on until round 2 has been seen here
                gate.open()

    events = parse_events(text)
    run = events[-1]["data"]
    assert [event["data"] for event in events if event["event"] == "round"] == run["history"]
    assert [e["data"]["status"] for e in events if e["event"] == "status"][-2:] == ["running", "converged"]
    again = parse_events(real.coordinator.http.get(path, headers={"Last-Event-ID": "2"}).text)
    assert [int(event["id"]) for event in again if "id" in event] == list(range(3, run["rounds"] + 1))


def test_a_run_that_is_cut_short_says_so_to_its_user_and_in_each_result(real):
    run = real.solve(real.pair, max_rounds=1)

    assert run["status"] == "out_of_rounds"
    for result in real.results(run["id"]).values():
        assert "has not converged (out_of_rounds)" in result["notes"][-1]
        assert not result["checks"]["run_converged"]["passed"]


def test_a_bad_case_gets_all_its_problems(real):
    transport, power = examples.load("system1")
    transport["roads"][0]["capacity_veh_per_h"] = float("nan")
    transport["demand"][0]["to"] = "nowhere"
    power["lines"][0]["colour"] = "red"
    power["stations"][0]["bus"] = "nowhere"

    for service, case, places in (
        (real.tso, transport, ["roads[0]", "demand[0]"]),
        (real.dso, power, ["lines[0]", "stations[0]"]),
    ):
        problems = refused(service.http.post("/v1/cases", content=json.dumps(case)), 422, "bad_input")[
            "problems"
        ]
        assert {problem["place"].partition("]")[0] + "]" for problem in problems} >= set(places)
        assert all(problem["cause"] and problem["remedy"] for problem in problems)


def test_cases_that_do_not_match_are_refused_with_every_difference(real):
    transport, power = examples.load("system1")
    power["stations"][0]["id"] = "elsewhere"
    power["periods"] = [f"hour {period}" for period in power["periods"]]

    answer = real.coordinator.http.post("/v1/runs", json=real.upload(transport, power))

    codes = [problem["code"] for problem in refused(answer, 422, "bad_input")["problems"]]
    assert sorted(codes) == ["period_mismatch", "station_mismatch", "station_mismatch"]


def test_unknown_cases_and_misspelt_options_are_named(real):
    post = real.coordinator.http.post
    unknown = refused(post("/v1/runs", json={"tso_case": "x", "dso_case": "y"}), 422, "bad_input")
    assert [problem["place"] for problem in unknown["problems"]] == ["tso_case", "dso_case"]
    misspelt = refused(post("/v1/runs", json={**real.pair, "options": {"cas": 3}}), 422, "bad_input")
    assert "'case'" in misspelt["problems"][0]["remedy"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_case_reads_back_as_sent_in_any_encoding(real, encoding):
    power = examples.load("system1")[1] | {"name": "Köln"}
    body = json.dumps(power, ensure_ascii=False, indent=1).replace("\n", "\r\n").encode(encoding)

    summary = ok(real.dso.http.post("/v1/cases", content=body), 201)

    assert summary["name"] == "Köln"
    assert real.dso.get(f"/v1/cases/{summary['id']}") == power
    assert real.dso.get("/v1/cases", limit=1)["items"] == [summary]


def test_the_tso_advises_a_trip_on_a_finished_run(real):
    transport = examples.load("system1")[0]
    origin, destination = (str(transport["demand"][0][end]) for end in ("from", "to"))
    query = {"origin": origin, "destination": destination, "period": transport["periods"][1]}
    gate = real.proxies["dso"].gate(2)
    run = real.submit(real.pair)
    path = f"/v1/runs/{run}/trips"
    gate.wait()
    refused(real.tso.http.post(path, json=query), 409, "no_result")
    gate.open()
    real.results(real.end_of(run)["id"])

    advice = ok(real.tso.http.post(path, json=query), 200)

    assert (advice["nodes"][0], advice["nodes"][-1]) == (origin, destination)
    assert len(advice["alternatives"]) == len(transport["periods"]) - 1
    refused(real.tso.http.post(path, json=query | {"origin": "nowhere"}), 422, "bad_input")
