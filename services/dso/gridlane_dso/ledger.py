"""The costs and the broken limits of a state of the feeder, worked out from that state alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gridlane_dso.feeder import Bools, Complexes, Dispatch, Feeder, Flow, Limits
from gridlane_dso.penalties import Penalties
from gridlane_shared.results import Violation
from gridlane_shared.wire import Floats

# A limit that is passed by less than these merely binds.
VOLTAGE_MARGIN_PU = 1e-6
POWER_MARGIN = 1e-6  # a share of the feeder's power scale


class Gauge(NamedTuple):
    """One kind of limit: [element, period] values against their limits."""

    kind: str
    elements: Sequence[str]
    value: Floats
    limit: Floats
    sign: int  # 1 for a ceiling, −1 for a floor
    unit: str
    margin: float

    @property
    def broken(self) -> Bools:
        return self.sign * (self.value - self.limit) > self.margin

    def excess(self, power: int = 1) -> Floats:
        """By how much the limit is broken, with both sides raised to `power`."""
        return np.where(self.broken, self.sign * (self.value**power - self.limit**power), 0)


@dataclass
class Ledger:
    feeder: Feeder
    penalties: Penalties
    dispatch: Dispatch
    flow: Flow
    reserved_for_mw: Floats | None  # [period] charging load that reserve must cover; None in a power flow

    @cached_property
    def voltage_pu(self) -> Floats:
        return np.sqrt(np.maximum(self.flow.voltage_squared, 0))

    @cached_property
    def regular_mw(self) -> Floats:
        return self.feeder.regular_mw(self.dispatch.tariff_change)

    @cached_property
    def total_load_mw(self) -> Floats:
        """(54)."""
        return self.regular_mw.sum(axis=0) + self.dispatch.station_mw.sum(axis=0)

    @cached_property
    def supply_mva(self) -> Complexes:
        return self.flow.sent_mva[self.feeder.roots]

    @cached_property
    def line_mva(self) -> Complexes:
        return self.feeder.line_mva(self.flow)

    @cached_property
    def rating_mva(self) -> Floats:
        return np.array([line.rating_mva or np.inf for line in self.feeder.lines])[:, None]

    @cached_property
    def _by_current(self) -> Bools:
        return np.array([line.rated_by == "current" for line in self.feeder.lines], bool)[:, None]

    @cached_property
    def loading_mva(self) -> Floats:
        """[line, period] at the busier end. If rated by current: what that current carries at 1 p.u."""
        by_current = self._by_current[..., None]
        voltage = np.where(by_current, np.maximum(self.voltage_pu[self.feeder.ends.bus], 1e-9), 1)
        return (np.abs(self.line_mva) / voltage).max(axis=1)

    @cached_property
    def reserves_mw(self) -> tuple[Floats, Floats]:
        """(68) and (69): all that each generator could add, and give up, within one period."""
        limits, output = self.feeder.generator_limits, self.dispatch.generator_mva.real
        ramp = self.feeder.series(self.feeder.case.generators, "ramp_mw", np.inf)
        return np.clip(limits.p_max_mw - output, 0, ramp), np.clip(output - limits.p_min_mw, 0, ramp)

    @cached_property
    def gauges(self) -> dict[str, Gauge]:
        return {gauge.kind: gauge for gauge in self._gauges()}

    def violations(self) -> list[Violation]:
        found = []
        for gauge in self.gauges.values():
            for element, period in np.argwhere(gauge.broken):
                found.append(
                    Violation(
                        kind=gauge.kind,
                        element=gauge.elements[element],
                        period=self.feeder.case.periods[period],
                        value=gauge.value[element, period],
                        limit=np.broadcast_to(gauge.limit, gauge.value.shape)[element, period],
                        unit=gauge.unit,
                    )
                )
        return found

    @cached_property
    def costs(self) -> dict[str, float]:
        """The terms of (82)."""
        case, penalties, gauges = self.feeder.case, self.penalties, self.gauges
        rates = {
            "line": penalties.overload_per_mwh,
            "substation": penalties.overload_per_mwh,
            "reserve": penalties.reserve_per_mwh,
            "reverse": penalties.reverse_per_mwh,
            "unserved": penalties.unserved_per_mwh,
        }
        other = sum(rates.get(kind.split("_")[0], 0) * gauge.excess().sum() for kind, gauge in gauges.items())
        # A current limit is convex in the squared current: (I² − limit²)/(2·limit) is the excess plus this.
        heating = self._by_current * gauges["line_rating"].excess() ** 2 / (2 * self.rating_mva)
        other += penalties.overload_per_mwh * heating.sum()
        voltage = gauges["voltage_low"].excess(2).sum() + gauges["voltage_high"].excess(2).sum()
        return {
            "supply": float(case.period_hours * self._supply_per_h()),
            "peak_valley": float(case.peak_valley_cost_per_mw * np.ptp(self.total_load_mw)),
            "voltage_penalty": float(case.period_hours * penalties.voltage_per_pu_h * voltage),
            "other_penalties": float(case.period_hours * other),
        }

    def _supply_per_h(self) -> float:
        """(51) and (52), with the costs of renewables and the wear of batteries."""
        feeder, case, dispatch = self.feeder, self.feeder.case, self.dispatch
        sources = [*case.substations, *case.generators]
        outputs = np.vstack([self.supply_mva, dispatch.generator_mva])
        total = 0.0
        for source, price, p, q in zip(
            sources, feeder.price_per_mwh, outputs.real, outputs.imag, strict=True
        ):
            cost = source.cost_per_h + (source.cost_per_mw2h * p + price) * p
            cost += (source.cost_per_mvar2h * q + source.cost_per_mvarh) * q
            segments = [
                a.cost_per_h + (b.cost_per_h - a.cost_per_h) * (p - a.p_mw) / (b.p_mw - a.p_mw)
                for a, b in pairwise(source.cost_curve)
            ]
            total += cost.sum() + (np.max(segments, axis=0).sum() if segments else 0)
        for unit, available, p in zip(
            case.renewables, feeder.available_mw, dispatch.renewable_mva.real, strict=True
        ):
            total += unit.cost_per_mwh * p.sum() + unit.curtailment_cost_per_mwh * (available - p).sum()
        return total + (feeder.series(case.storage, "cost_per_mwh") * dispatch.discharge_mw).sum()

    def _gauges(self) -> Iterator[Gauge]:
        feeder, case, dispatch = self.feeder, self.feeder.case, self.dispatch
        buses, zero = [bus.id for bus in case.buses], np.zeros(1)
        margin = POWER_MARGIN * self.penalties.power_mw
        yield Gauge(
            "voltage_low", buses, self.voltage_pu, feeder.v_min_pu[:, None], -1, "p.u.", VOLTAGE_MARGIN_PU
        )
        yield Gauge(
            "voltage_high", buses, self.voltage_pu, feeder.v_max_pu[:, None], 1, "p.u.", VOLTAGE_MARGIN_PU
        )
        yield Gauge(
            "line_rating", [k.id for k in feeder.lines], self.loading_mva, self.rating_mva, 1, "MVA", margin
        )
        substations, generators = [s.bus for s in case.substations], [g.id for g in case.generators]
        yield from _source_gauges(
            "substation", substations, self.supply_mva, feeder.substation_limits, margin
        )
        yield from _source_gauges(
            "generator", generators, dispatch.generator_mva, feeder.generator_limits, margin
        )
        feeding = dict(zip(feeder.ends.bus[::-1, 1].tolist(), reversed(feeder.lines), strict=True))
        for (name, unit, part), applies in zip(PARTS, feeder.may_reverse(), strict=True):
            lines = [feeding[bus].id for bus in np.flatnonzero(applies).tolist()]
            yield Gauge(
                f"reverse_flow_{name}", lines, part(self.flow.received_mva[applies]), zero, -1, unit, margin
            )
            yield Gauge(f"unserved_{name}", buses, np.abs(part(dispatch.unserved_mva)), zero, 1, unit, margin)
        if self.reserved_for_mw is not None:
            needed = case.reserve_share * (self.regular_mw.sum(axis=0) + self.reserved_for_mw)  # (70), (71)
            for kind, held in zip(("reserve_up", "reserve_down"), self.reserves_mw, strict=True):
                yield Gauge(kind, ["feeder"], held.sum(axis=0, keepdims=True), needed[None], -1, "MW", margin)


PARTS = (("p", "MW", np.real), ("q", "MVAr", np.imag))


def _source_gauges(
    kind: str, names: list[str], power: Complexes, limits: Limits, margin: float
) -> Iterator[Gauge]:
    for (name, unit, part), least, most in zip(PARTS, limits[::2], limits[1::2], strict=True):
        yield Gauge(f"{kind}_{name}_min", names, part(power), least, -1, unit, margin)
        yield Gauge(f"{kind}_{name}_max", names, part(power), most, 1, unit, margin)
