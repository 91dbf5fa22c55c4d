"""What the coordinator's users send and read."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from gridlane_coordinator.admm import RoundRecord
from gridlane_shared.service.protocol import Ended, Id, Party
from gridlane_shared.wire import Interface, Message, RunOptions, Series


class Submission(Message):
    tso_case: Id
    dso_case: Id
    options: RunOptions = RunOptions()
    label: str = Field("", max_length=200, description="Your own name for the run. Operators never see it.")
    verdict: bool = Field(False, description="Ask the DSO at the end whether its limits held.")

    def case_of(self, party: Party) -> str:
        return self.tso_case if party == "tso" else self.dso_case


class RunError(BaseModel):
    code: str
    party: Party | Literal["coordinator"]
    detail: str


class RunSummary(BaseModel):
    id: str
    status: Literal["queued", "running", Ended]
    tso_case: str
    dso_case: str
    options: RunOptions
    label: str
    verdict: bool
    rounds: int = 0
    solve_seconds: float = 0
    created_at: str
    finished_at: str | None = None
    error: RunError | None = None
    limits_held: bool | None = None


class Run(RunSummary):
    interface: Interface
    history: list[RoundRecord]
    tso_loads_mw: Series
    dso_loads_mw: Series
    prices_per_mwh: Series


class Crossing(BaseModel):
    """One message to or from an operator."""

    at: str
    party: Party
    direction: Literal["sent", "received"]
    method: str
    path: str
    status: int | None = None
    body: Any = Field(None, description="As text, cut short, where it is not JSON.")


class Pairing(Message):
    description: str = Field("", max_length=1000)
    tso_case: Id
    dso_case: Id


class Preset(Pairing):
    name: str
