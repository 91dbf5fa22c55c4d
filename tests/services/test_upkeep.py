"""Starting and stopping, what is stored and freed, logs and metrics."""

import json
import socket
import subprocess
import sys

import httpx
import pytest
import redis
from prometheus_client.parser import text_string_to_metric_families

from gridlane_shared.errors import ServiceError
from gridlane_shared.service.embedded import socket_path
from gridlane_shared.service.settings import CoordinatorSettings, OperatorSettings, variable
from gridlane_shared.service.store import Store
from tests.services import toy
from tests.services.stack import ROOT, environment, is_running, ok, refused, until


def store_of(service, party):
    return redis.Redis(unix_socket_path=str(socket_path(service.folder / party)), decode_responses=True)


@pytest.mark.parametrize("killed", [False, True], ids=["its parent goes", "it is killed"])
def test_a_temporary_service_on_an_inherited_socket_leaves_nothing(tmp_path, killed):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url, fd = f"http://127.0.0.1:{listener.getsockname()[1]}", listener.fileno()
        settings = environment(listen_fd=fd, temporary=1, exit_with_stdin=1) | {"TMPDIR": str(tmp_path)}
        command = [sys.executable, "-m", "gridlane_coordinator.api"]
        process = subprocess.Popen(
            command, env=settings, pass_fds=[fd], stdin=subprocess.PIPE, stderr=subprocess.PIPE
        )
    with process:
        assert ok(httpx.get(f"{url}/healthz", timeout=240, trust_env=False))["service"] == "coordinator"
        (pid_file,) = tmp_path.rglob("store.pid")
        store = int(pid_file.read_text())
        if killed:
            process.kill()
        log = process.communicate(timeout=240)[1]

    assert process.returncode == (-9 if killed else 0)
    assert [json.loads(line).get("url") for line in log.splitlines()] == [url]
    until(lambda: not is_running(store) and not list(tmp_path.iterdir()), 60 * killed)


def test_a_store_is_one_services_and_a_newer_format_is_refused(tmp_path, request):
    settings = OperatorSettings(data_dir=tmp_path / ("a folder too deep for a socket " * 4))
    first, second = Store("tso", settings), Store("tso", settings)
    first.open()
    request.addfinalizer(first.close)
    request.addfinalizer(second.close)

    with pytest.raises(ServiceError, match="Another service is using"):
        second.open()
    first.redis.set(first.key("format_version"), 2)
    first.close()
    with pytest.raises(ServiceError, match=r"format version 2.*Upgrade gridlane"):
        second.open()


def test_a_record_from_a_newer_release_is_refused(toys):
    run = toys.solve(toys.upload(toy.case(), toy.case()))["id"]
    for party in ("tso", "coordinator"):
        service, key = getattr(toys, party), f"gridlane:{party}:run:{run}"
        store_of(service, party).hset(key, "format_version", 2)
        answer = service.http.get(f"/v1/runs/{run}")
        store_of(service, party).hset(key, "format_version", 1)
        refused(answer, 409, "newer_format")


def test_an_answer_that_cannot_be_audited_is_not_sent(toys):
    case = toys.upload(toy.case(), toy.case())["tso_case"]
    store, audit = store_of(toys.tso, "tso"), "gridlane:tso:audit"
    store.set(audit, "no entry can be added to this")

    answer = toys.tso.http.get(f"/v1/cases/{case}/interface")

    store.delete(audit)
    refused(answer, 503, "store_unavailable")


def test_deleting_a_run_and_its_cases_leaves_no_key_behind(toys):
    pair = toys.upload(toy.case(), toy.case())
    run = toys.solve(pair)["id"]
    results = toys.results(run)
    for party, service in toys.operators.items():
        ok(service.http.delete(f"/v1/cases/{pair[f'{party}_case']}"), 204)
        assert not store_of(service, party).keys(f"*{pair[f'{party}_case']}*")
    assert toys.results(run) == results

    for party in ("tso", "dso", "coordinator"):
        service = getattr(toys, party)
        assert store_of(service, party).keys(f"*{run}*")
        ok(service.http.delete(f"/v1/runs/{run}"), 204)
        assert not store_of(service, party).keys(f"*{run}*")
        assert run not in [item["id"] for item in service.get("/v1/runs")["items"]]
        refused(service.http.delete(f"/v1/runs/{run}"), 404, "unknown_run")


def test_idle_solvers_are_freed_and_the_result_is_still_the_last_rounds(launch):
    service = launch("tests.services.toy tso", idle_seconds=0.2).ready()
    case = ok(service.http.post("/v1/cases", json=toy.case(41)))["id"]
    ok(service.http.put("/v1/runs/r", json={"case": case}))
    ok(service.http.put("/v1/runs/r/rounds/1", json=toy.request()), 200)

    until(lambda: service.events("toy destroyed") and service.metric("solvers") == 0)

    assert service.get("/v1/runs/r/result")["per_period"]["load_mw"] == [40, 40]


def test_solvers_are_kept_only_for_open_runs_and_only_so_many(toys):
    case = toys.upload(toy.case(), toy.case())["dso_case"]
    most, runs = OperatorSettings().max_solvers, [f"/v1/runs/{case}-{n}" for n in range(20)]
    for run in runs:
        ok(toys.dso.http.put(run, json={"case": case}))
        ok(toys.dso.http.put(f"{run}/rounds/1", json=toy.request()), 200)
    until(lambda: toys.dso.metric("solvers") == most)

    for run in runs:
        ok(toys.dso.http.post(f"{run}/close", json={"status": "converged", "rounds": 1}))

    until(lambda: toys.dso.metric("solvers") == 0)


def test_logs_are_json_with_the_run_id_and_metrics_count_the_run(toys):
    services = (toys.tso, toys.dso, toys.coordinator)
    before = [service.metric("rounds_total") for service in services]

    run = toys.solve(toys.upload(toy.case(1), toy.case(2)))

    until(lambda: any(line["run"] == run["id"] for line in toys.coordinator.events("run ended")))
    for service, rounds in zip(services, before, strict=True):
        lines = [line for line in service.events() if line["run"] == run["id"] and "round " in line["event"]]
        assert [line["round"] for line in lines] == list(range(1, run["rounds"] + 1))
        assert "-token" not in service.log.read_text()
        assert service.metric("rounds_total") == rounds + run["rounds"]
        families = {f.name: f for f in text_string_to_metric_families(service.http.get("/metrics").text)}
        routes = {sample.labels["route"] for sample in families["gridlane_http_request_seconds"].samples}
        assert any("{run}" in route for route in routes) and not any(run["id"] in route for route in routes)


def test_the_docs_name_every_setting_and_route(real):
    operations, api = ((ROOT / "docs" / name).read_text() for name in ("operations.md", "http-api.md"))
    for name in {*OperatorSettings.model_fields, *CoordinatorSettings.model_fields}:
        assert f"`{variable(name).removeprefix('GRIDLANE_')}`" in operations
    for service in (real.tso, real.dso, real.coordinator):
        for path in service.get("/openapi.json")["paths"]:
            assert path in api
