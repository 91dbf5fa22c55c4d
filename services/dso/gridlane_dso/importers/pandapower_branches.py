"""pandapower's lines, transformers, impedances and switches, as `runpp` models them by default."""

import cmath
import math
from collections import defaultdict
from typing import Any

from gridlane_dso.importers.options import FeederDraft, limit
from gridlane_dso.importers.pandapower_file import Element, Net
from gridlane_shared.importing.draft import listed

UNRATED_KA = 9999  # converted cases write 99999 kA for "no limit"
SWITCH_R_OVER_X = 2
ENDS = {"line": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus"), "impedance": ("from_bus", "to_bus")}
SWITCHED = {"l": "line", "t": "trafo"}


class Branches:
    def __init__(
        self, draft: FeederDraft, net: Net, kv: dict[str, float], pf_options: dict[str, Any]
    ) -> None:
        self.draft, self.net, self.kv, self.pf_options = draft, net, kv, pf_options
        self.base_mva: float = draft.settings["base_mva"]
        self.live = {bus["id"] for bus in draft.fields("buses")}
        self.opened: dict[str, set[str]] = defaultdict(set)  # branch -> the buses at which it is open
        self.joined: dict[str, str] = {}  # a union-find forest of the buses that ideal switches fuse
        self.stubs: list[str] = []

    def add_all(self) -> None:
        for switch in self.net.rows("switch"):
            with self.draft.collecting():
                self._switch(switch)
        for table, describe in (("line", self._line), ("trafo", self._trafo), ("impedance", self._impedance)):
            for element in self.net.rows(table):
                with self.draft.collecting():
                    ends = [self._bus(element, column) for column in ENDS[table]]
                    if element.flag("in_service", True) or table == "line":
                        self._add(element, ends, describe(element, *(self.kv[bus] for bus in ends)))
                    else:
                        self.draft.left_out.append(f"out of service: {element.name}")
        if self.stubs:
            self.draft.assumed.append(
                "a branch that is open at one end stays energised, up to a bus of its own:"
                f" {listed(self.stubs)}"
            )

    def _bus(self, element: Element, column: str) -> str:
        if element.reference(column) not in self.kv:
            raise element.bad(column, "the index of a bus")
        return element.reference(column)

    def _add(self, element: Element, ends: list[str], values: dict[str, Any]) -> None:
        dead = [bus not in self.live for bus in ends]
        loose = [gone or bus in self.opened[element.name] for bus, gone in zip(ends, dead, strict=True)]
        in_service = element.flag("in_service", True)
        energised = in_service and sum(loose) == 1 and bool(values.get("b_pu") or values.get("g_pu"))
        energised &= element.table == "line" or not any(dead)
        energised &= any(dead) or not self.pf_options.get("neglect_open_switch_branches")
        if energised:
            stub = f"{element.name} open end"
            near = next(
                (bus for bus in self.draft.fields("buses") if bus["id"] == ends[loose.index(True)]), {}
            )
            place = {name: near.get(name) for name in ("base_kv", "x", "y")}
            self.draft.add("buses", {"id": stub, **place}, element.name)
            ends[loose.index(True)] = stub
            self.stubs.append(element.name)
        elif any(dead):
            self.draft.left_out.append(f"{element.name}, which ends at a bus that is out of service")
            return
        elif any(loose) or not in_service:
            values["in_service"] = False
        self.draft.add("lines", {"id": element.name, "from": ends[0], "to": ends[1], **values}, element.name)

    def _root(self, bus: str) -> str:
        while bus in self.joined:
            bus = self.joined[bus]
        return bus

    def _switch(self, switch: Element) -> None:
        bus, kind, closed = self._bus(switch, "bus"), switch.word("et"), switch.flag("closed", True)
        if kind in SWITCHED and not closed:
            self.opened[f"{SWITCHED[kind]} {switch.reference('element')}"].add(bus)
        if kind not in ("b", "t3", *SWITCHED):
            raise switch.bad("et", "b, l, t or t3")
        if kind != "b" or not {bus, other := self._bus(switch, "element")} <= self.live:
            return
        z_pu = max(switch.number("z_ohm", 0), 0) * self.base_mva / self.kv[bus] ** 2
        if closed and not z_pu:
            if self._root(bus) == self._root(other):
                self.draft.assumed.append(f"{switch.name} carries nothing: other switches join its buses")
                closed = False
            else:
                self.joined[self._root(bus)] = self._root(other)
        x_pu = z_pu / math.hypot(1, SWITCH_R_OVER_X)
        line = {"id": switch.name, "from": bus, "to": other, "r_pu": x_pu * SWITCH_R_OVER_X, "x_pu": x_pu}
        line |= self._rating(switch, switch.optional("in_ka"), self.kv[bus])
        self.draft.add("lines", line | {"in_service": None if closed else False}, switch.name)

    def _rating(self, element: Element, ka: float | None, kv: float) -> dict[str, Any]:
        if ka is None or not 0 < ka < UNRATED_KA:
            return {}
        return self._rated(element, math.sqrt(3) * kv * ka)

    def _rated(self, element: Element, mva: float) -> dict[str, Any]:
        allowed = (limit(element.optional("max_loading_percent")) or 100) / 100
        mva *= allowed * element.positive("df", 1) * element.positive("parallel", 1)
        return {"rating_mva": mva, "rated_by": "current"}

    def _line(self, line: Element, kv: float, _: float) -> dict[str, Any]:
        base_ohm, km, parallel = kv**2 / self.base_mva, line.number("length_km"), line.positive("parallel", 1)
        siemens_per_nf = 2 * math.pi * self.net.settings.positive("f_hz", 50) * 1e-9
        return {
            "r_pu": line.number("r_ohm_per_km") * km / parallel / base_ohm,
            "x_pu": line.number("x_ohm_per_km") * km / parallel / base_ohm,
            "b_pu": line.number("c_nf_per_km", 0) * siemens_per_nf * km * parallel * base_ohm or None,
            "g_pu": line.number("g_us_per_km", 0) * 1e-6 * km * parallel * base_ohm or None,
            **self._rating(line, line.optional("max_i_ka"), kv),
        }

    def _impedance(self, element: Element, *_: float) -> dict[str, Any]:
        pairs = ("rft_pu", "rtf_pu"), ("xft_pu", "xtf_pu"), ("gf_pu", "gt_pu"), ("bf_pu", "bt_pu")
        if any(element.number(one, 0) != element.number(other, 0) for one, other in pairs):
            cause = "the model has no impedance that differs by direction"
            self.draft.refuse("unsupported", element.name, cause, "Give both directions the same values")
        scale = self.base_mva / element.positive("sn_mva")
        return {
            "r_pu": element.number("rft_pu") * scale,
            "x_pu": element.number("xft_pu") * scale,
            "g_pu": 2 * element.number("gf_pu", 0) / scale or None,
            "b_pu": 2 * element.number("bf_pu", 0) / scale or None,
        }

    def _trafo(self, trafo: Element, hv_kv: float, lv_kv: float) -> dict[str, Any]:
        """The impedance is referred to the tapped low side, and the ratio sits at the high side."""
        winding_kv = self._tapped_kv(trafo)
        mva, vk, vkr = trafo.positive("sn_mva"), trafo.number("vk_percent"), trafo.number("vkr_percent")
        if abs(vkr) > abs(vk):
            raise trafo.bad("vkr_percent", "at most vk_percent")
        to_base = (winding_kv["lv"] / lv_kv) ** 2 * self.base_mva / trafo.positive("parallel", 1)
        if not 1e-50 < to_base < 1e50:
            raise trafo.bad("vn_lv_kv", "a voltage near that of its bus")
        z = complex(vkr, math.copysign(math.sqrt(vk**2 - vkr**2), vk)) / 100 / mva * to_base
        iron_mw, idle_mva = trafo.number("pfe_kw", 0) / 1000, trafo.number("i0_percent", 0) / 100 * mva
        y = complex(iron_mw, -math.sqrt(max(idle_mva * idle_mva - iron_mw**2, 0))) / to_base
        if y and self.pf_options.get("trafo_model") != "pi":  # the π equivalent of the T
            if any(
                trafo.number(f"leakage_{part}_ratio_hv", 0.5) != 0.5 for part in ("resistance", "reactance")
            ):
                cause = "the model has no transformer whose leakage is split unevenly"
                self.draft.refuse("unsupported", trafo.name, cause, "Set both leakage ratios to 0.5")
            z, y = z * (1 + z * y / 4), y / ((1 + z * y / 4) or 1)
            if z.real < 0 <= vkr:
                self.draft.assumed.append(
                    f"{trafo.name} has no series resistance, in place of {z.real:.1e} p.u."
                )
                z = complex(0, z.imag)
        tap = winding_kv["hv"] / winding_kv["lv"] * lv_kv / hv_kv
        values = {"r_pu": z.real, "x_pu": z.imag, "g_pu": y.real or None, "b_pu": y.imag or None}
        return values | {"tap_from": None if tap == 1 else tap} | self._rated(trafo, mva)

    def _tapped_kv(self, trafo: Element) -> dict[str, float]:
        kv = {side: trafo.positive(f"vn_{side}_kv") for side in ("hv", "lv")}
        shift = trafo.number("shift_degree", 0)
        if trafo.flag("tap_dependency_table", False) or trafo.flag("tap_dependent_impedance", False):
            cause = "the model has no transformer whose data depend on a table of tap positions"
            self.draft.refuse("unsupported", trafo.name, cause, "Enter the values of the present position")
        for tap in ("tap", "tap2"):
            side, position, neutral = (
                trafo.word(f"{tap}_side"),
                *map(trafo.optional, (f"{tap}_pos", f"{tap}_neutral")),
            )
            if side not in kv or position is None or neutral is None or position == neutral:
                continue
            steps, sign = (
                trafo.number(f"{tap}_pos") - trafo.number(f"{tap}_neutral"),
                1 if side == "hv" else -1,
            )
            share, degrees = (
                trafo.number(f"{tap}_step_percent", 0) / 100,
                trafo.number(f"{tap}_step_degree", 0),
            )
            kind = trafo.word(f"{tap}_changer_type")
            if f"{tap}_changer_type" not in trafo.cells:  # before pandapower 3
                kind = "Ideal" if trafo.flag(f"{tap}_phase_shifter", False) else "Ratio"
            if kind == "Ideal":
                shift += sign * steps * (degrees or math.degrees(share))
            elif kind in ("Ratio", "Symmetrical"):
                change = 1 + cmath.rect(steps * share, math.radians(degrees))
                if not 0.1 < abs(change) < 10:
                    raise trafo.bad(f"{tap}_pos", "a position within the tap changer's range")
                kv[side] *= abs(change)
                shift += sign * math.degrees(cmath.phase(change))
            else:
                self.draft.left_out.append(f"the tap position of {trafo.name}: it has no {tap}_changer_type")
        self.draft.shifts_degree[trafo.name] = shift
        return kv
