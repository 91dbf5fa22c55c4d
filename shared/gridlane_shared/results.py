"""An operator's checked result. It goes to the owner, never to the coordinator."""

from typing import TYPE_CHECKING, Any, Literal, Protocol

from pydantic import BaseModel, ConfigDict

from gridlane_shared.errors import InputError, Problem
from gridlane_shared.wire import RunOptions

if TYPE_CHECKING:
    import pandas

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

    @property
    def table_names(self) -> list[str]:
        return list(overview(self) | self.tables)

    def table(self, name: str) -> "pandas.DataFrame":
        """One of `table_names`."""
        return frame(overview(self) | self.tables, name)

    def __repr__(self) -> str:
        failed = ", ".join(name for name, check in self.checks.items() if not check.passed) or "none"
        costs = ", ".join(f"{name}={value:,.2f}" for name, value in self.costs.items())
        return f"<{self.side.upper()} result of {self.name!r}; failed checks: {failed}; {costs}>"

    __str__ = __repr__


class Findings(Protocol):
    """What one operator's result and a coupled one have in common."""

    periods: list[str]
    costs: dict[str, float]
    per_period: dict[str, list[float]]
    checks: dict[str, Check]
    violations: list[Violation]


def overview(result: Findings) -> dict[str, Table]:
    checks = [{"check": name, **check.model_dump()} for name, check in result.checks.items()]
    return {
        "costs": {"cost": list(result.costs), "value": list(result.costs.values())},
        "per_period": {"period": result.periods, **result.per_period},
        "checks": columns(checks, ["check", *Check.model_fields]),
        "violations": columns([v.model_dump() for v in result.violations], list(Violation.model_fields)),
    }


def columns(rows: list[dict[str, Any]], names: list[str]) -> Table:
    return {name: [row[name] for row in rows] for name in names}


def frame(tables: dict[str, Table], name: str) -> "pandas.DataFrame":
    import pandas

    if name not in tables:
        cause, remedy = f"this result has no table {name!r}", f"Choose one of {', '.join(tables)}"
        raise InputError([Problem("unknown_table", "table", cause, remedy)])
    return pandas.DataFrame(tables[name])
