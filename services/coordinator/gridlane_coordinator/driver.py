"""Take one leased run from its checkpoint to its end."""

import contextlib
import time
from collections.abc import Callable, Sequence
from functools import partial

from redis import RedisError

from gridlane_coordinator import admm
from gridlane_coordinator.leases import Lease, LeaseLostError
from gridlane_coordinator.messages import RunError, Submission
from gridlane_coordinator.remote import Caller, Endpoint, OperatorFault, RemoteOperator
from gridlane_coordinator.runs import Runs
from gridlane_shared.service.logs import log
from gridlane_shared.service.problems import Refusal
from gridlane_shared.service.protocol import RunClosing, RunOpening

# An operator may have lost its last writes, or been sent a late copy of a close. Opening again mends both.
MENDED_BY_OPENING = ("unknown_run", "run_closed", "round_missing")
MOST_OPENINGS = 3  # with no round between them


def tell_of_cancellation(runs: Runs, endpoint: Endpoint, run: str) -> None:
    with contextlib.suppress(RedisError):
        Caller(endpoint, partial(runs.transcribe, run), 0).abandon(run, RunClosing(status="cancelled"))


def drive(lease: Lease, endpoints: Sequence[Endpoint]) -> None:
    """Returns when the run has ended or is no longer this worker's."""
    try:
        _drive(lease, endpoints)
    except LeaseLostError:
        log.info("lease lost")
        with contextlib.suppress(RedisError, Refusal):
            if lease.runs.summary(lease.run).status == "cancelled":  # perhaps before the operators opened it
                for endpoint in endpoints:
                    tell_of_cancellation(lease.runs, endpoint, lease.run)


def _drive(lease: Lease, endpoints: Sequence[Endpoint]) -> None:
    settings = lease.runs.settings
    callers = [Caller(e, lease.transcribe, settings.patience_seconds, pause=lease.pause) for e in endpoints]
    own: Callable[..., RunError] = partial(RunError, party="coordinator")
    try:
        if lease.attempts < settings.max_attempts:
            lease.count_attempt()
            return _advance(lease, callers)
        error = own(
            code="worker_lost", detail=f"{lease.attempts} workers in a row died on one of its rounds."
        )
    except LeaseLostError:
        raise
    except OperatorFault as fault:
        error = fault.error
    except Refusal as refusal:
        error = own(code=refusal.code, detail=refusal.detail)
    except Exception:
        log.exception("worker failed")
        error = own(code="internal_error", detail="The worker failed. Its log has the cause.")
    log.error("run failed", extra=error.model_dump())
    for caller in callers:
        caller.abandon(lease.run, RunClosing(status="failed"))
    return lease.fail(error)


def _advance(lease: Lease, callers: Sequence[Caller]) -> None:
    """The last round is checkpointed once the operators have closed it, so a crash repeats the close."""
    fields = ("submission", "state", "number", "solve_seconds")
    record = lease.patiently(lambda: lease.runs.read("run", lease.run, fields))
    asked = Submission.model_validate_json(record["submission"])
    state = admm.State.model_validate_json(record["state"])
    began = time.perf_counter() - float(record.get("solve_seconds", 0))
    log.info("run taken", extra={"round": len(state.history), "epoch": lease.epoch})

    def connect(caller: Caller) -> RemoteOperator:
        caller.replica = int(record["number"])
        opening = RunOpening(case=asked.case_of(caller.endpoint.party), options=asked.options)
        return RemoteOperator(caller, lease.run, opening, state.interface)

    tso, dso = map(connect, callers)
    unopened, openings = True, 0
    while state.outcome is None:
        try:
            if unopened:
                unopened, openings = False, openings + 1
                tso.open()
                dso.open()
            advanced = admm.advance(state, tso, dso)
            if advanced.outcome:
                for caller in callers:
                    caller.close(lease.run, RunClosing(status=advanced.outcome, rounds=len(advanced.history)))
            limits_held = dso.limits_held() if advanced.outcome and asked.verdict else None
        except OperatorFault as fault:
            if fault.code not in MENDED_BY_OPENING or openings >= MOST_OPENINGS:
                raise
            unopened = True
            continue
        state, openings = advanced, 0
        lease.checkpoint(state, time.perf_counter() - began, limits_held)
        log.info("round done", extra=state.history[-1].model_dump())
    log.info("run ended", extra={"status": state.outcome, "rounds": len(state.history)})
