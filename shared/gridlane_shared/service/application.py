"""The frame of a service: errors, access, health, metrics and the API's description."""

import json
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager
from functools import cache
from typing import Any, Protocol

from fastapi import FastAPI, Response
from fastapi.openapi.utils import get_openapi
from pydantic.json_schema import models_json_schema
from starlette.middleware import Middleware
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from gridlane_shared import apidocs
from gridlane_shared.service import problems
from gridlane_shared.service.bodies import BODY_MODELS
from gridlane_shared.service.guard import Guard, only
from gridlane_shared.service.settings import Settings
from gridlane_shared.service.store import Store
from gridlane_shared.service.telemetry import Metrics, Reading, Telemetry

SCHEMAS = "#/components/schemas/"
PROBLEM = {
    "description": "An RFC 9457 problem document",
    "content": {problems.MEDIA_TYPE: {"schema": {"$ref": SCHEMAS + "ProblemDocument"}}},
}


class Background(Protocol):
    """What a service does between requests."""

    def start(self) -> None: ...
    def stop(self) -> None: ...
    def health(self) -> dict[str, Any]: ...
    def readings(self) -> Iterable[Reading]: ...


class Backstop:
    """Answers an unforeseen error with a problem document, inside the audit log's view."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        answering = scope["type"] != "http"

        async def note(message: Message) -> None:
            nonlocal answering
            answering = True
            await send(message)

        try:
            await self.app(scope, receive, note)
        except Exception as error:
            if answering:
                raise
            await problems.as_refusal(error).response()(scope, receive, send)


@cache
def version() -> str:
    from importlib import metadata

    return metadata.version("gridlane")


def create(
    service: str, settings: Settings, store: Store, work: Background, inner: Sequence[Middleware] = ()
) -> FastAPI:
    """An app with no /v1 routes yet. `inner` middleware sees the requests that pass the guard."""

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        store.open()
        work.start()
        try:
            yield
        finally:
            work.stop()
            store.close()

    metrics = Metrics(work.readings)
    outer = [Middleware(Telemetry, metrics), Middleware(Guard, settings)]
    app = FastAPI(
        title=f"gridlane {service}",
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        lifespan=lifespan,
        middleware=[*outer, *inner, Middleware(Backstop)],
        responses={"4XX": PROBLEM, "5XX": PROBLEM},
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service, app.state.settings, app.state.store = service, settings, store
    app.openapi = cache(lambda: _describe(app))  # type: ignore[method-assign]
    problems.install(app)
    apidocs.mount(app)

    @app.get("/healthz", tags=["service"])
    def health() -> dict[str, Any]:
        store.check()
        return {"status": "ok", "service": service, "version": version(), **work.health()}

    @app.get("/metrics", tags=["service"], dependencies=[only("metrics")], response_class=Response)
    def read_metrics() -> Response:
        return metrics.response()

    return app


def _describe(app: FastAPI) -> dict[str, Any]:
    """FastAPI's description, with the schemas of the bodies that routes read for themselves."""
    document = get_openapi(title=app.title, version=version(), routes=app.routes)
    paths = json.dumps(document["paths"])
    models = [model for name, model in BODY_MODELS.items() if f'"{SCHEMAS}{name}"' in paths]
    models.append(problems.ProblemDocument)
    _, found = models_json_schema([(m, "validation") for m in models], ref_template=SCHEMAS + "{model}")
    document.setdefault("components", {}).setdefault("schemas", {}).update(found["$defs"])
    return document
