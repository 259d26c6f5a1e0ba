"""The dense factorisations on both sides of the size at which LAPACK takes over, against NumPy."""

import numpy as np
import pytest

from rcmtr_model.kernels.arrays.csr import Csr
from rcmtr_model.kernels.factor.dense import Cholesky, DenseLdl, Householder

sizes = pytest.mark.parametrize("size", [1, 2, 7, 40, 150, 151, 260])


@sizes
def test_an_indefinite_matrix_with_a_zero_block(size):
    random = np.random.default_rng(size)
    matrix = random.standard_normal((size, size)) * 10 ** random.uniform(-2, 2, size)
    matrix += matrix.T
    matrix[: size // 2, : size // 2] = 0
    (rows, columns), side = np.tril_indices(size), random.standard_normal(size)
    starts = np.cumsum(np.arange(size + 1)).astype(np.int32)
    factors = DenseLdl(Csr(matrix[rows, columns], columns.astype(np.int32), starts, (size, size)), 1.0)
    assert factors.factor(matrix[rows, columns]) and factors.negative_count() == (np.linalg.eigvalsh(matrix) < 0).sum()
    np.testing.assert_allclose(matrix @ factors.solve(side), side, atol=1e-7)


@sizes
def test_cholesky(size):
    root, side = np.random.default_rng(size).standard_normal((size, 2 * size)), np.arange(1.0, size + 1)
    np.testing.assert_allclose(root @ root.T @ Cholesky(root @ root.T).solve(side), side)
    assert not Cholesky(-root @ root.T).succeeded


@sizes
def test_householder(size):
    random = np.random.default_rng(size)
    rows, top, bottom = random.standard_normal((size, size + 3)), random.standard_normal(size + 3), np.ones(size)
    factors = Householder(rows.copy())
    (step, multipliers), basis = factors.solve(top, bottom), factors.null_space()
    for found, wanted in (
        (step + multipliers @ rows, top),
        (rows @ step, 1),
        (rows @ basis, 0),
        (basis.T @ basis, np.eye(3)),
    ):
        np.testing.assert_allclose(found, wanted, atol=1e-10)
