"""Where to draw nodes. Points are complex numbers, x + iy, with y upwards."""

from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Points = NDArray[np.complex128]
Edges = Sequence[tuple[int, int]]
Contour = dict[int, tuple[int, int]]
"""Column -> the first and last row that a drawing takes there."""

STRESS_TERMS = 60_000  # node-to-pivot distances kept: all of them up to 245 nodes
STRESS_SWEEPS = 120


def given(x: Sequence[float | None], y: Sequence[float | None], edges: Edges) -> Points | None:
    """The case's own coordinates, with the odd missing one set beside a neighbour. None if too few."""
    points = np.array(x, dtype=float) + 1j * np.array(y, dtype=float)
    known = np.isfinite(points)
    if len(np.unique(points[known])) < max(2, 0.5 * len(points)):
        return None
    step = 0.03 * np.abs(points[known] - points[known].mean()).max()
    for node, parent in _search(_neighbours(len(points), edges), np.flatnonzero(known).tolist()).items():
        if parent is not None:
            points[node] = points[parent] + step * np.exp(
                2.4j * node
            )  # the golden angle keeps siblings apart
    return points if np.isfinite(points).all() else None


def network(size: int, edges: Edges) -> Points:
    """Distances that follow the number of roads between nodes: pivot MDS, then stress majorisation."""
    if size < 3:
        return np.arange(size, dtype=complex)
    neighbours = _neighbours(size, edges)
    pivots, hops = _pivots(neighbours, min(size, max(30, STRESS_TERMS // size)))
    squares = hops**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    _, axes = np.linalg.eigh(centred @ centred.T)
    points = centred.T @ axes[:, -1] + 1j * (centred.T @ axes[:, -2])
    spread = np.abs(points[pivots, None] - points)
    points *= hops.sum() / spread.sum()
    points += 0.05 * np.exp(2.4j * np.arange(size))  # parts nodes that MDS puts on one spot

    # Each term pulls `node` to lie `length` away from `anchor`. A pivot stands in for the nodes around it.
    near = [(a, b, 1) for a in range(size) for b in neighbours[a]]
    near += [(a, c, 2) for a, b, _ in near for c in neighbours[b][:8] if c != a and c not in neighbours[a]]
    local = np.array(near if len(pivots) < size else [], dtype=int).reshape(-1, 3)
    row, column = np.nonzero(hops)
    node = np.concatenate([column, local[:, 0]])
    anchor = np.concatenate([np.array(pivots)[row], local[:, 1]])
    length = np.concatenate([hops[row, column], local[:, 2]])
    weight = length**-2.0
    weight[: len(row)] *= np.minimum(size / len(pivots), length[: len(row)])
    total = np.bincount(node, weight, size)
    for _ in range(STRESS_SWEEPS):
        apart = points[node] - points[anchor]
        wanted = weight * (points[anchor] + length * apart / np.maximum(np.abs(apart), 1e-9))
        mean = (np.bincount(node, wanted.real, size) + 1j * np.bincount(node, wanted.imag, size)) / total
        points += 0.9 * (mean - points)
    return _upright(points, edges)


def tree(size: int, edges: Edges, roots: Sequence[int]) -> Points:
    """A one-line diagram: a column for each step from the substation, with laterals beside the trunk."""
    neighbours = _neighbours(size, edges)
    parents = _search(neighbours, roots)
    for node in range(size):
        if node not in parents:
            parents |= _search(neighbours, [node])
    children: list[list[int]] = [[] for _ in range(size)]
    column, weight = [0] * size, [1] * size
    for node, parent in parents.items():
        if parent is not None:
            children[parent].append(node)
            column[node] = column[parent] + 1
    for node, parent in reversed(parents.items()):
        if parent is not None:
            weight[parent] += weight[node]
    for below in children:
        below.sort(key=lambda child: -weight[child])

    def draw(start: int) -> tuple[dict[int, int], Contour]:
        """Rows relative to `start`. Laterals hold at most half of the nodes, so the recursion is shallow."""
        trunk = [start]
        while children[trunk[-1]]:
            trunk.append(children[trunk[-1]][0])
        rows = dict.fromkeys(trunk, 0)
        contour = {column[node]: (0, 0) for node in trunk}
        for node in reversed(trunk):
            for child in reversed(children[node][1:]):
                lateral, shape = draw(child)
                shift = _clear_of(contour, shape)
                rows |= {member: row + shift for member, row in lateral.items()}
                for place, (first, last) in {column[node]: (0, 0), **shape}.items():
                    old = contour.get(place, (first + shift, last + shift))
                    contour[place] = (min(old[0], first + shift), max(old[1], last + shift))
        return rows, contour

    points, free = np.zeros(size, dtype=complex), 0
    for root in (node for node, parent in parents.items() if parent is None):
        rows, _ = draw(root)
        top = free - min(rows.values())
        for node, row in rows.items():
            points[node] = column[node] - 1j * (top + row)
        free = top + max(rows.values()) + 1
    return points


def _clear_of(contour: Contour, shape: Contour) -> int:
    """The shortest move, up or down, that takes `shape` clear of `contour`."""
    shared = [place for place in shape if place in contour]
    down = max(contour[place][1] - shape[place][0] for place in shared) + 1
    up = min(contour[place][0] - shape[place][1] for place in shared) - 1
    return down if down <= -up else up


def _neighbours(size: int, edges: Edges) -> list[list[int]]:
    found: list[dict[int, None]] = [{} for _ in range(size)]
    for a, b in edges:
        if a != b:
            found[a][b] = found[b][a] = None
    return [list(others) for others in found]


def _search(neighbours: list[list[int]], starts: Sequence[int]) -> dict[int, int | None]:
    """Node -> its parent, in breadth-first order."""
    parents: dict[int, int | None] = dict.fromkeys(starts)
    queue = deque(parents)
    while queue:
        node = queue.popleft()
        for other in neighbours[node]:
            if other not in parents:
                parents[other] = node
                queue.append(other)
    return parents


def _pivots(neighbours: list[list[int]], count: int) -> tuple[list[int], NDArray[np.float64]]:
    """Nodes far from each other, and [pivot, node] hops. Islands lie a little beyond the farthest node."""
    pivots, hops = [], np.full((count, len(neighbours)), np.inf)
    nearest = np.full(len(neighbours), np.inf)
    for row in hops:
        pivots.append(int(nearest.argmax()))
        steps: dict[int, int] = {}
        for node, parent in _search(neighbours, pivots[-1:]).items():
            steps[node] = 0 if parent is None else steps[parent] + 1
        row[list(steps)] = list(steps.values())
        nearest = np.minimum(nearest, row)
    return pivots, np.where(np.isinf(hops), hops[np.isfinite(hops)].max() + 1, hops)


def _upright(points: Points, edges: Edges) -> Points:
    """Turn a drawing: roads along the page's edges, the long side across, the first node top left."""
    along = np.array([points[a] - points[b] for a, b in edges if a != b] or [1])
    points = points * np.exp(-0.25j * np.angle(np.exp(4j * np.angle(along)).sum()))
    points -= points.mean()
    if np.ptp(points.imag) > np.ptp(points.real):
        points *= 1j
    return np.copysign(1, -points[0].real) * points.real + 1j * np.copysign(1, points[0].imag) * points.imag
