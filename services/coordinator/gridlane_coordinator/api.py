"""The coordinator's service: `python -m gridlane_coordinator.api`. See docs/http-api.md."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated, Any, NoReturn

from fastapi import FastAPI, Header, Request, Response
from fastapi.responses import StreamingResponse
from starlette.concurrency import run_in_threadpool

from gridlane_coordinator import admm, console
from gridlane_coordinator.crew import Crew
from gridlane_coordinator.driver import tell_of_cancellation
from gridlane_coordinator.events import Changes
from gridlane_coordinator.messages import Crossing, Pairing, Preset, Run, RunSummary, Submission
from gridlane_coordinator.remote import BRIEF_SECONDS, Caller, OperatorFault
from gridlane_coordinator.runs import Runs
from gridlane_shared.errors import InputError, Problem
from gridlane_shared.service import application, bodies, server
from gridlane_shared.service.bodies import takes
from gridlane_shared.service.guard import only
from gridlane_shared.service.logs import log
from gridlane_shared.service.protocol import MOST_ROUNDS, IdempotencyKey, Limit, Offset, Page, PathId, Wait
from gridlane_shared.service.settings import CoordinatorSettings

USUAL_PORT = 8000
USER: dict[str, Any] = {"tags": ["user"], "dependencies": [only("user")]}


class EventStream(StreamingResponse):
    media_type = "text/event-stream"


class Coordinator(Crew):
    """A crew that also takes submissions and announces changes."""

    def __init__(self, runs: Runs) -> None:
        super().__init__(runs)
        self.changes = Changes(runs)

    def start(self) -> None:
        super().start()
        self.changes.start()
        # Calls to operators get threads of their own, so that one that is away does not hold up /healthz.
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(64, "call"))

    def stop(self) -> None:
        self.changes.stop()
        super().stop()

    def submit(self, asked: Submission, once: str | None) -> RunSummary:
        crossings: list[Crossing] = []
        faces, problems = [], []
        for endpoint in self.endpoints:
            party, case = endpoint.party, asked.case_of(endpoint.party)
            try:
                faces.append(Caller(endpoint, crossings.append, BRIEF_SECONDS).interface(case))
            except OperatorFault as fault:
                if fault.code != "unknown_case":
                    raise
                cause = f"the {party.upper()} has no case {case!r}"
                problems.append(
                    Problem(fault.code, f"{party}_case", cause, "Give the id that its upload returned")
                )
        if problems := problems or faces[0].mismatches(faces[1]):
            raise InputError(problems)
        run = self.runs.submit(asked, admm.start(faces[0], asked.options), crossings, once)
        log.info("run accepted", extra={"run": run})
        return self.runs.summary(run)


def create_app(settings: CoordinatorSettings) -> FastAPI:
    runs = Runs(settings)
    coordinator = Coordinator(runs)
    app = application.create("coordinator", settings, runs, coordinator)
    _add_run_routes(app, coordinator)
    _add_preset_routes(app, runs)
    console.mount(app)
    return app


def _add_run_routes(app: FastAPI, coordinator: Coordinator) -> None:
    runs, changes = coordinator.runs, coordinator.changes

    @app.post("/v1/runs", status_code=202, openapi_extra=takes(Submission), **USER)
    async def submit_run(
        request: Request, response: Response, idempotency_key: IdempotencyKey = None
    ) -> RunSummary:
        asked = await bodies.read(request, Submission)
        summary = await asyncio.to_thread(coordinator.submit, asked, idempotency_key)
        response.headers["Location"] = f"/v1/runs/{summary.id}"
        return summary

    @app.get("/v1/runs", **USER)
    def list_runs(offset: Offset = 0, limit: Limit = 100) -> Page[RunSummary]:
        return runs.summaries(offset, limit)

    @app.get("/v1/runs/{run}", **USER)
    async def read_run(run: PathId, wait: Wait = 0) -> Run:
        await changes.wait_for_end(run, wait)
        return await run_in_threadpool(runs.run, run)

    @app.get("/v1/runs/{run}/events", response_class=EventStream, status_code=200, **USER)
    def follow_run(run: PathId, last_event_id: Annotated[int, Header(ge=0, le=MOST_ROUNDS)] = 0) -> Response:
        runs.summary(run)
        headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
        return EventStream(changes.stream(run, last_event_id), headers=headers)

    @app.get("/v1/runs/{run}/transcript", **USER)
    def read_transcript(run: PathId, offset: Offset = 0, limit: Limit = 1000) -> Page[Crossing]:
        return runs.transcript(run, offset, limit)

    @app.post("/v1/runs/{run}/cancel", **USER)
    async def cancel_run(run: PathId) -> RunSummary:
        if await run_in_threadpool(runs.cancel, run):
            told = [asyncio.to_thread(tell_of_cancellation, runs, to, run) for to in coordinator.endpoints]
            await asyncio.gather(*told)
        return await run_in_threadpool(runs.summary, run)

    @app.post("/v1/runs/{run}/resume", status_code=202, **USER)
    def resume_run(run: PathId) -> RunSummary:
        runs.resume(run)
        return runs.summary(run)

    @app.delete("/v1/runs/{run}", status_code=204, **USER)
    def delete_run(run: PathId) -> None:
        runs.delete(run)


def _add_preset_routes(app: FastAPI, runs: Runs) -> None:
    @app.get("/v1/presets", **USER)
    def list_presets(offset: Offset = 0, limit: Limit = 100) -> Page[Preset]:
        return runs.presets(offset, limit)

    @app.put("/v1/presets/{name}", status_code=204, openapi_extra=takes(Pairing), **USER)
    async def save_preset(name: PathId, request: Request) -> None:
        await run_in_threadpool(runs.save_preset, name, await bodies.read(request, Pairing))

    @app.delete("/v1/presets/{name}", status_code=204, **USER)
    def delete_preset(name: PathId) -> None:
        runs.delete_preset(name)


def serve(**overrides: Any) -> NoReturn:
    server.serve(create_app, CoordinatorSettings.load(**overrides), USUAL_PORT)


if __name__ == "__main__":
    server.main(serve)
