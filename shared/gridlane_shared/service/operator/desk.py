"""An operator's answers: from the store where it has them, else from a solver."""

import contextlib
import gc
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any

from redis import RedisError

from gridlane_shared.errors import (
    CancelledError,
    GridlaneError,
    InputError,
    Problem,
    SolverError,
    SolverUnavailableError,
)
from gridlane_shared.operator import Solver
from gridlane_shared.results import Check, OperatorResult
from gridlane_shared.schema import LARGEST
from gridlane_shared.service.logs import log
from gridlane_shared.service.operator.benches import Bench, Benches, Job
from gridlane_shared.service.operator.cases import Cases
from gridlane_shared.service.operator.records import CLAIM_SECONDS, Failure, OperatorRun, Records
from gridlane_shared.service.operator.side import Engine, Side
from gridlane_shared.service.problems import MOST_PROBLEMS, Refusal
from gridlane_shared.service.protocol import FINISHED, LONGEST_WAIT_SECONDS, RunClosing, RunOpening, Verdict
from gridlane_shared.service.store import digest
from gridlane_shared.service.telemetry import Reading
from gridlane_shared.wire import Interface, RoundRequest

PULSE_SECONDS = 0.2  # how often a working solver looks in the store for a reason to stop
MOST_ATTEMPTS = 5  # times that one round may be begun and never ended
MAX_RESULT_BYTES = 500 << 20  # Redis holds 512 MB in one value
FOR_THE_COORDINATOR = {
    "options_refused": "The run's options do not suit this case. Its owner can read why.",
    "solver_failed": "The solver gave no answer. The case's owner can read why.",
}


class ElsewhereError(GridlaneError):
    """Another replica is working on the answer: ask again in a moment."""


class SolverRefusal(Refusal):
    """A solver's failure as the coordinator may see it. `disclosed` is the owner's view."""

    def __init__(self, failure: Failure) -> None:
        super().__init__(422, failure.code, FOR_THE_COORDINATOR.get(failure.code, failure.detail))
        self.failure = failure

    def disclosed(self) -> Refusal:
        return Refusal(self.status, self.code, self.failure.detail, self.failure.problems)


def _failure(error: BaseException) -> Failure:
    if isinstance(error, InputError):
        return Failure(code="options_refused", detail=str(error), problems=error.problems[:MOST_PROBLEMS])
    if isinstance(error, SolverUnavailableError):
        return Failure(code="solver_unavailable", detail=str(error))
    detail = str(error) if isinstance(error, SolverError) else f"{type(error).__name__}: {error}"
    return Failure(code="solver_failed", detail=detail)


def _closed() -> Refusal:
    return Refusal(409, "run_closed", "The run is closed here, and takes no new round.")


def _unconverged(result: OperatorResult, number: str, status: str) -> OperatorResult:
    note = f"This is round {number} of a run that has not converged ({status})."
    checks = result.checks | {"run_converged": Check(value=0, limit=1, passed=False, note=note)}
    return result.model_copy(update={"checks": checks, "notes": [*result.notes, note]})


def _misshapen(face: Interface, request: RoundRequest) -> Iterator[Problem]:
    for name, series in request:
        if isinstance(series, dict):
            try:
                largest = abs(face.to_array(series)).max(initial=0)
            except ValueError as error:
                yield Problem("wrong_shape", name, str(error), "Follow the case's interface")
                continue
            if largest > LARGEST:
                yield Problem("out_of_range", name, f"{largest:g} is too large", f"Stay within {LARGEST:g}")


class Desk:
    """Methods that may take long return a Job in place of a JSON body."""

    def __init__(self, side: Side, records: Records) -> None:
        self.side, self.records, self.settings = side, records, records.settings
        self.benches = Benches(self.settings)
        self.cases = Cases(records, lambda data: self.engine().parse_case(data))
        self._engine: Future[Engine] = Future()
        self._warm = threading.Event()
        self._stopping = threading.Event()
        self._claims: dict[Job, str] = {}  # results being computed, and their runs
        self._round_seconds = 0.0
        self._rounds = self._failures = 0

    def start(self) -> None:
        threading.Thread(target=self._load, name="load", daemon=True).start()
        threading.Thread(target=self._keep_house, name="upkeep", daemon=True).start()

    def stop(self) -> None:
        self._stopping.set()
        self.benches.stop()

    def engine(self) -> Engine:
        """Waits for the imports: two threads that import one large package can see it half made."""
        return self._engine.result()

    def _load(self) -> None:
        try:
            self._engine.set_result(self.side.load())
            self.engine().warm_up()
            gc.freeze()  # later collections skip the libraries
            log.info("solver ready")
        except Exception as error:
            log.exception("solver did not load")
            if not self._engine.done():
                self._engine.set_exception(error)
        self._warm.set()

    def _keep_house(self) -> None:
        while not self._stopping.wait(CLAIM_SECONDS / 5):
            self.benches.free_idle()
            self.cases.free_idle()
            self.benches.collect()
            with contextlib.suppress(RedisError):
                for run in self._claims.copy().values():
                    self.records.claim_result(run)

    def health(self) -> dict[str, Any]:
        if self._engine.done() and self._engine.exception():
            raise Refusal(
                503, "solver_unavailable", "The solver did not load. The service's log has the cause."
            )
        return {"solver_ready": self._warm.is_set()}

    def readings(self) -> list[Reading]:
        solvers, jobs = self.benches.counts()
        return [
            Reading("cases", "Cases stored.", self.records.count("case")),
            Reading("runs", "Runs stored.", self.records.count("run")),
            Reading("solvers", "Solvers in this process's memory.", solvers),
            Reading("jobs", "Solver jobs working or waiting in this process.", jobs),
            Reading("rounds_total", "Rounds solved by this process.", self._rounds),
            Reading("round_seconds_total", "Time that this process spent on them.", self._round_seconds),
            Reading("solver_failures_total", "Solves that gave no answer.", self._failures),
        ]

    def open(self, name: str, opening: RunOpening) -> None:
        """The solver is built at once, so that the DSO's is ready when the TSO has answered."""

        def build(bench: Bench) -> str:
            run = self.records.run(name)
            try:
                self._solver(bench, run, for_round=True)
            except BaseException as error:  # the first round meets the same fault, and reports it
                log.debug("solver not built", extra={"cause": repr(error)})
            return ""

        if self.records.open_run(name, opening):
            self.benches.forget_failures(name)
            self.benches.submit(name, "build", build)

    def round(self, name: str, number: int, request: RoundRequest) -> str | Job:
        run = self.records.run(name)
        text = request.model_dump_json()
        question = digest(f"{run.identity} {number} {text}")
        if self.records.has_reply(name, question):
            return self._standing(name, question, number, text)
        if run.error:
            raise SolverRefusal(run.error)
        if run.status != "open":
            raise _closed()
        face = self.records.case(run.case).interface
        if problems := list(_misshapen(face, request)):
            raise InputError(problems)

        def solve(bench: Bench) -> str:
            if self.records.has_reply(name, question):
                return self._standing(name, question, number, text)
            attempts = self.records.begin_round(run, question)
            with self._solving(bench, run):
                if attempts > MOST_ATTEMPTS:
                    raise SolverError(f"Round {number} was cut short {MOST_ATTEMPTS} times. Is memory short?")
                solver = self._solver(bench, run, for_round=True)
                began = time.perf_counter()
                reply = solver.solve_round(number, request)
                face.to_array(reply.loads_mw)  # nothing but the stations' loads may leave
            seconds, bench.solved = time.perf_counter() - began, question
            self._rounds, self._round_seconds = self._rounds + 1, self._round_seconds + seconds
            log.info("round solved", extra={"round": number, "seconds": round(seconds, 6)})
            return self._standing(name, question, number, text, reply.model_dump_json())

        return self.benches.submit(name, question, solve)

    def _standing(self, run: str, question: str, number: int, request: str, reply: str = "") -> str:
        if standing := self.records.end_round(run, question, number, request, reply):
            return standing
        raise _closed()

    def close(self, name: str, closing: RunClosing) -> None:
        if self.records.close_run(name, closing) in FINISHED:
            with contextlib.suppress(Refusal, ElsewhereError):  # if too busy, it is computed when asked for
                self._result(name)
        else:
            self.benches.free(name)

    def delete(self, name: str) -> None:
        self.records.delete("run", name)
        self.benches.free(name)

    def result(self, name: str) -> str | Job:
        return self._result(name) or self.records.read("run", name, ["result"])["result"]

    def prepare_verdict(self, name: str) -> str | Job:
        """Charge the verdict, and see to the result that it rests on. The body is not for sending."""
        self.records.charge_verdict(self.finished(name))
        return self._result(name) or ""

    def verdict(self, name: str) -> str:
        held = self.records.read("run", name, ["limits_held"])["limits_held"]
        return Verdict(limits_held=held == "1").model_dump_json()

    def finished(self, name: str) -> OperatorRun:
        run = self.records.run(name)
        if run.status not in FINISHED:
            raise Refusal(409, "no_result", f"The run has not finished: it is {run.status}.")
        return run

    def _result(self, name: str) -> Job | None:
        """The job that computes the result of the last round, unless the store has it."""
        last = self.records.read("run", name, ["status", "rounds", "question", "request", "result_of"])
        if "question" not in last:
            raise Refusal(409, "no_result", "No round of this run has been solved yet.")
        result_of = f"{last['status']}:{last['question']}"
        if last.get("result_of") == result_of:
            return None
        if not self.records.claim_result(name):  # that replica's solver is the warm one
            raise ElsewhereError

        def compute(bench: Bench) -> str:
            run = self.records.run(name)
            with self._solving(bench, run, lasting=False):
                solver = self._solver(bench, run, for_round=False)
                if bench.solved != last["question"]:
                    solver.solve_round(int(last["rounds"]), RoundRequest.model_validate_json(last["request"]))
                    bench.solved = last["question"]
                result = solver.result()
                if last["status"] != "converged":
                    result = _unconverged(result, last["rounds"], last["status"])
                text = result.model_dump_json()
                if len(text) > MAX_RESULT_BYTES:
                    raise SolverError(
                        "The result is too large to store. Run again with a lower max_table_rows."
                    )
            text = self.records.save_result(name, result_of, text, not result.violations)
            if last["status"] != "open":
                self.benches.free(name)
            return text

        job = self.benches.submit(name, result_of, compute)
        self._claims[job] = name
        job.add_done_callback(lambda _: self._claims.pop(job, None))
        return job

    def _solver(self, bench: Bench, run: OperatorRun, *, for_round: bool) -> Solver:
        self._warm.wait()
        bench.pulse = self._pulse(bench, run, for_round)
        bench.pulse()
        if bench.solver is None or bench.built_for != run.identity:
            case = self.cases.get(run.case)
            bench.solver = self.engine().solver(case, run.options, lambda: bench.pulse())
            bench.built_for, bench.solved = run.identity, ""
        return bench.solver

    def _pulse(self, bench: Bench, run: OperatorRun, for_round: bool) -> Callable[[], None]:
        """A round stops when its run is closed or nobody asks for it any more; a result, on deletion."""
        due = 0.0

        def pulse() -> None:
            nonlocal due
            if (moment := time.monotonic()) < due:
                return
            due = moment + PULSE_SECONDS
            with contextlib.suppress(RedisError):
                if for_round:
                    self.records.read("case", run.case, [])
                status = self.records.read("run", run.id, ["status"])["status"]
                forgotten = moment - bench.asked_at > self.settings.idle_seconds + LONGEST_WAIT_SECONDS
                if for_round and (status != "open" or forgotten):
                    raise CancelledError

        return pulse

    @contextlib.contextmanager
    def _solving(self, bench: Bench, run: OperatorRun, *, lasting: bool = True) -> Iterator[None]:
        """Keeps whatever a solver raises from the coordinator. A `lasting` failure stands until reopening."""
        try:
            yield
        except BaseException as error:  # a panic in a Rust solver is no Exception
            bench.solver, bench.solved = None, ""
            if isinstance(error, CancelledError):
                log.info("solver stopped")
                raise _closed() from None
            if isinstance(error, Refusal | RedisError):
                raise
            failure = _failure(error)
            self._failures += 1
            foreseen = isinstance(error, InputError | SolverError)
            log.error("solver failed", extra={"cause": failure.detail}, exc_info=not foreseen)
            if lasting:
                self.records.fail(run.id, failure)
            raise SolverRefusal(failure) from None
