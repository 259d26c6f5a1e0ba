"""What the libraries do not report, and the rank of a PDE's rows."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from threadpoolctl import threadpool_info, threadpool_limits

from rcmtr_model.blas import single_threaded_blas
from rcmtr_model.inputs import checked
from rcmtr_model.kernels.factor.condensed import Condensed
from rcmtr_model.kernels.factor.extended import ExtendedLdl
from rcmtr_model.kernels.factor.simplicial import Elimination
from rcmtr_model.kernels.factor.ssor_cg import IterativeFirst
from rcmtr_model.kernels.method.matrix_hessian import MatrixHessian
from rcmtr_model.kkt.refinement import RefinedFactors
from rcmtr_model.linalg.ldl import FrontalLdl, dense_ldl, unpivoted_ldl
from rcmtr_model.linalg.ordering import minimum_degree_order
from support import seeded


def pattern(upper):
    """The upper triangle by columns is the lower by rows."""
    return checked(sp.csc_matrix(upper).T, "The matrix")


UPPER = pattern([[2.0, 1], [0, 2]])


@pytest.mark.parametrize("make", [unpivoted_ldl, dense_ldl, lambda pattern: FrontalLdl(pattern, pivoting=True)])
def test_a_refactorisation_that_fails_says_so(make):
    ldl = make(UPPER)
    assert ldl.factor(UPPER.data.copy())
    assert not ldl.factor(np.array([2, np.nan, 2]))
    assert ldl.factor(UPPER.data.copy())
    np.testing.assert_allclose(ldl.solve(np.array([3.0, 3])), 1)


@pytest.mark.parametrize("singular", [[1.0, 1, 1], [0.0, 1, 0]])
def test_a_zero_pivot_on_update(singular):
    ldl = unpivoted_ldl(UPPER)
    assert ldl.factor(UPPER.data.copy()) and not ldl.factor(np.array(singular))


@pytest.mark.parametrize("density", [0.002, 0.02])
def test_a_sparse_factorisation_with_fill_and_a_full_row(density):
    random = np.random.default_rng(0)
    signs, part = random.choice([-1.0, 1.0], 600), sp.random(600, 600, density, random_state=1).tolil()
    part[0, :] = 0.01
    upper = sp.csc_matrix(sp.triu(part, 1) + sp.diags(20 * signs))
    ldl, sides = unpivoted_ldl(pattern(upper)), random.normal(size=600)
    assert ldl.factor(upper.sorted_indices().data) and ldl.negative_count() == np.count_nonzero(signs < 0)
    np.testing.assert_allclose((upper + sp.triu(upper, 1).T) @ ldl.solve(sides), sides, atol=1e-12)


@pytest.mark.parametrize(("size", "power", "iterates"), [(50, 1, True), (3000, 2, False)])
def test_cg_gives_way_to_the_factorisation_only_where_it_is_slow(size, power, iterates):
    matrix = -(sp.diags([-1.0, 2.0001, -1.0], [-1, 0, 1], (size, size)).tocsc() ** power)
    upper, wanted = sp.triu(matrix, format="csc").sorted_indices(), np.random.default_rng(0).normal(size=size)
    direct = unpivoted_ldl(pattern(upper))
    assert direct.factor(2 * upper.data)  # stays so unless CG gives way
    solver = IterativeFirst(pattern(upper), direct)
    assert solver.factor(upper.data)
    np.testing.assert_allclose(solver.solve(matrix @ wanted), wanted, atol=1e-6)
    np.testing.assert_allclose(direct.solve(matrix @ wanted), wanted / 2 if iterates else wanted, atol=1e-6)


def test_blas_is_seen_and_held_to_one_thread():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2):
        with single_threaded_blas:
            with single_threaded_blas:
                assert threads() == {1}
            assert threads() == {1}
        assert threads() == {2}


def test_blas_is_held_before_scipy_is_imported_too():
    script = """
import sys, threadpoolctl
from rcmtr_model.blas import single_threaded_blas
with threadpoolctl.threadpool_limits(2), single_threaded_blas:
    print({pool["num_threads"] for pool in threadpoolctl.threadpool_info()}, "scipy" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "{1} False"


@seeded(20)
def test_twice_the_digits_survive_tiny_pivots_in_any_order(seed):
    """The matrix is well conditioned, so LAPACK gives the truth. Its diagonal is nearly zero."""
    random, size, count = np.random.default_rng(seed), 12, 5
    A = np.eye(count, size) * 3 + random.uniform(-1, 1, (count, size)) * (random.random((count, size)) < 0.4)
    curvatures = np.append(np.full(count, 1e-9), random.choice([-1.0, 1.0], size - count) * 2)
    matrix = np.block([[np.diag(curvatures), A.T], [A, -1e-11 * np.eye(count)]])
    upper, sides = sp.csc_matrix(np.triu(matrix)), random.normal(size=size + count)
    ldl = ExtendedLdl(Elimination(pattern(upper), random.permutation(size + count), 10**6), 1.0)
    assert ldl.factor(upper.data)
    assert ldl.negative_count() == np.count_nonzero(np.linalg.eigvalsh(matrix) < 0)
    np.testing.assert_allclose(ldl.solve(sides), np.linalg.solve(matrix, sides), atol=1e-9 * np.linalg.cond(matrix))


@pytest.mark.parametrize("values", [[1.0, 1, 1], [2, np.nan, 2]])
def test_twice_the_digits_report_a_failure_and_recover(values):
    ldl = ExtendedLdl(Elimination(UPPER, np.arange(2), 10), 1.0)
    assert not ldl.factor(np.array(values))
    assert ldl.factor(UPPER.data.copy())
    np.testing.assert_allclose(ldl.solve(np.array([3.0, 3])), 1)


@seeded(20)
def test_twice_the_digits_survive_exact_rows_on_variables_without_curvature(seed):
    """Rows and variables both have tiny pivots then, and the growth is their product."""
    random, size = np.random.default_rng(seed), 30
    rows = 3 * np.eye(size) + random.uniform(-1, 1, (size, size)) * (random.random((size, size)) < 0.15)
    A, flat, zeros = checked(sp.csr_matrix(rows), "A"), checked(sp.eye(size, format="csr") * 1e-30, "H"), np.zeros(size)
    layout = Condensed(A, None, -1)
    ldl = ExtendedLdl(Elimination(layout.pattern, random.permutation(2 * size), 10**6), 1.0)
    factors, sides = RefinedFactors(layout, ldl, True), random.normal(size=size)
    assert factors.factor(A, MatrixHessian(flat.data, flat), None, zeros, None, np.arange(0), 1.0, 1.0)
    np.testing.assert_allclose(factors.solve(zeros, sides, 1e-9, 0.0, 5)[0], np.linalg.solve(rows, sides), atol=1e-6)


def test_a_tree_is_ordered_without_fill():
    """Minimum degree takes a leaf each time, so each node has at most one neighbour that comes later."""
    size, random = 300, np.random.default_rng(0)
    children = np.arange(1, size)
    parents = random.integers(0, children)
    pattern = checked(sp.csr_matrix((np.ones(size - 1), (children, parents)), (size, size)) + sp.eye(size), "A tree")
    places = np.argsort(minimum_degree_order(pattern, np.ones(size)))
    assert np.bincount(np.minimum(places[children], places[parents])).max() == 1
