"""The kinds of ServiceError that the client tells apart."""

from collections.abc import Iterator
from contextlib import contextmanager

from gridlane_shared.errors import InputError, Problem, ServiceError


class RefusedError(ServiceError):
    """A service answered a request with an error."""

    def __init__(self, message: str, status: int = 500, code: str = "") -> None:
        super().__init__(message)
        self.status, self.code = status, code


class RunFailedError(ServiceError):
    """The services answer, but this run ended without a result."""

    def __init__(self, message: str, status: str = "failed", code: str = "") -> None:
        super().__init__(message)
        self.status, self.code = status, code


@contextmanager
def naming_run(run_id: str) -> Iterator[None]:
    """Where the user typed the run's id, a service that does not know it means bad input."""
    try:
        yield
    except RefusedError as refusal:
        if refusal.code not in ("unknown_run", "not_found"):
            raise
        cause = "the service has no such run"
        raise InputError([Problem("unknown_run", run_id, cause, "Check the id and the address")]) from None
