"""What crosses between the coordinator and the operators, as a proxy on each link sees it."""

import json

import pytest

from gridlane import examples
from tests.services import toy
from tests.services.stack import ok, refused

MARK = "private"
OPTIONS = {
    *("case", "formulation", "engine", "solver", "method", "penalty"),
    *("tolerance_mw", "gap", "max_rounds", "ev_share", "max_table_rows"),
}
REQUEST_HEADERS = {
    *("host", "accept", "accept-encoding", "connection"),
    *("user-agent", "content-type", "content-length"),
}


def marked_cases():
    """System 2, with every name but the stations' and the periods' made recognisable."""
    cases = examples.load("system2")
    for case in cases:
        case["name"] = case["currency"] = MARK
        for table, rows in case.items():
            for row in rows if isinstance(rows, list) and isinstance(rows[0], dict) else []:
                for field in {"id", "name", "from", "to", "bus"} & set(row):
                    if (table, field) != ("stations", "id"):
                        row[field] = f"{MARK}-{row[field]}"
    return cases


def test_only_stations_periods_options_loads_and_multipliers_cross(real):
    transport, power = marked_cases()
    stations, periods = {str(station["id"]) for station in power["stations"]}, power["periods"]
    pair = real.upload(transport, power)

    run = real.solve(pair, verdict=True)

    def is_series(value):
        numbers = all(type(number) is float for row in value.values() for number in row)
        return numbers and set(value) == stations and {len(row) for row in value.values()} == {len(periods)}

    assert run["status"] == "converged"
    for party, proxy in real.proxies.items():
        case, here, seen = pair[f"{party}_case"], f"/v1/runs/{run['id']}", set()
        for exchange in proxy.exchanges:
            answer = exchange.answer
            sent, received = json.loads(exchange.body or "null"), json.loads(answer.content or "null")
            route = (exchange.method, f"{here}/rounds" if exchange.round else exchange.path)
            seen.add(route)
            assert set(exchange.headers) <= REQUEST_HEADERS
            assert set(answer.headers) <= {"date", "content-length", "content-type"}
            assert exchange.target.removeprefix(exchange.path) in ("", "?wait=5")
            assert MARK.encode() not in exchange.body + answer.content
            if answer.status_code == 202:
                assert received == {"status": "working"}
            elif route == ("GET", f"/v1/cases/{case}/interface"):
                assert sent is None and set(received.pop("stations")) == stations
                assert received == {"periods": periods, "period_hours": 1}
            elif route == ("PUT", here):
                assert set(sent.pop("options")) == OPTIONS
                assert (sent, received) == ({"case": case}, None)
            elif route == ("PUT", f"{here}/rounds"):
                assert type(sent.pop("accuracy_mw")) is float and type(sent.pop("final")) is bool
                assert set(sent) == {"multipliers", "other_loads_mw", "penalty"}
                assert set(received) == {"loads_mw"}
                assert all(map(is_series, (sent | received).values()))
            elif route == ("POST", f"{here}/close"):
                assert (sent, received) == ({"status": "converged", "rounds": run["rounds"]}, None)
            else:
                assert (party, *route) == ("dso", "GET", f"{here}/verdict")
                assert (sent, received) == (None, {"limits_held": run["limits_held"]})
        assert len(seen) == {"tso": 4, "dso": 5}[party]

    results = real.results(run["id"])
    assert run["limits_held"] == (not results["dso"]["violations"])
    assert all(f"{MARK}-" in json.dumps(result) for result in results.values())
    kept = (real.coordinator.folder / "coordinator").rglob("*.aof")
    held = b"".join(file.read_bytes() for file in (*kept, real.coordinator.log))
    assert run["id"].encode() in held and MARK.encode() not in held


def test_the_transcript_and_the_audit_logs_agree_with_the_proxies(real):
    run = real.solve(real.pair, verdict=True)["id"]

    transcript = real.coordinator.get(f"/v1/runs/{run}/transcript")["items"]
    for party, proxy in real.proxies.items():
        answered = [exchange for exchange in proxy.exchanges if exchange.answer.status_code != 202]
        expected = []
        for e in answered:
            expected.append(("sent", e.method, e.path, None, json.loads(e.body or "null")))
            expected.append(("received", e.method, e.path, e.answer.status_code, ok(e.answer)))
        fields = ("direction", "method", "path", "status", "body")
        assert [tuple(map(entry.get, fields)) for entry in transcript if entry["party"] == party] == expected

        audit, after = [], {}
        while after.get("after", "") is not None:
            page = real.operators[party].get("/v1/audit", run=run, limit=3, **after)
            audit, after = audit + page["items"], {"after": page["next"]}
        sent = [(e.path, e.answer.status_code, ok(e.answer)) for e in proxy.exchanges if run in e.path]
        assert [(entry["path"], entry["status"], entry["body"]) for entry in audit] == sent
        assert {entry["role"] for entry in audit} == {"coordinator"}


def test_the_verdict_is_asked_only_by_runs_that_want_it(toys):
    weak, strong = (toys.upload(toy.case(1), toy.case(2, limit_mw=limit)) for limit in (1.4, 1.6))

    assert toys.solve(weak)["limits_held"] is None
    assert not any("verdict" in exchange.path for exchange in toys.proxies["dso"].exchanges)
    assert toys.solve(weak, verdict=True)["limits_held"] is False
    assert toys.solve(strong, verdict=True)["limits_held"] is True
    assert not any(toy.SECRET in exchange.answer.text for exchange in toys.proxies["dso"].exchanges)


@pytest.mark.parametrize("party", ["tso", "dso"])
@pytest.mark.parametrize(
    ("habit", "code"), [("refuse", "options_refused"), ("fail", "solver_failed"), ("bug", "solver_failed")]
)
def test_a_solvers_words_go_to_its_owner_alone(toys, party, habit, code):
    run = toys.solve(toys.upload(*(toy.case(habit=habit * (side == party)) for side in ("tso", "dso"))))

    assert (run["status"], run["error"]["party"], run["error"]["code"]) == ("failed", party, code)
    assert not any(toy.SECRET in exchange.answer.text for exchange in toys.proxies[party].exchanges)
    own = toys.operators[party].get(f"/v1/runs/{run['id']}")
    assert (own["status"], own["error"]["code"]) == ("failed", code)
    assert toy.SECRET in own["error"]["detail"]
    assert len(own["error"]["problems"]) == (habit == "refuse")


def test_a_reply_with_other_names_than_the_stations_never_leaves(toys):
    run = toys.solve(toys.upload(toy.case(habit="blurt"), toy.case()))

    assert run["error"]["code"] == "solver_failed"
    assert not any(toy.SECRET in exchange.answer.text for exchange in toys.proxies["tso"].exchanges)


def test_a_missing_licence_is_told_to_the_user(toys):
    run = toys.solve(toys.upload(toy.case(), toy.case(habit="unlicensed")))

    assert run["error"]["code"] == "solver_unavailable"
    assert "Mosek has no licence" in run["error"]["detail"]


def test_a_request_cannot_name_an_operator(toys):
    pair = toys.upload(toy.case(), toy.case())
    for body in (pair | {"tso_url": toys.dso.url}, pair | {"tso_case": "../runs"}):
        refused(toys.coordinator.http.post("/v1/runs", json=body), 422, "bad_input")
    assert not toys.proxies["tso"].exchanges
