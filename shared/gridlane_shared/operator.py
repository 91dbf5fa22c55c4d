"""What the ADMM loop and the HTTP plumbing need of an operator."""

from collections.abc import Callable
from typing import Protocol

from gridlane_shared.results import OperatorResult
from gridlane_shared.wire import RoundReply, RoundRequest

Pulse = Callable[[], None]
"""A solver calls this between its steps. It raises CancelledError once the run is cancelled."""


def never_cancelled() -> None:
    """The pulse of a run that nobody can cancel."""


class Operator(Protocol):
    """One party to a run, over HTTP or in process."""

    def solve_round(self, number: int, request: RoundRequest) -> RoundReply: ...


class Solver(Operator, Protocol):
    """An operator's solver state for one run, built as `Solver(case, options, pulse)`. Not thread-safe."""

    def result(self) -> OperatorResult:
        """The checked result of the last round solved."""
        ...
