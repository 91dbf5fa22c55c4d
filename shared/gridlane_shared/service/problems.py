"""Every error as an RFC 9457 problem document."""

import json
import logging
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from redis import RedisError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from gridlane_shared.errors import InputError, Problem, ServiceError

MEDIA_TYPE = "application/problem+json"
MOST_PROBLEMS = 1000  # listed in one document

log = logging.getLogger("gridlane")


class ProblemDocument(BaseModel):
    type: str
    title: str
    status: int
    code: str
    detail: str
    problems: list[Problem] = []


class Refusal(ServiceError):
    """An answer other than success. Its text goes to the caller as it is."""

    def __init__(self, status: int, code: str, detail: str, problems: Iterable[Problem] = ()) -> None:
        super().__init__(detail)
        self.status, self.code, self.detail, self.problems = status, code, detail, list(problems)

    def response(self, headers: Mapping[str, str] | None = None) -> Response:
        document: dict[str, object] = {
            "type": f"urn:gridlane:{self.code}",
            "title": self.code.replace("_", " ").capitalize(),
            "status": self.status,
            "code": self.code,
            "detail": self.detail,
        }
        if self.problems:
            document["problems"] = [asdict(problem) for problem in self.problems[:MOST_PROBLEMS]]
        usual = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "5"}, 503: {"Retry-After": "1"}}
        return Response(json.dumps(document), self.status, headers or usual.get(self.status), MEDIA_TYPE)


def unknown(kind: str, name: str) -> Refusal:
    return Refusal(404, f"unknown_{kind}", f"There is no {kind} {name!r}.")


def as_refusal(error: Exception) -> Refusal:
    """What the caller is told. The text of an error that nobody foresaw goes only to the log."""
    if isinstance(error, Refusal):
        return error
    if isinstance(error, RequestValidationError):
        error = InputError(
            Problem("bad_value", " ".join(map(str, fault["loc"])), "this does not fit here", fault["msg"])
            for fault in error.errors()
        )
    if isinstance(error, InputError):
        return Refusal(422, "bad_input", str(error), error.problems)
    if isinstance(error, HTTPException):
        code = HTTPStatus(error.status_code).name.lower()
        return Refusal(error.status_code, code, f"{error.detail}. /docs lists the routes.")
    if isinstance(error, ClientDisconnect):
        return Refusal(400, "bad_request", "The connection closed before the body was complete.")
    if isinstance(error, RedisError):
        log.warning("store unavailable", extra={"cause": str(error)})
        return Refusal(503, "store_unavailable", "The service cannot use its store. Try again shortly.")
    log.error("request failed", exc_info=error)
    return Refusal(500, "internal_error", "The service failed. Its log has the cause.")


def install(app: FastAPI) -> None:
    """Replace FastAPI's own error bodies."""

    async def answer(_: Request, error: Exception) -> Response:
        return as_refusal(error).response(getattr(error, "headers", None))

    for kind in (Refusal, InputError, RequestValidationError, HTTPException, ClientDisconnect, RedisError):
        app.add_exception_handler(kind, answer)
