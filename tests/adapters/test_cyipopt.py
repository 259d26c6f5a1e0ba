"""cyipopt's interface, on Hock and Schittkowski's problem 71 and its published solution."""

import importlib.util
import sys

import numpy as np
import pytest
from scipy import optimize, sparse

import rcmtr_cyipopt
from rcmtr_cyipopt import CyIpoptEvaluationError, Problem, minimize_ipopt
from rcmtr_model import ModelError

START, SOLUTION = [1, 5, 5, 1], [1, 4.74299964, 3.82114998, 1.37940831]
LIMITS = {"lb": [1] * 4, "ub": [5] * 4, "cl": [25, 40], "cu": [2e19, 40]}


class First:
    def objective(self, x):
        self.seen = x.copy()
        return x[0] * x[3] * x[:3].sum() + x[2]

    def gradient(self, x):
        assert (self.seen == x).all()  # as libraries with one forward pass need
        return np.array([x[3] * (x[0] + x[:3].sum()), x[0] * x[3], x[0] * x[3] + 1, x[0] * x[:3].sum()])

    def constraints(self, x):
        return np.array([x.prod(), x @ x])

    def jacobian(self, x):
        return np.concatenate([x.prod() / x, 2 * x])


class Second(First):
    def hessian(self, x, lagrange, obj_factor):
        own = np.zeros((4, 4))
        own[:, 0], own[3, 1:3] = [2 * x[3], x[3], x[3], x[0] + x[:3].sum()], x[0]
        rows = lagrange[0] * x.prod() / np.outer(x, x) * (1 - np.eye(4)) + 2 * lagrange[1] * np.eye(4)
        return (obj_factor * own + rows)[np.tril_indices(4)]


class Scattered(Second):
    """Each entry of the Jacobian comes in two halves, and the Hessian in the upper triangle."""

    def jacobianstructure(self):
        return np.tile(np.indices((2, 4)).reshape(2, 8), 2)

    def jacobian(self, x):
        return np.tile(super().jacobian(x) / 2, 2)

    def hessianstructure(self):
        return np.tril_indices(4)[::-1]


def problem(callbacks, **options):
    nlp = Problem(4, 2, callbacks, **LIMITS)
    for name, value in {"print_level": 0, **options}.items():
        nlp.add_option(name, value)
    return nlp


@pytest.mark.parametrize("kind", [First, Second, Scattered])
def test_the_solution_and_its_multipliers(kind):
    x, info = problem(kind(), mu_strategy=b"adaptive", max_iter=12 if kind is not First else 40).solve(START)
    np.testing.assert_allclose(x, SOLUTION, atol=1e-6)
    np.testing.assert_allclose(info["mult_g"], [-0.55229366, 0.16146857], atol=1e-6)
    np.testing.assert_allclose([info["mult_x_L"], info["mult_x_U"]], [[1.08787121, 0, 0, 0], [0] * 4], atol=1e-6)
    assert (info["status"], info["obj_val"], *info["g"]) == pytest.approx((0, 17.0140173, 25, 40))


def test_pyomo_knows_each_message():
    from pyomo.contrib.pynumero.algorithms.solvers.cyipopt_solver import _cyipopt_status_enum

    assert set(rcmtr_cyipopt.STATUS_MESSAGES.values()) <= set(_cyipopt_status_enum)


def test_a_subclass_that_watches_and_stops():
    class Watching(Second, Problem):
        def intermediate(self, mode, count, f, *rest):
            self.last = len(rest), self.get_current_iterate(), self.get_current_violations()
            return count < self.limit

    nlp = Watching(4, 2, **LIMITS)
    nlp.add_option("print_level", 0)
    for nlp.limit, status in ((2, 5), (99, 0)):
        x, info = nlp.solve(START)
        assert (info["status"], nlp.last[0]) == (status, 8) and (nlp.last[1]["x"] == x).all()
        assert (max(np.abs(each).max() for each in nlp.last[2].values()) < 1e-6) == (status == 0)
    with pytest.raises(RuntimeError, match="only be called during"):
        nlp.get_current_iterate()


def test_a_warm_start_is_short():
    x, info = problem(Second()).solve(START)
    again = problem(Second(), max_iter=2).solve(x, info["mult_g"], info["mult_x_L"], info["mult_x_U"])
    assert again[1]["status"] == 0


def test_a_negative_scaling_maximises():
    class Hill:
        objective, gradient = staticmethod(lambda x: -((x[0] - 3) ** 2)), staticmethod(lambda x: 6 - 2 * x)

    nlp = Problem(1, 0, Hill(), ub=[2])
    nlp.add_option("nlp_scaling_method", "user-scaling"), nlp.set_problem_scaling(-5, [10])
    assert nlp.solve([0])[0] == pytest.approx(2)


@pytest.mark.parametrize("error", [CyIpoptEvaluationError, KeyError])
def test_only_an_evaluation_error_rejects_a_point(error):
    class Logarithm:
        def objective(self, x):
            if x[0] <= 0:
                raise error
            return x[0] - np.log(x[0])

        gradient, hessian = staticmethod(lambda x: 1 - 1 / x), staticmethod(lambda x, y, weight: weight / x**2)

    if error is KeyError:
        with pytest.raises(KeyError):
            Problem(1, 0, Logarithm(), lb=[-99]).solve([20])
    else:
        assert Problem(1, 0, Logarithm(), lb=[-99]).solve([20])[0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "result", "text"),
    [
        ("jacobianstructure", ([0, 2], [0, 0]), "has the row 2, but they count from 0 to 1"),
        ("jacobianstructure", ([0, 1], [0]), "2 rows and 1 columns"),
        ("hessianstructure", [0, 1, 2], "must return a pair"),
        ("hessian", np.ones(16), "hessian returned 16 values, but its structure has 10"),
        ("constraints", np.ones(3), "returned 3 values"),
    ],
)
def test_a_wrong_structure_or_size_is_named(name, result, text):
    setattr(callbacks := Second(), name, lambda *given: result)
    with pytest.raises(ModelError, match=text):
        problem(callbacks).solve(START)


def test_wrong_arguments():
    with pytest.raises(ValueError, match="lb has 3 entries"):
        Problem(4, 0, First(), lb=[1] * 3)
    with pytest.raises(ValueError, match="'objective' must be defined"):
        Problem(4, 0, object())
    with pytest.raises(TypeError, match="max_iter"):
        problem(First(), max_itr=3)


PRODUCT = {"type": "ineq", "fun": lambda x, least: x.prod() - least, "args": (25,)}


@pytest.mark.parametrize(
    "sphere",
    [
        {"type": "eq", "fun": lambda x, size: x @ x - size, "kwargs": {"size": 40}},
        {"type": "eq", "fun": lambda x: (x @ x - 40, sparse.coo_array([2 * x])), "jac": True},
        optimize.NonlinearConstraint(lambda x: x @ x, 40, 40),
    ],
)
def test_minimize(sphere):
    found = minimize_ipopt(
        First().objective, START, bounds=[(1, 5)] * 4, constraints=[PRODUCT, sphere], options={"disp": 0}
    )
    assert found.success and found.x == pytest.approx(SOLUTION, abs=1e-5)


def test_minimize_with_hessians():
    rows = {"type": "eq", "fun": lambda x: x @ x - 2, "jac": lambda x: 2 * x, "hess": lambda x, y: 2 * y[0] * np.eye(2)}
    for constraints in ((), rows, optimize.LinearConstraint([[1, 1]], 2, 2)):
        given = {"jac": optimize.rosen_der, "hess": optimize.rosen_hess, "constraints": constraints}
        assert minimize_ipopt(optimize.rosen, [0.5, 0.8], **given).x == pytest.approx([1, 1])


def test_the_name_is_lent_and_given_back():
    before = sys.modules.get("cyipopt")
    with rcmtr_cyipopt.install(as_ipopt=True):
        from cyipopt.scipy_interface import minimize_ipopt as found

        assert found is minimize_ipopt and importlib.util.find_spec("cyipopt") is not None
    assert sys.modules.get("cyipopt") is before


@pytest.mark.parametrize("in_file", [False, True])
def test_stubs_are_not_called_where_options_ask_for_approximations(in_file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stubs = type("Stubs", (First,), dict.fromkeys(("gradient", "jacobian", "hessian"), lambda *given: 1 / 0))
    problem = Problem(4, 2, stubs(), **LIMITS)
    options = dict.fromkeys(("gradient_approximation", "jacobian_approximation"), "finite-difference-values")
    for name, value in (options | {"hessian_approximation": "limited-memory", "tol": 1e-7}).items():
        if in_file:
            with open("ipopt.opt", "a") as file:
                print(name, value, file=file)
        else:
            problem.add_option(name, value)
    x, info = problem.solve(START)
    assert info["status"] == 0 and x == pytest.approx(SOLUTION, abs=1e-5)


@pytest.mark.parametrize("bounds", [(0, 1.5), [(0, 1.5)], [None, 1.5], optimize.Bounds(0, 1.5), [(np.nan, 1.5)] * 2])
@pytest.mark.parametrize("form", [np.array, sparse.coo_array])
def test_the_forms_that_minimize_ipopt_takes(bounds, form):
    found = minimize_ipopt(
        lambda x: x @ x + x[0] * x[1] - 6 * x[0] - 3 * x[1],
        [0, 0],
        jac=lambda x: 2 * x + x[::-1] - [6, 3],
        hess=lambda x: form([[2.0, 0.0], [1.0, 2.0]]),
        bounds=bounds,
        constraints=None,
    )
    assert found.success and found.x == pytest.approx([1.5, 0.75], abs=1e-6)


def test_under_its_name_a_wrong_structure_is_a_status(caplog):
    wrong = type("Wrong", (First,), {"jacobianstructure": lambda self: ([0], [4])})
    with rcmtr_cyipopt.install(as_ipopt=True):
        assert Problem(4, 2, wrong(), **LIMITS).solve(START)[1]["status"] == -100
    assert "jacobianstructure has the column 4" in caplog.text


def test_a_long_step_of_differences_serves_a_coarse_row():
    row = {"type": "ineq", "fun": lambda x: round(1 - x[0] - x[1], 3)}
    found = rcmtr_cyipopt.minimize_ipopt(
        lambda x: (x[0] - 1) ** 2 + 3 * (x[1] - 2) ** 2, [0, 0], constraints=row, options={"eps": 1e-2}
    )
    assert found.success and np.allclose(found.x, [-0.5, 1.5], atol=2e-3)
