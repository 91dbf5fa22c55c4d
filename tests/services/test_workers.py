"""The queue with several workers, and operators with several replicas."""

import signal
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from gridlane_coordinator import admm
from gridlane_coordinator.leases import Lease, LeaseLostError
from gridlane_coordinator.messages import Crossing, RunError, Submission
from gridlane_coordinator.runs import Runs
from gridlane_shared.service.embedded import socket_path
from gridlane_shared.service.settings import CoordinatorSettings
from gridlane_shared.wire import RunOptions
from tests.services import toy
from tests.services.stack import ok, refused, until

WORKER = "gridlane_coordinator.worker"


def test_fifty_runs_at_once_on_two_workers_each_get_their_own_answer(toys, coordinate, launch):
    stack = coordinate(toys, workers=0)
    workers = [launch(WORKER, **stack.links) for _ in range(2)]
    pairs = [
        stack.upload(toy.case(n, name=f"roads {n}"), toy.case(n + 4, name=f"feeder {n}")) for n in range(50)
    ]
    for worker in workers:
        worker.ready()

    with ThreadPoolExecutor(50) as threads:
        ids = list(threads.map(partial(stack.submit, tolerance_mw=0.05), pairs))

    for n, run in enumerate(map(stack.end_of, ids)):
        assert run["status"] == "converged"
        assert run["dso_loads_mw"]["b"] == pytest.approx([n + 2] * 2, abs=0.25)
        for (party, result), name in zip(stack.results(run["id"]).items(), ("roads", "feeder"), strict=True):
            assert result["name"] == f"{name} {n}"
            assert result["per_period"]["load_mw"] == run[f"{party}_loads_mw"]["a"]
    taken = [[line["run"] for line in worker.events("run taken")] for worker in workers]
    assert all(taken) and sorted(taken[0] + taken[1]) == sorted(ids)


def test_a_worker_that_wakes_after_its_lease_ran_out_does_nothing_more(toys, coordinate, launch):
    stack = coordinate(toys, workers=0)
    sleeper = launch(WORKER, lease_seconds=1, workers=1, **stack.links)
    gate = stack.proxies["dso"].gate(1)
    run = stack.submit(stack.upload(toy.case(1), toy.case(3)))
    gate.wait()
    sleeper.process.send_signal(signal.SIGSTOP)
    gate.open()
    later_gate = stack.proxies["dso"].gate(2)
    launch(WORKER, **stack.links)
    later_gate.wait()
    requests = [len(proxy.exchanges) for proxy in stack.proxies.values()]

    sleeper.process.send_signal(signal.SIGCONT)
    until(lambda: sleeper.events("lease lost"))

    assert [len(proxy.exchanges) for proxy in stack.proxies.values()] == requests
    assert not sleeper.events("round done")
    later_gate.open()
    ended = stack.end_of(run)
    assert ended["status"] == "converged"
    assert stack.coordinator.metric("rounds_total") == ended["rounds"]


def test_no_write_under_an_old_lease_reaches_the_store(request):
    runs = Runs(CoordinatorSettings(temporary=True, lease_seconds=0.001))
    runs.open()
    request.addfinalizer(runs.close)
    case, options = toy.ToyCase(**toy.case()), RunOptions()
    state = admm.start(case.interface(), options)
    run = runs.submit(Submission(tso_case="a", dso_case="b"), state, [], None)
    state = admm.advance(state, *(toy.ToySolver(party, case, options, None) for party in ("tso", "dso")))
    old, new = Lease.claim(runs), until(lambda: Lease.claim(runs))

    for write in (
        lambda: old.checkpoint(state, 1),
        lambda: old.fail(RunError(code="x", party="tso", detail="")),
        lambda: old.transcribe(Crossing(at="", party="tso", direction="sent", method="PUT", path="/")),
    ):
        with pytest.raises(LeaseLostError):
            write()
    old.release()

    assert (runs.summary(run).status, runs.summary(run).rounds) == ("running", 0)
    for _ in range(2):  # as when the store's answer to the first is lost
        new.checkpoint(state, 1)
    assert len(runs.history(run, 0)) == 1


def test_a_run_that_keeps_killing_its_worker_fails_and_takes_no_other_with_it(
    toys, coordinate, launch, tmp_path
):
    stack = coordinate(toys, workers=0)
    bystander = stack.submit(stack.upload(toy.case(habit=str(tmp_path / "go")), toy.case()))
    poison = stack.submit(stack.upload(toy.case(), toy.case()), max_rounds=toy.POISON)
    worker = launch("tests.services.toy poisoned-worker", lease_seconds=2, **stack.links)
    deaths = 0

    def restarted_until_failed():
        nonlocal deaths
        if worker.process.poll() is not None:
            deaths += 1
            worker.start()
        if deaths == 2:
            (tmp_path / "go").touch()
        return stack.coordinator.get(f"/v1/runs/{poison}")["error"]

    assert until(restarted_until_failed)["code"] == "worker_lost"
    assert deaths == 3
    assert stack.end_of(bystander)["status"] == "converged"


def test_a_stopped_coordinator_keeps_its_queue_and_hands_back_its_runs(toys, coordinate):
    stack = coordinate(toys, workers=1, max_queue=2, max_stored_runs=4, lease_seconds=3600)
    pair = stack.upload(toy.case(1), toy.case(3))
    post = stack.coordinator.http.post
    gate = stack.proxies["dso"].gate(2)
    runs = [stack.submit(pair)]
    gate.wait()
    runs += [stack.submit(pair) for _ in range(2)]
    assert "GRIDLANE_MAX_QUEUE" in refused(post("/v1/runs", json=pair), 429, "queue_full")["detail"]
    ok(post(f"/v1/runs/{runs[2]}/cancel"))
    runs += [stack.submit(pair)]
    ok(stack.coordinator.http.put("/v1/presets/toy", json=pair), 204)

    with stack.coordinator.http.stream("GET", f"/v1/runs/{runs[0]}/events") as events:
        stack.coordinator.process.terminate()
        assert b"event: end" not in events.read()
    assert stack.coordinator.process.wait(120) == 0
    stack.coordinator.start().ready()

    assert [stack.end_of(run)["status"] for run in runs] == [
        "converged",
        "converged",
        "cancelled",
        "converged",
    ]
    assert [run["id"] for run in stack.coordinator.get("/v1/runs")["items"]] == runs[::-1]
    assert stack.coordinator.get("/v1/presets")["items"] == [{"name": "toy", "description": "", **pair}]
    refused(post("/v1/runs", json=pair), 429, "store_full")


@pytest.fixture
def replica(toys, launch):
    store = f"unix://{socket_path(toys.tso.folder / 'tso')}"
    tokens = {name: value for name, value in toys.tso.settings.items() if name.endswith("_token")}
    return launch("tests.services.toy tso", redis_url=store, **tokens).ready()


def test_replicas_share_the_runs_and_stand_in_for_each_other(toys, replica, launch):
    def coordinator(tso_url, **links):
        return launch("gridlane_coordinator.api", tso_url=f"{tso_url},{replica.url}", **links)

    stack = launch.stack(toys.tso, toys.dso, coordinator)
    pair = stack.upload(toy.case(1), toy.case(3))
    first, second = stack.solve(pair), stack.solve(pair)

    assert replica.metric("rounds_total") == first["rounds"] == second["rounds"]
    assert replica.get(f"/v1/runs/{second['id']}/result") == toys.tso.get(f"/v1/runs/{first['id']}/result")
    gate = stack.proxies["dso"].gate(1)
    third = stack.submit(pair)
    gate.wait()
    assert not stack.proxies["tso"].rounds(third)
    replica.kill()
    gate.open()
    assert stack.end_of(third)["tso_loads_mw"] == first["tso_loads_mw"]


def test_a_replica_does_not_take_a_new_run_for_a_deleted_one_of_the_same_id(toys, replica):
    for wish_mw in (41, 82):
        case = toys.upload(toy.case(wish_mw), toy.case())["tso_case"]
        ok(toys.tso.http.put("/v1/runs/again", json={"case": case}))

        reply = ok(replica.http.put("/v1/runs/again/rounds/1", json=toy.request()), 200)

        assert reply["loads_mw"]["a"] == [wish_mw * 40 / 41] * 2
        ok(toys.tso.http.delete("/v1/runs/again"))


def test_a_result_is_left_to_the_replica_that_is_computing_it_unless_that_dies(toys, replica, tmp_path):
    go = tmp_path / "go"
    go.touch()
    case = toys.upload(toy.case(41, habit=str(go)), toy.case())["tso_case"]
    run = f"/v1/runs/{case}"
    ok(replica.http.put(run, json={"case": case}))
    ok(replica.http.put(f"{run}/rounds/1", json=toy.request()), 200)
    go.unlink()
    ok(replica.http.post(f"{run}/close", json={"status": "converged", "rounds": 1}))

    ok(toys.tso.http.get(f"{run}/result?wait=0.2"), 202)

    assert (replica.metric("jobs"), toys.tso.metric("jobs")) == (1, 0)
    replica.kill()
    go.touch()
    assert toys.tso.get(f"{run}/result")["per_period"]["load_mw"] == [40, 40]
