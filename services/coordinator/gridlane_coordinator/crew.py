"""The workers of one process: they take runs from the queue, and keep their leases alive."""

import contextlib
import threading
from collections.abc import Iterator
from typing import Any

from redis import RedisError

from gridlane_coordinator.driver import drive
from gridlane_coordinator.leases import STORE_RETRY_SECONDS, Lease
from gridlane_coordinator.remote import Endpoint
from gridlane_coordinator.runs import Runs
from gridlane_shared.service.logs import about_run, log
from gridlane_shared.service.telemetry import Reading

RENEWALS_A_LEASE = 5
LOOK_SECONDS = 1  # a lease that runs out wakes nobody, so the queue is also looked at this often


class Crew:
    def __init__(self, runs: Runs) -> None:
        self.runs, self.settings = runs, runs.settings
        self.endpoints = (Endpoint("tso", self.settings), Endpoint("dso", self.settings))
        self._held: set[Lease] = set()
        self._changed = threading.Condition()
        self._stopping = threading.Event()

    def start(self) -> None:
        if self.settings.workers:
            threading.Thread(target=self._take_runs, name="queue", daemon=True).start()
            threading.Thread(target=self._renew_leases, name="leases", daemon=True).start()

    def stop(self) -> None:
        """Runs go back to the queue, so that nobody waits for their leases to run out."""
        self._stopping.set()
        with contextlib.suppress(RedisError):
            for lease in list(self._held):
                lease.release()

    def health(self) -> dict[str, Any]:
        return {}

    def readings(self) -> list[Reading]:
        return [
            *self.runs.readings(),
            Reading("workers", "Runs that this process can advance at once.", self.settings.workers),
            Reading("workers_busy", "Runs that it holds now.", len(self._held)),
        ]

    def _is_suspect(self, lease: Lease) -> bool:
        """The run is on its last attempt, having seen its earlier workers die."""
        return 0 < lease.attempts == self.settings.max_attempts - 1

    def _has_room(self) -> bool:
        return len(self._held) < self.settings.workers and not any(map(self._is_suspect, self._held))

    def _take_runs(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(self._has_room)
            if self._stopping.is_set():
                return
            try:
                lease = Lease.claim(self.runs)
                if lease is None:
                    self.runs.redis.blpop([self.runs.key("wake")], LOOK_SECONDS)
                    continue
            except RedisError:
                self._stopping.wait(STORE_RETRY_SECONDS)
                continue
            with self._changed:
                self._held.add(lease)
            threading.Thread(target=self._work, args=[lease], name=f"run-{lease.run}", daemon=True).start()

    def _work(self, lease: Lease) -> None:
        with about_run(lease.run), self._turn(lease):
            try:
                drive(lease, self.endpoints)
            except Exception:
                log.exception("worker failed")

    @contextlib.contextmanager
    def _turn(self, lease: Lease) -> Iterator[None]:
        """A suspect works alone, so that the run which kills workers takes no other down with it."""
        with self._changed:
            self._changed.wait_for(lambda: not self._is_suspect(lease) or self._held == {lease})
        try:
            yield
        finally:
            with self._changed:
                self._held.discard(lease)
                self._changed.notify_all()

    def _renew_leases(self) -> None:
        while not self._stopping.wait(self.settings.lease_seconds / RENEWALS_A_LEASE):
            with contextlib.suppress(RedisError):
                for lease in list(self._held):
                    lease.renew()
