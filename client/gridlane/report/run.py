"""One view of a coupled result or of one operator's, and its long tables as element × period arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridlane.result import Result
from gridlane_shared.results import OperatorResult, Table
from gridlane_shared.wire import Floats

CASES = {
    1: "uncoordinated",
    2: "uncoordinated, departures shift",
    3: "coordinated",
    4: "coordinated, departures shift",
    5: "coordinated, departures shift, regular load responds",
    6: "as Case 5, with no battery model",
}


@dataclass(frozen=True)
class Grid:
    """One column of a table as [element, period]. NaN stands for a missing or empty cell."""

    ids: list[str]
    values: Floats

    def __bool__(self) -> bool:
        return bool(np.isfinite(self.values).any())

    def take(self, ids: Sequence[str]) -> "Grid":
        row = {name: index for index, name in enumerate(self.ids)}
        padded = np.vstack([self.values, np.full(self.values.shape[1], np.nan)])
        return Grid(list(ids), padded[[row.get(name, -1) for name in ids]])

    def over(self, other: "Grid", scale: float = 1) -> "Grid":
        """The ratio, which is missing where `other` is zero."""
        return Grid(self.ids, scale * self.values / np.where(other.values > 0, other.values, np.nan))

    def peaks(self) -> Floats:
        return np.where(np.isnan(self.values), -np.inf, self.values).max(axis=1)

    def largest(self, count: int) -> list[str]:
        """The ids with the highest peaks, highest first."""
        peaks = self.peaks()
        return [self.ids[row] for row in np.argsort(-peaks, kind="stable")[:count] if peaks[row] > -np.inf]

    def total(self) -> Floats:
        return np.nansum(self.values, axis=0)


@dataclass(frozen=True)
class Run:
    source: Result | OperatorResult
    label: str
    _grids: dict[tuple[str, str], Grid] = field(default_factory=dict, repr=False)

    @property
    def coupled(self) -> Result | None:
        return self.source if isinstance(self.source, Result) else None

    @property
    def halves(self) -> list[OperatorResult]:
        return self.source.halves if isinstance(self.source, Result) else [self.source]

    @property
    def periods(self) -> list[str]:
        return self.source.periods

    @property
    def name(self) -> str:
        return " + ".join(dict.fromkeys(half.name for half in self.halves))

    @property
    def currency(self) -> str:
        return self.source.currency or "currency"

    @property
    def failed_checks(self) -> list[str]:
        return [name for name, check in self.source.checks.items() if not check.passed]

    @property
    def status(self) -> str:
        """A coupled run's own status; for one operator's result, what its checks say."""
        own = "not_converged" if "run_converged" in self.failed_checks else "solved"
        status = self.coupled.status if self.coupled else own
        return "inexact" if self.failed_checks and status in ("converged", "solved") else status

    @property
    def sound(self) -> bool:
        return self.status in ("converged", "solved")

    @property
    def recovered(self) -> bool:
        """Inexact only in that the dispatch, which the AC power flow accepts, may not be the cheapest."""
        return self.status == "inexact" and self.failed_checks == ["relaxation_gap"]

    @property
    def usable(self) -> bool:
        return self.sound or self.recovered

    def half(self, side: str) -> OperatorResult | None:
        return next((half for half in self.halves if half.side == side), None)

    def table(self, name: str) -> Table:
        if name == "stations" and self.coupled:
            return self.coupled.stations
        return next((half.tables[name] for half in self.halves if name in half.tables), {})

    def series(self, name: str) -> Floats | None:
        values = self.source.per_period.get(name)
        return np.array(values, dtype=float) if values else None

    def grid(self, table: str, column: str) -> Grid:
        if (table, column) not in self._grids:
            self._grids[table, column] = _pivot(self.table(table), KEYS[table], column, self.periods)
        return self._grids[table, column]

    def attribute(self, table: str, column: str) -> dict[str, Any]:
        """Element id -> a cell that is the same in every period."""
        rows = self.table(table)
        return dict(zip(rows[KEYS[table]], rows[column], strict=True)) if rows else {}


KEYS = {
    "nodes": "node",
    "roads": "road",
    "chargers": "charger",
    "station_loads": "station",
    "stations": "station",
    "station_supply": "station",
    "buses": "bus",
    "lines": "line",
    "substations": "bus",
    "generators": "generator",
    "renewables": "renewable",
    "storage": "storage",
}
"""Table -> the column that names its elements."""


def _pivot(table: Table, key: str, column: str, periods: list[str]) -> Grid:
    names = table.get(key, [])
    row = {name: index for index, name in enumerate(dict.fromkeys(names))}
    values = np.full((len(row), len(periods)), np.nan)
    if names:
        slot = {label: index for index, label in enumerate(periods)}
        cells = np.array(table[column], dtype=float)
        values[[row[name] for name in names], [slot[label] for label in table["period"]]] = cells
    return Grid(list(row), values)


def records(table: Table) -> list[dict[str, Any]]:
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
