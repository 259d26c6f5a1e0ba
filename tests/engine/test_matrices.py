"""The engine's CSR record against SciPy, the door between them, and the order of the pivots."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

from rcmtr_model import Problem, adapter_api, solve
from rcmtr_model.inputs import checked, to_scipy
from rcmtr_model.kernels.arrays import csr
from rcmtr_model.kernels.arrays.products import Product
from rcmtr_model.kernels.factor.simplicial import Elimination
from rcmtr_model.linalg.ordering import minimum_degree_order
from support import seeded

KINDS = [getattr(sp, f"{form}_{kind}") for form in ("csr", "csc", "coo", "lil", "dia") for kind in ("matrix", "array")]


@seeded(30)
def test_the_record_agrees_with_scipy(seed):
    random = np.random.default_rng(seed)
    shape, count = tuple(random.integers(1, 6, 2).tolist()), int(random.integers(0, 12))
    values, rows, columns = random.integers(-1, 2, count) * 1.0, *(random.integers(0, size, count) for size in shape)
    ours, theirs = (
        csr.from_entries(values, rows, columns, shape),
        sp.coo_array((values, (rows, columns)), shape).toarray(),
    )
    for found, wanted in [
        (pickle.loads(pickle.dumps(ours)), theirs),
        (csr.transposed(ours), theirs.T),
        (csr.without_zeros(ours), theirs),
        (csr.summed(-ours, csr.from_dense(np.ones(shape))), 1 - theirs),
    ]:
        assert csr.is_well_formed(found) and csr.is_canonical(found)
        np.testing.assert_array_equal(to_scipy(found).toarray(), wanted)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_sparse_matrix_serves_everywhere(kind):
    """min |x|^2 with x0 + x1 = 2 and x2^2 >= 4."""
    problem = Problem(
        lambda x: x @ x,
        lambda x: 2 * x,
        [0, 0, 3],
        kind(np.array([[1, 1, 0]])),
        [2],
        constraints=lambda x: [x[2] ** 2],
        constraint_lower=4,
        jacobian=lambda x: kind(np.array([[0, 0, 2 * x[2]]])),
        lagrangian_hessian=lambda x, weight, y: kind(np.diag(2 * weight + np.array([0, 0, 2 * y[0]]))),
    )
    assert solve(problem).x == pytest.approx([1, 1, 2])
    assert isinstance(problem.A, sp.csr_matrix) and problem.A.toarray().tolist() == [[1, 1, 0]]


def test_a_change_to_the_problems_matrix_is_seen():
    problem = Problem(lambda x: x @ x, lambda x: 2 * x, [0, 0], [[1, 1]], [2])
    problem.A.data[:] = 2
    assert solve(problem).x == pytest.approx([0.5, 0.5])
    problem.A = np.array([[1, 0]])
    assert solve(problem).x == pytest.approx([2, 0])


def test_the_released_helpers_still_take_and_give_scipy_matrices():
    matrix = adapter_api.csr(np.array([1.0, 2]), np.array([1, 0]), np.array([0, 1, 2]), (2, 2))
    values = np.array([3.0, 4])
    other = adapter_api.with_values(matrix, values)
    assert other.data is values and adapter_api.transposed(other).toarray().tolist() == [[0, 4], [3, 0]]
    assert (adapter_api.Product(matrix) @ values).tolist() == (matrix @ values).tolist() == [4, 6]
    assert adapter_api.entry_rows(matrix).tolist() == [0, 1] and adapter_api.moved(values, 2, values).tolist() == [
        9,
        12,
    ]


def test_the_order_of_a_grid_leaves_little_fill():
    """Nested dissection of a k x k grid fills at most 7.75 k^2 log2(k) entries (George), and the band order k^3."""
    side = 100
    path = sp.diags([1.0, 1.0, 1.0], [-1, 0, 1], (side, side))
    pattern = checked(sp.tril(sp.kronsum(path, path)), "The grid")
    order = minimum_degree_order(pattern, csr.row_lengths(pattern) + csr.column_lengths(pattern))
    assert sorted(order) == list(range(side**2)) and Elimination(pattern, order, 10**8).entries < side**3 / 4


@pytest.mark.parametrize("width", [63, 64, 67])
def test_products_with_long_rows(width):
    random = np.random.default_rng(0)
    matrix, vector = random.normal(size=(3, width)), random.normal(size=width)
    product = Product(sp.csr_matrix(matrix))
    np.testing.assert_allclose(product @ vector, matrix @ vector)
    np.testing.assert_allclose(abs(product) @ vector, abs(matrix) @ abs(vector))
