"""The TSO's service: `python -m gridlane_tso.api`."""

from typing import Any, NoReturn

from fastapi import FastAPI, Request, Response
from starlette.concurrency import run_in_threadpool

from gridlane_shared.results import OperatorResult
from gridlane_shared.service import bodies, server
from gridlane_shared.service.operator import routes
from gridlane_shared.service.operator.desk import Desk
from gridlane_shared.service.operator.side import Engine, Side
from gridlane_shared.service.protocol import PathId, Wait
from gridlane_shared.service.settings import OperatorSettings
from gridlane_tso.case import TransportCase
from gridlane_tso.trip import TripAdvice, TripQuery

USUAL_PORT = 8001


def _load() -> Engine:
    from gridlane_tso.compiling import warm_up
    from gridlane_tso.solver import TransportSolver
    from gridlane_tso.validation import parse_case

    return Engine(parse_case, TransportSolver, warm_up)


def create_app(settings: OperatorSettings) -> FastAPI:
    app = routes.create_app(Side("tso", TransportCase, _load), settings)
    desk: Desk = app.state.desk

    def advise(case_id: str, result: str, query: TripQuery) -> str:
        desk.engine()
        from gridlane_tso import advice

        case = desk.cases.get(case_id)
        return advice.advise(case, OperatorResult.model_validate_json(result), query).model_dump_json()

    @app.post(
        "/v1/runs/{run}/trips",
        response_model=TripAdvice,
        responses=routes.WAITS,
        openapi_extra=bodies.takes(TripQuery),
        **routes.OWNER,
    )
    async def advise_trip(run: PathId, request: Request, wait: Wait = routes.USUAL_WAIT_SECONDS) -> Response:
        query = await bodies.read(request, TripQuery)
        finished = await run_in_threadpool(desk.finished, run)
        result = await routes.settle(lambda: desk.result(run), wait, for_owner=True)
        return routes.answer(result and await run_in_threadpool(advise, finished.case, result, query))

    return app


def serve(**overrides: Any) -> NoReturn:
    """Be the service. `overrides` that are not None take the place of settings from the environment."""
    server.serve(create_app, OperatorSettings.load(**overrides), USUAL_PORT)


if __name__ == "__main__":
    server.main(serve)
