"""The reference answers of the paper's two systems, and how closely they must be met."""

import json
from importlib.resources import files

from pytest import approx

COST_TOLERANCES = {
    "delay": {"rel": 5e-4},
    "social": {"rel": 5e-4},
    "charging": {"rel": 5e-3},
    "utility": {"rel": 5e-3},
    "supply": {"rel": 5e-3},
    "peak_valley": {"rel": 0.02, "abs": 5},
    "voltage_penalty": {"rel": 0.02, "abs": 5},
}
SERIES_TOLERANCES = {
    "trips": {"rel": 5e-3},
    "charging_mw": {"rel": 0.015},
    "regular_mw": {"rel": 0.015},
    "lowest_voltage_pu": {"abs": 0.002},
}
ROWS = {
    (name, row["case"], row["formulation"]): row
    for name in ("system1", "system2")
    for row in json.loads((files("gridlane.examples") / name / "expected.json").read_text())
}


def assert_right(summary, name):
    """`summary` is what `solve --json` prints for the example `name`."""
    row = ROWS[name, summary["options"]["case"], summary["options"]["formulation"]]
    assert summary["status"] == "converged", summary["checks"]
    for cost, value in row["costs"].items():
        assert summary["costs"][cost] == approx(value, **COST_TOLERANCES[cost]), cost
    for series, values in row.get("per_period", {}).items():
        assert summary["per_period"][series] == approx(values, **SERIES_TOLERANCES[series]), series
