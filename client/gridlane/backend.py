"""Where runs are solved: by the three services, or in this process."""

from collections.abc import Callable
from typing import Protocol

from gridlane.inputs import Pair
from gridlane.result import Result
from gridlane_coordinator.admm import RoundRecord
from gridlane_shared.wire import RunOptions

OnRound = Callable[[RoundRecord], None]


class Job(Protocol):
    """A submitted run."""

    def result(self, on_round: OnRound) -> Result:
        """Wait for the run's end. Raises RunFailedError or SolverError if it gives no result."""
        ...

    def limits_held(self) -> bool | None:
        """The DSO's verdict on the finished run, or None if it gave none."""
        ...

    def cancel(self) -> None:
        """Stop the run if it is still going. Never raises."""
        ...


class Backend(Protocol):
    def submit(self, pair: Pair, options: RunOptions, verdict: bool = False) -> Job:
        """With `verdict`, the DSO is asked whether its limits held."""
        ...
