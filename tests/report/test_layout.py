from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridlane.report import layout


def street_grid(side):
    across = [(k, k + 1) for k in range(side * side) if (k + 1) % side]
    return across + [(k, k + side) for k in range(side * side - side)]


def closest(points):
    apart = np.abs(points[:, None] - points)
    return apart[np.triu_indices(len(points), 1)].min()


@pytest.mark.parametrize("side", [4, 25])  # the larger goes through the sparse model
def test_a_street_grid_is_drawn_as_an_upright_grid(side):
    points, edges = layout.network(side * side, street_grid(side)), street_grid(side)
    steps = np.array([points[a] - points[b] for a, b in edges])
    assert np.abs(steps).max() < 2 * np.abs(steps).min()
    assert closest(points) > 0.5 * np.median(np.abs(steps))
    assert np.abs(np.sin(2 * np.angle(steps))).mean() < 0.25


@given(
    st.integers(1, 25).flatmap(
        lambda n: st.tuples(st.just(n), st.lists(st.tuples(*[st.integers(0, n - 1)] * 2)))
    )
)
def test_any_network_gets_distinct_places(graph):
    points = layout.network(*graph)
    assert np.isfinite(points).all()
    assert len(points) == 1 or closest(points) > 0.05


@given(st.lists(st.floats(0, 1), min_size=1, max_size=40), st.integers(1, 3))
def test_no_two_lines_of_a_feeder_cross(choices, roots):
    edges = [(int(choice * (roots + k - 1)), roots + k) for k, choice in enumerate(choices)]
    points = layout.tree(roots + len(edges), [edge[::-1] for edge in edges], range(roots))
    assert len(set(points)) == len(points)

    def covered(parent, child):
        """A line goes up or down from its parent, then one column to the right."""
        low, high = sorted(int(points[end].imag) for end in (parent, child))
        assert points[child].real == points[parent].real + 1
        return {complex(points[parent].real, row) for row in range(low, high + 1)} | {points[child]}

    for one, other in combinations(edges, 2):
        if one[0] != other[0]:
            assert covered(*one) & covered(*other) <= {points[node] for node in set(one) & set(other)}


def test_a_long_feeder_needs_no_deep_recursion():
    points = layout.tree(5000, [(k, k + 1) for k in range(4999)], [0])
    assert points.tolist() == list(range(5000))


def test_given_coordinates_are_kept_and_a_missing_one_goes_beside_its_neighbour():
    edges = [(0, 1), (1, 2), (2, 3)]
    points = layout.given([0, 100, 100, None], [0, 0, 50, None], edges)
    assert points[:3].tolist() == [0, 100, 100 + 50j]
    assert 0 < abs(points[3] - points[2]) < 5
    assert layout.given([0, 0, 0, 0], [0, 0, 0, 0], edges) is None
    assert layout.given([1, None, None, None], [1, None, None, None], edges) is None
