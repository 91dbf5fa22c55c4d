"""The interior-point solvers: Clarabel, and Mosek where it is licensed."""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from gridlane_dso.conic.newton import Point
from gridlane_dso.conic.template import CONE_ROWS, Program
from gridlane_shared.errors import CancelledError, SolverUnavailableError
from gridlane_shared.operator import Pulse
from gridlane_shared.wire import Floats

# v² + w² ≤ a·b as the usual cone: (a + b)/2 ≥ ‖((a − b)/2, v, w)‖
ROTATION = np.array([[0.5, 0.5, 0, 0], [0.5, -0.5, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])


class Answer(NamedTuple):
    status: str  # "solved", "nearly solved", "infeasible", "unbounded" or "stalled"
    point: Point
    iterations: int


class Effort(NamedTuple):
    tolerance: float
    equilibrate: bool  # let the solver scale the program again


Backend = Callable[[Program, Effort, Pulse], Answer]


def choose_backend(name: str) -> Backend:
    if name == "clarabel":
        return solve_with_clarabel
    remedy = "Leave out `--solver mosek` to use Clarabel, which needs no licence."
    try:
        import mosek
    except ImportError as error:
        raise SolverUnavailableError(
            f"Mosek is not installed (the extra `gridlane[mosek]`). {remedy}"
        ) from error
    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
    except mosek.Error as error:
        raise SolverUnavailableError(f"Mosek found no valid licence on the DSO's host. {remedy}") from error
    return solve_with_mosek


def standard_form(program: Program) -> tuple[sparse.csc_array, Floats]:
    """F and g such that F x + g lies in {0} × the positive orthant × second-order cones."""
    cones = sparse.kron(sparse.eye_array(program.cones), sparse.coo_array(ROTATION), format="coo")
    flat = np.arange(program.flat)
    rows, columns = (np.concatenate([flat, program.flat + index]) for index in (cones.row, cones.col))
    values = np.concatenate([-np.ones(program.flat), cones.data])
    turn = sparse.csr_array((values, (rows, columns)), shape=(len(program.constant),) * 2)
    return (turn @ program.matrix).tocsc(), turn @ program.constant


def _point(program: Program, x: Any, duals: Any) -> Point:
    """From the duals of the standard form."""
    duals = np.array(duals)
    on_a = duals[program.flat :].reshape(-1, CONE_ROWS) @ ROTATION[:, 0]
    return Point(np.array(x)[: len(program.linear)], np.concatenate([duals[: program.flat], on_a]))


CLARABEL_STATUSES = {
    "Solved": "solved",
    "AlmostSolved": "nearly solved",
    "PrimalInfeasible": "infeasible",
    "AlmostPrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "AlmostDualInfeasible": "unbounded",
}


def solve_with_clarabel(program: Program, effort: Effort, pulse: Pulse) -> Answer:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.direct_solve_method = "qdldl"  # single-threaded, so the same input gives the same result
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = effort.tolerance
    settings.equilibrate_enable = effort.equilibrate
    settings.iterative_refinement_enable = effort.equilibrate
    matrix, constant = standard_form(program)
    cones = [clarabel.ZeroConeT(program.equalities), clarabel.NonnegativeConeT(program.inequalities)]
    cones += [clarabel.SecondOrderConeT(CONE_ROWS)] * program.cones
    squares = sparse.diags_array(program.quadratic, format="csc")
    solver = clarabel.DefaultSolver(squares, program.linear, -matrix, constant, cones, settings)
    if threading.current_thread() is not threading.main_thread():  # there, a callback would swallow Ctrl-C
        solver.set_termination_callback(lambda _: _cancelled(pulse))
    solution = solver.solve()
    pulse()
    status = CLARABEL_STATUSES.get(str(solution.status), "stalled")
    return Answer(status, _point(program, solution.x, solution.z), solution.iterations)


def _cancelled(pulse: Pulse) -> bool:
    try:
        pulse()
    except CancelledError:
        return True
    return False


def mosek_task(program: Program) -> Any:
    """The program as a Mosek task, which needs no licence until it is solved.

    Mosek does not mix cones with a quadratic objective, so one more variable t stands for that, with
    2·t·1 ≥ Σ quadratic·x² as the last cone.
    """
    import mosek

    size, squared = len(program.linear), np.flatnonzero(program.quadratic)
    standard, constant = standard_form(program)
    rows, count = standard.tocoo(), len(constant)
    task = mosek.Task()
    task.appendvars(size + 1)
    task.putvarboundsliceconst(0, size + 1, mosek.boundkey.fr, -np.inf, np.inf)
    task.putcslice(0, size + 1, np.append(program.linear, 1))
    task.putobjsense(mosek.objsense.minimize)
    task.appendafes(count + 2 + len(squared))
    task.putafefentrylist(
        np.concatenate([rows.row, [count], count + 2 + np.arange(len(squared))]).astype(np.int64),
        np.concatenate([rows.col, [size], squared]).astype(np.int32),
        np.concatenate([rows.data, [1], np.sqrt(program.quadratic[squared])]),
    )
    task.putafegslice(0, count + 2, np.append(constant, [0, 1]))
    domains = [task.appendrzerodomain(program.equalities), task.appendrplusdomain(program.inequalities)]
    domains += [task.appendquadraticconedomain(CONE_ROWS)] * program.cones
    domains.append(task.appendrquadraticconedomain(2 + len(squared)))
    task.appendaccsseq(domains, task.getnumafe(), 0, None)
    return task


def solve_with_mosek(program: Program, effort: Effort, pulse: Pulse) -> Answer:
    import mosek

    statuses = {
        mosek.solsta.optimal: "solved",
        mosek.solsta.prim_infeas_cer: "infeasible",
        mosek.solsta.dual_infeas_cer: "unbounded",
    }
    with mosek_task(program) as task:
        for name in ("pfeas", "dfeas", "rel_gap"):
            task.putdouparam(getattr(mosek.dparam, f"intpnt_co_tol_{name}"), effort.tolerance)
        task.set_Progress(lambda _: int(_cancelled(pulse)))
        try:
            task.optimize()
        except mosek.Error as error:
            raise SolverUnavailableError(f"Mosek did not run: {error.errno}. Try Clarabel.") from error
        pulse()
        interior = mosek.soltype.itr
        duals = task.getaccdotys(interior)[: len(program.constant)]
        point = _point(program, task.getxx(interior), duals)
        status = statuses.get(task.getsolsta(interior), "stalled")
        return Answer(status, point, task.getintinf(mosek.iinfitem.intpnt_iter))
