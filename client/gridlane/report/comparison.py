"""Runs side by side, as in Tables 2, 3, 5 and 7."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gridlane.report import words
from gridlane.report.measures import Change, Measure, changes, measures, social_costs_comparable
from gridlane.report.run import Run
from gridlane_shared.results import Table

CSV_SIGNATURE = "run,status,case,formulation,"
GROUPS = {
    "Traffic": (
        "trips",
        "shifted_trips",
        "trip_time_min",
        "vehicle_hours",
        "flow_per_capacity",
        "time_per_free_flow",
        "longest_wait_min",
    ),
    "Load": (
        *(f"{end}_{part}_mw" for end in ("peak", "valley") for part in ("load", "regular", "charging")),
        "peak_valley_mw",
        "charging_mwh",
    ),
    "Feeder": (
        *("violations", "lowest_voltage_pu", "highest_voltage_pu", "line_loading_percent"),
        *("losses_mwh", "renewable_mwh", "curtailed_mwh", "renewable_hours_percent"),
    ),
}


@dataclass(frozen=True)
class Row:
    key: str
    name: str
    cells: list[Measure | None]
    changes: list[Change | None]  # of each run against the first


def rows(runs: Sequence[Run]) -> dict[str, list[Row]]:
    """Group -> the measures that at least one run has."""
    measured = [measures(run) for run in runs]
    changed = [{}, *(changes(run, runs[0]) for run in runs[1:])]
    costs = dict.fromkeys([*words.COSTS, *(key for run in runs for key in run.source.costs)])
    groups: dict[str, list[Row]] = {}
    for group, keys in {"Costs": tuple(costs), **GROUPS}.items():
        for key in keys:
            cells = [own.get(key) for own in measured]
            if known := [cell for cell in cells if cell]:
                units = " or ".join(dict.fromkeys(cell.unit for cell in known))
                name = f"{known[0].name} ({units})" if units else known[0].name
                groups.setdefault(group, []).append(Row(key, name, cells, [own.get(key) for own in changed]))
    return groups


def table(runs: Sequence[Run]) -> Table:
    """One row a run, unrounded."""
    columns: dict[str, list[Any]] = {
        "run": [run.label for run in runs],
        "status": [run.status for run in runs],
        "case": [run.source.options.case if run.coupled else None for run in runs],
        "formulation": [run.source.options.formulation if run.coupled else None for run in runs],
        "rounds": [run.coupled.rounds if run.coupled else None for run in runs],
        "failed_checks": [" ".join(run.failed_checks) for run in runs],
        "currency": [run.source.currency for run in runs],
    }
    for row in (row for group in rows(runs).values() for row in group):
        values = [
            cell and (cell.value if isinstance(cell.value, int) else float(cell.value)) for cell in row.cells
        ]
        columns[row.key] = values
        if any(cell and cell.where for cell in row.cells):
            columns[f"{row.key}_where"] = [cell and cell.where for cell in row.cells]
    return columns | {"format_version": [1] * len(runs)}


def warnings(runs: Sequence[Run]) -> list[str]:
    """Why these columns may not be like for like."""
    differences: dict[str, set[Any]] = {
        "The runs have different periods, so their totals cover different times.": {
            (tuple(run.periods), run.source.period_hours) for run in runs
        },
        "The runs use different currencies, which are not converted.": {
            run.currency for run in runs if run.halves
        },
        "The runs are of cases with different names.": {run.name for run in runs if run.halves},
        "The runs have different EV shares.": {run.source.options.ev_share for run in runs},
    }
    found = [text for text, values in differences.items() if len(values) > 1]
    if not social_costs_comparable(list(runs)):
        found.append("Case 6 puts no value on the energy taken: its social cost is not comparable.")
    return found
