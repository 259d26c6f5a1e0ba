"""Sweeps in threads, in processes and on Dask."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import casadi as ca
import numpy as np
import pytest
from dask.distributed import Client
from scipy.optimize import rosen, rosen_der

import rcmtr_casadi
from benchmarks import models
from rcmtr_model import Problem, Solver, solve
from support import flat

TOTALS = [1.0, 2.0, 3.0, 4.0]


def sharing_solver(kind=ca.SX):
    x, p = kind.sym("x", 2), kind.sym("p")
    return rcmtr_casadi.nlpsol("S", "rcmtr", {"x": x, "p": p, "f": x[0] ** 2 + 3 * x[1] ** 2, "g": x[0] + x[1] - p})


def assert_shared(futures):
    np.testing.assert_allclose([flat(future.result()["x"]) for future in futures], np.outer(TOTALS, [0.75, 0.25]))


def test_problems_results_and_solvers_pickle():
    problem, solver = Problem(rosen, rosen_der, [0.5, 1, 1], [[1, 1, 1]], 3), Solver()
    solver.solve(problem)
    result = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(solver)).solve(pickle.loads(pickle.dumps(problem)))))
    assert result.success and result.counts == solve(problem).counts
    np.testing.assert_allclose(result.x, 1, atol=1e-6)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_processes(kind):
    solver = sharing_solver(kind)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_shared([pool.submit(solver, p=total, lbg=0, ubg=0) for total in TOTALS])


def test_threads():
    with ThreadPoolExecutor(4) as pool:
        assert_shared([pool.submit(sharing_solver(), p=total, lbg=0, ubg=0) for total in TOTALS])


@pytest.mark.filterwarnings("error")
def test_kept_factors_survive_a_change_of_thread():
    """The grid is large enough for the multifrontal factorisation, whose objects belong to one thread."""
    nlp, b = models.grid_flow((140, 140))
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", nlp)
    first = solver(lbg=b, ubg=b)
    with ThreadPoolExecutor(1) as pool:
        second = pool.submit(solver, lbg=-b, ubg=-b).result()
    np.testing.assert_allclose(flat(second["x"]), -flat(first["x"]), atol=1e-7)
    np.testing.assert_allclose(flat(solver(lbg=b, ubg=b)["x"]), flat(first["x"]), atol=1e-7)


def test_a_local_dask_cluster():
    solver = sharing_solver()
    with Client(n_workers=1, threads_per_worker=2, dashboard_address=None) as client:
        assert_shared([client.submit(solver, p=total, lbg=0, ubg=0) for total in TOTALS])
