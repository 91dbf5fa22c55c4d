"""An operator's HTTP routes; see docs/http-api.md."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

from fastapi import FastAPI, Path, Query, Request, Response
from starlette.concurrency import run_in_threadpool
from starlette.middleware import Middleware

from gridlane_shared.results import OperatorResult
from gridlane_shared.service import application, bodies
from gridlane_shared.service.bodies import takes
from gridlane_shared.service.guard import only
from gridlane_shared.service.operator.audit import AuditLog, Auditor, AuditPage
from gridlane_shared.service.operator.benches import Job
from gridlane_shared.service.operator.desk import Desk, ElsewhereError, SolverRefusal
from gridlane_shared.service.operator.records import CaseSummary, OperatorRun, ProbeLimits, Records
from gridlane_shared.service.operator.side import Side
from gridlane_shared.service.problems import Refusal
from gridlane_shared.service.protocol import (
    MAX_MESSAGE_BYTES,
    MOST_ROUNDS,
    IdempotencyKey,
    Limit,
    Offset,
    Page,
    PathId,
    RunClosing,
    RunOpening,
    Verdict,
    Wait,
)
from gridlane_shared.service.settings import MEGABYTE, OperatorSettings, variable
from gridlane_shared.wire import Interface, RoundReply, RoundRequest

USUAL_WAIT_SECONDS = 30
ELSEWHERE_PAUSE_SECONDS = 0.05
ENTRY_ID = r"^[0-9]{1,15}(-[0-9]{1,15})?$"
OWNER: dict[str, Any] = {"tags": ["owner"], "dependencies": [only("owner")]}
COORDINATOR: dict[str, Any] = {"tags": ["coordinator"], "dependencies": [only("coordinator")]}
WAITS: dict[int | str, dict[str, Any]] = {202: {"description": "Still working: send the request again"}}


def create_app(side: Side, settings: OperatorSettings) -> FastAPI:
    """The app; its Desk is `app.state.desk`."""
    records = Records(side.party, settings)
    desk, audit = Desk(side, records), AuditLog(records)
    app = application.create(side.party, settings, records, desk, [Middleware(Auditor, audit)])
    app.state.desk = desk
    _add_case_routes(app, desk)
    _add_run_routes(app, desk, audit)
    _add_coordinator_routes(app, desk)
    return app


async def settle(ask: Callable[[], str | Job], wait: float, *, for_owner: bool = False) -> str | None:
    """The body that `ask` gives or promises, or None if it is not there within `wait` seconds."""
    deadline = time.monotonic() + wait
    try:
        while True:
            with contextlib.suppress(ElsewhereError):
                job = await run_in_threadpool(ask)
                break
            if time.monotonic() >= deadline:
                return None
            await asyncio.sleep(ELSEWHERE_PAUSE_SECONDS)
        if isinstance(job, str):
            return job
        loop, done = asyncio.get_running_loop(), asyncio.Event()
        job.add_done_callback(lambda _: loop.is_closed() or loop.call_soon_threadsafe(done.set))
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(done.wait(), deadline - time.monotonic())
        if not job.done():
            return None
        job.reported = True
        return job.result()
    except SolverRefusal as refusal:
        raise refusal.disclosed() if for_owner else refusal from None


def answer(body: str | None) -> Response:
    if body is None:
        return Response('{"status":"working"}', 202, media_type="application/json")
    return Response(body, media_type="application/json")


def _add_case_routes(app: FastAPI, desk: Desk) -> None:
    records = desk.records

    @app.post("/v1/cases", status_code=201, openapi_extra=takes(desk.side.case_model), **OWNER)
    async def add_case(
        request: Request,
        response: Response,
        limits: Annotated[ProbeLimits, Query()],
        idempotency_key: IdempotencyKey = None,
    ) -> CaseSummary:
        remedy = f"Make the case smaller, or raise {variable('max_body_mb')}."
        raw = await bodies.read_bytes(request, desk.settings.max_body_mb * MEGABYTE, remedy)
        summary = await run_in_threadpool(desk.cases.add, raw, limits, idempotency_key)
        response.headers["Location"] = f"/v1/cases/{summary.id}"
        return summary

    @app.get("/v1/cases", **OWNER)
    def list_cases(offset: Offset = 0, limit: Limit = 100) -> Page[CaseSummary]:
        return records.cases(offset, limit)

    @app.get("/v1/cases/{case}", **OWNER)
    def read_case(case: PathId) -> Response:
        return answer(records.case_text(case))

    @app.delete("/v1/cases/{case}", status_code=204, **OWNER)
    async def delete_case(case: PathId) -> None:
        await run_in_threadpool(records.case, case)
        for run in await run_in_threadpool(records.awaiting_results, case):  # they need the case
            with contextlib.suppress(SolverRefusal):
                if await settle(partial(desk.result, run), USUAL_WAIT_SECONDS) is None:
                    detail = f"The result of run {run} is still being stored. Ask again, or delete that run."
                    raise Refusal(409, "result_pending", detail)
        await run_in_threadpool(desk.cases.delete, case)

    @app.get("/v1/cases/{case}/limits", **OWNER)
    def read_limits(case: PathId) -> CaseSummary:
        return records.case(case)

    @app.put("/v1/cases/{case}/limits", openapi_extra=takes(ProbeLimits), **OWNER)
    async def set_limits(case: PathId, request: Request) -> CaseSummary:
        await run_in_threadpool(records.set_limits, case, await bodies.read(request, ProbeLimits))
        return await run_in_threadpool(records.case, case)


def _add_run_routes(app: FastAPI, desk: Desk, audit: AuditLog) -> None:
    @app.get("/v1/runs", **OWNER)
    def list_runs(offset: Offset = 0, limit: Limit = 100) -> Page[OperatorRun]:
        return desk.records.runs(offset, limit)

    @app.get("/v1/runs/{run}", **OWNER)
    def read_run(run: PathId) -> OperatorRun:
        return desk.records.run(run)

    @app.get("/v1/runs/{run}/result", response_model=OperatorResult, responses=WAITS, **OWNER)
    async def read_result(run: PathId, wait: Wait = USUAL_WAIT_SECONDS) -> Response:
        return answer(await settle(lambda: desk.result(run), wait, for_owner=True))

    @app.delete("/v1/runs/{run}", status_code=204, **OWNER)
    def delete_run(run: PathId) -> None:
        desk.delete(run)

    @app.get("/v1/audit", **OWNER)
    def read_audit(
        after: Annotated[str | None, Query(pattern=ENTRY_ID)] = None,
        run: str | None = None,
        limit: Limit = 100,
    ) -> AuditPage:
        return audit.page(after, run, limit)

    @app.delete("/v1/audit", status_code=204, **OWNER)
    def trim_audit(before: Annotated[str, Query(pattern=ENTRY_ID)]) -> None:
        audit.trim(before)


def _add_coordinator_routes(app: FastAPI, desk: Desk) -> None:
    @app.get("/v1/cases/{case}/interface", **COORDINATOR)
    def read_interface(case: PathId) -> Interface:
        return desk.records.case(case).interface

    @app.put("/v1/runs/{run}", status_code=204, openapi_extra=takes(RunOpening), **COORDINATOR)
    async def open_run(run: PathId, request: Request) -> None:
        await run_in_threadpool(desk.open, run, await bodies.read(request, RunOpening))

    @app.put(
        "/v1/runs/{run}/rounds/{k}",
        response_model=RoundReply,
        responses=WAITS,
        openapi_extra=takes(RoundRequest),
        **COORDINATOR,
    )
    async def solve_round(
        run: PathId,
        k: Annotated[int, Path(ge=1, le=MOST_ROUNDS)],
        request: Request,
        wait: Wait = USUAL_WAIT_SECONDS,
    ) -> Response:
        question = await bodies.read(request, RoundRequest, MAX_MESSAGE_BYTES)
        return answer(await settle(lambda: desk.round(run, k, question), wait))

    @app.post("/v1/runs/{run}/close", status_code=204, openapi_extra=takes(RunClosing), **COORDINATOR)
    async def close_run(run: PathId, request: Request) -> None:
        await run_in_threadpool(desk.close, run, await bodies.read(request, RunClosing))

    if desk.side.party == "dso":

        @app.get("/v1/runs/{run}/verdict", response_model=Verdict, responses=WAITS, **COORDINATOR)
        async def read_verdict(run: PathId, wait: Wait = USUAL_WAIT_SECONDS) -> Response:
            if await settle(lambda: desk.prepare_verdict(run), wait) is None:
                return answer(None)
            return answer(await run_in_threadpool(desk.verdict, run))
