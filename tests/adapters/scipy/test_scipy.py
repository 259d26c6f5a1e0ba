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


def hs71(**keywords):
    def objective(x):
        return x[0] * x[3] * x[:3].sum() + x[2]

    return minimize(objective, [1, 5, 5, 1], method=rcmtr, bounds=[(1, 5)] * 4, **keywords)


def symbolic(expression):
    """A function of x with its gradient and its Hessian."""
    x = ca.SX.sym("x", 4)
    parts = [ca.Function("part", [x], [part]) for part in (expression(x), *ca.hessian(expression(x), x)[::-1])]
    return [lambda x, part=part: part(x).full().squeeze() for part in parts]


def exact(expression, *limits, wrap=np.array):
    value, gradient, hessian = symbolic(expression)
    return NonlinearConstraint(value, *limits, gradient, lambda x, v: wrap(v[0] * hessian(x)))


def product(x):
    return x[0] * x[1] * x[2] * x[3]


EXACT = dict(zip(("jac", "hess"), symbolic(lambda x: x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])[1:]))


@pytest.mark.parametrize(
    "keywords",
    [
        {
            "constraints": [
                {"type": "ineq", "fun": lambda x: x.prod() - 25},
                {"type": "eq", "fun": lambda x: x @ x - 40},
            ]
        },
        {
            "constraints": (
                {"type": "ineq", "fun": lambda x, low: x.prod() - low, "jac": lambda x, _: x.prod() / x, "args": (25,)},
                {"type": "eq", "fun": lambda x: x @ x - 40, "jac": lambda x: 2 * x},
            )
        },
        {"constraints": NonlinearConstraint(lambda x: [x.prod(), x @ x], [25, 40], [np.inf, 40])},
        {"constraints": [exact(product, 25, np.inf), exact(ca.sumsqr, 40, 40, wrap=sp.csr_array)], **EXACT},
        {"constraints": [exact(product, 25, np.inf), exact(ca.sumsqr, 40, 40, wrap=aslinearoperator)], **EXACT},
    ],
)
def test_nonlinear_constraints_match_ipopt(keywords):
    x = ca.SX.sym("x", 4)
    nlp = {"x": x, "f": x[0] * x[3] * ca.sum1(x[:3]) + x[2], "g": ca.vertcat(product(x), ca.sumsqr(x))}
    expected = ca.nlpsol("S", "ipopt", nlp, QUIET_IPOPT)(x0=[1, 5, 5, 1], lbx=1, ubx=5, lbg=[25, 40], ubg=[np.inf, 40])
    result = hs71(**keywords)
    assert result.success, result.message
    np.testing.assert_allclose(result.x, flat(expected["x"]), atol=1e-6)
    np.testing.assert_allclose(
        np.concatenate(result.v), flat(ca.vertcat(expected["lam_g"], expected["lam_x"])), atol=1e-5
    )


def test_linear_and_dict_constraints_keep_their_order():
    mixed = run(constraints=[{"type": "eq", "fun": lambda x: x.sum() - 2}, ROWS[1]])
    np.testing.assert_allclose(np.concatenate([mixed.x, *mixed.v]), np.concatenate([run().x, *run().v]), atol=1e-6)


@pytest.mark.parametrize(
    "make",
    [
        lambda: {"options": {"ftol": 1e-9, "eps": 1e-8, "iprint": 2, "disp": True, "finite_diff_rel_step": None}},
        lambda: {"options": {"gtol": 1e-9, "xtol": 1e-9, "verbose": 1, "initial_tr_radius": 2, "barrier_tol": 1e-8}},
        lambda: {"bounds": zip([-9, 0, -9], [9, 5, 0.4])},
        lambda: {"bounds": np.array([[-9, 9], [0, 5], [-np.inf, 0.4]])},
        lambda: {"bounds": [(None, None), (np.array([0.0]), np.array([5.0])), (None, np.float32(0.4))]},
        lambda: {"constraints": iter(ROWS)},
    ],
)
def test_the_habits_of_slsqp_and_trust_constr(make):
    np.testing.assert_allclose(run(**make()).x, run().x, atol=1e-6)


@pytest.mark.parametrize(
    "constraint",
    [
        {"type": "less", "fun": np.sum},
        np.sum,
        NonlinearConstraint(np.sum, [0, 0], 1),
        {"type": "eq", "fun": np.sum, "jac": np.diff},
    ],
)
def test_a_malformed_constraint_is_named(constraint):
    with pytest.raises(ModelError, match=r"constraints\[2\]"):
        run(constraints=[*ROWS, constraint])
