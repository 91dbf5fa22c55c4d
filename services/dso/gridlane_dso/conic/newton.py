"""Newton's method on the constraints that bind.

An interior-point solver stops some digits short, and cannot start from an earlier answer. From a nearby point
this method does both: it returns only a point that meets every optimality condition of the (convex) program,
so it can fail to answer but cannot answer wrongly. All sizes here are those of a scaled program, near 1.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import qdldl
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from gridlane_dso.conic.template import CONE_ROWS, Program
from gridlane_shared.operator import Pulse
from gridlane_shared.wire import Floats

TOLERANCE = 1e-11  # on each condition, relative to the terms in it
PRIMAL_DAMPING = 1e-9  # keep the equations solvable where the optimum, or its multipliers, are not unique
DUAL_DAMPING = 1e-8
SLACK = 1e-9  # a constraint joins or leaves the binding set only when it is wrong by more
WILD = 3.0  # a longer step means that the binding set is wrong: go only as far as its first change


class Point(NamedTuple):
    x: Floats
    multipliers: Floats  # one a constraint


class Newton:
    """The equations have one pattern whichever constraints bind, so they are ordered only once."""

    def __init__(self, program: Program) -> None:
        self.steps = 0
        self._transpose = program.matrix.T.tocsr()
        size, flat = program.matrix.shape[1], program.matrix[: program.flat].tocoo()
        self._flat_rows, self._flat_values = flat.row, flat.data
        cone_columns, self._cone_values = _dense_cones(program)
        self._pairs = np.triu_indices(cone_columns.shape[1])
        left, right = cone_columns[:, self._pairs[0]].ravel(), cone_columns[:, self._pairs[1]].ravel()
        order = size + program.flat + program.cones
        cone_of = np.repeat(np.arange(size + program.flat, order), cone_columns.shape[1])
        rows = np.concatenate([np.arange(order), flat.col, cone_columns.ravel(), np.minimum(left, right)])
        columns = np.concatenate([np.arange(order), size + flat.row, cone_of, np.maximum(left, right)])
        cells, self._cell_of = np.unique(columns * order + rows, return_inverse=True)
        starts = np.searchsorted(cells, np.arange(order + 1) * order)
        self._system = sparse.csc_matrix((np.ones(len(cells)), cells % order, starts), shape=(order, order))
        self._factors: qdldl.Solver | None = None

    def refine(
        self, program: Program, start: Point, binding: NDArray[np.bool_], most_steps: int, pulse: Pulse
    ) -> Point | None:
        """The optimum, from a point and a guess at the constraints that bind; None if it is not reached."""
        x, y, size = start.x, np.where(binding, start.multipliers, 0), len(start.x)
        optional = np.arange(len(y)) >= program.equalities
        for step in range(most_steps + 1):
            pulse()
            rows = program.matrix @ x + program.constant
            if not (rows[program.flat + 1 :: CONE_ROWS] > 0).all():
                return None
            excess = program.excess(rows)
            leaving = optional & (y < -SLACK)
            binding = (binding | (excess > SLACK)) & ~leaving
            y = np.where(leaving, 0, y)
            slopes = _cone_slopes(program, rows)
            gradient = self._gradient(program, x, y, slopes)
            broken = np.where(binding, excess, 0)
            if max(_error(gradient, program.linear, y[: program.equalities]), _error(broken, x)) <= TOLERANCE:
                return Point(x, y)
            if step == most_steps:
                break
            self._assemble(program, rows, y, slopes, binding)
            move = self._solve(-np.concatenate([gradient, broken]))
            dx, dy = move[:size], move[size:]
            if not np.isfinite(move).all():
                return None
            length = 1.0
            if DEBUG:
                print(
                    step,
                    f"{_error(gradient, program.linear, y[: program.equalities]):.1e} {_error(broken, x):.1e} dx {_error(dx, x):.1e} dy {_error(dy, y):.1e}",
                    binding.sum(),
                    leaving.sum(),
                )
            if max(_error(dx, x), _error(dy, y)) > WILD:
                change = program.matrix @ dx
                cone_change = (slopes * change[program.flat :].reshape(-1, CONE_ROWS)).sum(axis=1)
                closing = np.where(binding, -dy, np.concatenate([change[: program.flat], cone_change]))
                room = np.maximum(np.where(binding, y, -excess), 0) + SLACK
                reach = np.divide(room, closing, out=np.full(len(y), np.inf), where=optional & (closing > 0))
                length = min(1.0, reach.min(initial=np.inf))
                binding = binding ^ (reach <= length * (1 + 1e-6))
            x, y = x + length * dx, np.where(binding, y + length * dy, 0)
        return None

    def error(self, program: Program, point: Point) -> float:
        """The worst of the optimality conditions at any point, relative to the terms in it."""
        (x, y), rows = point, program.matrix @ point.x + program.constant
        excess, first = program.excess(rows), program.equalities
        gradient = self._gradient(program, x, y, _cone_slopes(program, rows))
        broken = np.concatenate([excess[:first], np.maximum(excess[first:], 0)])
        gap = abs(y[first:] @ excess[first:]) / max(1, abs(program.linear @ x))
        return max(_error(gradient, program.linear, y), _error(broken, x), gap)

    def _gradient(self, program: Program, x: Floats, y: Floats, slopes: Floats) -> Floats:
        weights = np.concatenate([y[: program.flat], (y[program.flat :, None] * slopes).ravel()])
        return program.quadratic * x + program.linear + self._transpose @ weights

    def _assemble(
        self, program: Program, rows: Floats, y: Floats, slopes: Floats, binding: NDArray[np.bool_]
    ) -> None:
        self.steps += 1
        flat, values = program.flat, self._cone_values
        normals = np.einsum("cr,crk->ck", slopes * binding[flat:, None], values)
        bends = values[:, 2:] - slopes[:, 2:, None] / 2 * values[:, 1:2]
        weights = 2 * np.maximum(y[flat:], 0) / rows[flat + 1 :: CONE_ROWS]
        curvature = np.einsum(
            "c,crk,crk->ck", weights, bends[..., self._pairs[0]], bends[..., self._pairs[1]]
        )
        entries = [
            program.quadratic + PRIMAL_DAMPING,
            np.where(binding, -DUAL_DAMPING, -1.0),
            self._flat_values * binding[self._flat_rows],
            normals.ravel(),
            curvature.ravel(),
        ]
        self._system.data = np.bincount(self._cell_of, np.concatenate(entries))

    def _solve(self, known: Floats) -> Floats:
        """LDLᵀ in a fixed order is quick, but can lose every digit. LU with pivoting then takes over."""
        upper = self._system
        with suppress(RuntimeError):  # a zero pivot
            if self._factors is None:
                self._factors = qdldl.Solver(upper, upper=True)
            else:
                self._factors.update(upper, upper=True)
            move = self._factors.solve(known)
            left = upper @ move + upper.T @ move - upper.data[upper.indptr[1:] - 1] * move - known
            if np.abs(left).max() <= SOLVE_ERROR * np.abs(known).max():
                return move
        COUNT[0] += 1
        try:
            return splu(upper + sparse.triu(upper, 1, format="csc").T).solve(known)
        except RuntimeError:
            return known * np.nan


DEBUG = False
COUNT = [0]
SOLVE_ERROR = 1e-2


def _error(residual: Floats, *terms: Floats) -> float:
    return float(np.abs(residual).max(initial=0) / max(np.abs(term).max(initial=1) for term in terms))


def _cone_slopes(program: Program, rows: Floats) -> Floats:
    """[cone, row]: the derivatives of (v² + w²)/b − a."""
    _, b, v, w = rows[program.flat :].reshape(-1, CONE_ROWS).T
    b = np.maximum(b, 1e-12)
    return np.column_stack([-np.ones_like(b), -(v * v + w * w) / (b * b), 2 * v / b, 2 * w / b])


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
