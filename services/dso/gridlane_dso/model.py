"""MOPF-TSPD, (49) to (83), for one period. `Template` repeats it over the horizon.

Powers are in MW and MVAr, voltages in p.u. squared. `p` and `q` enter the branch that feeds a bus; at a
substation's bus they are its supply. An equation whose dual is a price is written `use − supply == 0`, since
Python may swap the sides of any other `==`, and with them the dual's sign.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo

from gridlane_dso.conic.template import Template
from gridlane_dso.feeder import Feeder
from gridlane_dso.penalties import Penalties
from gridlane_shared.wire import Floats

# A branch that drops less under the whole feeder's load gets no cone, in which its current would be all but
# free. Its current is given with each solve instead.
SLIGHT_DROP_PU = 1e-5
# Limits that seldom bind. The solver is handed only those that the solution comes near.
SELDOM_BINDING = ("voltage_floor", "voltage_ceiling", "line_rating", "satisfaction")
# Variables that measure how far a soft limit is passed.
SLACKS = (
    "undervoltage",
    "overvoltage",
    "overload",
    "substation_excess",
    "reversed_p",
    "reversed_q",
    "reserve_shortfall",
)


class Variant(NamedTuple):
    plans_load: bool  # the station load z may differ from the drawn load x
    load_responds: bool
    full_marginal_cost: bool  # peak-valley and reserve terms see z, as in `welfare`; otherwise x
    sheds_load: bool = False  # only needed past voltage collapse


class FeederModel(Template):
    def __init__(self, feeder: Feeder, penalties: Penalties, variant: Variant) -> None:
        super().__init__(feeder.periods)
        self.feeder, self.case, self.penalties, self.variant = feeder, feeder.case, penalties, variant
        drop = np.abs(feeder.impedance) * penalties.power_mw
        self.lossy = [bus for bus in feeder.fed if drop[bus] > SLIGHT_DROP_PU]
        self.slight = [bus for bus in feeder.fed if 0 < drop[bus] <= SLIGHT_DROP_PU]
        self._hourly: list[Any] = []  # the terms of (82), in currency an hour
        self._drawn_p: dict[int, list[Any]] = defaultdict(list)  # bus -> what its elements take from it
        self._drawn_q: dict[int, list[Any]] = defaultdict(list)
        self._variables("p", "q", "u", over=range(feeder.size))
        self._variables("current", over=self.lossy + self.slight)

        self.regular_load()
        self.charging_load()
        self.generators()
        self.renewables()
        self.storage()
        self.supply_cost()
        if variant.sheds_load:
            self.unserved_load()
        self.branch_flow()
        self.voltage_limits()
        self.line_limits()
        self.substation_limits()
        self.forward_flow()
        if self.case.peak_valley_cost_per_mw or self.case.reserve_share:
            self.total_load()
        if self.case.peak_valley_cost_per_mw:
            self.peak_valley()
        if self.case.reserve_share:
            self.reserves()
        self.model.cost = pyo.Objective(expr=self.case.period_hours * pyo.quicksum(self._hourly))

    def regular_load(self) -> None:
        """(49) and (74). One tariff serves all buses, so all respond by the same share."""
        m, feeder, terms = self.model, self.feeder, self.case.demand_response
        for bus in range(feeder.size):
            self._drawn_p[bus].append(self.data(feeder.load_mw[bus]))
            self._drawn_q[bus].append(self.data(feeder.load_mvar[bus]))
        self.responds = bool(terms and self.variant.load_responds and feeder.elastic_mw.any())
        if terms is None or not self.responds:
            return
        m.tariff_change = pyo.Var(bounds=(terms.tariff_min_ratio - 1, terms.tariff_max_ratio - 1))
        m.mean_change = pyo.Var()
        m.response = pyo.Var(bounds=(-1, None))
        m.response_size = pyo.Var()
        own, cross = terms.self_elasticity - terms.cross_elasticity, terms.cross_elasticity * self.periods
        m.tariff_mean = pyo.Constraint(expr=m.tariff_change == m.mean_change)
        m.elasticity = pyo.Constraint(expr=m.response == own * m.tariff_change + cross * m.mean_change)
        self._constrain("response_magnitude", (sign * m.response <= m.response_size for sign in (1, -1)))
        elastic = np.flatnonzero(feeder.elastic_mw.any(axis=1))
        shapes = feeder.elastic_mw[elastic] / feeder.elastic_mw[elastic].sum(axis=1, keepdims=True)
        change = m.response_size - (1 - terms.min_satisfaction) * (1 + m.response)
        self._constrain(
            "satisfaction", (self.data(s) * change <= 0 for s in np.unique(shapes.round(12), axis=0))
        )
        self.shared.add("mean_change")
        self.summed |= {"tariff_mean", "satisfaction"}
        for bus in elastic.tolist():
            self._drawn_p[bus].append(self.data(feeder.elastic_mw[bus]) * m.response)

    def charging_load(self) -> None:
        """(57). `drawn` is x, which each round gives; the planned load z is `drawn` + `deviation`."""
        m, stations = self.model, range(len(self.feeder.stations))
        self._variables("drawn", over=stations)
        self._variables("deviation", over=stations if self.variant.plans_load else [])
        for station, bus in enumerate(self.feeder.station_bus.tolist()):
            self._drawn_p[bus] += [m.drawn[station], *([m.deviation[station]] if m.deviation else [])]
        # With no ADMM penalty the step (78) can be unbounded. `reach` is given too, and never binds at x = z.
        m.reach = pyo.Var()
        self._constrain("deviation_limit", (s * d <= m.reach for d in m.deviation.values() for s in (1, -1)))

    def generators(self) -> None:
        """(65) to (67)."""
        m, units, limits = self.model, self.case.generators, self.feeder.generator_limits
        self._bounded("generator_p", limits.p_min_mw, limits.p_max_mw)
        self._bounded("generator_q", limits.q_min_mvar, limits.q_max_mvar)
        self._variables("last_p", over=range(len(units)))
        self.previous["last_p"] = "generator_p"
        after_first = np.where(np.arange(self.periods) > 0, 0, np.inf)
        self._constrain(
            "ramp",
            (
                sign * (m.generator_p[g] - m.last_p[g]) <= self.data(unit.ramp_mw + after_first)
                for g, unit in enumerate(units)
                for sign in (1, -1)
                if unit.ramp_mw is not None
            ),
        )
        for g, bus in enumerate(self.feeder.generator_bus.tolist()):
            self._drawn_p[bus].append(-m.generator_p[g])
            self._drawn_q[bus].append(-m.generator_q[g])

    def renewables(self) -> None:
        m, feeder, units = self.model, self.feeder, self.case.renewables
        fixed = 1 - feeder.series(units, "curtailable")
        self._bounded("renewable_p", fixed * feeder.available_mw, feeder.available_mw)
        self._bounded("renewable_q", -feeder.series(units, "q_max_mvar"), feeder.series(units, "q_max_mvar"))
        for k, (unit, bus) in enumerate(zip(units, feeder.renewable_bus.tolist(), strict=True)):
            self._drawn_p[bus].append(-m.renewable_p[k])
            self._drawn_q[bus].append(-m.renewable_q[k])
            self._hourly.append((unit.cost_per_mwh - unit.curtailment_cost_per_mwh) * m.renewable_p[k])

    def storage(self) -> None:
        """`gain` is the energy stored since the start of the horizon, in MWh."""
        m, feeder, units, hours = self.model, self.feeder, self.case.storage, self.case.period_hours
        power, energy, start, floor, ceiling = (
            feeder.series(units, field)
            for field in ("power_mw", "energy_mwh", "soc_start", "soc_min", "soc_max")
        )
        ends = [unit.soc_start if unit.soc_end is None else unit.soc_end for unit in units]
        floor[:, -1] = np.maximum(floor[:, -1], ends)
        self._bounded("charge", 0 * power, power)
        self._bounded("discharge", 0 * power, power)
        self._bounded("gain", (floor - start) * energy, (ceiling - start) * energy)
        self._variables("last_gain", over=range(len(units)))
        self.previous["last_gain"] = "gain"
        self._constrain(
            "storage_balance",
            (
                m.gain[k] - m.last_gain[k]
                == hours * unit.charge_efficiency * m.charge[k]
                - hours / unit.discharge_efficiency * m.discharge[k]
                for k, unit in enumerate(units)
            ),
        )
        for k, (unit, bus) in enumerate(zip(units, feeder.storage_bus.tolist(), strict=True)):
            self._drawn_p[bus] += [m.charge[k], -m.discharge[k]]
            self._hourly.append(unit.cost_per_mwh * m.discharge[k])

    def supply_cost(self) -> None:
        """(51) and (52), with reactive costs and piecewise-linear curves."""
        m, feeder, case = self.model, self.feeder, self.case
        sources = [*case.substations, *case.generators]
        outputs = [(m.p[bus], m.q[bus]) for bus in feeder.roots.tolist()]
        outputs += zip(m.generator_p.values(), m.generator_q.values(), strict=True)
        self._variables("curve_cost", over=[k for k, source in enumerate(sources) if source.cost_curve])
        segments = []
        for k, (source, (p, q)) in enumerate(zip(sources, outputs, strict=True)):
            self._hourly += [source.cost_per_mw2h * p**2, self.data(feeder.price_per_mwh[k]) * p]
            self._hourly += [source.cost_per_mvar2h * q**2, source.cost_per_mvarh * q]
            for a, b in pairwise(source.cost_curve):
                slope = (b.cost_per_h - a.cost_per_h) / (b.p_mw - a.p_mw)
                segments.append(a.cost_per_h + slope * (p - a.p_mw) <= m.curve_cost[k])
        self._constrain("cost_curve", segments)
        self._hourly += m.curve_cost.values()

    def unserved_load(self) -> None:
        """The last resort, which keeps the model feasible past voltage collapse."""
        m, feeder = self.model, self.feeder
        self._penalised("unserved_p", range(feeder.size), self.penalties.unserved_per_mwh)
        self._penalised("unserved_q", range(feeder.size), self.penalties.unserved_per_mwh)
        self._constrain(
            "unserved_limit", (m.unserved_p[bus] <= self._sheddable(bus) for bus in range(feeder.size))
        )
        for bus in range(feeder.size):
            m.unserved_q[bus].setub(self.data(np.maximum(feeder.load_mvar[bus], 0)))
            self._drawn_p[bus].append(-m.unserved_p[bus])
            self._drawn_q[bus].append(-m.unserved_q[bus])

    def branch_flow(self) -> None:
        """(56) and (58) to (60), with taps and shunts. The dual of `active_balance` is the nodal price."""
        m, feeder = self.model, self.feeder
        parent, shunt = feeder.parent.tolist(), feeder.admittance.tolist()
        for bus in feeder.fed:
            self._drawn_p[parent[bus]].append(m.p[bus])
            self._drawn_q[parent[bus]].append(m.q[bus])
        buses = range(feeder.size)
        self._received = [self._after_losses(bus) for bus in buses]
        self._constrain(
            "active_balance",
            (
                sum(self._drawn_p[j]) + _times(shunt[j].real, m.u[j]) - self._received[j][0] == 0
                for j in buses
            ),
        )
        self._constrain(
            "reactive_balance",
            (sum(self._drawn_q[j]) - _times(shunt[j].imag, m.u[j]) == self._received[j][1] for j in buses),
        )
        sending = {j: float(feeder.ratio[j]) ** 2 * m.u[parent[j]] for j in feeder.fed}
        self._constrain("voltage_drop", (sending[j] - m.u[j] == self._drop(j) for j in feeder.fed))
        self._constrain(
            "branch_cone", (m.p[j] ** 2 + m.q[j] ** 2 <= m.current[j] * sending[j] for j in self.lossy)
        )
        held = zip(feeder.roots.tolist(), feeder.source_voltage_pu, strict=True)
        self._constrain("source_voltage", (m.u[bus] == self.data(voltage**2) for bus, voltage in held))

    def voltage_limits(self) -> None:
        """(64) and (83), both sides soft."""
        m, feeder = self.model, self.feeder
        floor, ceiling = (feeder.v_min_pu**2).tolist(), (feeder.v_max_pu**2).tolist()
        self._penalised("undervoltage", [j for j in feeder.fed if floor[j]], self.penalties.voltage_per_pu_h)
        self._penalised(
            "overvoltage", [j for j in feeder.fed if ceiling[j] < np.inf], self.penalties.voltage_per_pu_h
        )
        self._constrain("voltage_floor", (floor[j] <= m.u[j] + gap for j, gap in m.undervoltage.items()))
        self._constrain("voltage_ceiling", (m.u[j] <= ceiling[j] + gap for j, gap in m.overvoltage.items()))

    def line_limits(self) -> None:
        """(61), soft, at both ends of each line."""
        m, lines = self.model, self.feeder.lines
        self._penalised(
            "overload",
            [k for k, line in enumerate(lines) if line.rating_mva],
            self.penalties.overload_per_mwh,
        )
        buses, shares, shunts = (part.tolist() for part in self.feeder.ends)
        cones = []
        for k, excess in m.overload.items():
            child, rating = buses[k][1], lines[k].rating_mva or 0.0
            for end, (p, q) in enumerate([(m.p[child], m.q[child]), self._received[child]]):
                share, shunt, u = shares[k][end], shunts[k][end], m.u[buses[k][end]]
                active = _times(share.real, p) - _times(share.imag, q) + _times(shunt.real, u)
                reactive = _times(share.imag, p) + _times(share.real, q) + _times(shunt.imag, u)
                most = (
                    (rating + excess) ** 2
                    if lines[k].rated_by == "power"
                    else (rating**2 + 2 * rating * excess) * u
                )
                if share:  # a line in parallel with a closed switch carries nothing
                    cones.append(active**2 + reactive**2 <= most)
        self._constrain("line_rating", cones)

    def substation_limits(self) -> None:
        m, limits = self.model, self.feeder.substation_limits
        sides = [(-1, m.p), (1, m.p), (-1, m.q), (1, m.q)]  # in the order of `Limits`
        stated = [
            (sign * supply[bus], sign * limit)
            for (sign, supply), table in zip(sides, limits, strict=True)
            for bus, limit in zip(self.feeder.roots.tolist(), table, strict=True)
            if np.isfinite(limit).all()
        ]
        self._penalised("substation_excess", range(len(stated)), self.penalties.overload_per_mwh)
        self._constrain(
            "substation_limit",
            (supply - m.substation_excess[k] <= self.data(limit) for k, (supply, limit) in enumerate(stated)),
        )

    def forward_flow(self) -> None:
        """(62) and (63), when `reverse_flow` is false. They give way only where nothing else can."""
        for part, (name, applies) in enumerate(zip("pq", self.feeder.may_reverse(), strict=True)):
            back = self._penalised(
                f"reversed_{name}", np.flatnonzero(applies).tolist(), self.penalties.reverse_per_mwh
            )
            self._constrain(f"forward_{name}", (self._received[j][part] + back[j] >= 0 for j in back))

    def total_load(self) -> None:
        """(54). Its dual is what the peak-valley and reserve terms add to the nodal price."""
        m, feeder = self.model, self.feeder
        parts = [self.data(feeder.load_mw.sum(axis=0)), *m.drawn.values()]
        if self.responds:
            parts.append(self.data(feeder.elastic_mw.sum(axis=0)) * m.response)
        if self.variant.full_marginal_cost:
            parts += m.deviation.values()
        m.total = pyo.Var()
        m.load_total = pyo.Constraint(expr=sum(parts) - m.total == 0)

    def peak_valley(self) -> None:
        """(53) and (55). The cost is paid once, so each hour bears its share."""
        m = self.model
        m.peak, m.valley = pyo.Var(), pyo.Var()
        self.shared |= {"peak", "valley"}
        m.peak_load = pyo.Constraint(expr=m.total <= m.peak)
        m.valley_load = pyo.Constraint(expr=m.valley <= m.total)
        horizon_hours = self.periods * self.case.period_hours
        self._hourly.append(self.case.peak_valley_cost_per_mw / horizon_hours * (m.peak - m.valley))

    def reserves(self) -> None:
        """(68) to (73), with (70) and (71) soft. A negative reserve would help nothing, so needs no bound."""
        m, limits = self.model, self.feeder.generator_limits
        ramps = self.feeder.series(self.case.generators, "ramp_mw", np.inf)
        units = range(len(ramps))
        self._bounded("reserve_up", np.full_like(ramps, -np.inf), ramps)
        self._bounded("reserve_down", np.full_like(ramps, -np.inf), ramps)
        self._constrain(
            "headroom", (m.generator_p[g] + m.reserve_up[g] <= self.data(limits.p_max_mw[g]) for g in units)
        )
        self._constrain(
            "footroom", (m.generator_p[g] - m.reserve_down[g] >= self.data(limits.p_min_mw[g]) for g in units)
        )
        short = self._penalised("reserve_shortfall", range(2), self.penalties.reserve_per_mwh)
        self._constrain(
            "reserve_requirement",
            (
                self.case.reserve_share * m.total <= sum(held.values()) + short[k]
                for k, held in enumerate((m.reserve_up, m.reserve_down))
            ),
        )

    def _after_losses(self, bus: int) -> tuple[Any, Any]:
        m, z = self.model, complex(self.feeder.impedance[bus])
        if bus not in m.current:
            return m.p[bus], m.q[bus]
        return m.p[bus] - z.real * m.current[bus], m.q[bus] - z.imag * m.current[bus]

    def _drop(self, bus: int) -> Any:
        m, z = self.model, complex(self.feeder.impedance[bus])
        linear = 2 * z.real * m.p[bus] + 2 * z.imag * m.q[bus]
        return linear - abs(z) ** 2 * m.current[bus] if bus in m.current else linear

    def _sheddable(self, bus: int) -> Any:
        m = self.model
        regular = self.data(self.feeder.elastic_mw[bus]) * (1 + m.response if self.responds else 1)
        return regular + sum(m.drawn[k] for k in np.flatnonzero(self.feeder.station_bus == bus).tolist())

    def _variables(self, *names: str, over: Iterable[int], bounds: Callable[..., Any] | Any = None) -> None:
        index = list(over)
        for name in names:
            self.model.add_component(name, pyo.Var(index, bounds=bounds))

    def _bounded(self, name: str, least: Floats, most: Floats) -> None:
        """Variables between [element, period] limits. Equal limits solve better as one equation."""
        pinned = (least == most).all(axis=1)

        def bounds(_: Any, k: int) -> tuple[Any, Any]:
            return (None, None) if pinned[k] else (self.data(least[k]), self.data(most[k]))

        self._variables(name, over=range(len(least)), bounds=bounds)
        variable = self.model.component(name)
        self._constrain(f"{name}_fixed", (variable[k] == self.data(most[k]) for k in variable if pinned[k]))

    def _penalised(self, name: str, over: Iterable[int], penalty_per_h: float) -> Any:
        self._variables(name, over=over, bounds=(0, None))
        variable = self.model.component(name)
        self._hourly.append(penalty_per_h * pyo.quicksum(variable.values()))
        return variable

    def _constrain(self, name: str, relations: Iterable[Any]) -> None:
        listed = list(relations)
        if listed:
            self.model.add_component(name, pyo.Constraint(range(len(listed)), rule=lambda _, k: listed[k]))


def _times(factor: float, term: Any) -> Any:
    return factor * term if factor else 0
