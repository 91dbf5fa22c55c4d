"""One result from the coordinator's record and the halves that the caller owns."""

from dataclasses import dataclass
from typing import Any

from gridlane.result import Result, Status
from gridlane_coordinator.admm import RoundRecord
from gridlane_shared.results import Check, OperatorResult, Table
from gridlane_shared.wire import Interface, RunOptions, Series

TRANSFERS = ("charging",)  # drivers pay it and the grid receives it: no cost to society
ROUNDING_MW = 1e-9

ByStation = dict[tuple[str, str], Any]
"""(station, period) -> value."""


@dataclass(frozen=True)
class Agreement:
    """Where the rounds ended: all that the coordinator knows of a run."""

    run_id: str
    status: Status
    options: RunOptions
    interface: Interface
    history: list[RoundRecord]
    tso_loads_mw: Series
    dso_loads_mw: Series
    prices_per_mwh: Series


def merge(run: Agreement, tso: OperatorResult | None, dso: OperatorResult | None, seconds: float) -> Result:
    halves = [half for half in (tso, dso) if half is not None]
    stations = _stations(run, tso, dso)
    checks = {name: check for half in halves for name, check in half.checks.items()}
    if run.history:
        checks["load_mismatch"] = _load_mismatch(stations, run.history[-1].tolerance_mw)
    notes = list(dict.fromkeys(note for half in halves for note in half.notes))
    notes += [
        f"The {name}'s costs, checks and violations are with its owner, and not in this result."
        for name, half in (("TSO", tso), ("DSO", dso))
        if half is None
    ]
    sound = all(check.passed for check in checks.values())
    return Result(
        status="inexact" if run.status == "converged" and not sound else run.status,
        options=run.options,
        run_id=run.run_id,
        periods=run.interface.periods,
        period_hours=run.interface.period_hours,
        rounds=len(run.history),
        solve_seconds=seconds,
        costs=_costs(tso, dso),
        per_period={name: values for half in halves[::-1] for name, values in half.per_period.items()},
        checks=checks,
        violations=[violation for half in halves for violation in half.violations],
        notes=notes,
        history=run.history,
        stations=stations,
        tso=tso,
        dso=dso,
    )


def _stations(run: Agreement, tso: OperatorResult | None, dso: OperatorResult | None) -> Table:
    """Loads come from the operators' own results where they are at hand, so the mismatch checks those."""

    def seen(series: Series) -> ByStation:
        periods = run.interface.periods
        return {
            (s, p): value for s, values in series.items() for p, value in zip(periods, values, strict=True)
        }

    def owned(half: OperatorResult | None, name: str, column: str) -> ByStation:
        table = half.tables.get(name) if half else None
        if not table:
            return {}
        return dict(zip(zip(table["station"], table["period"], strict=True), table[column], strict=True))

    nodal_prices = owned(dso, "station_supply", "nodal_price_per_mwh")
    columns = {
        "tso_load_mw": seen(run.tso_loads_mw) | owned(tso, "station_loads", "load_mw"),
        "dso_load_mw": seen(run.dso_loads_mw) | owned(dso, "station_supply", "load_mw"),
        "price_per_mwh": seen(run.prices_per_mwh) if run.options.coordinated else nodal_prices,
    }
    keys = [(station, period) for station in run.interface.stations for period in run.interface.periods]
    return {
        "station": [station for station, _ in keys],
        "period": [period for _, period in keys],
        **{name: [values.get(key) for key in keys] for name, values in columns.items()},
    }


def _load_mismatch(stations: Table, tolerance_mw: float) -> Check:
    loads = zip(stations["tso_load_mw"], stations["dso_load_mw"], strict=True)
    worst = max((abs(drawn - planned) for drawn, planned in loads), default=0.0)
    return Check(value=worst, limit=tolerance_mw, unit="MW", passed=worst <= tolerance_mw + ROUNDING_MW)


def _costs(tso: OperatorResult | None, dso: OperatorResult | None) -> dict[str, float]:
    costs = (tso.costs if tso else {}) | (dso.costs if dso else {})
    if tso is None or dso is None:
        return costs
    borne = sum(value for name, value in costs.items() if name not in (*TRANSFERS, "utility"))
    return costs | {"social": borne - costs.get("utility", 0.0)}
