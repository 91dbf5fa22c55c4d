"""A pandapower network: its buses and all that is connected to them."""

import json
import math
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from gridlane_dso.importers.options import FeederDraft, limit
from gridlane_dso.importers.pandapower_branches import ENDS, Branches
from gridlane_dso.importers.pandapower_file import Element, Net
from gridlane_shared.importing.draft import listed

COSTS = {
    "cp0_eur": "cost_per_h",
    "cp1_eur_per_mw": "cost_per_mwh",
    "cp2_eur_per_mw2": "cost_per_mw2h",
    "cq1_eur_per_mvar": "cost_per_mvarh",
    "cq2_eur_per_mvar2": "cost_per_mvar2h",
}
RENEWABLE_TYPES = {"pv": "solar", "wp": "wind", "wt": "wind"}
READ_TABLES = ("bus", "switch", "poly_cost", "pwl_cost", "bus_geodata", "line_geodata", *ENDS)
UNSUPPORTED_OPTIONS = ("consider_line_temperature", "tdpf", "distributed_slack", "enforce_q_lims")


def read_feeder(draft: FeederDraft, data: dict[str, Any]) -> None:
    net = Net(data, str(draft.path))
    draft.settings["base_mva"] = net.settings.positive("sn_mva", 1)
    pf_options = net.settings.cells.get("user_pf_options")
    pf_options = pf_options if isinstance(pf_options, dict) else {}
    for name in filter(pf_options.get, UNSUPPORTED_OPTIONS):
        draft.refuse("unsupported", "user_pf_options", f"the model has no `{name}`", "Unset that option")
    kv = _add_buses(draft, net)
    draft.stop_if_refused()
    injections = _Injections(draft, net, kv)
    injections.add_all()
    Branches(draft, net, kv, pf_options).add_all()
    sizes = {name: len(net.rows(name)) for name in net.tables}
    held = [f"{size:,} {name}" for name, size in sizes.items() if size and not name.endswith("geodata")]
    draft.read.append(f"{draft.path.name}: {', '.join(held)} (pandapower; buses go by their index)")
    for name in (name for name in net.tables if name not in (*READ_TABLES, *injections.readers)):
        _refuse_table(draft, name, net.rows(name))


def _refuse_table(draft: FeederDraft, table: str, rows: list[Element]) -> None:
    if rows and (table == "controller" or not any("bus" in column for column in rows[0].cells)):
        draft.left_out.append(f"the table `{table}`, which a plain power flow does not use")
        return
    for element in rows:
        if element.flag("in_service", True):
            remedy = "Take it out of service, or replace it by loads, lines and two-winding transformers"
            draft.refuse("unsupported", element.name, f"the model has no `{table}` element", remedy)
        else:
            draft.left_out.append(f"out of service: {element.name}")


def _position(bus: Element, old: dict[str, Element]) -> dict[str, Any]:
    if bus.index in old:
        return {axis: old[bus.index].optional(axis) for axis in "xy"}
    with suppress(ValueError, LookupError, TypeError, RecursionError, OverflowError):
        geo = bus.cells.get("geo")
        x, y = map(float, (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2])  # type: ignore[index]
        return {"x": x, "y": y} if math.isfinite(x + y) else {}
    return {}


def _add_buses(draft: FeederDraft, net: Net) -> dict[str, float]:
    """Returns the base voltage of every bus, in service or not."""
    kv, idle = {}, []
    old_positions = {row.index: row for row in net.rows("bus_geodata")}
    for bus in net.rows("bus"):
        with draft.collecting():
            kv[bus.index] = bus.positive("vn_kv")
            if not bus.flag("in_service", True):
                idle.append(bus.index)
                continue
            limits = {
                "v_min_pu": bus.optional("min_vm_pu") or None,
                "v_max_pu": limit(bus.optional("max_vm_pu")),
            }
            fields = {"id": bus.index, "base_kv": kv[bus.index], **limits, **_position(bus, old_positions)}
            draft.add("buses", fields, bus.name)
    if idle:
        draft.left_out.append(f"out of service, with all that is on them: the buses {listed(idle)}")
    return kv


class _Injections:
    """What draws or gives power at one bus. In pandapower, loads and charging batteries are positive."""

    def __init__(self, draft: FeederDraft, net: Net, kv: dict[str, float]) -> None:
        self.draft, self.net, self.kv = draft, net, kv
        self.buses = {bus["id"]: bus for bus in draft.fields("buses")}
        self.costs: dict[str, list[Element]] = defaultdict(list)
        for cost in net.rows("poly_cost") + net.rows("pwl_cost"):
            self.costs[f"{cost.word('et')} {cost.reference('element')}"].append(cost)
        self.readers: dict[str, Callable[[Element, str], None]] = {
            "load": self._load,
            "motor": self._motor,
            "ward": self._ward,
            "shunt": self._shunt,
            "ext_grid": self._substation,
            "gen": self._gen,
            "sgen": self._sgen,
            "storage": self._storage,
        }

    def add_all(self) -> None:
        idle = []
        for table, read in self.readers.items():
            for element in self.net.rows(table):
                with self.draft.collecting():
                    if (bus := element.reference("bus")) not in self.kv:
                        raise element.bad("bus", "the index of a bus")
                    if element.flag("in_service", True) and bus in self.buses:
                        read(element, bus)
                    else:
                        idle.append(element.name)
        if idle:
            self.draft.left_out.append(f"out of service: {listed(idle)}")
        if not self.draft.rows("substations") and not self.draft.problems:
            self.draft.refuse("missing_field", "ext_grid", "none is in service", "Add one at the substation")

    def _add_to_bus(self, bus: str, **amounts: float) -> None:
        for name, amount in amounts.items():
            if amount:
                self.buses[bus][name] = self.buses[bus].get(name, 0) + amount

    def _set_point(self, element: Element) -> tuple[float, float]:
        scaling = element.number("scaling", 1)
        return element.number("p_mw") * scaling, element.number("q_mvar", 0) * scaling

    def _load(self, load: Element, bus: str) -> None:
        if any(load.optional(column) for column in load.cells if column.startswith(("const_z", "const_i"))):
            cause = "the model has no load that depends on the voltage"
            self.draft.refuse("unsupported", load.name, cause, "Set its const_z and const_i shares to 0")
        p_mw, q_mvar = self._set_point(load)
        if load.flag("controllable", False):
            self._generator(load, bus, -p_mw, -q_mvar, sign=-1)
        else:
            self._add_to_bus(bus, load_mw=p_mw, load_mvar=q_mvar)

    def _motor(self, motor: Element, bus: str) -> None:
        share = motor.number("loading_percent", 100) / motor.positive("efficiency_percent", 100)
        p_mw = motor.number("pn_mech_mw") * share * motor.number("scaling", 1)
        tangent = math.tan(math.acos(min(motor.positive("cos_phi"), 1)))
        self._add_to_bus(bus, load_mw=p_mw, load_mvar=abs(p_mw) * tangent)

    def _ward(self, ward: Element, bus: str) -> None:
        self._add_to_bus(bus, load_mw=ward.number("ps_mw"), load_mvar=ward.number("qs_mvar"))
        self._add_to_bus(bus, shunt_mw=ward.number("pz_mw"), shunt_mvar=-ward.number("qz_mvar"))

    def _shunt(self, shunt: Element, bus: str) -> None:
        if shunt.flag("step_dependency_table", False):
            cause = "the model has no shunt whose data depend on a table of steps"
            self.draft.refuse("unsupported", shunt.name, cause, "Enter the values of the present step")
        ratio = self.kv[bus] / shunt.positive("vn_kv", self.kv[bus])
        scale = shunt.number("step", 1) * ratio * ratio
        self._add_to_bus(
            bus, shunt_mw=shunt.number("p_mw", 0) * scale, shunt_mvar=-shunt.number("q_mvar") * scale
        )

    def _substation(self, grid: Element, bus: str) -> None:
        fields = {"bus": bus, "voltage_pu": grid.number("vm_pu"), **_limits(grid), **self._costs(grid)}
        fields["price_per_mwh"] = fields.pop("cost_per_mwh", None)
        if grid.flag("controllable", False) and not self.draft.flow_only:
            self.draft.assumed.append("each substation holds its set voltage; it is not optimised")
        self.draft.add("substations", fields, grid.name)

    def _gen(self, gen: Element, bus: str) -> None:
        if gen.flag("slack", False):
            self._substation(gen, bus)
            return
        p_mw, _ = self._set_point(gen)
        fields = {"id": gen.name, "bus": bus, "p_mw": p_mw, "voltage_pu": gen.number("vm_pu"), **_limits(gen)}
        if not gen.flag("controllable", True):
            fields |= {"p_min_mw": p_mw, "p_max_mw": p_mw}
            if not self.draft.flow_only:
                self.draft.assumed.append(f"{gen.name} holds its power; its voltage is optimised")
        self._check_curve(gen)
        self.draft.add_generator(fields | self._costs(gen), gen.name)

    def _sgen(self, sgen: Element, bus: str) -> None:
        p_mw, q_mvar = self._set_point(sgen)
        kind = RENEWABLE_TYPES.get(sgen.word("type").lower())
        if sgen.flag("controllable", False):
            self._check_curve(sgen)
            self._generator(sgen, bus, p_mw, q_mvar)
        elif kind and p_mw >= 0 and not q_mvar:
            fields = {"id": sgen.name, "bus": bus, "kind": kind, "capacity_mw": p_mw, "curtailable": False}
            self.draft.add("renewables", fields, sgen.name)
        else:
            self._fixed(sgen, bus, p_mw, q_mvar)

    def _storage(self, unit: Element, bus: str) -> None:
        """An idle, controllable battery of known size is dispatched. Any other stays at its set point."""
        p_mw, q_mvar = self._set_point(unit)
        energy_mwh, limits = limit(unit.optional("max_e_mwh")), _limits(unit)
        power_mw = min(limits["p_max_mw"] or 0, -(limits["p_min_mw"] or 0))
        if p_mw or q_mvar or not (unit.flag("controllable", False) and energy_mwh and power_mw > 0):
            if unit.flag("controllable", False):
                remedy = "Give it p_mw 0, max_e_mwh, min_p_mw and max_p_mw, or make it not controllable"
                self.draft.refuse_for_dispatch(unit.name, "a controllable battery in this state", remedy)
            self.draft.assumed.append("each `storage` that is not controllable stays at its set point")
            self._fixed(unit, bus, -p_mw, -q_mvar)
            return
        fields = {"id": unit.name, "bus": bus, "energy_mwh": energy_mwh, "power_mw": power_mw}
        levels = {
            "soc_start": unit.number("soc_percent", 50) / 100,
            "soc_min": unit.number("min_e_mwh", 0) / energy_mwh,
        }
        self.draft.add("storage", fields | levels, unit.name)
        self.draft.assumed.append("batteries are 95 % efficient each way, and end as full as they start")
        if self.costs.get(unit.name):
            self.draft.refuse_for_dispatch(unit.name, "a cost on a battery's power", "Remove that cost")

    def _check_curve(self, unit: Element) -> None:
        if unit.flag("reactive_capability_curve", False):
            self.draft.refuse_for_dispatch(unit.name, "a reactive capability curve", "Use plain limits")

    def _fixed(self, element: Element, bus: str, p_mw: float, q_mvar: float) -> None:
        limits = {"p_min_mw": p_mw, "p_max_mw": p_mw, "q_min_mvar": q_mvar, "q_max_mvar": q_mvar}
        self.draft.add("generators", {"id": element.name, "bus": bus, **limits}, element.name)

    def _generator(self, element: Element, bus: str, p_mw: float, q_mvar: float, sign: int = 1) -> None:
        fields = {"id": element.name, "bus": bus, "p_mw": p_mw, "q_mvar": q_mvar}
        self.draft.add_generator(fields | _limits(element, sign) | self._costs(element, sign), element.name)

    def _costs(self, element: Element, sign: int = 1) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        for cost in [] if self.draft.flow_only else self.costs.get(element.name, []):
            if cost.table == "pwl_cost":
                fields["cost_curve"] = self._curve(cost, sign)
                continue
            for column, name in (*COSTS.items(), ("cq0_eur", "cost_per_h")):
                if value := cost.number(column, 0) * (sign if column[2] == "1" else 1):
                    fields[name] = fields.get(name, 0) + value
        return fields

    def _curve(self, cost: Element, sign: int) -> list[dict[str, float]]:
        """Each entry is [from MW, to MW, price]; the first segment's line passes through zero."""
        if cost.word("power_type") == "q":
            self.draft.refuse_for_dispatch(cost.name, "a piecewise cost of reactive power", "Use poly_cost")
        points: list[tuple[float, float]] = []
        try:
            for low, high, price in (map(float, entry) for entry in cost.cells["points"]):
                points = points or [(low, low * price)]
                if low != points[-1][0]:
                    raise ValueError
                points.append((high, points[-1][1] + (high - low) * price))
        except (KeyError, TypeError, ValueError, OverflowError):
            raise cost.bad("points", "segments [from, to, price] that follow each other") from None
        return [{"p_mw": sign * p_mw, "cost_per_h": value} for p_mw, value in points[::sign]]


def _limits(element: Element, sign: int = 1) -> dict[str, float | None]:
    """As a generator's: a load's limits are mirrored."""
    limits = {}
    for kind, unit in (("p", "mw"), ("q", "mvar")):
        bounds = [limit(element.optional(f"{side}_{kind}_{unit}")) for side in ("min", "max")][::sign]
        for side, bound in zip(("min", "max"), bounds, strict=True):
            limits[f"{kind}_{side}_{unit}"] = None if bound is None else sign * bound
    return limits
