"""A transport case read from plain data, with every route listed by brute force.

Like all the oracles, this imports nothing from the product.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

SHIFTING_CASES = (2, 4, 5, 6)


def each_period(value, periods):
    return np.broadcast_to(np.asarray(value, dtype=float), (periods,))


@dataclass(frozen=True, eq=False)
class Link:
    """A road, or a charger as a loop at its node. Arrays are by period."""

    id: str
    tail: str
    head: str
    is_stop: bool
    empty_min: float
    alpha: float
    beta: float
    capacity_veh_per_h: np.ndarray
    money: np.ndarray  # toll and distance cost of one vehicle
    length_km: float
    station: str | None
    most_kwh: float
    efficiency: float
    plug_min_per_kwh: float

    def minutes(self, flow_veh_per_h):
        """(1)."""
        return self.empty_min * (1 + self.alpha * (flow_veh_per_h / self.capacity_veh_per_h) ** self.beta)

    def integral(self, flow_veh_per_h):
        """The integral of (1) from zero, as in (26)."""
        crowding = self.alpha * (flow_veh_per_h / self.capacity_veh_per_h) ** self.beta
        return self.empty_min * flow_veh_per_h * (1 + crowding / (self.beta + 1))


@dataclass(frozen=True, eq=False)
class Fleet:
    """A class of vehicles. `battery` is the EV class as the case gives it, or None for GVs."""

    name: str
    share: float
    shift_cost: np.ndarray  # [planned period, period of departure], a trip
    battery: dict | None


class Network:
    def __init__(self, transport, case=5, ev_share=None):
        self.case = case
        self.labels = transport["periods"]
        self.periods = len(self.labels)
        self.hours = transport.get("period_hours", 1)
        self.cost_per_min = transport.get("value_of_time_per_h", 10) / 60
        per_km = transport.get("distance_cost_per_km", 0)
        links = [self._road(road, per_km) for road in transport["roads"]]
        links += [self._stop(charger) for charger in transport.get("chargers", [])]
        self.links = {link.id: link for link in links}
        self.stations = sorted({link.station for link in links if link.station})
        self.zones = {node["id"] for node in transport.get("nodes", []) if not node.get("through", True)}
        self.fleets = {fleet.name: fleet for fleet in self._fleets(transport, ev_share)}
        self.must_stay, self.may_move = self._shift_limits(transport)
        self.demand = defaultdict(lambda: np.zeros(self.periods))
        self.trips_in_place = np.zeros(self.periods)
        for row in transport["demand"]:
            trips = each_period(row["trips"], self.periods)
            if row["from"] == row["to"]:
                self.trips_in_place += trips
            elif trips.any():
                self.demand[row["from"], row["to"]] += trips

    def groups(self):
        """Each (fleet, pair, planned trips by period) that has trips."""
        return [
            (fleet, pair, fleet.share * trips)
            for fleet in self.fleets.values()
            if fleet.share > 1e-12
            for pair, trips in self.demand.items()
        ]

    def routes(self, fleet, pair):
        """Every route that the rules allow, as tuples of links, whatever the battery can do."""
        origin, destination = pair
        stops = fleet.battery.get("max_stops", 1) if fleet.battery else 0
        leaving = defaultdict(list)
        for link in self.links.values():
            leaving[link.tail].append(link)

        def extend(route, node, seen_since_stop, stops_left):
            if node == destination:
                yield route
            if route and node in self.zones:
                return
            for link in leaving[node]:
                if link.is_stop and stops_left and link not in route:
                    yield from extend((*route, link), node, {node}, stops_left - 1)
                elif not link.is_stop and link.head not in seen_since_stop:
                    yield from extend((*route, link), link.head, seen_since_stop | {link.head}, stops_left)

        return list(extend((), origin, {origin}, stops))

    def _road(self, road, cost_per_km):
        length_km = road.get("length_km") or 0
        return Link(
            id=road["id"],
            tail=road["from"],
            head=road["to"],
            is_stop=False,
            empty_min=road["free_flow_min"],
            alpha=road.get("bpr_alpha", 0.15),
            beta=road.get("bpr_beta", 4),
            capacity_veh_per_h=each_period(road["capacity_veh_per_h"], self.periods),
            money=each_period(road.get("toll", 0), self.periods) + cost_per_km * length_km,
            length_km=length_km,
            station=road.get("station"),
            most_kwh=road.get("max_charge_kwh", 0) if road.get("station") else 0,
            efficiency=road.get("efficiency", 1),
            plug_min_per_kwh=0,
        )

    def _stop(self, charger):
        return Link(
            id=charger["id"],
            tail=charger["node"],
            head=charger["node"],
            is_stop=True,
            empty_min=charger.get("wait_min", 3),
            alpha=charger.get("wait_alpha", 1),
            beta=charger.get("wait_beta", 3),
            capacity_veh_per_h=each_period(charger["capacity_veh_per_h"], self.periods),
            money=np.zeros(self.periods),
            length_km=0,
            station=charger.get("station") or charger["id"],
            most_kwh=charger["max_charge_kwh"],
            efficiency=charger.get("efficiency", 1),
            plug_min_per_kwh=60 / charger["power_kw"],
        )

    def _hours_later(self):
        steps = np.arange(self.periods)
        return (steps[None, :] - steps[:, None]) * self.hours

    def _fleets(self, transport, ev_share):
        later_h = self._hours_later()

        def shift_cost(own):
            early, late = (
                transport.get(key, 0) if own.get(key) is None else own[key]
                for key in ("early_cost_per_h", "late_cost_per_h")
            )
            return np.where(later_h > 0, late * later_h, -early * later_h)

        classes = transport.get("ev_classes", [])
        total = sum(ev["share"] for ev in classes)
        factor = 1 if ev_share is None else ev_share / total
        yield Fleet("GV", 1 - factor * total, shift_cost({}), None)
        for ev in classes:
            yield Fleet(ev["name"], factor * ev["share"], shift_cost(ev), ev)

    def _shift_limits(self, transport):
        """(18) by period, and (16), (17) by [planned, actual] period, as shares of the planned trips."""
        stay, move = np.ones(self.periods), np.zeros((self.periods, self.periods))
        if self.case in SHIFTING_CASES and transport.get("shift_matrix"):
            for t, row in enumerate(transport["shift_matrix"]):
                stay[t] = row[t]
                move[t] = [sum(row[u:]) if u > t else sum(row[: u + 1]) for u in range(self.periods)]
        elif self.case in SHIFTING_CASES and (window := transport.get("flexibility")):
            later_h = self._hours_later().round(9)
            stay -= window["share"]
            inside = (-window.get("earlier_h", 1) <= later_h) & (later_h <= window.get("later_h", 1))
            move = window["share"] * inside
        np.fill_diagonal(move, 1)
        return stay, move
