"""Bad links and bad answers, cancelling and resuming."""

import itertools
import json
import time

import httpx
import pytest

from gridlane import examples
from tests.services import toy
from tests.services.proxy import pass_on
from tests.services.stack import ok, refused, until


def assert_agreed_on(run, load_mw):
    assert run["status"] == "converged", run["error"]
    assert run["tso_loads_mw"]["a"] == pytest.approx([load_mw] * 2, rel=1e-2)


def unreliable():
    """Each kind of mishap in turn, with copies of old requests arriving late."""
    turns, earlier = itertools.count(), []

    def rule(exchange, forward):
        turn = next(turns) % 7
        earlier.append(forward)
        if turn == 0:
            return None
        if turn == 2:
            forward()
            return None
        if turn == 3:
            time.sleep(0.05)
        if turn == 5:
            return httpx.Response(502, text="<html>Bad gateway</html>")
        answer = forward()
        for late in (forward, *earlier[-5:-4]):
            late()
        return answer

    return rule


def test_dropped_slow_and_repeated_requests_change_nothing(real):
    calm = real.solve(real.pair, verdict=True)
    pair = real.upload(*examples.load("system1"))
    for proxy in real.proxies.values():
        proxy.rule = unreliable()

    run = real.solve(pair, verdict=True)

    for field in ("status", "rounds", "tso_loads_mw", "dso_loads_mw", "prices_per_mwh", "limits_held"):
        assert run[field] == calm[field]
    assert real.results(run["id"]) == real.results(calm["id"])
    used = real.dso.get(f"/v1/cases/{pair['dso_case']}/limits")["used"]
    assert used == {"runs": 1, "rounds": run["rounds"], "verdicts": 1}


def test_a_request_that_is_never_answered_is_sent_again(toys):
    toys.proxies["tso"].gate(2)

    assert_agreed_on(toys.solve(toys.upload(toy.case(1), toy.case(3))), 2)


def test_a_late_copy_of_an_old_round_does_not_become_the_result(toys):
    case = toys.upload(toy.case(0), toy.case())["tso_case"]
    put, run = toys.tso.http.put, f"/v1/runs/{case}"
    ok(put(run, json={"case": case}))
    refused(toys.tso.http.get(f"{run}/result"), 409, "no_result")

    last = ok(put(f"{run}/rounds/2", json=toy.request() | {"other_loads_mw": {"b": [0, 0], "a": [41, 82]}}))
    ok(put(f"{run}/rounds/1", json=toy.request()), 200)

    assert toys.tso.get(f"{run}/result")["per_period"]["load_mw"] == last["loads_mw"]["a"] == [1, 2]
    close = f"{run}/close"
    refused(toys.tso.http.post(close, json={"status": "converged", "rounds": 3}), 409, "round_missing")
    ok(toys.tso.http.post(close, json={"status": "converged", "rounds": 2}))
    ok(put(run, json={"case": case}))
    refused(put(f"{run}/rounds/3", json=toy.request()), 409, "run_closed")
    refused(put(run, json={"case": case, "options": {"case": 3}}), 409, "conflict")


def test_a_repeated_post_with_a_key_makes_one_case_and_one_run(toys):
    pair = toys.upload(toy.case(), toy.case())
    for service, path, body, other in (
        (toys.tso, "/v1/cases", toy.case(), toy.case(2)),
        (toys.coordinator, "/v1/runs", pair, pair | {"label": "other"}),
    ):
        key, before = {"Idempotency-Key": pair["tso_case"]}, service.get(path)["total"]

        first, second = (ok(service.http.post(path, json=body, headers=key))["id"] for _ in range(2))

        assert first == second and service.get(path)["total"] == before + 1
        refused(service.http.post(path, json=other, headers=key), 409, "conflict")
    toys.end_of(first)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ('{"loads_mw": {"a": [NaN, 1], "b": [1, 1]}}', "not finite"),
        ('{"loads_mw": {"a": [1e999, 1], "b": [1, 1]}}', "not finite"),
        ('{"loads_mw": {"a": [1e300, 1], "b": [1, 1]}}', "a load beyond"),
        ('{"loads_mw": {"a": [1], "b": [1, 1]}}', "wrong shape"),
        ('{"loads_mw": {"a": [1, 1], "c": [1, 1]}}', "wrong shape"),
        ('{"loads_mw": {"a": ["1", true], "b": [1, 1]}}', "wrong form"),
        ('{"loads_mw": {"a": [1, 1], "b": [1, 1]}, "cost": 7}', "wrong form"),
        ("<html>Welcome</html>", "wrong form"),
        ("[" * 5000, "wrong form"),
    ],
    ids=lambda text: text[:60],
)
def test_a_bad_answer_fails_the_run_by_name_and_it_can_be_resumed(toys, body, words):
    proxy = toys.proxies["dso"]
    proxy.rule = lambda exchange, forward: (
        httpx.Response(200, text=body) if exchange.round == 2 else forward()
    )

    run = toys.solve(toys.upload(toy.case(1), toy.case(3)))

    assert (run["status"], run["rounds"]) == ("failed", 1)
    assert (run["error"]["code"], run["error"]["party"]) == ("bad_reply", "dso")
    assert words in run["error"]["detail"]
    json.dumps(toys.coordinator.get(f"/v1/runs/{run['id']}/transcript"), allow_nan=False)
    proxy.rule = pass_on
    run = toys.resume(run["id"])
    assert_agreed_on(run, 2)
    assert run["error"] is None and proxy.rounds(run["id"]) == sorted(proxy.rounds(run["id"]))


def test_an_operator_that_stays_away_fails_the_run_until_it_is_back(toys, coordinate):
    stack = coordinate(toys, patience_seconds=0.5)
    pair = stack.upload(toy.case(1), toy.case(3))
    gate = stack.proxies["dso"].gate(1)
    run = stack.submit(pair)
    gate.wait()
    stack.tso.kill()
    gate.open()

    refused(stack.coordinator.http.post("/v1/runs", json=pair), 503, "operator_unreachable")
    error = stack.end_of(run)["error"]

    assert (error["code"], error["party"]) == ("operator_unreachable", "tso")
    stack.tso.start().ready()
    assert_agreed_on(stack.resume(run), 2)


def test_a_round_that_keeps_killing_its_operator_fails_the_run(toys):
    run = toys.submit(toys.upload(toy.case(habit="crash"), toy.case()))

    until(lambda: toys.tso.start() and toys.coordinator.get(f"/v1/runs/{run}")["error"])

    assert toys.end_of(run)["error"]["code"] == "solver_failed"
    assert "cut short 5 times" in toys.tso.get(f"/v1/runs/{run}")["error"]["detail"]


def test_an_operator_that_has_lost_the_run_is_given_it_again(toys):
    gate = toys.proxies["dso"].gate(1)
    run = toys.submit(toys.upload(toy.case(1), toy.case(3)))
    gate.wait()
    ok(toys.tso.http.delete(f"/v1/runs/{run}"))
    gate.open()

    assert_agreed_on(toys.end_of(run), 2)


@pytest.fixture
def long_run(toys, tmp_path):
    """A run whose first round goes on at the TSO until the file `go` is made."""
    run = toys.submit(toys.upload(toy.case(1, habit=str(tmp_path / "go")), toy.case(3)))
    until(
        lambda: sum(bool(e.answer) and e.answer.status_code == 202 for e in toys.proxies["tso"].exchanges) > 2
    )
    yield run
    toys.coordinator.http.post(f"/v1/runs/{run}/cancel")


def test_a_long_round_is_solved_once_and_blocks_nothing(toys, long_run, tmp_path):
    assert toys.tso.is_healthy()
    assert_agreed_on(toys.solve(toys.upload(toy.case(5), toy.case(7))), 6)
    refused(toys.coordinator.http.delete(f"/v1/runs/{long_run}"), 409, "run_active")
    (tmp_path / "go").touch()

    run = toys.end_of(long_run)

    assert_agreed_on(run, 2)
    solved = [line["round"] for line in toys.tso.events("round solved") if line["run"] == long_run]
    assert solved == list(range(1, run["rounds"] + 1))


def test_cancel_stops_the_solver_and_the_run_can_be_resumed(toys, long_run, tmp_path):
    until(lambda: toys.tso.metric("jobs") == 1)

    assert ok(toys.coordinator.http.post(f"/v1/runs/{long_run}/cancel"))["status"] == "cancelled"

    until(lambda: any(line["run"] == long_run for line in toys.tso.events("solver stopped")))
    until(lambda: toys.coordinator.metric("workers_busy") == 0)
    for service in (toys.tso, toys.dso, toys.coordinator):
        assert service.get(f"/v1/runs/{long_run}")["status"] == "cancelled"
    (tmp_path / "go").touch()
    assert_agreed_on(toys.resume(long_run), 2)
    assert ok(toys.coordinator.http.post(f"/v1/runs/{long_run}/cancel"))["status"] == "converged"
    refused(toys.coordinator.http.post(f"/v1/runs/{long_run}/resume"), 409, "run_closed")


def test_deleting_a_case_stops_its_runs(toys, long_run):
    case = toys.tso.get(f"/v1/runs/{long_run}")["case"]

    ok(toys.tso.http.delete(f"/v1/cases/{case}"), 204)

    assert toys.end_of(long_run)["error"]["code"] == "unknown_case"
    until(lambda: toys.tso.metric("jobs") == 0)


def test_deleting_a_case_first_stores_a_result_that_a_crash_cut_short(toys, tmp_path):
    (go_on := tmp_path / "go on").touch()

    def hold_the_result(exchange, forward):
        if exchange.path.endswith("/close"):
            go_on.unlink(missing_ok=True)
        return forward()

    toys.proxies["tso"].rule = hold_the_result
    pair = toys.upload(toy.case(habit=str(go_on)), toy.case())
    run = toys.solve(pair)
    toys.tso.kill()
    go_on.touch()

    ok(toys.tso.start().ready().http.delete(f"/v1/cases/{pair['tso_case']}"), 204)

    result = toys.tso.get(f"/v1/runs/{run['id']}/result")
    assert result["per_period"]["load_mw"] == run["tso_loads_mw"]["a"]
