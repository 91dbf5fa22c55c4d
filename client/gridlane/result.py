"""The result of a coupled run: both operators' halves, and what the coordinator saw."""

import json
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from pydantic import BaseModel, Field, PrivateAttr

from gridlane import folder as folders
from gridlane_coordinator.admm import RoundRecord
from gridlane_shared.errors import InputError, Problem
from gridlane_shared.results import Check, OperatorResult, Record, Table, Violation, columns, frame, overview
from gridlane_shared.wire import RunOptions

if TYPE_CHECKING:
    import pandas

Status = Literal["converged", "stalled", "out_of_rounds", "inexact", "cancelled", "failed"]


class Result(BaseModel):
    """A coupled run. `tso` or `dso` is None where the caller does not own that side."""

    model_config = Record.model_config

    format_version: Literal[1] = 1
    status: Status = Field(description="`inexact`: the operators agreed, but a check failed.")
    options: RunOptions
    run_id: str
    periods: list[str]
    period_hours: float
    rounds: int
    solve_seconds: float
    costs: dict[str, float] = {}
    per_period: dict[str, list[float]] = {}
    checks: dict[str, Check] = {}
    violations: list[Violation] = []
    notes: list[str] = []
    history: list[RoundRecord] = []
    stations: Table = {}
    tso: OperatorResult | None = None
    dso: OperatorResult | None = None

    _cases: dict[str, bytes] = PrivateAttr(default_factory=dict)  # "transport", "power" -> the case as JSON

    @property
    def halves(self) -> list[OperatorResult]:
        return [half for half in (self.tso, self.dso) if half is not None]

    @property
    def currency(self) -> str:
        return self.halves[0].currency if self.halves else ""

    @property
    def table_names(self) -> list[str]:
        return list(self._tables())

    def summary(self) -> dict[str, Any]:
        """All but the tables, as plain data: what `gridlane solve --json` prints."""
        return self.model_dump(mode="json", exclude={"tso", "dso", "history", "stations"})

    def table(self, name: str) -> "pandas.DataFrame":
        """One of `table_names`."""
        return frame(self._tables(), name)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write result.json, CSV tables and the input cases. Replaces an earlier result, nothing else."""
        folders.write(Path(folder), self, self._tables(), self._cases)

    @classmethod
    def load(cls, folder: str | PathLike[str]) -> "Result":
        """Open a saved result, from its folder or its result.json."""
        result = load_any(folder)
        if not isinstance(result, Result):
            cause = "it holds one operator's result alone, not a coupled run"
            remedy = "Give a folder written by `gridlane solve --out`"
            raise InputError([Problem("not_coupled", "", cause, remedy, str(folder))])
        return result

    def _tables(self) -> dict[str, Table]:
        rounds = columns([record.model_dump() for record in self.history], list(RoundRecord.model_fields))
        tables = {**overview(self), "rounds": rounds, "stations": self.stations}
        for half in self.halves:
            tables |= half.tables
        return tables

    def __repr__(self) -> str:
        costs = ", ".join(f"{name}={value:,.2f}" for name, value in self.costs.items())
        return f"<Result of Case {self.options.case}: {self.status} after {self.rounds} rounds; {costs}>"

    __str__ = __repr__


def attach_cases(result: Result, **cases: dict[str, Any] | None) -> None:
    """Have `result.save` keep these input cases beside the result."""
    result._cases = {side: json.dumps(case).encode() for side, case in cases.items() if case is not None}


def attached_case(result: Result, side: Literal["transport", "power"]) -> dict[str, Any] | None:
    from gridlane_shared.casefile import parse_case_bytes

    return parse_case_bytes(result._cases[side], folders.CASE_FILES[side]) if side in result._cases else None


def save_any(result: Result | OperatorResult, folder: str | PathLike[str]) -> None:
    """Save a coupled result, or that of one side alone, in the same layout."""
    if isinstance(result, Result):
        result.save(folder)
    else:
        folders.write(Path(folder), result, overview(result) | result.tables, {})


def load_any(source: str | PathLike[str]) -> Result | OperatorResult:
    """Open a coupled result, or that of one side alone, from its folder or its result.json."""
    from gridlane_shared.validation import parse

    path = folders.result_file(Path(source))
    data = folders.read(path)
    if "side" in data:
        return parse(OperatorResult, data, file=str(path))
    result = parse(Result, data, file=str(path))
    result._cases = folders.read_cases(path.parent) if path.name == folders.RESULT else {}
    return result
