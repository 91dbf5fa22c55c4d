"""Routes read back from the store and costed in plain NumPy, apart from the kernels that chose them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridlane_shared.wire import Floats
from gridlane_tso.kernels.arrays import Indices, Ints, Routes
from gridlane_tso.network import Network

BATCH_ROUTES = 50_000  # keeps the per-link arrays of a city within the processor's caches and the memory


def spans(start: Indices, chosen: Ints) -> tuple[Ints, Ints]:
    """The positions start[i] to start[i + 1] for each chosen i, joined, and where each i's run begins."""
    first = start[chosen].astype(np.int64)
    length = start[chosen + 1] - first
    begins = np.concatenate([[0], length.cumsum()])
    return np.arange(begins[-1]) + np.repeat(first - begins[:-1], length), begins


@dataclass(frozen=True)
class Conditions:
    """What a driver meets."""

    time_min: Floats  # [period, link]
    price_per_kwh: Floats  # [period, station] as drawn from the grid


class Driven:
    """Some stored routes. A "leg" is one link of one of them."""

    def __init__(self, network: Network, routes: Routes, chosen: Ints) -> None:
        self.network, self.chosen, self.trips = network, chosen, routes.flow[chosen]
        self.cell = np.searchsorted(routes.cell_start, chosen.astype(np.uint32), side="right") - 1
        group, self.period = np.divmod(self.cell, network.periods)
        self.pair, self.kind = np.divmod(group, network.demand.kinds)
        positions, self.leg_start = spans(routes.link_start, chosen)
        self.link = routes.link[positions].astype(np.int64)  # [leg]
        self.legs = np.diff(self.leg_start)
        self.slot = self.link + self.per_leg(self.period * len(network.link_ids))  # [leg] in [period, link]
        self.on_lane = np.flatnonzero(self.per_leg(self.kind > 0) & (network.links.max_kwh > 0)[self.link])
        self.lane_route = np.searchsorted(self.leg_start, self.on_lane, side="right") - 1  # [lane]
        self.lane_link = self.link[self.on_lane]
        self.lane_kwh = routes.energy_kwh[spans(routes.lane_start, chosen)[0]]

    @classmethod
    def batches(cls, network: Network, routes: Routes) -> Iterator["Driven"]:
        """All routes that carry trips."""
        used = np.flatnonzero(routes.flow > 0)
        for first in range(0, len(used), BATCH_ROUTES):
            yield cls(network, routes, used[first : first + BATCH_ROUTES])

    def per_leg(self, values: np.ndarray) -> np.ndarray:
        return np.repeat(values, self.legs)

    def over_links(self, values: Floats) -> Floats:
        """[route] sums of [period, link] values."""
        return (
            np.add.reduceat(values.ravel()[self.slot], self.leg_start[:-1])
            if len(self.chosen)
            else self.trips
        )

    def over_lanes(self, values: Floats) -> Floats:
        return np.bincount(self.lane_route, values, len(self.chosen)).astype(float)

    @cached_property
    def plug_min(self) -> Floats:
        hours_per_kwh = self.network.links.plug_cost / self.network.case.value_of_time_per_h
        return 60 * self.over_lanes(self.lane_kwh * hours_per_kwh[self.lane_link])

    @cached_property
    def utility(self) -> Floats:
        """(30); none without a battery model."""
        omega = self.network.fleet.omega[self.kind[self.lane_route]] * self.network.options.battery_modelled
        max_kwh = self.network.links.max_kwh[self.lane_link]
        return self.over_lanes(omega * self.lane_kwh - omega / (2 * max_kwh) * self.lane_kwh**2)

    @property
    def drawn_kwh(self) -> Floats:
        """[lane] from the grid, for one trip."""
        return self.lane_kwh * self.network.links.draw[self.lane_link]

    def time_min(self, conditions: Conditions) -> Floats:
        """(2), (3)."""
        return self.over_links(conditions.time_min) + self.plug_min

    def payment(self, conditions: Conditions) -> Floats:
        station = self.network.links.station[self.lane_link] - len(self.network.link_ids)
        return self.over_lanes(
            self.drawn_kwh * conditions.price_per_kwh[self.period[self.lane_route], station]
        )

    def cost(self, conditions: Conditions) -> Floats:
        """(4), (5), with tolls."""
        link_cost = conditions.time_min * self.network.value_per_min + self.network.toll
        return (
            self.over_links(link_cost) + self.plug_min * self.network.value_per_min + self.payment(conditions)
        )

    @cached_property
    def energy_kwh(self) -> Floats:
        """[leg] E."""
        energy = np.zeros(len(self.link))
        energy[self.on_lane] = self.lane_kwh
        return energy

    def charge_kwh(self) -> Floats:
        """[leg] what the battery holds at the leg's end, (34)."""
        fleet = self.network.fleet
        gain = (
            self.energy_kwh
            - self.per_leg(fleet.kwh_per_km[self.kind]) * self.network.links.length_km[self.link]
        )
        running = np.concatenate([[0.0], gain.cumsum()])
        return running[1:] + self.per_leg(fleet.start_kwh[self.kind] - running[self.leg_start[:-1]])
