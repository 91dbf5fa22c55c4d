"""The linear equations of a Newton step: symmetric, indefinite, sparse and often singular."""

import numpy as np
import qdldl
from numpy.typing import NDArray
from scipy import sparse

from gridlane_shared.wire import Floats

DAMPING = 1e-10  # gives one step where the optimum, or its multipliers, are not unique
FACTOR_DAMPING = 1e-7  # LDLᵀ does not pivot: its digits cancel unless this, squared, exceeds rounding error
RESIDUAL = 1e-5  # of a step, relative to the right-hand side
MAX_CORRECTIONS = 8


class SaddleSystem:
    """One pattern of entries in the upper triangle, ordered once and factorised again for each step."""

    def __init__(self, rows: NDArray[np.intp], columns: NDArray[np.intp], order: int) -> None:
        cells, self._cell_of = np.unique(columns * order + rows, return_inverse=True)
        starts = np.searchsorted(cells, np.arange(order + 1) * order)
        self._upper = sparse.csc_matrix((np.ones(len(cells)), cells % order, starts), shape=(order, order))
        self._lower = self._upper.T
        self._diagonal = starts[1:] - 1
        self._factors: qdldl.Solver | None = None

    def solve(self, entries: Floats, damping: Floats, known: Floats, sizes: Floats) -> Floats:
        """A heavily damped factorisation guides conjugate residuals on the lightly damped equations.

        `damping` is the signed diagonal that both add a multiple of, and `sizes` weighs each equation.
        The answer is not finite if the factorisation breaks down.
        """
        values = self._upper.data = self._lower.data = np.bincount(self._cell_of, entries).view(float)
        surplus = values[self._diagonal] + (2 * FACTOR_DAMPING - DAMPING) * damping
        values[self._diagonal] += FACTOR_DAMPING * damping
        try:
            if self._factors is None:
                self._factors = qdldl.Solver(self._upper, upper=True)
            else:
                self._factors.update(self._upper, upper=True)
        except RuntimeError:  # a zero pivot
            return np.full_like(known, np.nan)
        answer, left = np.zeros_like(known), known / sizes
        goal = RESIDUAL**2 * (left * left).sum()
        earlier: list[tuple[Floats, Floats]] = []
        while len(earlier) < MAX_CORRECTIONS and (left * left).sum() > goal:
            move = self._factors.solve(left * sizes)
            effect = (self._upper @ move + self._lower @ move - surplus * move) / sizes
            for old_move, old_effect in earlier:
                overlap = (effect * old_effect).sum()
                move, effect = move - overlap * old_move, effect - overlap * old_effect
            length = np.sqrt((effect * effect).sum())
            move, effect = move / length, effect / length
            share = (effect * left).sum()
            answer, left = answer + share * move, left - share * effect
            earlier.append((move, effect))
        return answer
