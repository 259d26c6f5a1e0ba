"""What reaches a kernel is checked at the door: bad input gets an error, and never a crash."""

import os
import signal
import threading
from itertools import pairwise

import numpy as np
import pytest
import scipy.sparse as sp

from rcmtr_model import ModelError, Problem, diagnose, solve
from rcmtr_model.kernels.arrays import products, reductions


def damaged(how, kind=sp.csr_matrix):
    matrix = kind(np.eye(3) + 1)
    if how == "index":
        matrix.indices[-1] = 10**6
    elif how == "negative":
        matrix.indices[0] = -5
    elif how == "starts":
        matrix.indptr[1] = 10**6
    elif how == "few starts":
        matrix.indptr = matrix.indptr[:2]
    else:
        matrix.data = matrix.data[:2]
    return matrix


def sphere(**more):
    return Problem(lambda x: (x**4).sum() + x @ x, lambda x: 4 * x**3 + 2 * x, [1.0, 2, 3], **more)


def spoiling(good, bad):
    """A function that changes after its first call."""
    calls = []
    return lambda *arguments: bad if calls.append(1) or len(calls) > 1 else good


@pytest.mark.parametrize("kind", [sp.csr_matrix, sp.csc_matrix, sp.csr_array])
@pytest.mark.parametrize("how", ["index", "negative", "starts", "few starts", "values"])
@pytest.mark.parametrize("role", ["A", "Hessian", "Jacobian"])
def test_a_damaged_matrix_is_named(role, how, kind):
    good, bad = sp.csr_matrix(np.eye(3) + 1), damaged(how, kind)
    arguments = {
        "A": {"A": bad, "b": 1},
        "Hessian": {"hessian": spoiling(good, bad)},
        "Jacobian": {"constraints": lambda x: good @ x, "jacobian": spoiling(good, bad), "constraint_upper": 1},
    }[role]
    with pytest.raises(ModelError, match=f"{role} is a damaged sparse matrix"):
        solve(sphere(**arguments))


def test_a_matrix_damaged_after_the_problem_was_made():
    problem = sphere(A=sp.csr_matrix(np.eye(3) + 1), b=1)
    problem.A.indices[-1] = 10**6
    for examine in (solve, diagnose):
        with pytest.raises(ModelError, match="A is a damaged"):
            examine(problem)


@pytest.mark.parametrize("size", [2, 4])
@pytest.mark.parametrize("role", ["gradient", "hessian", "constraints", "jacobian", "row_function"])
def test_a_function_that_changes_its_size(role, size):
    good = {"gradient": np.ones(3), "hessian": sp.identity(3, format="csr"), "constraints": np.ones(3)}
    good["jacobian"] = good["hessian"]
    bad = sp.identity(size, format="csr") if role in ("hessian", "jacobian") else np.ones(size)
    rows = {"constraints": lambda x: x, "constraint_upper": np.zeros(3)} if role in ("constraints", "jacobian") else {}
    problem = sphere(A=np.eye(3), row_upper=9, **rows)
    setattr(problem, role, (lambda x: bad) if role == "row_function" else spoiling(good[role], bad))
    with pytest.raises(ModelError, match=f"{size}"):
        solve(problem)


@pytest.mark.parametrize("path", ["dense", "sparse"])
def test_patterns_may_change_from_point_to_point(path):
    """Stored entries come and go, in no order, with duplicates and with long indices."""
    random = np.random.default_rng(0)

    def scrambled(array):
        rows, columns = np.nonzero((array != 0) | (random.random(array.shape) < 0.3))
        halves = np.repeat(array[rows, columns] / 2, 2)
        starts = np.searchsorted(np.repeat(rows, 2), np.arange(len(array) + 1))
        order = np.concatenate([random.permutation(np.arange(*ends)) for ends in pairwise(starts)])
        matrix = sp.csr_matrix((halves[order], np.repeat(columns, 2)[order], starts), array.shape)
        matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
        return matrix

    problem = Problem(
        lambda x: x.sum(),
        np.ones_like,
        [0.0, -1, 0],
        constraints=lambda x: [x @ x],
        constraint_upper=3,
        jacobian=lambda x: scrambled(2 * x[None, :]),
        lagrangian_hessian=lambda x, weight, y: scrambled(2 * y[0] * np.eye(3)),
    )
    result = solve(problem, {"linear_algebra": path})
    assert result.success and result.x == pytest.approx(-np.ones(3), abs=1e-7)


@pytest.mark.parametrize("field", ["lower", "upper", "row_lower", "x0", "row_multipliers"])
def test_a_field_of_the_wrong_length(field):
    problem = sphere(A=[[1, 1, 1], [1, 0, 2]], row_lower=1, row_upper=2, lower=-9, upper=9)
    setattr(problem, field, np.ones(5))
    with pytest.raises(ModelError, match=f"{field} has 5 entries"):
        solve(problem)


def test_kernels_take_any_layout_and_refuse_a_wrong_length():
    strided = np.arange(10)[::2]
    assert reductions.dot(strided, np.ones(5, dtype=np.float32)) == 20
    assert np.isnan(reductions.norm_inf(np.array([1.0, np.nan, 3])))
    with pytest.raises(ValueError, match="4 entries where 5 are needed"):
        reductions.dot(strided, np.ones(4))


@pytest.mark.skipif(os.environ.get("RCMTR_BOUNDS_CHECKS") != "1", reason="needs the build with bounds checks")
def test_the_checked_build_checks():
    with pytest.raises(IndexError):
        products.Product(damaged("index")) @ np.ones(3)


def test_ctrl_c_arrives_through_the_kernels():
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.05, signal.raise_signal, [signal.SIGINT]).start()
        for _ in range(10_000):
            solve(sphere(lower=0.5))
