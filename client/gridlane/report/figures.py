"""The report's charts. Docstrings give the paper's figure numbers. The last of `runs` is the subject."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gridlane.report import charts, words
from gridlane.report.charts import BLUE, GREEN, GREY, INK, ORANGE, PINK, SKY, Figure, Trace, bars, limit, line
from gridlane.report.measures import congestion_measures, station_loads, station_prices
from gridlane.report.run import Grid, Run, records
from gridlane_shared.wire import Floats

Runs = Sequence[Run]


def overview(runs: Runs) -> dict[str, Figure]:
    """Figures 5, 7, 10, 11 and 13 with a line for each run."""
    price = f"{runs[-1].currency}/MWh"
    plots: list[tuple[str, str, tuple[str, str], Callable[[Run], Floats | None]]] = [
        ("trips", "Trips by departure period", ("Departures", "trips"), lambda run: run.series("trips")),
        ("trip_time", "Mean trip time", ("Time", "min"), _trip_time),
        ("charging", "Charging load", ("Load", "MW"), _charging),
        ("mean_price", "Mean charging price", ("Price", price), _mean_price),
        ("total_load", "Total load", ("Load", "MW"), lambda run: run.series("total_load_mw")),
        (
            "lowest_voltage",
            "Lowest voltage",
            ("Voltage", "p.u."),
            lambda run: run.series("lowest_voltage_pu"),
        ),
    ]
    captions = {"mean_price": "Weighted by each station's load.", "total_load": "Regular plus charging load."}
    figures = {}
    for key, title, y, values in plots:
        if traces := _lines(runs, values):
            mode = "normal" if key == "lowest_voltage" else "tozero"
            figures[key] = _timeline(runs[-1], key, title, captions.get(key, ""), y, traces, rangemode=mode)
    return figures if len(runs[-1].periods) > 1 else {}


def traffic(runs: Runs) -> Iterator[Figure]:
    """Figures 5, 6, 10 and 16."""
    run, common = runs[-1], overview(runs)
    if "trips" in common:
        trips, planned = common["trips"], run.series("planned_trips")
        if planned is not None and not np.allclose(planned, run.source.per_period["trips"]):
            wished = bars("As planned", planned, "#d9e0e6")
            traces = [wished, *_lines(runs, lambda run: run.series("trips"))]
            title, caption = (
                "Trips before and after shifting",
                "Bars: when drivers would leave if none shifted.",
            )
            trips = _timeline(run, "trips", title, caption, ("Departures", "trips"), traces)
        yield trips
    if "trip_time" in common:
        yield common["trip_time"]
    unit, measure = congestion_measures(run)[0]
    yield from _heatmaps(runs, "roads", "Most congested roads", "Road", unit, measure, full=1)
    yield from _shifts(run)


def charging(runs: Runs) -> Iterator[Figure]:
    """Figures 7 and 13, and plug-in stations."""
    run, price = runs[-1], f"{runs[-1].currency}/MWh"
    loads, timed = station_loads(run), len(run.periods) > 1
    if timed and (traces := _lines(runs, _charging)):
        caption = ""
        if available := run.grid("renewables", "available_mw"):
            area = {"mode": "lines", "fill": "tozeroy", "fillcolor": "rgba(230,159,0,0.15)"}
            traces.insert(0, line("Solar and wind available", available.total(), ORANGE, **area))
            caption = "Beside the solar and wind power that the feeder could use."
        yield _timeline(run, "charging", "Charging load", caption, ("Load", "MW"), traces, rangemode="tozero")
    prices, title, caption = station_prices(run), "Charging prices", "What drivers pay at each station."
    if not prices:
        prices, title = run.grid("station_supply", "nodal_price_per_mwh"), "Nodal prices at the stations"
        caption = "The cost of one more MWh at each station's bus."
    if prices and timed:
        yield _timeline(run, "prices", title, caption, ("Price", price), charts.spread(prices))
    if loads and loads.values.any():
        yield from _heatmaps(runs, "stations", "Station loads", "Station", "MW", station_loads)
    if prices and (len(prices.ids) > len(charts.COLOURS) or not timed):
        shown = prices.take(prices.largest(charts.HEAT_ROWS))
        caption = _selection(len(shown.ids), len(prices.ids), "station")
        x = ("Period", run.periods)
        yield charts.heatmap("station_prices", f"{title}, one by one", caption, x, ("Station", shown), price)

    def use(run: Run) -> Grid:
        return run.grid("chargers", "stops_veh_per_h").over(run.grid("chargers", "capacity_veh_per_h"))

    yield from _heatmaps(
        runs, "charger_use", "Use of plug-in chargers", "Charger", "Stops / capacity", use, full=1
    )
    if timed and (waits := run.grid("chargers", "wait_min")):
        title, caption = "Wait at plug-in chargers", "Time at the plug comes on top."
        yield _timeline(
            run, "waits", title, caption, ("Wait", "min"), charts.spread(waits), rangemode="tozero"
        )


def feeder(runs: Runs) -> Iterator[Figure]:
    """Figures 8, 11, 12 and 17, and solar, wind and storage."""
    run = runs[-1]
    yield from _voltages(runs)
    if len(run.periods) > 1 and run.half("dso"):
        for figures in (_load, _tariffs):
            yield from figures(runs)
        for figures_of_run in (_supply, _renewables, _storage):
            yield from figures_of_run(run)
    yield from _heatmaps(
        runs,
        "lines",
        "Most loaded lines",
        "Line",
        "% of rating",
        lambda run: run.grid("lines", "loading_percent"),
        full=100,
    )


def rounds(run: Run) -> Iterator[Figure]:
    """Figures 18 and 19."""
    history = run.coupled.history if run.coupled and run.source.options.coordinated else []
    if not history:
        return
    x = ("Round", [str(record.round) for record in history])

    def column(name: str) -> list[float]:
        return [getattr(record, name) for record in history]

    log = {"type": "log", "exponentformat": "power", "dtick": 1}
    residuals = [
        line("Primal", column("primal_residual_mw"), BLUE),
        line("Dual", column("dual_residual_mw"), ORANGE, "dash"),
        limit("Tolerance", column("tolerance_mw")),
    ]
    caption = (
        "Primal: how far apart the operators' loads are. Dual: how far the grid's plan moved in the round."
    )
    yield charts.chart("residuals", "Residuals", caption, x, ("Residual", "MW"), residuals, **log)
    times = [
        bars("Road operator", column("tso_seconds"), BLUE),
        bars("Grid operator", column("dso_seconds"), ORANGE),
    ]
    caption = "As the coordinator measured it, transfer included."
    yield charts.chart("round_times", "Time per round", caption, x, ("Time", "s"), times)


def _timeline(
    run: Run, key: str, title: str, caption: str, y: tuple[str, str], traces: list[Trace], **y_axis: Any
) -> Figure:
    return charts.chart(key, title, caption, ("Period", run.periods), y, traces, **y_axis)


def _style(runs: Runs, index: int) -> tuple[str, str]:
    """Colour and dash. Of two runs, the first is the reference and stays in the background."""
    if len(runs) == 2:
        return [(GREY, "dash"), (BLUE, "solid")][index]
    return charts.COLOURS[index % len(charts.COLOURS)], charts.DASHES[index % len(charts.DASHES)]


def _lines(runs: Runs, values: Callable[[Run], Floats | None]) -> list[Trace]:
    found = [(index, run, values(run)) for index, run in enumerate(runs)]
    return [line(run.label, y, *_style(runs, index)) for index, run, y in found if y is not None]


def _trip_time(run: Run) -> Floats | None:
    trips, hours = run.series("trips"), run.series("vehicle_hours")
    return None if trips is None or hours is None else 60 * hours / np.where(trips > 0, trips, np.nan)


def _charging(run: Run) -> Floats | None:
    loads = station_loads(run)
    return loads.total() if loads else None


def _mean_price(run: Run) -> Floats | None:
    if not (prices := station_prices(run)):
        return None
    loads = station_loads(run).take(prices.ids)
    return np.nansum(prices.values * loads.values, axis=0) / np.where(
        loads.total() > 0, loads.total(), np.nan
    )


def _selection(shown: int, total: int, noun: str, scope: str = "") -> str:
    return f"The {shown} of {words.count(total, noun)} with the highest peak{scope}." if shown < total else ""


def _heatmaps(
    runs: Runs, key: str, title: str, noun: str, unit: str, measure: Callable[[Run], Grid], full: float = 0
) -> Iterator[Figure]:
    """One a run, with the same rows and one scale. It reaches at least `full`, so that half full looks so."""
    if not (own := measure(runs[-1])):
        return
    grids = [(run, grid) for run in runs if (grid := measure(run).take(own.ids))]
    ids = Grid(own.ids, np.hstack([grid.values for _, grid in grids])).largest(charts.HEAT_ROWS)
    span = (0.0, max(full, *(float(grid.peaks().max()) for _, grid in grids)) or 1.0)
    caption = _selection(len(ids), len(own.ids), noun.lower(), " in either run" * (len(grids) > 1))
    for index, (run, grid) in enumerate(grids):
        name = f"{title}: {run.label}" if len(grids) > 1 else title
        x, rows = ("Period", run.periods), (noun, grid.take(ids))
        figure = charts.heatmap(f"{key}_{index}", name, caption, x, rows, unit, span)
        yield replace(figure, starts_row=len(grids) > 1 and index == 0)


def _shifts(run: Run) -> Iterator[Figure]:
    slot = {period: index for index, period in enumerate(run.periods)}
    earlier, later = np.zeros(len(slot)), np.zeros(len(slot))
    for row in records(run.table("shifts")):
        origin, target = slot[row["from_period"]], slot[row["to_period"]]
        if target != origin:
            (earlier if target < origin else later)[origin] += row["trips"]
    if earlier.any() or later.any():
        traces = [bars("Leave earlier", earlier, BLUE), bars("Leave later", later, ORANGE)]
        caption = "By the period in which they were planned."
        yield _timeline(run, "shifts", "Trips that shift", caption, ("Departures", "trips"), traces)


def _voltages(runs: Runs) -> Iterator[Figure]:
    run, y = runs[-1], ("Voltage", "p.u.")
    if not (own := run.grid("buses", "voltage_pu")):
        return
    grids = {
        k: grid for k, other in enumerate(runs) if (grid := other.grid("buses", "voltage_pu").take(own.ids))
    }
    lower, upper = run.grid("buses", "v_min_pu").values, run.grid("buses", "v_max_pu").values
    low = min(float(np.nanmin(grid.values)) for grid in grids.values())
    high = max(float(np.nanmax(grid.values)) for grid in grids.values())
    pinned = np.isclose(lower, upper)  # a substation's bus may have both limits at its set point
    limits = {"Lower limit": lower, "Upper limit": upper}
    limits = {name: np.where(pinned, np.nan, values) for name, values in limits.items()}
    # A limit far from every voltage would squash the rest.
    reach = max(2 * (high - low), 0.06)
    limits = {n: v for n, v in limits.items() if ((v > low - reach) & (v < high + reach)).any()}
    near = np.concatenate(
        [[low, high], *(v[(v > low - reach) & (v < high + reach)] for v in limits.values())]
    )
    margin = 0.05 * np.ptp(near) + 1e-3
    span = [float(near.min() - margin), float(near.max() + margin)]

    traces = []
    for k, grid in grids.items():
        marker = {"size": 7 if len(own.ids) <= 60 else 4, "color": _style(runs, k)[0]}
        marker["symbol"] = "circle" if runs[k] is run else "diamond-open"
        by_period = charts.cells(grid.values.T)
        traces.append(line(runs[k].label, [], INK, mode="markers", marker=marker, y_by_period=by_period))
    for name, values in limits.items():
        varies = not np.allclose(values, values[:, :1], equal_nan=True)
        traces.append(
            limit(name, values[:, 0], **({"y_by_period": charts.cells(values.T)} if varies else {}))
        )
    figure = charts.chart("voltages", "Voltage at each bus", "", ("Bus", own.ids), y, traces, range=span)
    yield replace(figure, wide=len(own.ids) > 10, layout=figure.layout | {"meta": "names"})

    if len(run.periods) > 1:
        traces = [line(runs[k].label, np.nanmin(g.values, 0), *_style(runs, k)) for k, g in grids.items()]
        for k, grid in grids.items():
            traces.append(line(f"{runs[k].label}, highest", np.nanmax(grid.values, 0), *_style(runs, k)))
            traces[-1] |= {"showlegend": False}
        for name, values in limits.items():
            if len(levels := np.unique(values[np.isfinite(values)])) == 1:
                traces.append(limit(name, np.repeat(levels, len(run.periods))))
        caption = "Over all buses. A limit is drawn here only where every bus has the same one."
        yield _timeline(run, "voltage_range", "Lowest and highest voltage", caption, y, traces, range=span)


def _load(runs: Runs) -> Iterator[Figure]:
    run = runs[-1]
    parts = [("Regular", "regular_mw", "#b7c4cf"), ("Charging", "charging_mw", SKY)]
    traces = [bars(name, y, colour) for name, key, colour in parts if (y := run.series(key)) is not None]
    traces += _lines(runs, lambda run: run.series("total_load_mw"))
    caption = "Bars: this run's two parts. Lines: totals."
    yield _timeline(run, "total_load", "Total load", caption, ("Load", "MW"), traces)


def _tariffs(runs: Runs) -> Iterator[Figure]:
    run = runs[-1]
    if not (table := run.table("tariffs")) or not run.source.options.load_responds:
        return
    for key, title, y, column in (
        ("tariffs", "Tariff for regular load", ("Tariff", f"{run.currency}/MWh"), "tariff_per_mwh"),
        ("demand_response", "Regular load and its response", ("Load", "MW"), "regular_mw"),
    ):
        traces = [
            line("Initial", table[f"initial_{column}"], GREY, "dash"),
            line(run.label, table[column], BLUE),
        ]
        yield _timeline(run, key, title, "", y, traces, rangemode="tozero")


def _supply(run: Run) -> Iterator[Figure]:
    sources = [
        ("Substations", "substations", "p_mw", 1, "#b7c4cf"),
        ("Generators", "generators", "p_mw", 1, BLUE),
        ("Solar and wind", "renewables", "p_mw", 1, ORANGE),
        ("Storage out", "storage", "discharge_mw", 1, GREEN),
        ("Storage in", "storage", "charge_mw", -1, PINK),
    ]
    traces = [
        bars(name, sign * grid.total(), colour)
        for name, table, column, sign, colour in sources
        if (grid := run.grid(table, column))
    ]
    caption = "Below zero: power sent upstream or into storage."
    yield _timeline(run, "supply", "Where the power comes from", caption, ("Power", "MW"), traces)
    up, down = (run.grid("generators", f"reserve_{way}_mw").total() for way in ("up", "down"))
    if max(up.max(), down.max()) > 1e-6:
        traces = [bars("Up", up, BLUE), bars("Down", -down, ORANGE)]
        yield _timeline(
            run, "reserves", "Generator reserves", "Room to raise or lower output.", ("Reserve", "MW"), traces
        )


def _renewables(run: Run) -> Iterator[Figure]:
    if used := run.grid("renewables", "p_mw"):
        curtailed = run.grid("renewables", "curtailed_mw")
        traces = [bars("Used", used.total(), ORANGE), bars("Curtailed", curtailed.total(), INK)]
        caption = "Together they make up what was available."
        yield _timeline(run, "renewables", "Solar and wind", caption, ("Power", "MW"), traces)


def _storage(run: Run) -> Iterator[Figure]:
    if level := run.grid("storage", "level_mwh"):
        traces = charts.spread(level)
        caption, y = "At the end of each period.", ("Energy", "MWh")
        yield _timeline(run, "storage", "Energy in storage", caption, y, traces, rangemode="tozero")
