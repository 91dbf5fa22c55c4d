"""The feeder, (49) to (74), (82) and (83), as a CVXPY model of a power case in plain data."""

from collections import defaultdict
from itertools import pairwise

import cvxpy as cp
import numpy as np

from tests.oracles.network import each_period

UNSTATED_PENALTY = 1e5  # stands in for the product's defaults: a test that breaks a limit states its penalty
COSTS = ("supply", "peak_valley", "voltage_penalty", "other_penalties")


def outward(power):
    """Each line in service as (line, near end, far end), the ends being "from" or "to"."""
    reached = {substation["bus"] for substation in power["substations"]}
    waiting = [line for line in power.get("lines", []) if line.get("in_service", True)]
    while waiting:
        line = next(line for line in waiting if line["from"] in reached or line["to"] in reached)
        near, far = ("from", "to") if line["from"] in reached else ("to", "from")
        assert line[far] not in reached, "the oracle takes neither loops nor twin lines"
        waiting.remove(line)
        reached.add(line[far])
        yield line, near, far


class FeederModel:
    """`loads_mw` maps a station to its load by period, as numbers or CVXPY expressions.

    The peak-valley and reserve terms count `counted_mw` as the charging load if it is given, as
    `published` asks. Powers are held in units of `unit_mw`, near the feeder's own load.
    """

    def __init__(self, power, loads_mw, load_responds, counted_mw=None):
        self.power, self.periods, self.hours = power, len(power["periods"]), power.get("period_hours", 1)
        self.unit_mw = sum(abs(self._series(bus, "load_mw")).max() for bus in power["buses"]) or 1
        self.constraints, self.costs = [], {name: cp.Constant(0) for name in COSTS}
        self.p_mw, self.q_mvar = (defaultdict(lambda: cp.Constant(np.zeros(self.periods))) for _ in range(2))
        self.voltage_squared = {bus["id"]: cp.Variable(self.periods, nonneg=True) for bus in power["buses"]}
        self.cones = []
        self.regular_mw = self._regular_load(load_responds)
        for station in power.get("stations", []):
            self.p_mw[station["bus"]] -= loads_mw[station["id"]]
        total_mw = self.regular_mw + sum((loads_mw if counted_mw is None else counted_mw).values())
        self._pay("peak_valley", "peak_valley_cost_per_mw", self._spread(total_mw), default=0)
        self._substations()
        self._generators(total_mw)
        self._renewables()
        self._storage()
        for line, near, far in outward(power):
            self._line(line, near, far)
        for bus in power["buses"]:
            self._bus(bus)
        self.total = sum(self.costs.values())

    def false_losses_mw(self):
        """The most that one line of the solved model loses beyond what its flow explains."""
        excess = [r * (i.value - (p.value**2 + q.value**2) / u.value) for r, p, q, i, u in self.cones]
        return self.unit_mw * np.max(excess, initial=0)

    def _series(self, element, key, default=0):
        return each_period(element.get(key, default), self.periods)

    def _power(self, nonneg=False):
        return self.unit_mw * cp.Variable(self.periods, nonneg=nonneg)

    def _at_most(self, small, large):
        self.constraints.append((small - large) / self.unit_mw <= 0)

    def _pay(self, cost, rate, amount, default=UNSTATED_PENALTY):
        self.costs[cost] += (self.power.get(rate) or default) * amount

    def _spread(self, total_mw):
        """(55)."""
        if not self.power.get("peak_valley_cost_per_mw"):
            return 0
        return self.unit_mw * (cp.max(total_mw / self.unit_mw) - cp.min(total_mw / self.unit_mw))

    def _regular_load(self, responds):
        """(49), (74). Returns the total by period."""
        terms, total = self.power.get("demand_response") if responds else None, 0
        if terms:
            rise = cp.Variable(self.periods)  # of the tariff, relative
            self.constraints += [
                1 + rise >= terms.get("tariff_min_ratio", 0.8),
                1 + rise <= terms.get("tariff_max_ratio", 1.2),
            ]
            response = terms["self_elasticity"] * rise + terms.get("cross_elasticity", 0) * (
                cp.sum(rise) - rise
            )
            self.constraints.append(response >= -1)
        for bus in self.power["buses"]:
            load = self._series(bus, "load_mw")
            if terms and (elastic := np.maximum(load, 0)).any():
                weights = elastic / elastic.sum()
                allowed = 1 - terms.get("min_satisfaction", 0.8)
                self.constraints.append(weights @ cp.abs(response) <= allowed * (1 + weights @ response))
                load = load + cp.multiply(elastic, response)
            self.p_mw[bus["id"]] -= load
            self.q_mvar[bus["id"]] -= self._series(bus, "load_mvar")
            total = total + load
        return total

    def _source(self, source, price):
        """(51), (52): a free injection and its cost."""
        p, q = self._power(), self._power()
        self.p_mw[source["bus"]] += p
        self.q_mvar[source["bus"]] += q
        cost = self._series(source, price) @ p + source.get("cost_per_mvarh", 0) * cp.sum(q)
        for key, output in (("cost_per_mw2h", p), ("cost_per_mvar2h", q)):
            if source.get(key):
                cost += source[key] * self.unit_mw**2 * cp.sum_squares(output / self.unit_mw)
        points = [(point["p_mw"], point["cost_per_h"]) for point in source.get("cost_curve", [])]
        if points:
            pieces = [c0 + (c1 - c0) / (p1 - p0) * (p - p0) for (p0, c0), (p1, c1) in pairwise(points)]
            cost += cp.sum(cp.max(cp.vstack(pieces), axis=0))
        self.costs["supply"] += self.hours * (cost + self.periods * source.get("cost_per_h", 0))
        return p, q

    def _beyond_limits(self, source, p, q):
        """By how much the outputs pass each limit that the source states."""
        limits = (("p_min_mw", p, -1), ("p_max_mw", p, 1), ("q_min_mvar", q, -1), ("q_max_mvar", q, 1))
        return [
            sign * (output - self._series(source, key))
            for key, output, sign in limits
            if source.get(key) is not None
        ]

    def _soften(self, rate, *excesses):
        """Charge for the largest of the excesses in each period."""
        slack = self._power(nonneg=True)
        for excess in excesses:
            self._at_most(excess, slack)
        self._pay("other_penalties", rate, self.hours * cp.sum(slack))

    def _substations(self):
        for substation in self.power["substations"]:
            held = self._series(substation, "voltage_pu", 1) ** 2
            self.constraints.append(self.voltage_squared[substation["bus"]] == held)
            for excess in self._beyond_limits(substation, *self._source(substation, "price_per_mwh")):
                self._soften("overload_penalty_per_mwh", excess)

    def _generators(self, total_mw):
        """(65) to (73)."""
        up, down = 0, 0
        for given in self.power.get("generators", []):
            unit = {"p_min_mw": 0, "q_min_mvar": 0, "q_max_mvar": 0} | given
            p, q = self._source(unit, "cost_per_mwh")
            for excess in self._beyond_limits(unit, p, q):
                self._at_most(excess, 0)
            raised, lowered = self._power(nonneg=True), self._power(nonneg=True)
            self._at_most(p + raised, self._series(unit, "p_max_mw"))
            self._at_most(self._series(unit, "p_min_mw"), p - lowered)
            if unit.get("ramp_mw") is not None:
                steps = [cp.diff(p), -cp.diff(p)] if self.periods > 1 else []
                for step in (raised, lowered, *steps):
                    self._at_most(step, unit["ramp_mw"])
            up, down = up + raised, down + lowered
        if share := self.power.get("reserve_share"):
            for held in (up, down):
                self._soften("reserve_penalty_per_mwh", share * total_mw - held)

    def _renewables(self):
        for plant in self.power.get("renewables", []):
            available = self._series(plant, "available_mw")
            unused = cp.multiply(available, cp.Variable(self.periods, bounds=[0, 1]))
            unused = unused if plant.get("curtailable", True) else np.zeros(self.periods)
            self.p_mw[plant["bus"]] += available - unused
            self.q_mvar[plant["bus"]] += plant.get("q_max_mvar", 0) * cp.Variable(
                self.periods, bounds=[-1, 1]
            )
            cost = plant.get("cost_per_mwh", 0) * (available - unused)
            self.costs["supply"] += self.hours * cp.sum(
                cost + plant.get("curtailment_cost_per_mwh", 0) * unused
            )

    def _storage(self):
        for store in self.power.get("storage", []):
            drawn, given = (store["power_mw"] * cp.Variable(self.periods, bounds=[0, 1]) for _ in range(2))
            gain = drawn * store.get("charge_efficiency", 0.95) - given / store.get(
                "discharge_efficiency", 0.95
            )
            start = store.get("soc_start", 0.5)
            level = start + np.tri(self.periods) @ gain * (self.hours / store["energy_mwh"])
            self.constraints += [
                level >= store.get("soc_min", 0),
                level <= store.get("soc_max", 1),
                level[-1] >= store.get("soc_end", start),
            ]
            self.p_mw[store["bus"]] += given - drawn
            self.costs["supply"] += self.hours * store.get("cost_per_mwh", 0) * cp.sum(given)

    def _line(self, line, near, far):
        """(59) to (63), between the ideal taps, in per unit on `unit_mw`."""
        rebase = self.unit_mw / self.power["base_mva"]
        r, x = line["r_pu"] * rebase, line["x_pu"] * rebase
        g, b = (line.get(key, 0) / rebase / 2 for key in ("g_pu", "b_pu"))
        u = {end: self.voltage_squared[line[end]] / line.get(f"tap_{end}", 1) ** 2 for end in (near, far)}
        p, q, current = (cp.Variable(self.periods) for _ in range(3))
        self.cones.append((r, p, q, current, u[near]))
        self.constraints += [
            u[near] - u[far] == 2 * (r * p + x * q) - (r**2 + x**2) * current,
            cp.SOC(current + u[near], cp.vstack([2 * p, 2 * q, current - u[near]])),
        ]
        if not self.power.get("reverse_flow", True):
            self.constraints += [p >= r * current, q >= x * current]
        sizes = []
        for end, active, reactive in ((near, p, q), (far, r * current - p, x * current - q)):
            entering = active + g * u[end], reactive - b * u[end]
            self.p_mw[line[end]] -= self.unit_mw * entering[0]
            self.q_mvar[line[end]] -= self.unit_mw * entering[1]
            sizes.append(self.unit_mw * cp.norm(cp.vstack(entering), axis=0))
        if rating := line.get("rating_mva"):
            assert line.get("rated_by", "power") == "power", "the oracle takes no current ratings"
            self._soften("overload_penalty_per_mwh", *(size - rating for size in sizes))

    def _bus(self, bus):
        """(56), (58), (83)."""
        u = self.voltage_squared[bus["id"]]
        self.constraints += [
            (self.p_mw[bus["id"]] - bus.get("shunt_mw", 0) * u) / self.unit_mw == 0,
            (self.q_mvar[bus["id"]] + bus.get("shunt_mvar", 0) * u) / self.unit_mw == 0,
        ]
        for key, sign in (("v_min_pu", -1), ("v_max_pu", 1)):
            if bus.get(key):
                beyond = cp.sum(cp.pos(sign * (u - bus[key] ** 2)))
                self._pay("voltage_penalty", "voltage_penalty_per_pu", self.hours * beyond)
