"""The Newton step, the fraction to the boundary, and the inertia correction, each built alone."""

import numpy as np
import pytest

from parts import Bench, maratos, monitor, vector
from rcmtr_model.interior.acceptance import ModelAcceptance
from rcmtr_model.interior.direction import fraction_to_the_boundary
from rcmtr_model.kernels.arrays.csr import from_dense
from rcmtr_model.kernels.method.matrix_hessian import MatrixHessian
from rcmtr_model.kkt.choice import LinearAlgebra
from rcmtr_model.kkt.inertia_correction import InertiaCorrection
from rcmtr_model.kkt.system import KKTMatrix
from support import quadratic, seeded


def test_the_step_solves_the_whole_primal_dual_system():
    H, c, A = np.array([[2.0, 1, 0], [1, 3, 0], [0, 0, 1]]), vector(1, -2, 3), np.ones((1, 3))
    bench = Bench(quadratic(H, c, [1, 1, 1], A, [2], lower=0))
    x, y, z, mu = vector(1, 2, 0.5), vector(0.3), vector(0.2, 1, 4), 0.1
    step = bench.equations(bench.iterate(x, y, z)).toward(mu, 1e-12)
    matrix = np.block([[H, A.T, -np.eye(3)], [A, np.zeros((1, 4))], [np.diag(z), np.zeros((3, 1)), np.diag(x)]])
    wanted = np.linalg.solve(matrix, -np.r_[H @ x + c + A.T @ y - z, A @ x - 2, x * z - mu])
    assert np.r_[step.v, step.y, step.z] == pytest.approx(wanted)


@pytest.mark.parametrize(("mu", "tau"), [(1.0, 0.995), (1e-6, 0.999), (1e-20, 1 - 1e-6)])
def test_tau_nears_one_as_mu_falls(mu, tau):
    assert fraction_to_the_boundary(mu, 1.0) == pytest.approx(tau, abs=1e-15)


def test_the_longest_step_keeps_the_fraction_to_the_boundary():
    bench = Bench(quadratic(1, [5], [1], lower=0))
    direction = bench.direction(bench.iterate([1], z=[1e-3]), ModelAcceptance(bench.form, bench.objective))
    assert 1 + direction.longest * direction.vector[0] == pytest.approx(0.005)


def corrected(H, A, path):
    correction = InertiaCorrection(LinearAlgebra(from_dense(A), path), monitor(), True)
    return correction.factor(KKTMatrix(MatrixHessian(H), np.zeros(len(H)), 1.0), True)


@pytest.mark.parametrize("path", ["dense", "sparse"])
def test_curvature_across_the_rows_needs_no_correction(path):
    assert corrected(np.diag([1.0, -1]), np.array([[0.0, 1]]), path).delta_w == 0


@pytest.mark.parametrize("path", ["dense", "sparse"])
@seeded(25)
def test_the_corrected_hessian_is_positive_along_the_rows(path, seed):
    random = np.random.default_rng(seed)
    H, A = random.normal(size=(6, 6)), random.uniform(-1, 1, (2, 6))
    H, basis = H + H.T + random.choice([0, 8]) * np.eye(6), np.linalg.svd(A)[2][2:].T
    factors = corrected(H, A, path)
    assert np.linalg.eigvalsh(basis.T @ (H + np.diag(factors.added)) @ basis).min() > 0
    assert (factors.delta_w > 0) == (np.linalg.eigvalsh(basis.T @ H @ basis).min() < 0)


def test_delta_c_rises_where_the_linearised_rows_have_no_solution():
    """The circle has no slope at its centre."""
    bench = Bench(maratos())
    for x, dependent in (([0.6, 0.9], False), ([0, 0], True)):
        iterate = bench.iterate(x, [0])
        matrix = bench.problem.kkt_matrix(iterate, np.zeros(2), 1e3)
        assert bench.problem.raises_delta_c(iterate, matrix, bench.equations(iterate).toward(0.0, 1e-9)) == dependent
    assert bench.problem.delta_c(iterate) > 1e6 * matrix.delta_c


@pytest.mark.parametrize("rejected", [False, True])
def test_delta_w_falls_only_after_a_step_that_was_accepted(rejected):
    """Any delta_w from 5e-4 on makes this Hessian positive."""
    bench = Bench(quadratic(np.ones((4, 4)) - 1e-3 * np.eye(4), np.zeros(4), np.ones(4), lower=-1e9))
    inertia = InertiaCorrection(bench.form.structure.algebra, monitor(), True, True)
    matrix = KKTMatrix(bench.problem.hessians.at(bench.iterate([1] * 4, z=[0] * 4)), np.zeros(4), 1.0)
    first = inertia.factor(matrix).delta_w
    if rejected:
        inertia.note_rejection()
    assert (inertia.factor(matrix).delta_w < first) != rejected
