"""The routes that the page lets a reader browse: Tables 4, 8 and 9 and Figure 9."""

from collections import defaultdict
from typing import Any

from gridlane.report.charts import cells
from gridlane.report.run import Run

MOST_PAIRS = 200
MOST_STEPS = 60_000  # roads over all routes kept: about 2 MB of page


def route_browser(run: Run) -> dict[str, Any] | None:
    """The pairs that charge the most, then the busiest, each with all its rows in the result."""
    table = run.table("routes")
    rows_of: dict[tuple[str, str], list[int]] = defaultdict(list)
    for row, pair in enumerate(zip(table.get("from", []), table.get("to", []), strict=True)):
        if table["roads"][row]:
            rows_of[pair].append(row)
    if not rows_of:
        return None

    def rank(rows: list[int]) -> tuple[float, float]:
        energy_kwh = sum(table["trips"][row] * sum(table["energy_kwh"][row]) for row in rows)
        return energy_kwh, sum(table["trips"][row] for row in rows)

    slot = {period: index for index, period in enumerate(run.periods)}
    pairs: list[dict[str, Any]] = []
    steps = 0
    for pair in sorted(rows_of, key=lambda pair: rank(rows_of[pair]), reverse=True)[:MOST_PAIRS]:
        rows = sorted(rows_of[pair], key=lambda row: (table["class"][row] == "GV", -table["trips"][row]))
        steps += sum(len(table["roads"][row]) + 5 for row in rows)
        if pairs and steps > MOST_STEPS:
            break
        routes = [
            {name: table[name][row] for name in ("class", "roads", "nodes")}
            | {
                name: cells(table[name][row])
                for name in ("trips", "time_min", "cost", "payment", "energy_kwh", "soc")
            }
            | {"period": slot[table["period"][row]]}
            for row in rows
        ]
        pairs.append({"from": pair[0], "to": pair[1], "routes": routes})
    return {
        "pairs": pairs,
        "all_pairs": len(rows_of),
        "cut": len(table["trips"]) >= run.source.options.max_table_rows,
        "chargers": list(run.attribute("chargers", "node")),
    }
