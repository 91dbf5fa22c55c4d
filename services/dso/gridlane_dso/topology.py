"""The feeder as a forest: one tree a substation."""

from collections import defaultdict
from dataclasses import dataclass, field

from gridlane_dso.case import PowerCase


@dataclass
class Forest:
    """Buses and lines are named by their position in the case. Lines between the same two buses are twins."""

    order: list[int] = field(default_factory=list)  # parents before children, tree by tree
    parent: dict[int, int] = field(default_factory=dict)  # roots are absent
    feed: dict[int, list[int]] = field(default_factory=dict)  # bus -> the twins from its parent
    root: dict[int, int] = field(default_factory=dict)  # a substation's bus, or an island's first bus
    loops: list[tuple[int, int, int]] = field(default_factory=list)  # (line, bus, bus) that closes a loop

    def path(self, start: int, end: int) -> list[int]:
        """The lines from one bus to another of the same tree."""
        up, down = self._ancestry(start), self._ancestry(end)
        while up and down and up[-1] == down[-1]:
            up.pop()
            down.pop()
        return [self.feed[bus][0] for bus in up + down[::-1]]

    def _ancestry(self, bus: int) -> list[int]:
        chain = [bus]
        while chain[-1] in self.parent:
            chain.append(self.parent[chain[-1]])
        return chain


def grow_forest(case: PowerCase) -> Forest:
    """Search breadth-first from each substation, then from each bus left over. Unknown buses are skipped."""
    position = {bus.id: index for index, bus in reversed(list(enumerate(case.buses)))}
    neighbours: dict[int, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for index, line in enumerate(case.lines):
        if line.in_service and line.tail in position and line.head in position and line.tail != line.head:
            tail, head = position[line.tail], position[line.head]
            neighbours[tail][head].append(index)
            neighbours[head][tail].append(index)
    forest = Forest()
    for root in [position[s.bus] for s in case.substations if s.bus in position] + sorted(position.values()):
        if root in forest.root:
            continue
        forest.root[root] = root
        tree = [root]
        for bus in tree:
            for other, twins in neighbours[bus].items():
                if other not in forest.root:
                    forest.root[other], forest.parent[other], forest.feed[other] = root, bus, twins
                    tree.append(other)
                elif other != forest.parent.get(bus) and bus < other:
                    forest.loops.append((twins[0], bus, other))
        forest.order += tree
    return forest
