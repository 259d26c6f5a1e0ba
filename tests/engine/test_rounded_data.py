"""Redundant rows whose right sides were rounded, against the fit by the pseudo-inverse."""

import numpy as np
import pytest
import scipy.sparse as sp

from benchmarks import redundant_models as rows
from rcmtr_model import Status, solve
from support import PATHS, quadratic, seeded

ROUNDINGS = np.float32, lambda b: np.round(b, 6), lambda b: np.round(b, 8)


def nearest(A, b, prior, **keywords):
    return quadratic(sp.identity(prior.size, format="csr"), -prior, None, A, b, **keywords)


@seeded(24)
def test_the_answer_is_that_of_the_fitted_totals(seed):
    random = np.random.default_rng(seed)
    A = rows.margins(*random.integers(2, 9, random.integers(2, 4)))[0]
    shares = random.uniform(1, 2, A.shape[1])
    shares /= shares.sum()
    A = sp.vstack([A, sp.eye(A.shape[1] * (seed % 5 == 0), A.shape[1])], format="csr")
    b, prior = np.array(ROUNDINGS[seed % 3](A @ shares), dtype=float), 1.01 * shares
    result = solve(nearest(A, b, prior, lower=[None, 0][seed % 2]), {"linear_algebra": str(random.choice(PATHS))})
    x = prior + np.linalg.pinv(A.toarray()) @ (b - A @ prior)
    assert result.success, result.message
    np.testing.assert_allclose(result.x, x, atol=2e-8)
    assert result.infeasibility == pytest.approx(abs(A @ result.x - b).max(), abs=1e-14)
    assert result.infeasibility <= (1e-8 if result.status is Status.CONVERGED else 1e-6)


@pytest.mark.parametrize(
    ("size", "gap", "options", "status"),
    [
        (1, 2e-8, {}, Status.CONVERGED),
        (1, 2e-6, {}, Status.ACCEPTABLE),
        (1, 2e-6, {"tol": 1e-5}, Status.CONVERGED),
        (1, 2e-6, {"acceptable_tol": 1e-8}, Status.INFEASIBLE),
        (1, 2e-6, {"acceptable_constr_viol_tol": 1e-8}, Status.INFEASIBLE),
        (1, 1e-4, {}, Status.INFEASIBLE),
        (1e4, 1e-3, {}, Status.ACCEPTABLE),
        (1e-6, 5e-7, {}, Status.INFEASIBLE),
    ],
)
def test_the_verdict_follows_the_tolerances(size, gap, options, status):
    A, b = rows.margins(2, 2)[0], np.array([size, size, size, size + gap])
    result = solve(nearest(A, b, np.zeros(4), row_names="abcd"), options)
    assert result.status is status
    if status is Status.ACCEPTABLE:
        assert all(f"{name} by {gap / 4:.2g}" in result.message for name in "abcd")


def test_a_total_of_zero_stays_zero():
    A, b = rows.margins(3, 3)[0], np.array([0, 0.5, 0.5, 0.333333, 0.333333, 0.333333])
    for sides in (b, b + 1e-6 * (b == 0.333333)):
        result = solve(nearest(A, sides, np.zeros(9), lower=0))
        assert result.status is Status.ACCEPTABLE and np.sort(result.x)[:3].tolist() == [0, 0, 0]


def test_a_conflict_with_a_bound_is_not_rounding():
    A, b = sp.csr_matrix([[1.0, 1], [1, 1], [1, -1]]), [1, 1 + 1e-6, 0]
    result = solve(nearest(A, b, np.zeros(2), upper=[0.3, 9]))
    assert result.status is Status.INFEASIBLE


def test_typed_totals_hold_to_their_decimals_under_small_coefficients():
    """The means of two halves and of the whole, each typed to six decimals."""
    A = sp.csr_matrix(np.vstack([np.kron(np.eye(2), np.ones(32)) / 32, np.ones(64) / 64]))
    result = solve(nearest(A, [0.333333, 0.666666, 0.5], np.zeros(64)))
    assert result.status is Status.ACCEPTABLE and result.infeasibility < 5e-7
