"""Solves one cone program again and again, as its vectors change."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridlane_dso.conic.backends import Backend, Effort
from gridlane_dso.conic.newton import SLACK, Point
from gridlane_dso.conic.scaling import Reduction, Sizes, choose_scales
from gridlane_dso.conic.template import Mask, Program
from gridlane_shared.errors import SolverError
from gridlane_shared.operator import Pulse
from gridlane_shared.wire import Floats

EFFORTS = (Effort(1e-8, equilibrate=False), Effort(1e-10, equilibrate=True))  # tried in turn
WARM_STEPS = 12  # Newton steps from the last solution: together they cost less than a fresh start
POLISH_STEPS = 30  # from an interior point
USABLE_ERROR = 1e-4  # in the optimality conditions; a solver that stalls further off has no answer
NEAR_ROW, NEAR_CONE = 0.02, 0.3  # how close a limit must come, relative to its size, to be handed over


class Solution(NamedTuple):
    x: Floats
    multipliers: Floats
    error: float  # the worst of the optimality conditions, relative


class NoSolutionError(SolverError):
    def __init__(self, status: str) -> None:
        super().__init__(f"The feeder's cone program is {status}.")
        self.status = status


class Engine:
    """Limits that seldom bind are handed to the solver only once a solution nears them; all are verified.

    `given` marks the variables whose values each solve states, `slack` those that only relax a limit, and
    `seldom` the constraints that may be held back.
    """

    def __init__(
        self, program: Program, given: Mask, slack: Mask, seldom: Mask, backend: Backend, pulse: Pulse
    ) -> None:
        self.program, self.given, self.slack, self.seldom = program, given, slack, seldom
        self.backend, self.pulse = backend, pulse
        self.work: Counter[str] = Counter()
        self._near = np.repeat([NEAR_ROW, NEAR_CONE], [program.flat, program.cones])
        self._kept = ~seldom
        self._reduction: Reduction | None = None
        self._last: Point | None = None

    def prepare(self, sizes: Sizes, estimate: Floats) -> None:
        """Set the scales, and hand over the limits that an estimate of the solution comes near."""
        self._scales = choose_scales(self.program, sizes, self.given, self.slack)
        self._kept = self._kept | (self._excess(estimate) > -self._near)
        self._reduction = None

    def hand_over(self, constraints: NDArray[np.intp]) -> None:
        if not self._kept[constraints].all():
            self._kept = self._kept.copy()
            self._kept[constraints] = True

    def solve(self, values: Floats, linear: Floats, quadratic: Floats) -> Solution:
        """The optimum with the given variables at `values` (zero elsewhere), under these costs."""
        constant = self.program.constant + self.program.matrix @ values
        program = replace(self.program, constant=constant, linear=linear, quadratic=quadratic)
        while True:
            if self._reduction is None or self._reduction.kept is not self._kept:
                self._reduction = Reduction(self.program, self._scales, self._kept, self.given, self.slack)
            scaled = self._reduction.scaled(program)
            point = self._continue(self._reduction, scaled) or self._start_afresh(self._reduction, scaled)
            self._last = self._reduction.expand(point, program)
            x = self._last.x + values
            excess = self._excess(x)
            if not (excess[~self._kept] > SLACK).any():
                return Solution(x, self._last.multipliers, self._reduction.newton.error(scaled, point))
            self._kept = self._kept | (excess > -self._near)

    def _excess(self, x: Floats) -> Floats:
        return self.program.excess(self.program.matrix @ x + self.program.constant) / self._scales.constraints

    def _continue(self, reduction: Reduction, scaled: Program) -> Point | None:
        if self._last is None:
            return None
        start = reduction.shrink(self._last)
        at_limit = scaled.excess(scaled.matrix @ start.x + scaled.constant) > -SLACK
        return self._refine(reduction, scaled, start, (start.multipliers > 0) | at_limit, WARM_STEPS)

    def _start_afresh(self, reduction: Reduction, scaled: Program) -> Point:
        rough: list[tuple[float, Point]] = []
        for effort in EFFORTS:
            status, point, iterations = self.backend(scaled, effort, self.pulse)
            self.work.update(interior_solves=1, interior_iterations=iterations)
            if status in ("infeasible", "unbounded") or not np.isfinite(np.concatenate(point)).all():
                continue
            room = -scaled.excess(scaled.matrix @ point.x + scaled.constant)
            polished = self._refine(
                reduction, scaled, point, point.multipliers > room * reduction.worth, POLISH_STEPS
            )
            if polished:
                return polished
            self.work.update(unpolished=1)
            error = reduction.newton.error(scaled, point)
            if status != "stalled" or error <= USABLE_ERROR:
                rough.append((error, point))
        if not rough:
            raise NoSolutionError(status)
        self.work.update(rough=1)
        return min(rough, key=lambda candidate: candidate[0])[1]

    def _refine(
        self, reduction: Reduction, scaled: Program, start: Point, binding: Mask, steps: int
    ) -> Point | None:
        binding[: scaled.equalities] = True
        before = reduction.newton.steps
        with np.errstate(all="ignore"):
            point = reduction.newton.refine(scaled, start, binding, steps, self.pulse)
        self.work.update(newton_steps=reduction.newton.steps - before)
        return point
