"""What the page needs to draw the road map and the feeder diagram."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridlane.report import charts, layout
from gridlane.report.geojson import is_longitude_latitude
from gridlane.report.measures import Source, congestion_measures, slowdown
from gridlane.report.run import Grid, Run
from gridlane_shared.results import OperatorResult


def road_map(runs: Sequence[Run]) -> dict[str, Any] | None:
    half = runs[-1].half("tso")
    if half is None or not runs[-1].grid("roads", "flow_veh_per_h"):
        return None
    runs = [run for run in runs if run.half("tso")]
    run = runs[-1]
    tails, heads = run.attribute("roads", "from"), run.attribute("roads", "to")
    nodes = list(dict.fromkeys([*run.attribute("nodes", "node"), *tails.values(), *heads.values()]))
    index = {node: k for k, node in enumerate(nodes)}
    edges = [(index[tails[road]], index[heads[road]]) for road in tails]
    points = _coordinates(run, half, "nodes", nodes, edges)
    shape = "schematic" if points is None else "map"

    def layer(name: str, unit: str, source: Source | str, **more: Any) -> dict[str, Any] | None:
        grids = [run.grid("roads", source) if isinstance(source, str) else source(run) for run in runs]
        return _layer(name, unit, "links", [grid.take(list(tails)) for grid in grids], **more)

    ratios = [
        layer(name, "", source, floor=float(source is slowdown), least_top=1.0 + 0.2 * (source is slowdown))
        for name, source in congestion_measures(run)
    ]
    layers = [
        *ratios,
        layer("Flow", "veh/h", "flow_veh_per_h", floor=0.0, sets_width=True),
        layer("EV flow", "veh/h", "ev_flow_veh_per_h", floor=0.0),
        layer("Travel time", "min", "time_min", floor=0.0),
        layer("Lane charging", "MW", "charging_mw", floor=0.0),
    ]
    chargers = run.attribute("chargers", "node")
    return {
        "nouns": {"nodes": "Node", "links": "Road"},
        "directed": True,
        "marks": [{"node": index[node], "kind": "Charger", "id": name} for name, node in chargers.items()],
        "stations": list(run.attribute("roads", "station").values()),
        **_drawing(runs, shape, nodes, layout.network(len(nodes), edges) if points is None else points),
        **_links(list(tails), edges, layers),
    }


def feeder_map(runs: Sequence[Run]) -> dict[str, Any] | None:
    half = runs[-1].half("dso")
    if half is None or not runs[-1].grid("buses", "voltage_pu"):
        return None
    runs = [run for run in runs if run.half("dso")]
    run = runs[-1]
    buses = run.grid("buses", "voltage_pu").ids
    index = {bus: k for k, bus in enumerate(buses)}
    tails, heads = run.attribute("lines", "from"), run.attribute("lines", "to")
    edges = [(index[tails[name]], index[heads[name]]) for name in tails]
    roots = [index[bus] for bus in run.attribute("substations", "bus")]
    points = _coordinates(run, half, "buses", buses, edges)

    def layer(name: str, unit: str, table: str, column: str, **more: Any) -> dict[str, Any] | None:
        on, ids = ("nodes", buses) if table == "buses" else ("links", list(tails))
        return _layer(name, unit, on, [run.grid(table, column).take(ids) for run in runs], **more)

    layers = [
        layer("Voltage", "p.u.", "buses", "voltage_pu", low_is_dark=True, tints_links=True),
        layer("Nodal price", f"{run.currency}/MWh", "buses", "price_per_mwh", own_top=True, tints_links=True),
        layer("Regular load", "MW", "buses", "regular_mw"),
        layer("Charging load", "MW", "buses", "charging_mw", floor=0.0),
        layer("Line loading", "% of rating", "lines", "loading_percent", floor=0.0, least_top=100.0),
        layer("Line flow", "MW", "lines", "p_mw", sets_width=True),
    ]
    equipment = {
        "Substation": "substations",
        "Station": "station_supply",
        "Generator": "generators",
        "Solar or wind": "renewables",
        "Storage": "storage",
    }
    marks = [
        {"node": index[bus], "kind": kind, "id": name}
        for kind, table in equipment.items()
        for name, bus in run.attribute(table, "bus").items()
    ]
    shape = "tree" if points is None else "map"
    return {
        "nouns": {"nodes": "Bus", "links": "Line"},
        "directed": False,
        "marks": marks,
        "broken": [_broken_voltages(run, index) for run in runs],
        **_drawing(runs, shape, buses, layout.tree(len(buses), edges, roots) if points is None else points),
        **_links(list(tails), edges, layers),
    }


def _coordinates(
    run: Run, half: OperatorResult, table: str, ids: list[str], edges: layout.Edges
) -> layout.Points | None:
    x, y = run.attribute(table, "x"), run.attribute(table, "y")
    points = layout.given([x.get(name) for name in ids], [y.get(name) for name in ids], edges)
    if points is not None and is_longitude_latitude(half.crs):
        return points.real * np.cos(np.radians(points.imag.mean())) + 1j * points.imag
    return points


def _drawing(runs: Sequence[Run], shape: str, nodes: list[str], points: layout.Points) -> dict[str, Any]:
    x, y = points.real - points.real.min(), points.imag.max() - points.imag
    scale = 1 if shape == "tree" else max(x.max(), y.max()) or 1
    return {
        "runs": [run.label for run in runs],
        "shape": shape,
        "nodes": {"id": nodes, "x": np.round(x / scale, 6).tolist(), "y": np.round(y / scale, 6).tolist()},
    }


def _links(ids: list[str], edges: layout.Edges, layers: list[dict[str, Any] | None]) -> dict[str, Any]:
    return {"links": {"id": ids, "ends": edges}, "layers": [layer for layer in layers if layer]}


def _layer(
    name: str,
    unit: str,
    on: str,
    grids: list[Grid],
    floor: float | None = None,
    least_top: float = -np.inf,
    own_top: bool = False,
    **flags: bool,
) -> dict[str, Any] | None:
    """One quantity as [run][element][period], with one colour scale for all runs and periods."""
    known = np.concatenate([grid.values[np.isfinite(grid.values)] for grid in grids])
    if not grids[-1] or not known.any():
        return None
    low, high = float(known.min()) if floor is None else floor, float(known.max())
    top = high
    if floor is not None and np.count_nonzero(known > floor) > 500:  # a few extremes must not pale the rest
        top = float(np.percentile(known[known > floor], 99))
    if own_top:  # nor must the penalties in the prices of a baseline that breaks its limits
        top = float(np.nanmax(grids[-1].values))
    top = max(top, least_top, low + 1e-3 * (abs(low) or 1))
    rows = [charts.cells(grid.values, 5 if unit == "p.u." else 4) for grid in grids]
    values = [[row[0] if len(set(row)) == 1 else row for row in run] for run in rows]
    return {
        "name": name,
        "unit": unit,
        "on": on,
        "span": [low, top],
        "capped": top < high,
        "values": values,
        **flags,
    }


def _broken_voltages(run: Run, index: dict[str, int]) -> list[list[int]]:
    """For each period, the buses at which the result names a voltage violation."""
    buses: dict[str, list[int]] = {period: [] for period in run.periods}
    for violation in run.source.violations:
        if "voltage" in violation.kind and violation.element in index and violation.period in buses:
            buses[violation.period].append(index[violation.element])
    return list(buses.values())
