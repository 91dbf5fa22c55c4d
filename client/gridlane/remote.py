"""Runs solved by the services. Each case goes only to its own operator; the coordinator gets their ids."""

import contextlib
import hashlib
import json
import threading
import time
from collections.abc import Callable
from typing import Any, Self

from gridlane.addresses import Services
from gridlane.backend import OnRound
from gridlane.connection import NAMES, Connection, problems_of
from gridlane.failures import RefusedError, RunFailedError
from gridlane.inputs import Pair, case_data
from gridlane.merging import Agreement, merge
from gridlane.progress import Progress
from gridlane.result import Result
from gridlane_coordinator.admm import RoundRecord
from gridlane_shared.errors import InputError, Problem, ServiceError, SolverUnavailableError
from gridlane_shared.results import OperatorResult
from gridlane_shared.schema import Case
from gridlane_shared.wire import Interface, RunOptions

SIDES = {"tso": "transport", "dso": "power"}
READY_POLL_SECONDS = 0.03
SLOW_START_SECONDS = 5  # past this, an operator is not just importing its solver but compiling it
QUEUE_POLL_SECONDS = 1
LONG_QUEUED_SECONDS = 5
OWNERS_FAULTS = ("options_refused", "solver_failed", "solver_unavailable")  # the operator keeps their cause


class Remote:
    def __init__(
        self, services: Services, watch: Callable[[], None] = lambda: None, progress: Progress | None = None
    ) -> None:
        """`progress` hears of run ids and queues, which matter where the services outlive this client."""
        self.progress = progress or Progress(shown=False)
        self._admitted: set[str] = set()
        self.parties = {
            party: Connection(party, services, watch) for party in NAMES if getattr(services, f"{party}_url")
        }
        self._uploaded: dict[tuple[str, bytes], str] = {}
        self._latest: dict[str, tuple[Case, str]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for connection in self.parties.values():
            connection.close()

    def party(self, name: str) -> Connection:
        """The connection, once it is sure to lead to that party: no case or token may reach another."""
        connection = self._connection(name)
        if not connection.confirmed:
            connection.confirm()
        return connection

    def _connection(self, name: str) -> Connection:
        if name not in self.parties:
            cause, remedy = f"the {NAMES[name]}'s address is missing", f"Give --{name}-url"
            if name in SIDES:
                remedy += ", or if another party owns that side, its case as id:CASE_ID"
            raise InputError([Problem("missing_url", f"{name}_url", cause, remedy)])
        return self.parties[name]

    def check_parties(self, pair: Pair) -> None:
        self._connection("coordinator")
        for party, side in SIDES.items():
            if not isinstance(getattr(pair, side), str):
                self._connection(party)

    def wait_until_ready(self, progress: Progress) -> None:
        """Check that each address is the service it is meant to be, and let the solvers load."""
        began, told = time.monotonic(), False
        for connection in self.parties.values():
            while not connection.confirm().get("solver_ready", True):
                if not told and time.monotonic() - began > SLOW_START_SECONDS:
                    progress.note(f"The {connection.name} is loading its solver; a first start compiles it.")
                    told = True
                time.sleep(READY_POLL_SECONDS * (10 if told else 1))

    def upload(self, party: str, case: Case | str) -> str:
        """The case's id at its operator. A case is sent once, however many runs use it."""
        if isinstance(case, str):
            if party in self.parties.keys() - self._admitted:  # a wrong token must not cost a run
                self.party(party).request("GET", "v1", "runs", query={"limit": 1})
                self._admitted.add(party)
            return case
        if party not in self._latest or self._latest[party][0] is not case:
            body = json.dumps(case_data(case)).encode()
            key = party, hashlib.sha256(body).digest()
            if key not in self._uploaded:
                self._uploaded[key] = self.party(party).request("POST", "v1", "cases", body=body)["id"]
            self._latest[party] = case, self._uploaded[key]
        return self._latest[party][1]

    def submit(self, pair: Pair, options: RunOptions, verdict: bool = False) -> "RemoteJob":
        began = time.perf_counter()
        coordinator = self.party("coordinator")
        body = {
            "tso_case": self.upload("tso", pair.transport),
            "dso_case": self.upload("dso", pair.power),
            "options": options.model_dump(mode="json"),
            "verdict": verdict,
        }
        told = False
        while True:
            try:
                run_id = coordinator.request("POST", "v1", "runs", body=body)["id"]
            except RefusedError as refusal:
                if refusal.code != "queue_full":
                    raise
                if not told:
                    self.progress.note("The coordinator's queue is full: waiting for room.")
                told = True
                time.sleep(QUEUE_POLL_SECONDS)
            else:
                self.progress.detail(f"run id {run_id}")
                return RemoteJob(self, run_id, began)


class RemoteJob:
    def __init__(self, remote: Remote, run_id: str, began: float | None = None) -> None:
        """`began` is when this client submitted the run; None for one that it only looks at."""
        self._remote, self._path, self._began = remote, ("v1", "runs", run_id), began
        self._coordinator = remote.party("coordinator")
        self._run: dict[str, Any] = {}

    def result(self, on_round: OnRound) -> Result:
        try:
            run = self._run = self._follow(on_round)
        except KeyboardInterrupt:
            if self._began is not None:
                self.cancel()
            raise
        if run["status"] in ("failed", "cancelled"):
            raise self._failure(run)
        agreement = Agreement(
            run_id=run["id"],
            status=run["status"],
            options=RunOptions.model_validate(run["options"]),
            interface=Interface.model_validate(run["interface"]),
            history=[RoundRecord.model_validate(record) for record in run["history"]],
            tso_loads_mw=run["tso_loads_mw"],
            dso_loads_mw=run["dso_loads_mw"],
            prices_per_mwh=run["prices_per_mwh"],
        )
        tso, dso = self._half("tso"), self._half("dso")
        seconds = run["solve_seconds"] if self._began is None else time.perf_counter() - self._began
        return merge(agreement, tso, dso, seconds)

    def limits_held(self) -> bool | None:
        return self._run["limits_held"]

    def cancel(self) -> None:
        self._coordinator.notify(*self._path, "cancel")

    def _follow(self, on_round: OnRound) -> dict[str, Any]:
        waiting = threading.Timer(
            LONG_QUEUED_SECONDS, self._remote.progress.note, ["The run is queued: no worker is free yet."]
        )
        waiting.start()
        try:
            for name, data in self._coordinator.events(*self._path, "events"):
                if data.get("status") != "queued":
                    waiting.cancel()
                if name == "round":
                    on_round(RoundRecord.model_validate(data))
                elif name == "end":
                    break
        finally:
            waiting.cancel()
        return data

    def _half(self, party: str) -> OperatorResult | None:
        if party not in self._remote.parties:
            return None
        operator = self._remote.party(party)
        try:
            return OperatorResult.model_validate(operator.request("GET", *self._path, "result"))
        except RefusedError as refusal:
            if refusal.code == "solver_failed":
                raise RunFailedError(str(refusal)) from None
            raise

    def _failure(self, run: dict[str, Any]) -> Exception:
        """The coordinator knows only the kind of an operator's fault. Its owner can ask for the cause."""
        if run["status"] == "cancelled":
            return RunFailedError(f"Run {run['id']} was cancelled.", "cancelled")
        error = run["error"]
        if error["code"] in OWNERS_FAULTS and error["party"] in self._remote.parties:
            with contextlib.suppress(ServiceError):
                error = self._remote.party(error["party"]).request("GET", *self._path)["error"] or error
        if problems := problems_of(error):
            return InputError(problems)
        if error["code"] == "solver_unavailable":
            return SolverUnavailableError(error["detail"])
        return RunFailedError(
            f"Run {run['id']} failed ({error['code']}): {error['detail']}", code=error["code"]
        )
