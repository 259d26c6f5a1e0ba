"""scipy.optimize.minimize, compared with Ipopt."""

import casadi as ca
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import BFGS, Bounds, LinearConstraint, NonlinearConstraint, minimize
from scipy.sparse.linalg import aslinearoperator

from rcmtr_model import ModelError
from rcmtr_scipy import rcmtr
from support import QUIET_IPOPT, flat

A = np.array([[1.0, 1, 1], [1, -1, 0]])
ROWS = [LinearConstraint(A[:1], 2, 2), LinearConstraint(sp.csr_array(A[1:]), 0.5, np.inf)]


def cost(x, target):
    return np.exp(x).sum() + (x - target) @ (x - target)


def slope(x, target):
    return np.exp(x) + 2 * (x - target)


def run(fun=cost, **keywords):
    keywords = {"bounds": [(None, None), (0, 5), (None, 0.4)], "constraints": ROWS, **keywords}
    return minimize(fun, np.zeros(3), args=(np.arange(3.0),), method=rcmtr, **keywords)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"jac": slope, "hess": BFGS(), "tol": 1e-9},
        {"fun": lambda x, target: (cost(x, target), slope(x, target)), "jac": True},
        {"jac": slope, "hess": lambda x, _: np.diag(np.exp(x) + 2), "bounds": Bounds([-np.inf, 0, -9], [9, 5, 0.4])},
        {"jac": slope, "hess": lambda x, _: sp.diags(np.exp(x) + 2)},
        {"jac": slope, "hess": lambda x, _: aslinearoperator(np.diag(np.exp(x) + 2))},
        {"jac": slope, "hessp": lambda x, vector, _: (np.exp(x) + 2) * vector},
    ],
)
def test_values_and_multipliers_match_ipopt(keywords):
    x = ca.SX.sym("x", 3)
    nlp = {"x": x, "f": ca.sum1(ca.exp(x)) + ca.sumsqr(x - np.arange(3.0)), "g": A @ x}
    expected = ca.nlpsol("S", "ipopt", nlp, QUIET_IPOPT)(lbg=[2, 0.5], ubg=[2, np.inf], ubx=[9, 5, 0.4])
    result = run(**keywords)
    assert result.success and result.status == 0 and result.fun == pytest.approx(float(expected["f"]))
    np.testing.assert_allclose(result.x, flat(expected["x"]), atol=1e-6)
    np.testing.assert_allclose(
        np.concatenate(result.v), flat(ca.vertcat(expected["lam_g"], expected["lam_x"])), atol=1e-5
    )


def test_callbacks_and_maxiter():
    points = []
    result = run(callback=points.append)
    assert len(points) == result.nit and np.array_equal(points[-1], result.x)

    def stop(intermediate_result):
        if intermediate_result.nit == 2:
            raise StopIteration

    for stopped in (run(callback=stop), run(callback=lambda x, state: state.nit == 2), run(options={"maxiter": 2})):
        assert (stopped.success, stopped.nit) == (False, 2)


@pytest.mark.parametrize("constraint", [{"type": "eq", "fun": np.sum}, NonlinearConstraint(np.sum, 0, 1)])
def test_other_constraints_are_refused(constraint):
    with pytest.raises(ModelError, match=r"constraints\[2\]"):
        run(constraints=[*ROWS, constraint])
