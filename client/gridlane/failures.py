"""The kinds of ServiceError that the client tells apart."""

from gridlane_shared.errors import ServiceError


class RefusedError(ServiceError):
    """A service answered a request with an error."""

    def __init__(self, message: str, status: int = 500, code: str = "") -> None:
        super().__init__(message)
        self.status, self.code = status, code


class RunFailedError(ServiceError):
    """The services answer, but this run ended without a result."""

    def __init__(self, message: str, status: str = "failed") -> None:
        super().__init__(message)
        self.status = status
