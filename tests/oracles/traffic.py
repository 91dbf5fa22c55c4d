"""The road side of `welfare` as a CVXPY model over all routes."""

from collections import defaultdict

import cvxpy as cp
import numpy as np
from scipy.sparse import coo_array

from tests.oracles.driver import energy_window, fill_up


def sparse(entries, rows, columns):
    """A matrix from (row, column, value) entries; repeated entries add up."""
    row, column, value = zip(*entries, strict=True) if entries else ((), (), ())
    return coo_array((value, (np.array(row, int), np.array(column, int))), shape=(rows, columns)).tocsr()


class TrafficModel:
    """Route flows, energy plans and shifts, for Cases 3 to 6.

    Each group of trips is measured against its own busiest period, so all variables are near one.
    `costs` holds CVXPY expressions by name, and `loads_mw` is [station, period].
    """

    def __init__(self, network):
        self.network, self.constraints = network, []
        groups = network.groups()
        self.columns = [
            (index, fleet, route, planned.max())
            for index, (fleet, pair, planned) in enumerate(groups)
            for route in network.routes(fleet, pair)
            if fleet.battery is None or network.case == 6 or fill_up(fleet.battery, route) is not None
        ]
        self.shares = cp.Variable((len(self.columns), network.periods), nonneg=True)
        self.costs = {"schedule": self._meet_demand(groups)}
        self.flows_veh_per_h, self.costs["delay"], self.costs["tolls"] = self._drive()
        self.loads_mw, plug_cost, self.costs["utility"] = self._charge()
        self.costs["delay"] += plug_cost
        self.total = (
            self.costs["delay"] + self.costs["tolls"] + self.costs["schedule"] - self.costs["utility"]
        )

    def _meet_demand(self, groups):
        """(6), (7), (16) to (22). Returns the cost of leaving early or late."""
        network, cost = self.network, cp.Constant(0)
        members = [(group, column, 1) for column, (group, *_) in enumerate(self.columns)]
        leaving = sparse(members, len(groups), len(self.columns)) @ self.shares
        for index, (fleet, _, planned) in enumerate(groups):
            wanted = planned / planned.max()
            cells = [
                (t, u)
                for t, u in np.argwhere(network.may_move * wanted[:, None] > 0)
                if t != u and network.must_stay[t] < 1
            ]
            if not cells:
                self.constraints.append(leaving[index] == wanted)
                continue
            old, new = np.transpose(cells)
            moved = cp.Variable(len(cells), nonneg=True)
            gone, come = np.eye(network.periods)[:, old] @ moved, np.eye(network.periods)[:, new] @ moved
            self.constraints += [
                moved <= network.may_move[old, new] * wanted[old],
                gone <= (1 - network.must_stay) * wanted,
                leaving[index] == wanted - gone + come,
            ]
            cost += planned.max() * fleet.shift_cost[old, new] @ moved
        return cost

    def _drive(self):
        """(10) to (12) and (26). Returns the flows by link id, the delay and the tolls."""
        network = self.network
        row = {name: index for index, name in enumerate(network.links)}
        uses = [
            (row[link.id], column, size / network.hours)
            for column, (_, _, route, size) in enumerate(self.columns)
            for link in route
        ]
        incidence = sparse(uses, len(row), len(self.columns))
        flows, delay, tolls = {}, cp.Constant(0), cp.Constant(0)
        for name, link in network.links.items():
            flows[name] = flow = cp.sum(incidence[[row[name]]] @ self.shares, axis=0)
            minutes = cp.sum(flow)
            if link.alpha and link.empty_min and incidence[[row[name]]].nnz:
                crowding = cp.power(cp.multiply(1 / link.capacity_veh_per_h, flow), link.beta + 1)
                minutes += link.alpha / (link.beta + 1) * link.capacity_veh_per_h @ crowding
            delay += network.hours * network.cost_per_min * link.empty_min * minutes
            tolls += network.hours * link.money @ flow
        return flows, delay, tolls

    def _charge(self):
        """(30), (36) to (40), (75), in flow times energy. Returns the loads, plug time cost and utility."""
        network = self.network
        visits = [
            (column, place, link, fleet.battery["omega_per_kwh"], size * link.most_kwh)
            for column, (_, fleet, route, size) in enumerate(self.columns)
            for place, link in enumerate(route)
            if fleet.battery and link.most_kwh
        ]
        if not visits:
            return cp.Constant(np.zeros((len(network.stations), network.periods))), 0, cp.Constant(0)
        column, _, links, omega, full_kwh = (np.array(part) for part in zip(*visits, strict=True))
        passing = self.shares[column]
        taken, utility = passing, cp.Constant(0)  # route share times E/L; in Case 6, E = L
        if network.case != 6:
            taken, square = cp.Variable(passing.shape, nonneg=True), cp.Variable(passing.shape)
            sides = [cp.vec(side, order="C") for side in (passing + square, passing - square, 2 * taken)]
            self.constraints += [taken <= passing, cp.SOC(sides[0], cp.vstack(sides[1:]))]
            self._keep_batteries_in_range(visits, taken)
            utility = cp.sum((omega * full_kwh) @ (taken - square / 2))
        draws = [
            (network.stations.index(link.station), index, full_kwh[index] / link.efficiency)
            for index, link in enumerate(links)
        ]
        loads_mw = sparse(draws, len(network.stations), len(visits)) @ taken / (1000 * network.hours)
        plug_min = full_kwh * [link.plug_min_per_kwh for link in links]
        return loads_mw, network.cost_per_min * cp.sum(plug_min @ taken), utility

    def _keep_batteries_in_range(self, visits, taken):
        along = defaultdict(list)
        for index, (column, place, link, *_) in enumerate(visits):
            along[column].append((index, place, link.most_kwh))
        energy, bounds = [], []
        for column, lanes in along.items():
            _, fleet, route, _ = self.columns[column]
            for end, (least, most) in enumerate(zip(*energy_window(fleet.battery, route), strict=True)):
                before = [(index, kwh) for index, place, kwh in lanes if place <= end]
                offered = sum(kwh for _, kwh in before)
                for sign, bound, may_bind in ((-1, least, least > 0), (1, most, most < offered)):
                    if may_bind and before:
                        energy += [(len(bounds), index, sign * kwh / offered) for index, kwh in before]
                        bounds.append((len(bounds), column, sign * bound / offered))
        if bounds:
            limits = sparse(bounds, len(bounds), len(self.columns)) @ self.shares
            self.constraints.append(sparse(energy, len(bounds), len(visits)) @ taken <= limits)
