"""An operator's checked result. It goes to the owner, never to the coordinator."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from gridlane_shared.wire import RunOptions

Table = dict[str, list[Any]]
"""Column name -> cells. A cell is text, a finite number, a bool, None, or a list of those."""


class Record(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Check(Record):
    """One proof, computed from the solution apart from the solver."""

    value: float
    limit: float
    unit: str = ""
    passed: bool
    note: str = ""

    @classmethod
    def at_most(cls, value: float, limit: float, unit: str = "", note: str = "") -> "Check":
        return cls(value=value, limit=limit, unit=unit, passed=bool(value <= limit), note=note)


class Violation(Record):
    """A soft limit that the solution breaks."""

    kind: str
    element: str
    period: str
    value: float
    limit: float
    unit: str


class OperatorResult(Record):
    format_version: Literal[1] = 1
    side: Literal["tso", "dso"]
    name: str
    currency: str
    crs: str | None = None
    periods: list[str]
    period_hours: float
    options: RunOptions
    costs: dict[str, float]
    per_period: dict[str, list[float]]
    checks: dict[str, Check]
    violations: list[Violation] = []
    notes: list[str] = []
    tables: dict[str, Table]
