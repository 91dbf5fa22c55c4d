"""Limits, and requests that make no sense."""

import json
import socket

import pytest
import schemathesis
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from schemathesis.checks import not_a_server_error

from gridlane import examples
from gridlane_shared.service import bodies
from gridlane_shared.service.operator.cases import oversize
from gridlane_shared.service.settings import OperatorSettings
from tests.services import toy
from tests.services.stack import ok, refused


def test_a_body_that_is_declared_too_large_is_refused_unread(real):
    with socket.create_connection(("127.0.0.1", real.tso.port), timeout=60) as connection:
        connection.sendall(b"POST /v1/cases HTTP/1.1\r\nHost: localhost\r\nContent-Length: 200000000\r\n\r\n")
        assert connection.recv(1000).startswith(b"HTTP/1.1 413 ")


def test_a_body_of_undeclared_size_is_cut_off(real):
    refused(real.coordinator.http.post("/v1/runs", content=iter([b" " * 10_000] * 10)), 413, "too_large")


@pytest.mark.parametrize(
    ("body", "code"),
    [
        (b"[" * 50_000, "too_deep"),
        (b'{"a":' * 17 + b"1" + b"}" * 17, "too_deep"),
        (b"", "empty_body"),
        (b'{"name": "a", "name": "b"}', "duplicate_key"),
        (b'{"name": ' + b"9" * 5000 + b"}", "syntax"),
        (b"\x1f\x8b\x08\x00", "not_text"),
        (b"[]", "bad_value"),
        (rb'{"\ud800": "\udfff"}', "not_text"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_senseless_body_gets_a_located_problem(real, body, code):
    for service, path in ((real.tso, "/v1/cases"), (real.dso, "/v1/cases"), (real.coordinator, "/v1/runs")):
        problems = refused(service.http.post(path, content=body), 422, "bad_input")["problems"]
        assert problems[0]["code"] == code


awkward_text = st.text('[]{}"\\a')
nested = st.recursive(awkward_text, lambda inner: st.lists(inner) | st.dictionaries(awkward_text, inner))


@given(nested)
def test_depth_counts_brackets_outside_strings_only(value):
    def depth(value):
        inner = value.values() if isinstance(value, dict) else value
        return 0 if isinstance(value, str) else 1 + max(map(depth, inner), default=0)

    assert bodies.depth(json.dumps(value)) == depth(value)


def test_a_network_past_the_limits_is_refused_by_name(toys):
    for case, setting in (
        (toy.case(periods=[0] * 1001), "GRIDLANE_MAX_PERIODS"),
        (toy.case(stations=[0] * 2_000_001), "GRIDLANE_MAX_ROWS"),
        (toy.case(stations=[0] * 200_000, periods=[0] * 1000), "GRIDLANE_MAX_CELLS"),
        (toy.case(stations=["s"] * 201, periods=["p"] * 1000), "Merge stations"),
    ):
        (problem,) = refused(toys.tso.http.post("/v1/cases", json=case), 422, "bad_input")["problems"]
        assert problem["code"] == "too_large" and setting in problem["remedy"]


def test_the_limits_admit_a_city_over_a_day_of_quarter_hours():
    city = {"periods": [""] * 96, "demand": [{}] * 500_000, "roads": [{}] * 50_000}
    assert not list(oversize(city, OperatorSettings()))


def test_a_round_of_the_wrong_shape_is_refused_and_does_not_fail_the_run(toys):
    case = toys.upload(toy.case(), toy.case())["tso_case"]
    path = f"/v1/runs/{case}"
    ok(toys.tso.http.put(path, json={"case": case}))
    for change in (
        {"penalty": {"a": [1, 1]}},
        {"multipliers": {"a": [float("nan")] * 2, "b": [0, 0]}},
        {"other_loads_mw": {"a": [1e300, 0], "b": [0, 0]}},
        {"x": 1},
    ):
        answer = toys.tso.http.put(f"{path}/rounds/1", content=json.dumps(toy.request() | change))
        assert refused(answer, 422, "bad_input")["problems"][0]["place"].startswith(*change)
    ok(toys.tso.http.put(f"{path}/rounds/1", json=toy.request()), 200)


def test_wrong_paths_methods_and_queries_get_problem_documents(real):
    for service in (real.tso, real.coordinator):
        refused(service.http.get("/v2/runs"), 404, "not_found")
        refused(service.http.patch("/v1/runs"), 405, "method_not_allowed")
        refused(service.http.get("/v1/runs?limit=0"), 422, "bad_input")
        refused(service.http.get("/v1/runs/none"), 404, "unknown_run")


@pytest.mark.parametrize("party", ["tso", "dso", "coordinator"])
def test_schemathesis_finds_no_server_error(real, party):
    """Half the requests name a case and a run that exist, so that they get past the look-up."""
    service = getattr(real, party)
    pair = real.upload(*examples.load("system1"))
    run = real.solve(pair, case=1)["id"]
    real.results(run)
    existing = {"run": run, "case": pair.get(f"{party}_case")}
    schema = schemathesis.openapi.from_dict(service.get("/openapi.json"))
    operations = sorted(
        (found.ok() for found in schema.get_all_operations()), key=lambda o: o.method == "delete"
    )
    statuses = []

    for operation in operations:
        fitting, unfitting = (
            operation.as_strategy(generation_mode=mode) for mode in schemathesis.GenerationMode
        )

        @given(fitting | unfitting, st.booleans())
        @settings(max_examples=12, suppress_health_check=list(HealthCheck))
        def fuzz(case, exists):
            if exists:
                case.path_parameters |= {k: v for k, v in existing.items() if k in case.path_parameters}
            response = case.call(base_url=service.url, timeout=120)
            statuses.append(response.status_code)
            case.validate_response(response, checks=[not_a_server_error])

        fuzz()

    assert {200, 204, 404, 422} <= set(statuses)
