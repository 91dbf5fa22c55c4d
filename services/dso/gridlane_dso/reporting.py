"""From a state of the feeder to the DSO's result."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridlane_dso.ledger import Ledger
from gridlane_shared.results import Check, OperatorResult, Table
from gridlane_shared.wire import Floats, RunOptions


def build_result(
    ledger: Ledger,
    options: RunOptions,
    price_per_mwh: Floats | None,
    checks: dict[str, Check],
    notes: list[str],
) -> OperatorResult:
    case, violations = ledger.feeder.case, ledger.violations()
    if any(violation.kind.startswith("unserved") for violation in violations):
        notes = [*notes, _unserved_note(ledger)]
    return OperatorResult(
        side="dso",
        **case.model_dump(include={"name", "currency", "crs", "periods", "period_hours"}),
        options=options,
        costs=ledger.costs,
        per_period={name: values.tolist() for name, values in _per_period(ledger).items()},
        checks=checks,
        violations=violations,
        notes=notes,
        tables=_network_tables(ledger, price_per_mwh) | _unit_tables(ledger),
    )


def name_periods(ledger: Ledger, chosen: Any) -> str:
    labels = [label for label, flag in zip(ledger.feeder.case.periods, chosen, strict=True) if flag]
    return f"period{'s' if len(labels) > 1 else ''} {', '.join(labels)}"


def _unserved_note(ledger: Ledger) -> str:
    gauges = ledger.gauges["unserved_p"], ledger.gauges["unserved_q"]
    periods = name_periods(ledger, (gauges[0].broken | gauges[1].broken).any(axis=0))
    return (
        f"The feeder cannot carry its load in {periods}: voltage collapses, or all but. Up to"
        f" {gauges[0].value.sum(axis=0).max():.4g} MW is left unserved; flows and voltages are for the rest."
    )


def _per_period(ledger: Ledger) -> dict[str, Floats]:
    feeder, dispatch = ledger.feeder, ledger.dispatch
    series = {
        "regular_mw": ledger.regular_mw.sum(axis=0),
        "initial_regular_mw": feeder.load_mw.sum(axis=0),
        "charging_mw": dispatch.station_mw.sum(axis=0),
        "total_load_mw": ledger.total_load_mw,
        "losses_mw": _losses_mw(ledger).sum(axis=0),
        "lowest_voltage_pu": ledger.voltage_pu.min(axis=0),
    }
    if feeder.case.renewables:
        series["renewable_mw"] = dispatch.renewable_mva.real.sum(axis=0)
        series["curtailed_mw"] = _curtailed_mw(ledger).sum(axis=0)
    if feeder.case.storage:
        series["storage_mw"] = (dispatch.discharge_mw - dispatch.charge_mw).sum(axis=0)
    return series


def _losses_mw(ledger: Ledger) -> Floats:
    return (ledger.line_mva[:, 0] - ledger.line_mva[:, 1]).real


def _curtailed_mw(ledger: Ledger) -> Floats:
    return np.maximum(ledger.feeder.available_mw - ledger.dispatch.renewable_mva.real, 0)


def _table(periods: list[str], keys: dict[str, Sequence[Any]], **columns: Any) -> Table:
    """One row an element and period. A column is an [element, period] array, or a list by element."""

    def cells(column: Any) -> list[Any]:
        if isinstance(column, np.ndarray):
            return column.ravel().tolist()
        return [value for value in column for _ in periods]

    count = len(next(iter(keys.values()))) if keys else 1
    named = {name: cells(column) for name, column in keys.items()}
    return named | {"period": periods * count} | {name: cells(column) for name, column in columns.items()}


def _names(kind: str, units: Sequence[Any]) -> dict[str, Sequence[Any]]:
    return {kind: [unit.id for unit in units], "bus": [unit.bus for unit in units]}


def _network_tables(ledger: Ledger, price_per_mwh: Floats | None) -> dict[str, Table]:
    feeder, case, dispatch = ledger.feeder, ledger.feeder.case, ledger.dispatch
    buses, lines, periods = case.buses, feeder.lines, case.periods
    prices = np.full(ledger.voltage_pu.shape, None) if price_per_mwh is None else price_per_mwh
    outward = np.array(
        [buses[bus].id == k.tail for bus, k in zip(feeder.ends.bus[:, 0], lines, strict=True)], bool
    )
    at_tail = np.where(outward[:, None], ledger.line_mva[:, 0], -ledger.line_mva[:, 1])
    loading = (100 * ledger.loading_mva / ledger.rating_mva).astype(object)
    loading[np.isinf(ledger.rating_mva[:, 0])] = None
    return {
        "buses": _table(
            periods,
            {"bus": [bus.id for bus in buses]},
            voltage_pu=ledger.voltage_pu,
            v_min_pu=[bus.v_min_pu for bus in buses],
            v_max_pu=[bus.v_max_pu for bus in buses],
            price_per_mwh=prices,
            regular_mw=ledger.regular_mw,
            charging_mw=feeder.at_buses(feeder.station_bus, dispatch.station_mw),
            x=[bus.x for bus in buses],
            y=[bus.y for bus in buses],
        ),
        "lines": _table(
            periods,
            {"line": [k.id for k in lines], "from": [k.tail for k in lines], "to": [k.head for k in lines]},
            p_mw=at_tail.real,
            q_mvar=at_tail.imag,
            loss_mw=_losses_mw(ledger),
            loading_percent=loading,
        ),
        "substations": _table(
            periods,
            {"bus": [substation.bus for substation in case.substations]},
            p_mw=ledger.supply_mva.real,
            q_mvar=ledger.supply_mva.imag,
        ),
        "station_supply": _table(
            periods,
            _names("station", feeder.stations),
            load_mw=dispatch.station_mw,
            nodal_price_per_mwh=prices[feeder.station_bus],
        ),
    }


def _unit_tables(ledger: Ledger) -> dict[str, Table]:
    feeder, case, dispatch = ledger.feeder, ledger.feeder.case, ledger.dispatch
    tables = {
        "generators": _table(
            case.periods,
            _names("generator", case.generators),
            p_mw=dispatch.generator_mva.real,
            q_mvar=dispatch.generator_mva.imag,
            reserve_up_mw=ledger.reserves_mw[0],
            reserve_down_mw=ledger.reserves_mw[1],
        )
    }
    if case.renewables:
        tables["renewables"] = _table(
            case.periods,
            _names("renewable", case.renewables),
            available_mw=feeder.available_mw,
            p_mw=dispatch.renewable_mva.real,
            curtailed_mw=_curtailed_mw(ledger),
        )
    if case.storage:
        stored_mw = dispatch.charge_mw * feeder.series(case.storage, "charge_efficiency")
        stored_mw -= dispatch.discharge_mw / feeder.series(case.storage, "discharge_efficiency")
        start_mwh = np.array([[unit.soc_start * unit.energy_mwh] for unit in case.storage])
        tables["storage"] = _table(
            case.periods,
            _names("storage", case.storage),
            charge_mw=dispatch.charge_mw,
            discharge_mw=dispatch.discharge_mw,
            level_mwh=start_mwh + case.period_hours * stored_mw.cumsum(axis=1),
        )
    if case.demand_response:
        initial = feeder.series([case.demand_response], "tariff_per_mwh")
        tables["tariffs"] = _table(
            case.periods,
            {},
            initial_tariff_per_mwh=initial,
            tariff_per_mwh=initial * (1 + dispatch.tariff_change),
            initial_regular_mw=feeder.load_mw.sum(axis=0),
            regular_mw=ledger.regular_mw.sum(axis=0),
        )
    return tables
