"""Solver state in memory, and the threads that work on it. All of it can be rebuilt from the store."""

import gc
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field

from gridlane_shared.operator import Pulse, Solver, never_cancelled
from gridlane_shared.service.logs import about_run, log
from gridlane_shared.service.problems import Refusal
from gridlane_shared.service.settings import OperatorSettings

MAX_JOBS_A_RUN = 8
MAX_JOBS = 2_000


class Job(Future[str]):
    """Work whose result is a JSON body. A failure is kept until a caller has been told of it."""

    reported = False


@dataclass
class Bench:
    """One run's solver. Only the holder of `lock` changes the fields above it."""

    run: str
    solver: Solver | None = None
    built_for: str = ""  # the run's identity
    solved: str = ""  # the question that the solver answered last
    pulse: Pulse = never_cancelled
    lock: threading.Lock = field(default_factory=threading.Lock)
    asked_at: float = field(default_factory=time.monotonic)
    used_at: float = field(default_factory=time.monotonic)
    jobs: dict[str, Job] = field(default_factory=dict)

    def pending(self) -> int:
        return sum(not job.done() for job in self.jobs.values())


class Benches:
    def __init__(self, settings: OperatorSettings) -> None:
        self.settings = settings
        self._benches: dict[str, Bench] = {}
        self._lock = threading.Lock()
        self._litter = False  # a solver has been let go since the last collection
        self._threads = ThreadPoolExecutor(settings.solver_threads, "solver")

    def submit(self, run: str, name: str, work: Callable[[Bench], str]) -> Job:
        """Start `work`, or join the job of this name that is under way."""
        with self._lock:
            bench = self._benches.setdefault(run, Bench(run))
            bench.asked_at = bench.used_at = time.monotonic()
            job = bench.jobs.get(name)
            if job and not job.reported:
                return job
            if bench.pending() >= MAX_JOBS_A_RUN or self._pending() >= MAX_JOBS:
                raise Refusal(429, "queue_full", "Too much work is waiting here. Try again shortly.")
            job = bench.jobs[name] = Job()
        self._threads.submit(self._work, bench, name, work, job)
        return job

    def _work(self, bench: Bench, name: str, work: Callable[[Bench], str], job: Job) -> None:
        with about_run(bench.run), bench.lock:
            try:
                body = work(bench)
            except BaseException as error:
                job.set_exception(error.with_traceback(None))
            else:
                with self._lock:
                    del bench.jobs[name]
                job.set_result(body)
            bench.used_at = time.monotonic()
        self._litter |= self._benches.get(bench.run) is not bench
        self.free_idle()

    def forget_failures(self, run: str) -> None:
        with self._lock:
            if bench := self._benches.get(run):
                bench.jobs = {name: job for name, job in bench.jobs.items() if not job.done()}

    def free(self, run: str) -> None:
        """A job under way keeps the solver until its next pulse."""
        with self._lock:
            self._litter |= self._benches.pop(run, None) is not None

    def free_idle(self) -> None:
        """Free the solvers that have stood too long, and the longest idle of any beyond the limit."""
        oldest = time.monotonic() - self.settings.idle_seconds
        with self._lock:
            idle = sorted((b for b in self._benches.values() if not b.pending()), key=lambda b: b.used_at)
            for bench in idle:
                if bench.used_at < oldest or len(self._benches) > self.settings.max_solvers:
                    del self._benches[bench.run]
                    self._litter = True
                    log.debug("solver freed", extra={"run": bench.run})

    def collect(self) -> None:
        """Solvers hold reference cycles, which an idle process would never get round to freeing."""
        if self._litter:
            self._litter = False
            gc.collect()

    def _pending(self) -> int:
        return sum(bench.pending() for bench in self._benches.values())

    def counts(self) -> tuple[int, int]:
        """Solvers in memory, and jobs not yet done."""
        with self._lock:
            return sum(b.solver is not None for b in self._benches.values()), self._pending()

    def stop(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
