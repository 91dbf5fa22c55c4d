"""A validated case as arrays.

Every bus but a substation's is fed by one branch, which has that bus's index. A branch is an ideal ratio
followed by a series impedance; the shunts of its lines are moved to the buses. Impedances are p.u. per MVA
and admittances MVA at 1 p.u., so powers are in MW and `base_mva` appears nowhere else.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridlane_dso.case import Line, PowerCase
from gridlane_dso.topology import grow_forest
from gridlane_shared.schema import by_period
from gridlane_shared.wire import Floats

Complexes = NDArray[np.complex128]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]


class LineEnds(NamedTuple):
    """[line in service, end]: end 0 is at the parent, end 1 at the child.

    The power that passes an end toward the child is `share` × the branch's power there + `shunt` × voltage².
    """

    bus: Ints
    share: Complexes
    shunt: Complexes


class Limits(NamedTuple):
    """[element, period], infinite where there is none."""

    p_min_mw: Floats
    p_max_mw: Floats
    q_min_mvar: Floats
    q_max_mvar: Floats


@dataclass
class Dispatch:
    """All that is chosen or given, [element, period]. Complex powers are MW + j·MVAr."""

    station_mw: Floats
    generator_mva: Complexes
    renewable_mva: Complexes
    charge_mw: Floats
    discharge_mw: Floats
    tariff_change: Floats  # [period], (ζ − ζ_ini)/ζ_ini
    unserved_mva: Complexes  # [bus, period], zero short of voltage collapse


class Flow(NamedTuple):
    """The state of the network, [bus, period]. At a substation's bus both powers are its supply."""

    voltage_squared: Floats
    sent_mva: Complexes  # into the bus's branch
    received_mva: Complexes  # out of it


class Feeder:
    def __init__(self, case: PowerCase) -> None:
        self.case = case
        self.periods = len(case.periods)
        self.size = len(case.buses)
        self._position = {bus.id: index for index, bus in enumerate(case.buses)}
        forest = grow_forest(case)
        self.fed = [bus for bus in forest.order if bus in forest.parent]  # parents first
        self.parent = np.array([forest.parent.get(bus, bus) for bus in range(self.size)])
        self.roots = self._buses(case.substations)
        self.stations = sorted(case.stations, key=lambda station: station.id)  # the interface's order
        self.station_bus = self._buses(self.stations)
        self.generator_bus = self._buses(case.generators)
        self.renewable_bus = self._buses(case.renewables)
        self.storage_bus = self._buses(case.storage)

        self.load_mw = self.series(case.buses, "load_mw")
        self.load_mvar = self.series(case.buses, "load_mvar")
        self.elastic_mw = np.maximum(self.load_mw, 0)
        self.available_mw = self.series(case.renewables, "available_mw")
        self.source_voltage_pu = self.series(case.substations, "voltage_pu")
        self.price_per_mwh = np.vstack(  # substations, then generators
            [self.series(case.substations, "price_per_mwh"), self.series(case.generators, "cost_per_mwh")]
        )
        self.substation_limits = self._limits(case.substations)
        self.generator_limits = self._limits(case.generators)
        self.v_min_pu = np.array([bus.v_min_pu or 0.0 for bus in case.buses])
        self.v_max_pu = np.array([bus.v_max_pu or np.inf for bus in case.buses])

        self.ratio = np.ones(self.size)  # the bus's voltage over its parent's, at no load
        self.impedance = np.zeros(self.size, complex)
        self.admittance = np.array([complex(bus.shunt_mw, bus.shunt_mvar) for bus in case.buses])
        ends: dict[int, Any] = {}
        for bus, twins in forest.feed.items():
            ends.update(zip(twins, self._merge(bus, [case.lines[k] for k in twins]), strict=True))
        self.lines = [case.lines[k] for k in sorted(ends)]
        table = np.array([ends[k] for k in sorted(ends)], np.complex128).reshape(-1, 3, 2)
        self.ends = LineEnds(table[:, 0].real.astype(np.intp), table[:, 1], table[:, 2])

    def series(self, rows: Iterable[Any], field: str, absent: float = np.nan) -> Floats:
        """[row, period] of a field that is given once or per period."""
        values = (getattr(row, field) for row in rows)
        return by_period((absent if value is None else value for value in values), self.periods)

    def at_buses(self, buses: Ints, values: NDArray[Any]) -> NDArray[Any]:
        """Add up [element, ...] by the bus of each element."""
        total = np.zeros((self.size, *values.shape[1:]), values.dtype)
        np.add.at(total, buses, values)
        return total

    def downstream(self, values: NDArray[Any]) -> NDArray[Any]:
        """For each bus, the sum of [bus, ...] over it and all that it feeds."""
        total = values.copy()
        for bus in reversed(self.fed):
            total[self.parent[bus]] += total[bus]
        return total

    def upstream(self, values: NDArray[Any]) -> NDArray[Any]:
        """For each bus, the sum of [bus, ...] along the path from its substation."""
        total = values.copy()
        for bus in self.fed:
            total[bus] += total[self.parent[bus]]
        return total

    def regular_mw(self, tariff_change: Floats) -> Floats:
        """(49): [bus, period] regular load after it has responded to the tariff."""
        terms = self.case.demand_response
        if terms is None:
            return self.load_mw
        others = tariff_change.sum() - tariff_change
        response = terms.self_elasticity * tariff_change + terms.cross_elasticity * others
        return self.load_mw + self.elastic_mw * response

    def demand_mva(self, dispatch: Dispatch) -> Complexes:
        """(57), less local supply: the net constant-power load at each bus."""
        return (
            self.regular_mw(dispatch.tariff_change)
            + 1j * self.load_mvar
            - dispatch.unserved_mva
            + self.at_buses(self.station_bus, dispatch.station_mw)
            + self.at_buses(self.storage_bus, dispatch.charge_mw - dispatch.discharge_mw)
            - self.at_buses(self.generator_bus, dispatch.generator_mva)
            - self.at_buses(self.renewable_bus, dispatch.renewable_mva)
        )

    def set_points(self, station_mw: Floats) -> Dispatch:
        """The dispatch that the case itself states: no tariff change, no curtailment, idle batteries."""
        units, limits = self.case.generators, self.generator_limits
        p_mw, q_mvar = self.series(units, "p_mw"), self.series(units, "q_mvar")
        p_mw = np.where(np.isnan(p_mw), np.clip(0, limits.p_min_mw, limits.p_max_mw), p_mw)
        q_mvar = np.where(np.isnan(q_mvar), np.clip(0, limits.q_min_mvar, limits.q_max_mvar), q_mvar)
        idle = np.zeros((len(self.case.storage), self.periods))
        return Dispatch(
            station_mw=station_mw,
            generator_mva=p_mw + 1j * q_mvar,
            renewable_mva=self.available_mw.astype(np.complex128),
            charge_mw=idle,
            discharge_mw=idle,
            tariff_change=np.zeros(self.periods),
            unserved_mva=np.zeros((self.size, self.periods), complex),
        )

    def current_squared(self, flow: Flow, buses: Ints) -> Floats:
        """[bus, period]: (60) as an equation, for the branches that feed these buses."""
        sending = self.ratio[buses, None] ** 2 * np.maximum(flow.voltage_squared[self.parent[buses]], 1e-6)
        return np.abs(flow.sent_mva[buses]) ** 2 / sending

    def line_mva(self, flow: Flow) -> Complexes:
        """[line in service, end, period]: the power that passes each end toward the child."""
        child = self.ends.bus[:, 1]
        branch = np.stack([flow.sent_mva[child], flow.received_mva[child]], axis=1)
        return (
            self.ends.share[..., None] * branch
            + self.ends.shunt[..., None] * flow.voltage_squared[self.ends.bus]
        )

    def may_reverse(self) -> tuple[Bools, Bools]:
        """The branches on which (62), and (63), can bind: those that feed a source of such power."""
        active = (self.load_mw.min(axis=1) < 0) | (self.admittance.real < 0)
        reactive = (self.load_mvar.min(axis=1) < 0) | (self.admittance.imag > 0) | (self.impedance.imag < 0)
        active[np.concatenate([self.generator_bus, self.renewable_bus, self.storage_bus])] = True
        reactive[np.concatenate([self.generator_bus, self.renewable_bus])] = True
        applies = (self.parent != np.arange(self.size)) & (not self.case.reverse_flow)
        return applies & self.downstream(active), applies & self.downstream(reactive)

    def _buses(self, rows: Sequence[Any]) -> Ints:
        return np.array([self._position[row.bus] for row in rows], dtype=np.intp)

    def _limits(self, rows: Sequence[Any]) -> Limits:
        return Limits(*(self.series(rows, f, -np.inf if "min" in f else np.inf) for f in Limits._fields))

    def _merge(self, bus: int, twins: list[Line]) -> list[Any]:
        """Set the branch that equals these parallel lines, and return each line's row of `LineEnds`."""
        parent, base = self.parent[bus], self.case.base_mva
        outward = [self._position[line.head] == bus for line in twins]
        taps = [(k.tap_from, k.tap_to)[:: 1 if out else -1] for k, out in zip(twins, outward, strict=True)]
        ratios = [far / near for near, far in taps]
        series = [complex(k.r_pu, k.x_pu) * far**2 / base for k, (_, far) in zip(twins, taps, strict=True)]
        ratio = self.ratio[bus] = ratios[0]
        shorts = series.count(0)
        if not shorts:
            self.impedance[bus] = ratio / sum(n / z for n, z in zip(ratios, series, strict=True))
        rows = []
        for line, (near, far), n, z in zip(twins, taps, ratios, series, strict=True):
            share = (z == 0) / shorts if shorts else n / ratio * complex(self.impedance[bus]) / z
            circulating = 0 if shorts else (n - ratio) / z  # driven by unequal taps
            half = complex(line.g_pu, line.b_pu) * base / 2
            at_parent, at_child = half / near**2 + n * circulating, half / far**2 - circulating / ratio
            self.admittance[parent] += at_parent
            self.admittance[bus] += at_child
            rows.append(
                [(parent, bus), (share.conjugate(),) * 2, (at_parent.conjugate(), -at_child.conjugate())]
            )
        return rows
