"""Newton's method on the constraints that bind.

An interior-point solver stops some digits short, and cannot start from an earlier answer. From a nearby point
this method does both: it returns only a point that meets every optimality condition of the (convex) program,
so it can fail to answer but cannot answer wrongly. All sizes here are those of a scaled program, near 1.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridlane_dso.conic.saddle import SaddleSystem
from gridlane_dso.conic.template import CONE_ROWS, Mask, Program
from gridlane_shared.operator import Pulse
from gridlane_shared.wire import Floats

TOLERANCE = 1e-11  # on each condition, relative to the terms in it
FLAT_TOLERANCE = 1e-8  # accepted when steps stop helping: the cost is then flat in what is left
SLACK = 1e-9  # a constraint joins or leaves the binding set only when it is wrong by more
NOISE_FACTOR, MOST_NOISE = 10, 1e-5  # nor does it leave while its multiplier is within the remaining error
WILD = 3.0  # a longer step means that the binding set is wrong: go only as far as its first change


class Point(NamedTuple):
    x: Floats
    multipliers: Floats  # one a constraint


class Conditions(NamedTuple):
    """The optimality conditions at a point. A size is that of the terms in a condition, and at least 1."""

    rows: Floats
    slopes: Floats  # [cone, row]: the derivatives of (v² + w²)/b − a
    excess: Floats
    excess_size: Floats
    gradient: Floats  # of the Lagrangian
    gradient_size: Floats


class Newton:
    """The equations have one pattern whichever constraints bind, so they are ordered only once."""

    def __init__(self, program: Program) -> None:
        self.steps = 0
        self._transpose = program.matrix.T.tocsr()
        self._magnitudes, self._transpose_magnitudes = abs(program.matrix), abs(self._transpose)
        size, flat = program.matrix.shape[1], program.matrix[: program.flat].tocoo()
        self._flat_rows, self._flat_values = flat.row, flat.data
        cone_columns, self._cone_values = _dense_cones(program)
        self._pairs = np.triu_indices(cone_columns.shape[1])
        left, right = cone_columns[:, self._pairs[0]].ravel(), cone_columns[:, self._pairs[1]].ravel()
        order = size + program.flat + program.cones
        cone_of = np.repeat(np.arange(size + program.flat, order), cone_columns.shape[1])
        rows = np.concatenate([np.arange(order), flat.col, cone_columns.ravel(), np.minimum(left, right)])
        columns = np.concatenate([np.arange(order), size + flat.row, cone_of, np.maximum(left, right)])
        self._system = SaddleSystem(rows, columns, order)

    def refine(
        self, program: Program, start: Point, binding: Mask, most_steps: int, pulse: Pulse
    ) -> Point | None:
        """The optimum, from a point and a guess at the constraints that bind; None if it is not reached."""
        x, y = start.x, np.where(binding, start.multipliers, 0)
        optional = np.arange(len(y)) >= program.equalities
        length, last_error = 1.0, np.inf
        for step in range(most_steps + 1):
            pulse()
            now = self._conditions(program, x, y)
            noise = np.clip(NOISE_FACTOR * _largest(now.gradient / now.gradient_size), SLACK, MOST_NOISE)
            leaving = optional & (y < -noise)
            if leaving.any():
                y = np.where(leaving, 0, y)
                now = self._conditions(program, x, y)
            if not (now.rows[program.flat + 1 :: CONE_ROWS] > 0).all():
                return None
            broken = now.excess > SLACK
            binding = (binding | (broken & (length == 1))) & ~leaving
            off = np.where(binding | broken, now.excess, 0)
            error = max(_largest(now.gradient / now.gradient_size), _largest(off / now.excess_size))
            if error <= TOLERANCE or last_error / 2 < error <= FLAT_TOLERANCE:
                return Point(x, y)
            if step == most_steps or not np.isfinite(error):
                break
            dx, dy = self._direction(program, Point(x, y), now, binding)
            length, last_error = 1.0, error
            change = program.matrix @ dx
            if _largest(change / np.maximum(np.abs(now.rows), 1)) > WILD or _largest(dy) > WILD * max(
                _largest(y), 1
            ):
                cone_change = (now.slopes * change[program.flat :].reshape(-1, CONE_ROWS)).sum(axis=1)
                closing = np.where(binding, -dy, np.concatenate([change[: program.flat], cone_change]))
                room = np.maximum(np.where(binding, y, -now.excess), 0) + SLACK
                reach = np.where(optional & (closing > 0) & (binding | ~broken), room / closing, np.inf)
                length = min(1.0, reach.min(initial=np.inf))
                binding = binding ^ (reach <= length * (1 + 1e-6))
            x, y = x + length * dx, np.where(binding, y + length * dy, 0)
        return None

    def error(self, program: Program, point: Point) -> float:
        """The worst of the optimality conditions at any point, relative to the terms in it."""
        now, first = self._conditions(program, *point), program.equalities
        off = np.concatenate([now.excess[:first], np.maximum(now.excess[first:], 0)])
        gap = abs(point.multipliers[first:] @ now.excess[first:]) / max(
            1, np.abs(program.linear * point.x).sum()
        )
        return max(_largest(now.gradient / now.gradient_size), _largest(off / now.excess_size), float(gap))

    def _conditions(self, program: Program, x: Floats, y: Floats) -> Conditions:
        flat, rows = program.flat, program.matrix @ x + program.constant
        _, b, v, w = rows[flat:].reshape(-1, CONE_ROWS).T
        b = np.maximum(b, 1e-12)
        slopes = np.column_stack([-np.ones_like(b), -(v * v + w * w) / (b * b), 2 * v / b, 2 * w / b])
        weights = np.concatenate([y[:flat], (y[flat:, None] * slopes).ravel()])
        row_size = np.maximum(self._magnitudes @ np.abs(x), 1)
        return Conditions(
            rows=rows,
            slopes=slopes,
            excess=program.excess(rows),
            excess_size=np.concatenate([row_size[:flat], row_size[flat::CONE_ROWS]]),
            gradient=program.quadratic * x + program.linear + self._transpose @ weights,
            gradient_size=np.maximum(
                np.abs(program.linear) + self._transpose_magnitudes @ np.abs(weights), 1
            ),
        )

    def _direction(self, program: Program, point: Point, now: Conditions, binding: Mask) -> list[Floats]:
        """The Newton step in the variables, and in the multipliers."""
        (x, y), flat, values = point, program.flat, self._cone_values
        self.steps += 1
        normals = np.einsum("cr,crk->ck", now.slopes * binding[flat:, None], values)
        bends = values[:, 2:] - now.slopes[:, 2:, None] / 2 * values[:, 1:2]
        weights = 2 * np.maximum(y[flat:], 0) / now.rows[flat + 1 :: CONE_ROWS]
        curvature = np.einsum(
            "c,crk,crk->ck", weights, bends[..., self._pairs[0]], bends[..., self._pairs[1]]
        )
        entries = [
            program.quadratic,
            binding - 1.0,
            self._flat_values * binding[self._flat_rows],
            normals.ravel(),
            curvature.ravel(),
        ]
        sizes = np.concatenate([now.gradient_size, now.excess_size])
        damping = sizes / np.concatenate([np.maximum(np.abs(x), 1), -np.maximum(np.abs(y), 1)])
        known = -np.concatenate([now.gradient, now.excess * binding])
        return np.split(self._system.solve(np.concatenate(entries), damping, known, sizes), [len(x)])


def _largest(values: Floats) -> float:
    return float(np.abs(values).max(initial=0))


def _dense_cones(program: Program) -> tuple[NDArray[np.intp], Floats]:
    """[cone, k], the few columns that each cone touches, and [cone, row, k], its coefficients on them."""
    block, size = program.matrix[program.flat :].tocoo(), program.matrix.shape[1]
    cone = block.row.astype(np.intp) // CONE_ROWS
    touches, touch_of = np.unique(cone * size + block.col, return_inverse=True)
    first = np.searchsorted(touches, np.arange(program.cones) * size)
    slot = touch_of - first[cone]
    columns = np.repeat(touches[first, None] % size, slot.max(initial=0) + 1, axis=1)
    values = np.zeros((program.cones, CONE_ROWS, columns.shape[1]))
    columns[cone, slot], values[cone, block.row % CONE_ROWS, slot] = block.col, block.data
    return columns, values
