"""The totals of a solution and its proofs, worked out again from the route flows alone."""

import numpy as np

from gridlane_shared.results import Check
from gridlane_shared.wire import Floats
from gridlane_tso.distances import RoadGraph
from gridlane_tso.equilibrium import Equilibrium
from gridlane_tso.kernels.arrays import FILL
from gridlane_tso.solution import Conditions, Driven

TRIP_TOLERANCE = 1e-9  # relative to the busiest pair
SOC_TOLERANCE_KWH = 1e-6
GAP_ROUNDING = 1e-14  # the gap is a difference of two large sums


class Audit:
    def __init__(self, state: Equilibrium) -> None:
        net = self.network = state.network
        self.state = state
        shape = (net.periods, len(net.link_ids))
        self.trips, self.ev_trips, self.drawn_kwh = np.zeros((3, *shape))  # [period, link]
        self.cell_trips = np.zeros(len(net.demand.reachable))
        self.plug_min = np.zeros(net.periods)
        self.utility = self.own_cost = self.soc_error_kwh = 0.0
        for routes in Driven.batches(net, state.routes):
            self._add(routes)
        self.flow_veh_per_h = self.trips / net.case.period_hours
        self.congestion = net.alpha * (self.flow_veh_per_h / net.capacity_veh_per_h) ** net.beta
        self.station_kwh = np.zeros((net.periods, len(net.interface.stations)))  # (75)
        fed = np.flatnonzero(net.links.station >= 0)
        np.add.at(self.station_kwh.T, net.links.station[fed] - shape[1], self.drawn_kwh.T[fed])
        price = net.at_stations(state.slots.fixed).T + net.at_stations(state.slots.scale).T * self.station_kwh
        self.conditions = Conditions(net.free_min * (1 + self.congestion), price)  # (1), and (77)'s price

    def _add(self, routes: Driven) -> None:
        net, size = self.network, self.trips.size
        self.trips += np.bincount(routes.slot, routes.per_leg(routes.trips), size).reshape(self.trips.shape)
        np.add.at(self.cell_trips, routes.cell, routes.trips * self._is_connected(routes))
        if not routes.kind.any():
            return
        ev_trips = routes.per_leg(routes.trips * (routes.kind > 0))
        self.ev_trips += np.bincount(routes.slot, ev_trips, size).reshape(self.trips.shape)
        drawn = routes.drawn_kwh * routes.trips[routes.lane_route]
        self.drawn_kwh += np.bincount(routes.slot[routes.on_lane], drawn, size).reshape(self.trips.shape)
        self.plug_min += np.bincount(routes.period, routes.trips * routes.plug_min, net.periods)
        self.utility += (routes.trips * routes.utility).sum()
        if net.fleet.rule < FILL:
            self.own_cost += (routes.trips * (self.state.routes.frozen[routes.chosen] - routes.utility)).sum()
        charge, fleet = routes.charge_kwh(), net.fleet
        errors = (
            routes.per_leg(fleet.floor_kwh[routes.kind]) - charge,  # (36)
            charge - routes.per_leg(fleet.full_kwh[routes.kind]),  # (37)
            np.abs(routes.lane_kwh - net.links.max_kwh[routes.lane_link] / 2)
            - net.links.max_kwh[routes.lane_link] / 2,  # (38)
            fleet.end_kwh[routes.kind] - charge[routes.leg_start[1:] - 1],  # (40)
        )
        self.soc_error_kwh = max(self.soc_error_kwh, *(error.max(initial=0.0) for error in errors))

    def _is_connected(self, routes: Driven) -> np.ndarray:
        """[route] (33): each link starts where the last ended, from the origin to the destination."""
        net, first, last = self.network, routes.leg_start[:-1], routes.leg_start[1:] - 1
        heads = net.head[routes.link]
        before = np.roll(heads, 1)
        before[first] = net.demand.origin[routes.pair]
        joined = np.logical_and.reduceat(net.tail[routes.link] == before, first)
        return joined & (heads[last] == net.demand.destination[routes.pair])

    @property
    def beckmann_min(self) -> float:
        """(26) in vehicle-minutes, with the time at plugs."""
        net = self.network
        return float(
            (self.trips * net.free_min * (1 + self.congestion / (net.beta + 1))).sum() + self.plug_min.sum()
        )

    @property
    def vehicle_min(self) -> Floats:
        """[period]"""
        return (self.trips * self.conditions.time_min).sum(axis=1) + self.plug_min

    @property
    def tolls(self) -> float:
        return float((self.trips * self.network.toll).sum())

    @property
    def payments(self) -> Floats:
        """[period, station] (27)."""
        return self.station_kwh * self.conditions.price_per_kwh

    @property
    def shifted(self) -> Floats:
        """[pair, kind, option]"""
        return self.state.shifted.reshape(-1, *self.network.demand.shift_cost.shape)

    @property
    def schedule_cost(self) -> float:
        return float((self.shifted.sum(axis=0) * self.network.demand.shift_cost).sum())

    def checks(self, gap: float) -> dict[str, Check]:
        cut_off = int(self.state.proof().cut_off.sum())
        value = self.relative_gap()
        note = (
            f"{cut_off} EV route searches ran out of budget; the gap counts their lower bounds"
            if cut_off
            else ""
        )
        gap_check = Check.at_most(value, gap + GAP_ROUNDING, "", note)
        busiest = self.network.demand.planned.max(initial=0.0)
        return {
            "equilibrium_gap": gap_check.model_copy(update={"limit": gap}),
            "demand_conservation": Check.at_most(self._lost_trips(), TRIP_TOLERANCE * busiest, "trips"),
            "soc_limits": Check.at_most(self.soc_error_kwh, SOC_TOLERANCE_KWH, "kWh"),
            "route_search": Check(
                value=cut_off,
                limit=0,
                unit="searches cut off",
                passed=not cut_off or gap_check.passed,
                note=note,
            ),
        }

    def relative_gap(self) -> float:
        """What drivers could save by any other route, plan or period, as a share of what they spend."""
        net, demand = self.network, self.network.demand
        least = self.state.proof().bound.reshape(-1, demand.kinds, net.periods).copy()  # EVs: from the search
        link_cost = self.conditions.time_min * net.value_per_min + net.toll
        for period in range(net.periods if net.shares[0] else 0):
            least[:, 0, period] = RoadGraph(net, link_cost[period]).least_costs(
                demand.origin, demand.destination
            )
        planned, ideal = demand.planned.reshape(least.shape), 0.0
        for period in range(net.periods):
            options = slice(*demand.option_start[period : period + 2])
            cost = least[:, :, demand.option_period[options]] + demand.shift_cost[:, options]
            must = demand.least_share[options]
            order = np.argsort(cost, axis=2)
            filled = np.minimum((demand.most_share[options] - must)[order].cumsum(axis=2), 1 - must.sum())
            chosen = np.diff(filled, axis=2, prepend=0.0) * np.take_along_axis(cost, order, axis=2)
            ideal += (planned[:, :, period] * ((cost * must).sum(axis=2) + chosen.sum(axis=2))).sum()
        driving = self.vehicle_min.sum() * net.value_per_min + self.tolls
        spent = driving + self.payments.sum() + self.own_cost + self.schedule_cost
        scale = driving + np.abs(self.payments).sum()
        return max(float((spent - ideal) / scale), 0.0) if scale else 0.0

    def _lost_trips(self) -> float:
        """The worst breach of (6) to (9) and (16) to (20)."""
        demand, shifted = self.network.demand, self.state.shifted
        leaving, worst = np.zeros(demand.planned.shape), 0.0
        for period in range(demand.periods):
            options = slice(*demand.option_start[period : period + 2])
            trips, planned = shifted[:, options], demand.planned[:, period, None]
            leaving[:, demand.option_period[options]] += trips
            for error in (
                np.abs(trips.sum(axis=1, keepdims=True) - planned),
                planned * demand.least_share[options] - trips,
                trips - planned * demand.most_share[options],
            ):
                worst = max(worst, error.max(initial=0.0))
        return float(max(worst, np.abs(leaving.ravel() - self.cell_trips).max(initial=0.0)))
