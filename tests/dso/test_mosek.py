"""Mosek builds a task without a licence. Here the task is read back and Clarabel solves what it holds."""

import sys

import clarabel
import numpy as np
import pytest
from pytest import approx
from scipy import sparse

from gridlane_dso.conic import backends, engine
from gridlane_shared.errors import SolverUnavailableError
from tests.dso.feeders import column, paper_feeder, play, solver_for

mosek = pytest.importorskip("mosek")


def read_back(task):
    """Cost, F, g and Clarabel's cones, with F x + g in the cones."""
    rows, columns, values = task.getaccftrip()
    constant = np.array(task.getaccgvector())
    matrix = sparse.lil_array(sparse.coo_array((values, (rows, columns)), (len(constant), task.getnumvar())))
    kinds = {
        mosek.domaintype.rzero: clarabel.ZeroConeT,
        mosek.domaintype.rplus: clarabel.NonnegativeConeT,
        mosek.domaintype.quadratic_cone: clarabel.SecondOrderConeT,
        mosek.domaintype.rquadratic_cone: clarabel.SecondOrderConeT,
    }
    cones, start = [], 0
    for constraint in range(task.getnumacc()):
        kind, size = task.getdomaintype(task.getaccdomain(constraint)), task.getaccn(constraint)
        if kind == mosek.domaintype.rquadratic_cone:
            turn, pair = np.array([[1, 1], [1, -1]]) / np.sqrt(2), slice(start, start + 2)
            matrix[pair], constant[pair] = turn @ matrix[pair], turn @ constant[pair]
        cones.append(kinds[kind](size))
        start += size
    assert set(task.getvarboundslice(0, task.getnumvar())[0]) == {mosek.boundkey.fr}
    return np.array(task.getc()), matrix.tocsc(), constant, cones


def test_the_task_holds_the_same_problem(monkeypatch):
    def optimize(task):
        cost, matrix, constant, cones = read_back(task)
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        no_squares = sparse.csc_array((len(cost),) * 2)
        task.answer = clarabel.DefaultSolver(no_squares, cost, -matrix, constant, cones, settings).solve()

    reference, step = solver_for(paper_feeder()), (0.8, 160, 100)
    expected = play(reference, *step)
    monkeypatch.setattr(engine, "POLISH_STEPS", 0)  # so that nothing mends a wrong task
    monkeypatch.setattr(mosek.Env, "checkoutlicense", lambda *_: None)
    monkeypatch.setattr(mosek.Task, "optimize", optimize)
    monkeypatch.setattr(mosek.Task, "getsolsta", lambda *_: mosek.solsta.optimal)
    monkeypatch.setattr(mosek.Task, "getxx", lambda task, _: task.answer.x)
    monkeypatch.setattr(mosek.Task, "getaccdotys", lambda task, _: task.answer.z)
    solver = solver_for(paper_feeder(), solver="mosek")
    assert solver.optimiser.backend is backends.solve_with_mosek
    assert play(solver, *step) == approx(expected, abs=1e-3)
    prices = [column(each.result(), "buses", "price_per_mwh") for each in (solver, reference)]
    assert prices[0] == approx(prices[1], rel=1e-3)


def test_a_missing_licence_gets_a_plain_message(monkeypatch, tmp_path):
    monkeypatch.setenv("MOSEKLM_LICENSE_FILE", str(tmp_path / "absent.lic"))
    with pytest.raises(SolverUnavailableError, match="no valid licence"):
        solver_for(paper_feeder(), solver="mosek")


def test_a_missing_package_gets_a_plain_message(monkeypatch):
    monkeypatch.setitem(sys.modules, "mosek", None)
    with pytest.raises(SolverUnavailableError, match="not installed"):
        solver_for(paper_feeder(), solver="mosek")
