"""The client against services that are already running."""

import contextlib
import json
import socket
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from pytest import approx

import gridlane
from gridlane import connection
from gridlane.connection import Connection
from gridlane.inputs import load_run
from gridlane.remote import Remote
from gridlane.result import load_any
from tests.client.commands import upload, write_cases


def test_the_owner_of_the_roads_gets_only_that_half(command, services, solved, tmp_path, monkeypatch):
    transport, power = gridlane.example("system1")
    (tmp_path / "token").write_text(services.tso_token + "\r\n", encoding="utf-16")
    monkeypatch.setenv("GRIDLANE_REMOTE_COORDINATOR_TOKEN", services.coordinator_token)
    outcome = command(
        *("solve", write_cases(tmp_path, transport, {})[0], upload(services, "dso", power)),
        *("--coordinator-url", services.coordinator_url, "--tso-url", services.tso_url),
        *("--tso-token-file", tmp_path / "token", "--out", tmp_path / "out"),
    )
    assert outcome.status == 0, outcome.err
    half, whole = gridlane.Result.load(tmp_path / "out"), solved("system1", 5)
    assert half.dso is None
    assert half.costs == approx(whole.tso.costs)
    assert half.stations["price_per_mwh"] == approx(whole.stations["price_per_mwh"])
    assert [path.name for path in (tmp_path / "out" / "cases").iterdir()] == ["transport.json"]
    assert "buses" not in half.table_names


def test_the_owner_of_the_feeder_gets_only_that_half(services, solved):
    transport, power = gridlane.example("system1")
    mine = replace(services, tso_url=None, tso_token=None)
    half = gridlane.solve(upload(services, "tso", transport), power, services=mine, progress=False)
    assert half.tso is None
    assert half.costs == approx(solved("system1", 5).dso.costs, abs=1e-6)
    assert any("TSO" in note for note in half.notes)


def test_a_mismatch_with_the_other_partys_case_is_bad_input(services):
    transport, power = gridlane.example("system1")
    power["stations"][0]["id"] = "elsewhere"
    with pytest.raises(gridlane.InputError) as refusal:
        gridlane.solve(transport, upload(services, "dso", power), services=services, progress=False)
    assert [problem.code for problem in refusal.value.problems] == ["station_mismatch"] * 2


def test_an_operators_refusal_of_the_options_reaches_its_owner_as_bad_input(services):
    transport, power = gridlane.example("system1")
    with pytest.raises(gridlane.InputError, match="ev_share"):
        gridlane.solve(transport | {"ev_classes": []}, power, services=services, ev_share=0.5, progress=False)


def test_wrong_addresses_and_tokens_are_named(services, monkeypatch):
    def solve(**changes):
        gridlane.solve(*gridlane.example("system1"), services=replace(services, **changes), progress=False)

    with pytest.raises(gridlane.ServiceError, match=r"DSO .* 401.*--dso-token-file"):
        solve(dso_token=services.tso_token)
    with pytest.raises(gridlane.InputError, match="tso_url: it leads to the dso service"):
        solve(tso_url=services.dso_url)
    with pytest.raises(gridlane.InputError, match="--dso-url"):
        solve(dso_url=None)
    monkeypatch.setattr(connection, "FIRST_CONTACT_SECONDS", 0)
    with (
        socket.socket() as closed,
        pytest.raises(gridlane.ServiceError, match=r"coordinator .* out of reach"),
    ):
        closed.bind(("127.0.0.1", 0))
        solve(coordinator_url=f"http://127.0.0.1:{closed.getsockname()[1]}")


@pytest.mark.parametrize(
    ("text", "code"),
    [('{"format_version": 2}', "format_version"), ('{"tso": "x"}', "bad_value"), ("[1]", "bad_value")],
)
def test_a_bad_services_file_is_refused(tmp_path, text, code):
    (tmp_path / "services.json").write_text(text)
    with pytest.raises(gridlane.InputError) as refusal:
        gridlane.Services.load(tmp_path / "services.json")
    assert [problem.code for problem in refusal.value.problems] == [code]


@pytest.fixture
def scripted():
    """A connection to a server that gives `answers` in turn (None drops the request), and its log."""
    answers, requests = [], []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.headers)
            if answer := answers.pop(0):
                self.send_response(answer[0])
                self.end_headers()
                self.wfile.write(answer[1].encode())

        do_POST = do_GET

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        address = gridlane.Services(coordinator_url=url, coordinator_token="secret")
        link = Connection("coordinator", address, lambda: None)
        yield link, answers, requests
        link.close()
        server.shutdown()


def test_a_dropped_request_is_repeated_under_the_same_key(scripted):
    link, answers, requests = scripted
    answers += [(200, "{}"), None, (503, "a proxy"), (202, '{"status": "working"}'), (202, '{"id": "r"}')]
    link.request("GET", "healthz")
    assert link.request("POST", "v1", "runs") == {"id": "r"}
    assert len({headers["Idempotency-Key"] for headers in requests[1:]}) == 1


def test_a_token_is_sent_only_once_the_party_is_confirmed(scripted):
    link, answers, requests = scripted
    answers += [(200, '{"service": "dso"}'), (200, '{"service": "coordinator"}'), (200, "{}")]
    with pytest.raises(gridlane.InputError, match="leads to the dso service"):
        link.confirm()
    link.confirm()
    link.request("GET", "v1", "runs")
    assert [headers["Authorization"] for headers in requests] == [None, None, "Bearer secret"]


def test_a_body_that_is_too_large_is_bad_input(scripted):
    link, answers, _ = scripted
    answers.append((413, '{"detail": "It is over 1 MB. Make the case smaller."}'))
    with pytest.raises(gridlane.InputError, match=r"over 1 MB\. Make the case smaller"):
        link.request("POST", "v1", "cases")


def test_a_cut_event_stream_goes_on_from_its_last_round(scripted):
    link, answers, requests = scripted
    first, second = (f"event: round\nid: {k}\ndata: {json.dumps({'round': k})}\n\n" for k in (1, 2))
    answers += [(200, first + ": alive\n\nevent: round\nid: 2\ndata: {"), (200, second)]
    events = link.events("events")
    assert [next(events), next(events)] == [("round", {"round": 1}), ("round", {"round": 2})]
    assert requests[1]["Last-Event-ID"] == "1"
    events.close()


def test_an_owner_uploads_with_limits_and_fetches_a_run_started_elsewhere(
    command, services, services_flag, tmp_path, monkeypatch
):
    transport, power = write_cases(tmp_path, *gridlane.example("system1"))
    monkeypatch.setenv("GRIDLANE_REMOTE_DSO_TOKEN", services.dso_token)
    mine = "--dso-url", services.dso_url
    case = command("upload", power, *mine, "--max-runs", 1).out.strip()
    result = gridlane.solve(transport, case, services=services, progress=False, case=3)
    assert command("fetch", result.run_id, *mine, "--out", tmp_path / "half").status == 0
    assert load_any(tmp_path / "half") == result.dso
    assert command("fetch", result.run_id, services_flag, "--out", tmp_path / "whole").status == 0
    assert load_any(tmp_path / "whole").costs == result.costs
    refused = command("solve", transport, case, services_flag)
    assert refused.status == 1
    assert "probe_limit" in refused.err


def test_a_case_is_not_sent_to_the_wrong_party(command, services, tmp_path):
    _, power = write_cases(tmp_path, *gridlane.example("system1"))
    outcome = command("upload", power, "--dso-url", services.tso_url)
    assert outcome.status == 2
    assert "leads to the tso service" in outcome.err


def test_a_half_is_not_fetched_from_the_wrong_party(command, services, solved, tmp_path, monkeypatch):
    monkeypatch.setenv("GRIDLANE_REMOTE_DSO_TOKEN", services.tso_token)
    outcome = command("fetch", solved("system1", 5).run_id, "--dso-url", services.tso_url, "--out", tmp_path)
    assert outcome.status == 2 and "leads to the tso service" in outcome.err


def test_a_wrong_owner_token_costs_no_run(services):
    transport, power = gridlane.example("system1")
    ids = upload(services, "tso", transport), upload(services, "dso", power)
    with pytest.raises(gridlane.ServiceError, match="401"):
        gridlane.solve(*ids, services=replace(services, tso_token="wrong"), progress=False)
    with Remote(services) as remote:
        assert remote.party("dso").request("GET", "v1", "cases", ids[1][3:], "limits")["used"]["runs"] == 0


def test_an_unfinished_run_is_named_at_once_and_its_advice_carries_a_warning(command, services_flag):
    outcome = command("solve", "--example", "system1", "--max-rounds", 2, services_flag, "--json")
    run = outcome.json["run_id"]
    assert outcome.err.index(f"run id {run}") < outcome.err.index("round 1")
    trip = gridlane.example("system1")[0]["demand"][0]
    ends = "--from", trip["from"], "--to", trip["to"]
    advice = command("trip", run, *ends, "--period", "18:00", services_flag, "--json")
    assert "run_converged" in advice.json["failed_checks"] and "may be off" in advice.err


def test_capacity_keeps_what_it_found_when_the_probing_limit_is_reached(command, services_flag, tmp_path):
    transport, power = write_cases(tmp_path, *gridlane.example("system1"))
    case = command("upload", power, services_flag, "--max-runs", 4).out.strip()
    outcome = command("capacity", transport, case, services_flag, "--json")
    alone, together = outcome.json["uncoordinated"], outcome.json["coordinated"]
    assert (outcome.status, alone["status"], together["status"]) == (3, "uncertain", "uncertain")
    assert (alone["ev_share"], alone["broken_at"], together["ev_share"]) == (0.25, 0.5, None)
    assert [probe["status"] for probe in alone["probes"]] == ["converged"] * 4 + ["probe_limit"]
    assert "Case 5 with" not in outcome.err


def test_a_sweep_over_an_unknown_case_is_bad_input(command, services_flag, tmp_path):
    transport, _ = write_cases(tmp_path, *gridlane.example("system1"))
    outcome = command("sweep", transport, "id:nope", "--vary", "case=1,5", services_flag, "--json")
    assert (outcome.status, outcome.codes) == (2, ["unknown_case"])


def test_a_solver_that_cannot_run_is_named_plainly(command, services_flag):
    with contextlib.suppress(gridlane.SolverError):
        gridlane.opf(gridlane.example("system1")[1], solver="mosek")
        pytest.skip("Mosek has a licence here")
    outcome = command("solve", "--example", "system1", "--solver", "mosek", services_flag, "--json")
    assert (outcome.status, outcome.json["status"]) == (1, "failed")
    assert "mosek" in outcome.err.lower()


def test_ctrl_c_cancels_the_run_at_the_services(services):
    def interrupt(record):
        raise KeyboardInterrupt

    endless = {"method": "plain", "penalty": 0.1, "max_rounds": 10_000}
    with Remote(services) as remote:
        job = remote.submit(*load_run(*gridlane.example("system1"), endless))
        with pytest.raises(KeyboardInterrupt):
            job.result(interrupt)
        with pytest.raises(gridlane.ServiceError, match="cancelled"):
            job.result(lambda record: None)
