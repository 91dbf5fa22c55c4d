"""Tokens, roles, probing limits, browsers, and the embedded store's doors."""

import hashlib
import re
import stat
import subprocess
import sys

import httpx
import pytest
import redis

from gridlane_shared.errors import InputError
from gridlane_shared.service.embedded import socket_path
from gridlane_shared.service.settings import CoordinatorSettings, OperatorSettings, unknown_variables
from tests.services import toy
from tests.services.stack import ROOT, bearer, environment, ok, refused, until

FOR_THE_COORDINATOR = {
    ("get", "/v1/cases/{case}/interface"),
    ("put", "/v1/runs/{run}"),
    ("put", "/v1/runs/{run}/rounds/{k}"),
    ("post", "/v1/runs/{run}/close"),
    ("get", "/v1/runs/{run}/verdict"),
}


def routes(service):
    paths = service.get("/openapi.json")["paths"]
    return [(method, path) for path in paths for method in paths[path] if path != "/healthz"]


def call(service, method, path, token):
    with httpx.Client(trust_env=False, verify=False, timeout=60) as stranger:
        return stranger.request(method, service.url + re.sub(r"\{\w+\}", "1", path), headers=bearer(token))


def test_every_route_but_health_and_docs_needs_its_own_services_token(toys):
    for service in (toys.tso, toys.dso, toys.coordinator):
        other = toys.dso if service is toys.tso else toys.tso
        assert len(routes(service)) > 10
        for method, path in routes(service):
            for token in (None, other.settings["owner_token"]):
                answer = call(service, method, path, token)
                refused(answer, 401, "unauthorized")
                assert answer.headers["www-authenticate"] == "Bearer"
        for path in ("/healthz", "/docs", "/openapi.json"):
            assert call(service, "get", path, None).status_code == 200


@pytest.mark.parametrize("role", ["coordinator", "metrics"])
def test_a_role_opens_its_own_routes_and_no_other(toys, role):
    own = FOR_THE_COORDINATOR if role == "coordinator" else {("get", "/metrics")}
    for route in routes(toys.dso):
        answer = call(toys.dso, *route, toys.dso.settings[f"{role}_token"])
        if route in own:
            assert answer.status_code in (200, 404, 422)
        else:
            refused(answer, 403, "forbidden")


def test_trip_advice_is_for_the_owner(launch):
    tso = launch("gridlane_tso.api", owner_token="o" * 16, coordinator_token="c" * 16)
    until(lambda: tso.events("listening"))

    refused(call(tso, "post", "/v1/runs/1/trips", "c" * 16), 403, "forbidden")


def test_a_coordinator_with_the_wrong_token_is_told_which_setting_to_mend(toys):
    toys.proxies["dso"].rule = lambda exchange, _: call(toys.dso, exchange.method, exchange.path, "x" * 16)

    answer = toys.coordinator.http.post("/v1/runs", json=toys.upload(toy.case(), toy.case()))

    assert "GRIDLANE_DSO_TOKEN" in refused(answer, 502, "operator_refused")["detail"]


def test_an_owner_limits_runs_and_deleting_one_gives_nothing_back(toys):
    limited = ok(toys.tso.http.post("/v1/cases?max_runs=1", json=toy.case()))["id"]
    pair = toys.upload(toy.case(), toy.case()) | {"tso_case": limited}

    first = toys.solve(pair)
    ok(toys.tso.http.delete(f"/v1/runs/{first['id']}"), 204)
    second = toys.solve(pair)

    assert first["status"] == "converged"
    assert (second["error"]["code"], second["error"]["party"]) == ("probe_limit", "tso")
    refused(toys.tso.http.post("/v1/cases?max_run=1", json=toy.case()), 422, "bad_input")


def test_an_owner_limits_rounds_and_can_allow_more(toys):
    pair = toys.upload(toy.case(1), toy.case(2))
    limits = f"/v1/cases/{pair['dso_case']}/limits"
    ok(toys.dso.http.put(limits, json={"max_rounds": 1, "max_verdicts": 0}))

    run = toys.solve(pair)

    assert (run["rounds"], run["error"]["code"]) == (1, "probe_limit")
    lifted = ok(toys.dso.http.put(limits, json={"max_rounds": None}))["limits"]
    assert lifted == {"max_runs": None, "max_rounds": None, "max_verdicts": 0}
    run = toys.resume(run["id"])
    assert run["status"] == "converged"
    assert toys.dso.get(limits)["used"] == {"runs": 1, "rounds": run["rounds"], "verdicts": 0}


def test_a_new_question_under_an_old_round_number_counts_and_a_repeat_does_not(toys):
    case = ok(toys.tso.http.post("/v1/cases?max_rounds=2", json=toy.case()))["id"]
    ok(toys.tso.http.put(f"/v1/runs/{case}", json={"case": case}))

    answers = [toys.tso.http.put(f"/v1/runs/{case}/rounds/1", json=toy.request(mw)) for mw in (1, 1, 2, 3, 1)]

    assert [answer.status_code for answer in answers] == [200, 200, 200, 403, 200]


def test_an_owner_limits_verdicts_and_none_is_given_in_mid_run(toys):
    pair = toys.upload(toy.case(1), toy.case(2))
    ok(toys.dso.http.put(f"/v1/cases/{pair['dso_case']}/limits", json={"max_verdicts": 1}))
    gate = toys.proxies["dso"].gate(1)
    run = toys.submit(pair, verdict=True)
    gate.wait()
    refused(toys.dso.http.get(f"/v1/runs/{run}/verdict"), 409, "no_result")
    gate.open()

    assert toys.end_of(run)["limits_held"] is True
    assert toys.dso.get(f"/v1/runs/{run}/verdict") == {"limits_held": True}
    assert toys.solve(pair, verdict=True)["error"]["code"] == "probe_limit"


def test_the_audit_log_outlives_a_run_and_is_trimmed_only_on_request(toys):
    run = toys.solve(toys.upload(toy.case(), toy.case()))["id"]
    toys.results(run)
    result = toys.tso.http.get(f"/v1/runs/{run}/result").content
    ok(toys.tso.http.delete(f"/v1/runs/{run}"))

    *earlier, read, deleted = toys.tso.get("/v1/audit", run=run, limit=1000)["items"]

    assert earlier and deleted["method"] == "DELETE"
    assert (read["role"], read["body"], read["sha256"]) == ("owner", None, hashlib.sha256(result).hexdigest())
    ok(toys.tso.http.delete("/v1/audit", params={"before": read["id"]}), 204)
    assert toys.tso.get("/v1/audit", limit=2)["items"] == [read, deleted]


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://pages.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
        {"Host": "rebound.example", "Origin": "http://rebound.example", "Sec-Fetch-Site": "same-origin"},
        {"Host": "127.0.0.1.rebound.example"},
    ],
)
def test_a_service_with_no_token_refuses_other_web_pages(real, headers):
    for service in (real.tso, real.dso, real.coordinator):
        refused(service.http.get("/v1/runs", headers=headers), 403, "cross_site")
    refused(real.coordinator.http.post("/v1/runs", json=real.pair, headers=headers), 403, "cross_site")


@pytest.mark.parametrize("name", ["localhost:80", "127.0.0.1", "[::1]:8000"])
def test_a_service_with_no_token_answers_its_own_pages(real, name):
    headers = {"Host": name, "Origin": f"http://{name}", "Sec-Fetch-Site": "same-origin"}
    ok(real.coordinator.http.get("/v1/runs", headers=headers))


@pytest.mark.parametrize("module", ["gridlane_tso.api", "gridlane_coordinator.api"])
def test_no_service_listens_beyond_loopback_without_a_token(module, tmp_path):
    settings = environment(host="0.0.0.0", port=0, data_dir=tmp_path, exit_with_stdin=1)
    done = subprocess.run(
        [sys.executable, "-m", module], env=settings, cwd=ROOT, input=b"", capture_output=True
    )

    assert done.returncode == 2
    assert re.search(rb"no token is set\. Set GRIDLANE_(OWNER|USER)_TOKEN", done.stderr)


def test_the_embedded_store_is_closed_to_other_users_and_to_the_network(real):
    folder = real.tso.folder / "tso"
    socket = socket_path(folder)

    assert {stat.S_IMODE(path.stat().st_mode) for path in (folder, socket.parent)} == {0o700}
    assert stat.S_IMODE(socket.stat().st_mode) == 0o600
    config = redis.Redis(unix_socket_path=str(socket), decode_responses=True).config_get("*")
    assert (config["port"], config["appendonly"], config["appendfsync"]) == ("0", "yes", "always")


def test_a_secret_can_come_from_a_file(monkeypatch, tmp_path):
    (tmp_path / "token").write_bytes(b"\xef\xbb\xbf0123456789abcdef\r\n")
    monkeypatch.setenv("GRIDLANE_USER_TOKEN_FILE", str(tmp_path / "token"))

    settings = CoordinatorSettings.load()

    assert settings.tokens() == {"user": "0123456789abcdef"}
    assert "0123456789abcdef" not in repr(settings)


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({"OWNER_TOKEN": "hunter2", "PORT": "eighty"}, ["at least 16", "GRIDLANE_PORT"]),
        ({"OWNER_TOKEN": "hunter2" * 3, "COORDINATOR_TOKEN": "hunter2" * 3}, ["a token of its own"]),
        ({"COORDINATOR_TOKEN": "hunter2" * 3}, ["GRIDLANE_OWNER_TOKEN is needed"]),
        ({"OWNER_TOKEN_FILE": "no-such-file"}, ["GRIDLANE_OWNER_TOKEN_FILE"]),
        ({"OWNER_TOKEN_FILE": "/dev/null"}, ["at least 16"]),
        ({"REDIS_URL": "hunter2@store"}, ["redis://"]),
        ({"REDIS_URL": "redis://:hunter2/x@store"}, ["GRIDLANE_REDIS_PASSWORD"]),
        ({"TLS_CLIENT_CA": __file__}, ["GRIDLANE_TLS_CERT"]),
    ],
)
def test_unsafe_settings_are_refused_without_showing_a_secret(monkeypatch, variables, words):
    for name, value in variables.items():
        monkeypatch.setenv(f"GRIDLANE_{name}", value)

    with pytest.raises(InputError) as caught:
        OperatorSettings.load()

    assert all(word in str(caught.value) for word in words)
    assert "hunter2" not in str(caught.value)


def test_a_misspelt_setting_is_noticed(monkeypatch):
    for name in ("TLS_CLIENTCA", "TLS_CLIENT_CA", "USER_TOKEN_FILE", "REMOTE_TSO_URL", "CACHE_DIR"):
        monkeypatch.setenv(f"GRIDLANE_{name}", "x")

    assert unknown_variables() == ["GRIDLANE_TLS_CLIENTCA"]
