"""One driver's choice: the energy to take on a given route, and what the trip then costs."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

ROUNDING_KWH = 1e-9


def energy_window(battery, route):
    """(36), (37), (40): the least and the most kWh taken in all by the end of each link."""
    size = battery["battery_kwh"]
    left = size * battery["soc_start"] - battery["kwh_per_km"] * np.cumsum([link.length_km for link in route])
    floor = np.full(len(route), battery["soc_min"], dtype=float)
    floor[-1] = max(battery["soc_min"], battery["soc_end"])
    return size * floor - left, size * battery.get("soc_max", 1) - left


def fill_up(battery, route):
    """All that each link offers until the battery is full. None if even that does not finish the route."""
    plan, taken = [], 0.0
    for link, least, most in zip(route, *energy_window(battery, route), strict=True):
        plan.append(max(0.0, min(link.most_kwh, most - taken)))
        taken += plan[-1]
        if taken < least - ROUNDING_KWH:
            return None
    return np.array(plan)


def best_plan(battery, route, cost_per_kwh):
    """The kWh on each link that maximise (30) less their cost, or None if no plan finishes the route.

    Completing the square makes this the nearest point of a polyhedron, which one non-negative least
    squares problem finds exactly (Lawson and Hanson's least-distance programming).
    """
    if fill_up(battery, route) is None:
        return None
    offered = np.array([link.most_kwh for link in route])
    wished = offered * (1 - np.asarray(cost_per_kwh) / battery["omega_per_kwh"])
    least, most = energy_window(battery, route)
    each, so_far = np.eye(len(route)), np.tri(len(route))
    rows = np.vstack([each, -each, so_far, -so_far])
    bounds = np.concatenate([0 * offered, -offered, least - ROUNDING_KWH, -most - ROUNDING_KWH])
    shortfall = bounds - rows @ wished
    if shortfall.max() <= 0:
        return wished
    unit = shortfall.max()
    system = np.vstack([(rows * np.sqrt(offered)).T, shortfall / unit])
    target = np.append(np.zeros(len(route)), 1)
    residual = system @ nnls(system, target, maxiter=10_000)[0] - target
    return wished - unit * np.sqrt(offered) * residual[:-1] / residual[-1]


@dataclass(frozen=True)
class Trip:
    route: tuple
    energy_kwh: np.ndarray
    time_min: float  # driving, waiting and at the plug
    tolls: float
    payment: float
    utility: float
    cost: float  # time, tolls and payment

    def balanced_cost(self, formulation):
        """What the formulation makes equal on all used routes."""
        return self.cost - self.utility if formulation == "welfare" else self.cost


@dataclass(frozen=True)
class Conditions:
    """What a driver meets. `minutes` by link id and `prices_per_mwh` by station are arrays by period."""

    network: object
    minutes: dict
    prices_per_mwh: dict

    def best_trip(self, fleet, route, period):
        """The trip with the plan that this case's drivers choose, or None if the battery forbids it."""
        if fleet.battery is None:
            plan = np.zeros(len(route))
        elif self.network.case == 6:
            plan = np.array([link.most_kwh for link in route])
        elif self.network.case <= 2:
            plan = fill_up(fleet.battery, route)
        else:
            plug = self.network.cost_per_min * np.array([link.plug_min_per_kwh for link in route])
            plan = best_plan(fleet.battery, route, self._prices_per_kwh(route, period) + plug)
        return None if plan is None else self.trip(fleet, route, period, plan)

    def trip(self, fleet, route, period, plan):
        """(4), (5), (30) for a given plan."""
        taken = list(zip(route, plan, strict=True))
        time_min = sum(self.minutes[link.id][period] + link.plug_min_per_kwh * kwh for link, kwh in taken)
        tolls = sum(link.money[period] for link in route)
        payment = float(self._prices_per_kwh(route, period) @ plan)
        utility = 0.0
        if fleet.battery and self.network.case != 6:
            worth = sum(kwh - kwh**2 / (2 * link.most_kwh) for link, kwh in taken if link.most_kwh)
            utility = fleet.battery["omega_per_kwh"] * worth
        cost = self.network.cost_per_min * time_min + tolls + payment
        return Trip(route, plan, time_min, tolls, payment, utility, cost)

    def cheapest(self, fleet, routes, period, formulation):
        """The best of `routes`, or None if the battery allows none."""
        trips = filter(None, (self.best_trip(fleet, route, period) for route in routes))
        return min(trips, key=lambda trip: trip.balanced_cost(formulation), default=None)

    def _prices_per_kwh(self, route, period):
        return np.array(
            [
                self.prices_per_mwh[link.station][period] / 1000 / link.efficiency if link.station else 0
                for link in route
            ]
        )
