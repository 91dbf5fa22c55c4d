"""Plain shortest paths by SciPy, for validation and for checks that must not rest on the kernels."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from gridlane_shared.wire import Floats
from gridlane_tso.kernels.arrays import Ints
from gridlane_tso.network import Network

BATCH_ENTRIES = 4_000_000  # destinations x nodes held at once


class RoadGraph:
    """The roads at one cost each, reversed. A zone that bars through traffic is two vertices: out and in."""

    def __init__(self, network: Network, cost: Floats) -> None:
        nodes, roads = len(network.node_ids), network.links.roads
        zones = np.flatnonzero(~network.through)
        self.size = nodes + len(zones)
        self.arrival = np.arange(nodes)
        self.arrival[zones] = np.arange(nodes, self.size)
        tail, head = network.tail[:roads], self.arrival[network.head[:roads]]
        by_cost = np.argsort(cost[:roads], kind="stable")
        self.keys, first = np.unique((head * self.size + tail)[by_cost], return_index=True)
        self.road = by_cost[first]  # the cheapest of any parallel roads
        starts = np.searchsorted(head[self.road], np.arange(self.size + 1))
        columns = (tail[self.road].astype(np.int32), starts.astype(np.int32))
        self.matrix = csr_array((cost[self.road], *columns), shape=(self.size, self.size))

    def trees(self, destination: Ints) -> Iterator[tuple[slice, Ints, Floats, Ints]]:
        """Batches of sorted destinations: a slice of them, their rows, [row, vertex] cost and next vertex."""
        targets, row = np.unique(destination, return_inverse=True)
        batch = max(BATCH_ENTRIES // self.size, 1)
        for first in range(0, len(targets), batch):
            sources = self.arrival[targets[first : first + batch]]
            cost, onward = dijkstra(self.matrix, indices=sources, return_predecessors=True)
            part = slice(*np.searchsorted(row, [first, first + batch]))
            yield part, row[part] - first, cost, onward

    def least_costs(self, origin: Ints, destination: Ints) -> Floats:
        least = np.empty(len(origin))
        for part, row, cost, _ in self.trees(destination):
            least[part] = cost[row, origin[part]]
        return least

    def road_between(self, tail: Ints, head: Ints) -> Ints:
        return self.road[np.searchsorted(self.keys, head.astype(np.int64) * self.size + tail)]
