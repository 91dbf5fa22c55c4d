"""The one exception tree."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

MESSAGE_PROBLEMS = 50  # problems spelt out in an exception's text; `problems` holds them all


@dataclass(frozen=True)
class Problem:
    """One fault in the input. Programs tell faults apart by `code`, never by their text."""

    code: str
    place: str
    cause: str
    remedy: str
    file: str = ""

    def __str__(self) -> str:
        where = ": ".join(part for part in (self.file, self.place) if part)
        return f"{where}{': ' if where else ''}{self.cause}. {self.remedy}."


class GridlaneError(Exception):
    """Base of every error that gridlane raises on purpose."""


class InputError(GridlaneError):
    """Bad input, with every problem found. Exit status 2, HTTP 422."""

    def __init__(self, problems: Iterable[Problem], file: str = "") -> None:
        self.problems = [p if p.file else replace(p, file=file) for p in problems]
        super().__init__(self.problems)

    def __str__(self) -> str:
        lines = [str(problem) for problem in self.problems[:MESSAGE_PROBLEMS]]
        if len(self.problems) > MESSAGE_PROBLEMS:
            lines.append(f"... and {len(self.problems) - MESSAGE_PROBLEMS} more.")
        return "\n".join(lines)


class SolverError(GridlaneError):
    """A solver gave no usable answer. The text may hold private names: it stays with the owner."""


class SolverUnavailableError(SolverError):
    """The chosen solver is not installed or not licensed. The text holds nothing private."""


class ServiceError(GridlaneError):
    """A service could not be reached, refused a request or failed a run."""


class CancelledError(GridlaneError):
    """The run was cancelled while a solver worked on it."""
