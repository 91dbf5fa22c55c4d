"""The part of a program that a solver is handed, scaled so that its numbers are near 1."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridlane_dso.conic.newton import Newton, Point
from gridlane_dso.conic.template import CONE_ROWS, Mask, Program
from gridlane_shared.wire import Floats

SLACK_COST = 3.0  # a slack variable is scaled down until one unit of it costs no more


class Sizes(NamedTuple):
    """What to expect of the solution, to within a factor of ten or so."""

    columns: Floats
    cost: float
    multipliers: Floats  # for each constraint, as a share of `cost`: its worth when it binds


class Scales(NamedTuple):
    columns: Floats
    rows: Floats
    constraints: Floats
    cost: float
    worth: Floats


def choose_scales(program: Program, sizes: Sizes, given: Mask, slack: Mask) -> Scales:
    """Each row is measured by its largest term, and each slack variable by the row that it relaxes."""
    entries = program.matrix.tocoo()
    row, column, magnitude = entries.row, entries.col, np.abs(entries.data)
    rows = np.abs(program.constant)
    np.maximum.at(rows, row, magnitude * np.where(given | slack, 0, sizes.columns)[column])
    relaxing = slack[column] & (rows[row] > 0)
    columns = np.where(slack, 0, sizes.columns)
    np.maximum.at(columns, column[relaxing], rows[row[relaxing]] / magnitude[relaxing])
    columns[columns == 0] = 1
    columns[slack] = np.minimum(columns[slack], SLACK_COST * sizes.cost / program.linear[slack])
    np.maximum.at(rows, row, magnitude * np.where(given, 0, columns)[column])
    rows[rows == 0] = 1
    cones = rows[program.flat :].reshape(-1, CONE_ROWS)
    cones[:, 2:] = np.sqrt(cones[:, :1] * cones[:, 1:2])
    return Scales(
        columns, rows, np.concatenate([rows[: program.flat], cones[:, 0]]), sizes.cost, sizes.multipliers
    )


class Reduction:
    """A choice of constraints, with the variables that they need."""

    def __init__(self, program: Program, scales: Scales, kept: Mask, given: Mask, slack: Mask) -> None:
        flat = program.flat
        rows = np.concatenate([kept[:flat], np.repeat(kept[flat:], CONE_ROWS)])
        # A slack variable whose limit is left out is zero, and its own bound goes too.
        uses = np.bincount(program.matrix[rows].indices, minlength=len(slack))
        unused = slack & (uses <= 1)
        rows &= abs(program.matrix) @ unused.astype(float) == 0
        self.kept = kept
        self._rows, self._columns = np.flatnonzero(rows), np.flatnonzero(~given & ~unused)
        self._constraints = np.flatnonzero(np.concatenate([rows[:flat], kept[flat:]]))
        self._column_scale, self._row_scale = scales.columns[self._columns], scales.rows[self._rows]
        self._cost, self._multiplier_scale = scales.cost, scales.cost / scales.constraints[self._constraints]
        self.worth = scales.worth[self._constraints]
        part = program.matrix[self._rows][:, self._columns]
        values = (
            part.data * self._column_scale[part.indices] / np.repeat(self._row_scale, np.diff(part.indptr))
        )
        matrix = sparse.csr_array((values, part.indices, part.indptr), shape=part.shape)
        self._program = replace(
            program, matrix=matrix, inequalities=int(rows[:flat].sum()) - program.equalities
        )

    @cached_property
    def newton(self) -> Newton:
        return Newton(replace(self._program, constant=self._row_scale))

    def scaled(self, program: Program) -> Program:
        """With the vectors of `program`, which has the matrix that this reduction was made from."""
        return replace(
            self._program,
            constant=program.constant[self._rows] / self._row_scale,
            linear=program.linear[self._columns] * self._column_scale / self._cost,
            quadratic=program.quadratic[self._columns] * self._column_scale**2 / self._cost,
        )

    def shrink(self, point: Point) -> Point:
        multipliers = point.multipliers[self._constraints] / self._multiplier_scale
        return Point(point.x[self._columns] / self._column_scale, multipliers)

    def expand(self, point: Point, program: Program) -> Point:
        x, multipliers = np.zeros(len(program.linear)), np.zeros(len(self.kept))
        x[self._columns] = point.x * self._column_scale
        multipliers[self._constraints] = point.multipliers * self._multiplier_scale
        return Point(x, multipliers)
