"""Runs a second through the queue, with one and two workers and operator replicas."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from benchmarks.jobs import Figures, require, timed
from gridlane import examples
from gridlane.inputs import load_pair
from gridlane.launch import compile_kernels
from gridlane.progress import Progress
from gridlane.remote import Remote
from gridlane.result import Result
from gridlane.stack import LocalStack
from gridlane_shared.service.embedded import EmbeddedServer
from gridlane_shared.wire import RunOptions


class ScaledStack(LocalStack):
    """Worker processes that advance one run each, and replicas that solve one round each at a time."""

    def __init__(self, workers: int, replicas: int) -> None:
        super().__init__()
        self._workers, self._replicas = workers, replicas
        self._stores: list[EmbeddedServer] = []
        self.replica_urls: dict[str, list[str]] = {}

    def start_operator(self, party: str, **settings: str) -> str:
        settings |= {"redis_url": self._store(), "solver_threads": "1"}
        self.replica_urls[party] = [
            self.spawn(f"{party}-{index}", f"gridlane_{party}.api", **settings)
            for index in range(self._replicas)
        ]
        return ",".join(self.replica_urls[party])

    def start_coordinator(self, **settings: str) -> str:
        settings["redis_url"] = self._store()
        for index in range(self._workers):
            self.spawn(f"worker-{index}", "gridlane_coordinator.worker", workers="1", **settings)
        return super().start_coordinator(workers="0", **settings)

    def stop(self) -> None:
        super().stop()
        for store in self._stores:
            store.stop()

    def _store(self) -> str:
        store = EmbeddedServer(None)
        store.start()
        self._stores.append(store)
        return f"unix://{store.socket}"


@contextmanager
def scaled_services(workers: int, replicas: int) -> Iterator[tuple[ScaledStack, Remote]]:
    quiet = Progress(shown=False)
    compile_kernels(quiet)
    with ScaledStack(workers, replicas) as stack, Remote(stack.services, stack.check_alive) as remote:
        remote.wait_until_ready(quiet)
        yield stack, remote


def solve_batch(remote: Remote, example: str, ev_shares: Sequence[float]) -> list[Result]:
    """Queue one run a share, all at once, and collect them."""
    pair = load_pair(*examples.load(example))
    jobs = [remote.submit(pair, RunOptions(ev_share=share)) for share in ev_shares]
    return [job.result(lambda record: None) for job in jobs]


def measure(workers: int, replicas: int, runs: int = 24, example: str = "system2") -> Figures:
    """From the first submission to the last result, on services that are already warm."""
    shares = [0.2 + 0.2 * index / runs for index in range(runs)]
    with scaled_services(workers, replicas) as (_, remote):
        solve_batch(remote, example, shares[:8])  # until every process has loaded its solver
        seconds, results = timed(solve_batch, remote, example, shares)
    unsolved = [result.status for result in results if result.status != "converged"]
    require(not unsolved, f"{len(unsolved)} of {runs} runs did not converge: {sorted(set(unsolved))}")
    return {"runs_per_second": runs / seconds}
