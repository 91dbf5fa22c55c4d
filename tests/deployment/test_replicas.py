"""Two workers and two replicas of each operator, as the throughput benchmark runs them."""

import httpx
from pytest import approx

import gridlane
from benchmarks.throughput import scaled_services, solve_batch

SHARES = [0.2, 0.25, 0.3, 0.35, 0.4, 0.45]


def test_replicas_share_the_work_and_give_each_run_its_own_result():
    with scaled_services(workers=2, replicas=2) as (stack, remote):
        results = solve_batch(remote, "system1", SHARES)
        token = {"Authorization": f"Bearer {stack.services.tso_token}"}
        metrics = [
            httpx.get(f"{url}/metrics", headers=token, trust_env=False).text
            for url in stack.replica_urls["tso"]
        ]
    assert all("/rounds/" in text for text in metrics)
    for share, result in zip(SHARES, results, strict=True):
        alone = gridlane.solve(*gridlane.example("system1"), in_process=True, progress=False, ev_share=share)
        assert result.status == "converged"
        assert result.costs == approx(alone.costs, rel=1e-4, abs=0.5)
