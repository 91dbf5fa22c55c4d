"""A validated case as arrays. `kernels.arrays` explains the indices."""

from functools import cached_property

import numpy as np

from gridlane_shared.schema import by_period
from gridlane_shared.wire import Floats, RunOptions
from gridlane_tso.case import GV, TransportCase
from gridlane_tso.kernels.arrays import (
    FILL,
    FIXED,
    PUBLISHED,
    WELFARE,
    Demand,
    Fleet,
    Graph,
    Indices,
    Ints,
    Links,
    Slots,
)


class Network:
    """The fixed data of a run."""

    def __init__(self, case: TransportCase, options: RunOptions) -> None:
        self.case, self.options = case, options
        self.interface = case.interface()
        self.periods = len(case.periods)
        self.value_per_min = case.value_of_time_per_h / 60
        self.node_ids = case.node_ids()
        self.node_index = {name: index for index, name in enumerate(self.node_ids)}
        self.link_ids = [road.id for road in case.roads] + [charger.id for charger in case.chargers]
        self.kind_names = [GV] + [ev.name for ev in case.ev_classes]
        ends = [(r.tail, r.head) for r in case.roads] + [(c.node, c.node) for c in case.chargers]
        self.tail, self.head = np.array([[self.node_index[name] for name in link] for link in ends]).T
        self.through = np.ones(len(self.node_ids), dtype=bool)
        self.through[[self.node_index[node.id] for node in case.nodes if not node.through]] = False
        self.free_min = np.array([r.free_flow_min for r in case.roads] + [c.wait_min for c in case.chargers])
        self.alpha = np.array([r.bpr_alpha for r in case.roads] + [c.wait_alpha for c in case.chargers])
        self.beta = np.array([r.bpr_beta for r in case.roads] + [c.wait_beta for c in case.chargers], float)
        capacities = [r.capacity_veh_per_h for r in case.roads] + [
            c.capacity_veh_per_h for c in case.chargers
        ]
        self.capacity_veh_per_h = by_period(capacities, self.periods).T  # [period, link]
        self.links = self._links()
        tolls = by_period([road.toll for road in case.roads] + [0.0] * len(case.chargers), self.periods)
        self.toll = tolls.T + case.distance_cost_per_km * self.links.length_km  # [period, link]
        self.fleet = self._fleet()
        self.demand, self.local_trips = self._demand()

    def _links(self) -> Links:
        roads, chargers = self.case.roads, self.case.chargers
        slot = {name: len(self.link_ids) + index for index, name in enumerate(self.interface.stations)}
        return Links(
            length_km=np.array([road.length_km or 0.0 for road in roads] + [0.0] * len(chargers)),
            max_kwh=np.array([r.max_charge_kwh for r in roads] + [c.max_charge_kwh for c in chargers], float),
            station=np.array(
                [slot.get(r.station or "", -1) for r in roads] + [slot[c.fed_by] for c in chargers]
            ),
            draw=1.0 / np.array([r.efficiency for r in roads] + [c.efficiency for c in chargers]),
            plug_cost=np.array(
                [0.0] * len(roads) + [self.case.value_of_time_per_h / c.power_kw for c in chargers]
            ),
            most_lane_kwh=float(max(road.max_charge_kwh for road in roads)),
            roads=len(roads),
            width=len(self.link_ids) + len(slot),
        )

    def _fleet(self) -> Fleet:
        unlimited = (0.0, 0.0, -np.inf, -np.inf, np.inf)
        rows: list[tuple[float, ...]] = [(*unlimited, 0.0)]
        for ev in self.case.ev_classes:
            levels = (ev.soc_start, ev.soc_min, max(ev.soc_end, ev.soc_min), ev.soc_max)
            battery = (ev.kwh_per_km, *(soc * ev.battery_kwh for soc in levels))
            rows.append((*(battery if self.options.battery_modelled else unlimited), ev.omega_per_kwh))
        if not self.options.coordinated:
            rule = FILL
        elif not self.options.battery_modelled:
            rule = FIXED
        else:
            rule = PUBLISHED if self.options.formulation == "published" else WELFARE
        kwh_per_km, start, floor, end, full, omega = np.array(rows).T.copy()
        return Fleet(kwh_per_km, start, floor, end, full, omega, rule)

    @cached_property
    def shares(self) -> Floats:
        """[kind] of all trips."""
        shares = np.array([ev.share for ev in self.case.ev_classes])
        if self.options.ev_share is not None and len(shares):
            mix = shares if shares.any() else np.ones(len(shares))
            shares = mix / mix.sum() * self.options.ev_share
        rest = 1.0 - shares.sum()
        return np.array([rest if rest > 1e-12 else 0.0, *shares])

    def _demand(self) -> tuple[Demand, Floats]:
        """The trips that use roads, and by period those that stay in their zone."""
        case, index, nodes = self.case, self.node_index, len(self.node_ids)
        keys = np.array([index[row.destination] * nodes + index[row.origin] for row in case.demand], np.int64)
        keys, row_pair = np.unique(keys, return_inverse=True)
        trips = np.zeros((len(keys), self.periods))
        np.add.at(trips, row_pair, by_period([row.trips for row in case.demand], self.periods))
        destination, origin = np.divmod(keys, nodes)
        local = origin == destination
        kept = ~local & trips.any(axis=1)
        planned = (trips[kept, None, :] * self.shares[:, None]).reshape(-1, self.periods)
        least, most = self.shift_limits()
        source, target = np.nonzero(most)
        return Demand(
            origin=origin[kept],
            destination=destination[kept],
            planned=planned,
            reachable=(planned @ most > 0).ravel(),
            option_start=np.searchsorted(source, np.arange(self.periods + 1)),
            option_period=target.copy(),
            least_share=least[source, target],
            most_share=most[source, target],
            shift_cost=self.shift_cost(target - source),
            kinds=len(self.kind_names),
            periods=self.periods,
        ), trips[local].sum(axis=0)

    def shift_limits(self) -> tuple[Floats, Floats]:
        """[planned period, actual period] the least and the most share of the trips: (14) to (18)."""
        case, stay = self.case, np.eye(self.periods)
        if self.options.traffic_shifts and case.shift_matrix is not None:
            matrix = np.array(case.shift_matrix, dtype=float)
            later = np.triu(np.triu(matrix, 1)[:, ::-1].cumsum(axis=1)[:, ::-1], 1)  # (16)
            earlier = np.tril(np.tril(matrix, -1).cumsum(axis=1), -1)  # (17)
            staying = matrix.diagonal()[:, None]
            return stay * staying, stay + np.minimum(later + earlier, 1.0 - staying)
        if self.options.traffic_shifts and case.flexibility is not None:
            free, steps = case.flexibility, np.arange(self.periods)
            hours = np.round((steps - steps[:, None]) * case.period_hours, 9)
            window = (hours >= -free.earlier_h) & (hours <= free.later_h)
            return stay * (1.0 - free.share), np.maximum(stay, window * free.share)
        return stay, stay

    def shift_cost(self, periods_later: Ints) -> Floats:
        """[kind, shift] for one trip."""
        case, hours = self.case, periods_later * self.case.period_hours
        own = [(None, None)] + [(ev.early_cost_per_h, ev.late_cost_per_h) for ev in case.ev_classes]
        early = [[case.early_cost_per_h if rate is None else rate] for rate, _ in own]
        late = [[case.late_cost_per_h if rate is None else rate] for _, rate in own]
        return np.abs(hours) * np.where(hours < 0, early, late).astype(float)

    @property
    def option_source(self) -> Ints:
        """[option] the planned period."""
        return np.repeat(np.arange(self.periods), np.diff(self.demand.option_start))

    def empty_slots(self) -> Slots:
        """The slots of empty roads and free energy."""
        count, value = len(self.link_ids), self.value_per_min
        flow, cost, slope, fixed, scale, per_capacity, power, multiplier = np.zeros(
            (8, self.periods, self.links.width)
        )
        congestion = value * self.free_min * self.alpha
        varies = (self.beta > 0) & (congestion > 0)
        fixed[:, :count] = cost[:, :count] = value * self.free_min + self.toll + congestion * ~varies
        scale[:, :count] = congestion * varies
        per_capacity[:], power[:] = 1.0, 1.0
        per_capacity[:, :count] = 1.0 / (self.capacity_veh_per_h * self.case.period_hours)
        power[:, :count] = np.where(varies, self.beta, 1.0)
        return Slots(*(a.ravel() for a in (flow, cost, slope, fixed, scale, per_capacity, power, multiplier)))

    def at_links(self, values: Floats) -> Floats:
        """A [period, link] view of slot values."""
        return values.reshape(self.periods, -1)[:, : len(self.link_ids)]

    def at_stations(self, values: Floats) -> Floats:
        """A [station, period] view of slot values."""
        return values.reshape(self.periods, -1)[:, len(self.link_ids) :].T

    @property
    def kwh_per_mw(self) -> float:
        return 1000.0 * self.case.period_hours

    def graph(self, kind: int) -> Graph:
        """One layer of the roads for each number of stops made; a charger leads to the next layer."""
        nodes, roads = len(self.node_ids), self.links.roads
        stops = min(self.case.ev_classes[kind - 1].max_stops, len(self.case.chargers)) if kind else 0
        layer, link = np.divmod(np.arange((stops + 1) * len(self.link_ids)), len(self.link_ids))
        is_stop = link >= roads
        kept = np.where(is_stop, layer < stops, self.tail[link] != self.head[link])
        tail, head = layer * nodes + self.tail[link], (layer + is_stop) * nodes + self.head[link]
        arcs = np.flatnonzero(kept)[np.argsort(head[kept], kind="stable")]
        tail, head, states = tail[arcs], head[arcs], np.arange((stops + 1) * nodes + 1)
        out_arc = np.argsort(tail, kind="stable")
        return Graph(
            in_start=_indices(np.searchsorted(head, states)),
            tail=_indices(tail),
            head=_indices(head),
            link=_indices(link[arcs]),
            out_start=_indices(np.searchsorted(tail[out_arc], states)),
            out_arc=_indices(out_arc),
            through=np.tile(self.through, stops + 1),
            nodes=nodes,
        )


def _indices(values: Ints) -> Indices:
    return values.astype(np.uint32)
