"""What makes an operator's service the TSO's or the DSO's."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from gridlane_shared.operator import Pulse, Solver
from gridlane_shared.schema import Case
from gridlane_shared.service.protocol import Party
from gridlane_shared.wire import RunOptions


@dataclass(frozen=True)
class Engine:
    """A side's mathematics. Its cases also have `interface()`."""

    parse_case: Callable[[Any], Any]
    solver: Callable[[Any, RunOptions, Pulse], Solver]
    warm_up: Callable[[], None] = lambda: None


@dataclass(frozen=True)
class Side:
    party: Party
    case_model: type[Case]
    load: Callable[[], Engine]  # the slow imports; called once, in the background
