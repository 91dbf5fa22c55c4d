"""The figures that sum a run up, and how they differ between two runs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gridlane.report import words
from gridlane.report.run import Grid, Run

Source = Callable[[Run], Grid]
NOMINAL_CAPACITY = 10  # typical flow / capacity beyond which capacities are only a formula's constants
TIE = 5e-4  # relative: periods this close to the peak or valley share it, as in Table 5
NOISE = 1e-6  # share of the largest cost below which a cost is solver noise


@dataclass(frozen=True)
class Measure:
    key: str
    name: str
    value: float
    unit: str
    better: Literal["lower", "higher", None] = None
    where: str = ""

    @property
    def figure(self) -> str:
        return words.number(self.value, self.unit)

    @property
    def text(self) -> str:
        return words.amount(self.value, self.unit)


@dataclass(frozen=True)
class Change:
    before: Measure
    after: Measure

    @property
    def sign(self) -> int:
        """Zero where the two print alike."""
        return 0 if self.before.figure == self.after.figure else int(np.sign(self.difference))

    @property
    def difference(self) -> float:
        return self.after.value - self.before.value

    @property
    def size(self) -> str:
        """A percentage where one means something; else the difference."""
        if self.after.unit == "%":
            return f"{words.number(abs(self.difference), digits=3)} points"
        relative = self.before.value > 0 and self.after.value >= 0 and self.after.unit not in ("", "p.u.")
        if relative:
            return words.percent(abs(self.difference) / self.before.value)
        return words.amount(abs(self.difference), self.after.unit)

    @property
    def text(self) -> str:
        return f"{'+' if self.sign > 0 else '−'}{self.size}" if self.sign else "no change"

    @property
    def verdict(self) -> str:
        if not self.sign or self.after.better is None:
            return ""
        return "better" if (self.sign < 0) == (self.after.better == "lower") else "worse"


def measures(run: Run) -> dict[str, Measure]:
    """Those that the run's halves can give, by key."""
    return {m.key: m for source in (_costs, _traffic, _load, _feeder) for m in source(run)}


def changes(run: Run, baseline: Run | None) -> dict[str, Change]:
    """The measures that both runs have and that mean the same in both."""
    if baseline is None:
        return {}
    before, after = measures(baseline), measures(run)
    if not social_costs_comparable([run, baseline]):
        before.pop("social", None)
    return {
        key: Change(before[key], m)
        for key, m in after.items()
        if key in before and before[key].unit == m.unit
    }


def social_costs_comparable(runs: list[Run]) -> bool:
    """Case 6 puts no value on the energy that drivers take, so its social cost is another quantity."""
    return len({run.source.options.battery_modelled for run in runs}) == 1


def congestion(run: Run) -> Grid:
    return run.grid("roads", "flow_veh_per_h").over(run.grid("roads", "capacity_veh_per_h"))


def slowdown(run: Run) -> Grid:
    return run.grid("roads", "time_min").over(run.grid("roads", "free_flow_min"))


def congestion_measures(run: Run) -> list[tuple[str, Source]]:
    """Both measures of congestion, the more telling first."""
    both: list[tuple[str, Source]] = [("Flow / capacity", congestion), ("Time / free-flow time", slowdown)]
    ratio = congestion(run)
    nominal = ratio and slowdown(run) and np.nanpercentile(ratio.values, 75) > NOMINAL_CAPACITY
    return both[::-1] if nominal else both


def station_loads(run: Run) -> Grid:
    return (
        run.grid("stations", "tso_load_mw")
        or run.grid("station_loads", "load_mw")
        or run.grid("station_supply", "load_mw")
    )


def station_prices(run: Run) -> Grid:
    """What drivers pay. Empty in an uncoordinated run, where they see no price."""
    if not run.source.options.coordinated:
        return Grid([], np.empty((0, len(run.periods))))
    return run.grid("stations", "price_per_mwh") or run.grid("station_loads", "price_per_mwh")


def _costs(run: Run) -> Iterator[Measure]:
    costs = run.source.costs
    noise = NOISE * max(map(abs, costs.values()), default=0)
    for key in dict.fromkeys([*(key for key in words.COSTS if key in costs), *costs]):
        unit = "veh·min" if key == "objective" else run.currency
        value = costs[key] if abs(costs[key]) > min(noise, 0.005) else 0.0
        yield Measure(key, words.cost_name(key), value, unit, "higher" if key == "utility" else "lower")


def _traffic(run: Run) -> Iterator[Measure]:
    trips, hours, planned = (run.series(name) for name in ("trips", "vehicle_hours", "planned_trips"))
    if trips is not None and hours is not None and trips.sum() > 0:
        yield Measure("trip_time_min", "Mean trip time", 60 * hours.sum() / trips.sum(), "min", "lower")
        yield Measure("vehicle_hours", "Time on the road", hours.sum(), "veh·h", "lower")
        yield Measure("trips", "Trips", round(trips.sum()), "")
        if planned is not None and run.coupled:
            moved = np.maximum(planned - trips, 0).sum()
            yield Measure("shifted_trips", "Trips moved between periods, net", round(moved), "")
    name, source = congestion_measures(run)[0]
    if ratio := source(run):
        key = "flow_per_capacity" if source is congestion else "time_per_free_flow"
        worst = _extreme(run, ratio, "road", highest=True)
        yield Measure(key, f"Highest {name.lower()}", worst[0], "", "lower", worst[1])
    if waits := run.grid("chargers", "wait_min"):
        worst = _extreme(run, waits, "charger", highest=True)
        yield Measure("longest_wait_min", "Longest wait at a charger", worst[0], "min", "lower", worst[1])


def _load(run: Run) -> Iterator[Measure]:
    charging, total = run.series("charging_mw"), run.series("total_load_mw")
    if charging is not None and (run.coupled or charging.any()):
        energy = charging.sum() * run.source.period_hours
        yield Measure("charging_mwh", "Energy drawn by EVs", energy, "MWh")
        available = run.grid("renewables", "available_mw").total()
        strong = available > 0.5 * available.max()
        if strong.any() and not strong.all() and energy > 0:
            name, share = (
                "Share of charging in the best hours for solar and wind",
                charging[strong].sum() / charging.sum(),
            )
            where = f"the {words.count(int(strong.sum()), 'period')} with over half their peak power"
            yield Measure("renewable_hours_percent", name, 100 * share, "%", None, where)
    if total is not None and len(total) == 1:
        yield Measure("peak_load_mw", "Load", total[0], "MW", "lower")
    if total is None or len(total) == 1:
        return
    for key, slot in (("peak", int(total.argmax())), ("valley", int(total.argmin()))):
        tied = [p for p, mw in zip(run.periods, total, strict=True) if np.isclose(mw, total[slot], TIE, 0)]
        others = [period for period in tied if period != run.periods[slot]]
        where = (
            f"at {words.listing(tied)}"
            if len(tied) <= 3
            else f"at {run.periods[slot]} and {len(others)} more"
        )
        better: Literal["lower", None] = "lower" if key == "peak" else None
        name = f"{key.capitalize()} load"
        yield Measure(f"{key}_load_mw", name, total[slot], "MW", better, where)
        when = f"at {run.periods[slot]}" if others else ""
        for part in ("regular", "charging"):
            if (series := run.series(f"{part}_mw")) is not None:
                yield Measure(f"{key}_{part}_mw", f"{name}, {part} part", series[slot], "MW", None, when)
    yield Measure("peak_valley_mw", "Peak minus valley", np.ptp(total), "MW", "lower")


def _feeder(run: Run) -> Iterator[Measure]:
    if voltage := run.grid("buses", "voltage_pu"):
        value, where = _extreme(run, voltage, "bus", highest=False)
        yield Measure("lowest_voltage_pu", "Lowest voltage", value, "p.u.", "higher", where)
        value, where = _extreme(run, voltage, "bus", highest=True)
        yield Measure("highest_voltage_pu", "Highest voltage", value, "p.u.", None, where)
    if loading := run.grid("lines", "loading_percent"):
        value, where = _extreme(run, loading, "line", highest=True)
        yield Measure("line_loading_percent", "Highest line loading", value, "%", "lower", where)
    energies: list[tuple[str, str, Literal["lower", "higher"]]] = [
        ("losses", "Line losses", "lower"),
        ("renewable", "Solar and wind used", "higher"),
        ("curtailed", "Curtailment of solar and wind", "lower"),
    ]
    for key, name, better in energies:
        if (series := run.series(f"{key}_mw")) is not None:
            yield Measure(f"{key}_mwh", name, round(series.sum() * run.source.period_hours, 6), "MWh", better)
    if run.half("dso"):
        yield Measure("violations", "Broken limits", len(run.source.violations), "", "lower")


def _extreme(run: Run, grid: Grid, noun: str, highest: bool) -> tuple[float, str]:
    flat = np.nanargmax(grid.values) if highest else np.nanargmin(grid.values)
    row, slot = divmod(int(flat), len(run.periods))
    when = f" at {run.periods[slot]}" if len(run.periods) > 1 else ""
    return float(grid.values[row, slot]), f"{noun} {grid.ids[row]}{when}"
