"""Route generation for a whole network: the scratch space and threads around the search kernels."""

import os
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from queue import SimpleQueue

import numpy as np

from gridlane_shared.errors import SolverError
from gridlane_shared.operator import Pulse, never_cancelled
from gridlane_tso.kernels.arrays import FILL, Chain, Demand, Fleet, Graph, Routes, Slots
from gridlane_tso.kernels.bounds import Bounds, Queue, Reach, lift_gains, set_bounds
from gridlane_tso.kernels.pricing import MOST_STRANDED, Found, Quotes, Scratch, Task, find_routes
from gridlane_tso.kernels.search import BY_A_CRAMPED_STOP, LABEL, Search
from gridlane_tso.kernels.store import merge_routes
from gridlane_tso.network import Network

# The budget of the EV searches, in labels: for one search, and for a pass over all cells.
MOST_LABELS, LABELS_A_PASS, LABELS_A_CELL = 400_000, 20_000_000, 200
HASTY_LABELS_A_PASS = 300_000  # in an early round, whose prices may be wild and will not last
HOPELESS_SHARE = 0.05  # of the cells cut off
TASK_STEPS = 500_000  # arcs scanned and cells quoted in one task: a few milliseconds, worth a thread
ANY_SLACK = 1e9  # of a trip's cost: stop at the first route found
CELL_STEPS = 20  # quoting a cell takes about as long as scanning this many arcs


def default_threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 16)


def empty_routes(cells: int, routes: int = 0, links: int = 0, lanes: int = 0) -> Routes:
    return Routes(
        cell_start=np.zeros(cells + 1, np.uint32),
        link_start=np.zeros(routes + 1, np.uint32),
        link=np.empty(links, np.uint32),
        lane_start=np.zeros(routes + 1, np.uint32),
        lane_link=np.empty(lanes, np.uint32),
        least_kwh=np.empty(lanes),
        most_kwh=np.empty(lanes),
        energy_kwh=np.empty(lanes),
        flow=np.empty(routes),
        own_cost=np.empty(routes),
        frozen=np.empty(routes),
        key=np.empty(routes, np.int64),
        idle=np.empty(routes, np.int64),
    )


class RouteFinder:
    """EPGM-GVs and EPGM-EVs for every cell. Neither tasks nor results depend on the thread count."""

    def __init__(
        self,
        network: Network,
        threads: int | None = None,
        pulse: Pulse = never_cancelled,
        demand: Demand | None = None,
        fleet: Fleet | None = None,
    ) -> None:
        self.network, self.pulse = network, pulse
        self.links, self.demand, self.fleet = network.links, demand or network.demand, fleet or network.fleet
        self.cells = len(self.demand.reachable)
        self.labels_a_pass = LABELS_A_PASS + LABELS_A_CELL * self.cells
        self.hasty_labels = HASTY_LABELS_A_PASS + LABELS_A_CELL * self.cells
        driven = self.demand.planned.reshape(-1, self.demand.kinds, self.demand.periods).any(axis=(0, 2))
        self.graphs = {kind: network.graph(kind) for kind in np.flatnonzero(driven).tolist()}
        self.longest = 2 * max((len(graph.through) for graph in self.graphs.values()), default=1)  # links
        self.chain = Chain.empty(self.longest)
        self.spans = [(kind, *span) for kind, graph in self.graphs.items() for span in self._spans(graph)]
        self.threads = min(threads or default_threads(), len(self.spans) - len(self.graphs) + 1)
        self.bounds = {kind: self._empty_bounds(kind, graph) for kind, graph in self.graphs.items()}
        self.scratch: dict[int, SimpleQueue[Scratch]] = {kind: SimpleQueue() for kind in self.graphs}
        for kind, graph in self.graphs.items():
            for _ in range(self.threads):
                self.scratch[kind].put(self._empty_scratch(kind, graph))

    def search(
        self,
        slots: Slots,
        routes: Routes,
        allowance: float = 0.0,
        most_slack: float = 0.0,
        hasty: bool = False,
    ) -> tuple[Quotes, Found]:
        """Quote every cell at the slots' costs. `Task` explains the two tolerances."""
        quotes = Quotes(
            np.zeros(self.cells), np.zeros(self.cells), np.zeros(self.cells), np.zeros(self.cells, bool)
        )
        for kind, graph in self.graphs.items():
            to_go, next_arc = np.empty(len(graph.through)), np.empty(len(graph.through), np.int64)
            set_bounds(self.links, self.fleet, slots, graph, kind, self.bounds[kind], to_go, next_arc)

        def run(span: tuple[int, int, int]) -> tuple[Found, int]:
            share = (span[2] - span[1]) / len(self.demand.origin)
            fuel = (
                np.inf
                if most_slack == ANY_SLACK
                else share * (self.hasty_labels if hasty else self.labels_a_pass)
            )
            return self._run(Task(*span, float(allowance), float(most_slack), fuel), slots, routes, quotes)

        parts, stranded, pool = [], 0, ThreadPoolExecutor(self.threads)
        try:
            for part, missing in (pool.map if self.threads > 1 else map)(run, self.spans):
                parts.append(part)
                self.pulse()
                stranded += missing
                if stranded >= MOST_STRANDED:
                    break
        finally:
            pool.shutdown(cancel_futures=True)
        if quotes.cut_off.sum() > HOPELESS_SHARE * self.cells:  # spare later passes the same effort
            self.hasty_labels, self.labels_a_pass = 0, self.labels_a_pass * hasty
        return quotes, _joined(parts)

    def first_routes(
        self, slots: Slots, allowance: float = 0.0, most_slack: float = 0.0, hasty: bool = False
    ) -> tuple[Routes, Quotes]:
        """One route for every cell, without flow."""
        none = empty_routes(self.cells)
        quotes, found = self.search(slots, none, allowance, most_slack, hasty)
        if np.isinf(quotes.least).any():  # cut off before any route; validation has found one by distance
            fallback, found = any_routes(self.network, self.demand, self.fleet)
            if np.isinf(fallback.least).any():
                raise SolverError("The route search found no route that an EV class can finish.")
        return self.merge(slots, none, found, 0), quotes

    def merge(self, slots: Slots, routes: Routes, found: Found, patience: int) -> Routes:
        """The stored routes with the found ones."""
        most_links = len(routes.link) + int(found.length.sum())
        most_lanes = len(routes.lane_link) + (int(found.length.sum()) if self.demand.kinds > 1 else 0)
        new = empty_routes(self.cells, len(routes.flow) + len(found.cell), most_links, most_lanes)
        merge_routes(self.links, self.fleet, slots, self.demand, routes, found, patience, new, self.chain)
        count = int(new.cell_start[-1])
        sizes = {"cell_start": self.cells + 1, "link_start": count + 1, "lane_start": count + 1}
        sizes["link"] = int(new.link_start[count])
        sizes |= dict.fromkeys(
            ("lane_link", "least_kwh", "most_kwh", "energy_kwh"), int(new.lane_start[count])
        )
        return Routes(*(array[: sizes.get(name, count)] for name, array in new._asdict().items()))

    def _run(self, task: Task, slots: Slots, routes: Routes, quotes: Quotes) -> tuple[Found, int]:
        """The task's new routes, and how many of its cells have no route at all."""
        cells = (task.end_pair - task.first_pair) * self.demand.periods
        graph, bounds = self.graphs[task.kind], self.bounds[task.kind]
        scratch, links_a_route, count = self.scratch[task.kind].get(), 16, -1
        while count < 0:
            links_a_route *= 4
            cell, start, length = np.empty((3, cells), np.int64)
            found = Found(cell, start, length, np.empty(cells * links_a_route, np.uint32))
            count = find_routes(
                self.links,
                self.fleet,
                slots,
                self.demand,
                routes,
                graph,
                bounds,
                task,
                scratch,
                quotes,
                found,
            )
        self.scratch[task.kind].put(scratch)
        least = quotes.least.reshape(-1, self.demand.kinds, self.demand.periods)
        found = Found(cell[:count], start[:count], length[:count], found.link[: length[:count].sum()].copy())
        return found, int(np.isinf(least[task.first_pair : task.end_pair, task.kind]).sum())

    def _spans(self, graph: Graph) -> list[tuple[int, int]]:
        """Runs of pairs, cut between destinations, of about TASK_STEPS each."""
        pairs = len(self.demand.destination)
        firsts = np.flatnonzero(np.diff(self.demand.destination, prepend=-1))
        steps = (np.arange(len(firsts)) * len(graph.link) + firsts * CELL_STEPS) * self.demand.periods
        cuts = firsts[np.flatnonzero(np.diff(steps // TASK_STEPS, prepend=-1))].tolist()
        return list(pairwise([*cuts, pairs]))

    def _empty_bounds(self, kind: int, graph: Graph) -> Bounds:
        periods, arcs = self.demand.periods, len(graph.link)
        return Bounds(
            arc_cost=np.zeros((periods, 2, arcs)),
            offset=np.zeros((periods, 2)),
            cyclic=np.zeros(periods, bool),
            room_value=np.zeros(periods),
            arc_kwh=np.zeros(arcs),
            wanted_kwh=np.zeros((periods, arcs)),
            cramped_cost=np.zeros((periods, arcs)),
            room_slope=np.zeros(periods),
            reach=self._reach(kind, graph),
        )

    def _reach(self, kind: int, graph: Graph) -> Reach:
        links, layer, by_link = self.links, self.network.graph(0), np.zeros(len(self.links.max_kwh))
        net_kwh = (self.fleet.kwh_per_km[kind] * links.length_km - links.max_kwh * (kind > 0))[layer.link]
        gains = lift_gains(layer, net_kwh, np.empty(layer.nodes), np.empty(layer.nodes, np.int64))
        by_link[layer.link] = net_kwh
        return Reach(by_link[graph.link], *gains, float(links.max_kwh[links.roads :].max(initial=0)))

    def _empty_scratch(self, kind: int, graph: Graph) -> Scratch:
        states = len(graph.through)
        labels = MOST_LABELS if kind else 1
        search = Search(
            to_go=np.zeros((2, BY_A_CRAMPED_STOP + 1, states)),
            rows=np.zeros(3, np.int64),
            kwh_to_go=np.zeros(states),
            net_to_go=np.zeros(states),
            arc_cost=np.zeros(len(graph.link)),
            labels=np.zeros(labels, LABEL),
            heap_key=np.empty(labels),
            heap_label=np.empty(labels, np.int64),
            latest=np.full(states, -1),
            watch=np.zeros(states, np.int64),
            seen=np.zeros(states, bool),
            walk=np.zeros(self.longest, np.uint32),
            best=np.zeros(self.longest, np.uint32),
        )
        tree, queue = (
            Queue(np.zeros(states + 1, np.uint32), np.zeros(states, bool), np.zeros(states, np.int64))
            for _ in range(2)
        )
        return Scratch(search, Chain.empty(self.longest), tree, queue)


def any_routes(network: Network, demand: Demand, fleet: Fleet) -> tuple[Quotes, Found]:
    """A short route that the battery allows for every cell; where there is none, its quote is infinite."""
    slots = network.empty_slots()
    network.at_links(slots.cost)[:] = network.links.length_km
    finder = RouteFinder(network, demand=demand, fleet=fleet._replace(rule=FILL))
    return finder.search(slots, empty_routes(finder.cells), np.inf, ANY_SLACK)


def _joined(parts: list[Found]) -> Found:
    """One list of routes, sorted by cell."""
    none = np.zeros(0, np.int64)
    parts = [Found(none, none, none, none.astype(np.uint32)), *parts]
    cell, _, length, link = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.argsort(cell, kind="stable")
    return Found(cell[order], (length.cumsum() - length)[order], length[order], link)
