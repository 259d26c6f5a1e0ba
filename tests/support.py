"""Problems with known structure, and checks that do not rely on the solver."""

import gc
import signal

import casadi as ca
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from rcmtr_model import Problem

PATHS = ["dense", "sparse", "matrix-free"]
QUIET_IPOPT = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-11, "bound_relax_factor": 0}}


def seeded(examples):
    def decorate(test):
        quick = settings(max_examples=examples, derandomize=True, deadline=None, database=None)
        return quick(given(seed=st.integers(0, 2**31))(test))

    return decorate


def flat(value):
    return np.array(ca.DM(value)).ravel("F")


def assert_optimal(problem, result, tol=1e-6):
    """The KKT conditions, recomputed from the problem's own functions."""
    assert result.success, result.message
    x, rows, bounds = result.x, result.row_multipliers, result.bound_multipliers
    assert (problem.lower <= x).all() and (x <= problem.upper).all()
    assert np.abs(problem.gradient(x) + problem.A.T @ rows + bounds).max(initial=0) <= tol
    for values, lower, upper, multipliers in (
        (problem.A @ x, problem.row_lower, problem.row_upper, rows),
        (x, problem.lower, problem.upper, bounds),
    ):
        assert (lower - tol <= values).all() and (values <= upper + tol).all()
        gaps = np.where(multipliers > 0, upper - values, values - lower)[multipliers != 0]
        assert (gaps <= 10 * tol * np.maximum(1, np.abs(values[multipliers != 0]))).all()


def quadratic(H, c, x0=None, *arguments, **keywords):
    H, c = (H if sp.issparse(H) else np.atleast_2d(np.array(H, dtype=float))), np.array(c, dtype=float)
    start = np.zeros(c.size) if x0 is None else x0
    value, gradient = (lambda x: x @ (H @ x) / 2 + c @ x), (lambda x: H @ x + c)
    return Problem(value, gradient, start, *arguments, hessian=lambda x: H, quadratic=True, **keywords)


def linear(c, *arguments, **keywords):
    return quadratic(np.zeros((len(c), len(c))), c, None, *arguments, **keywords)


def random_problem(seed, *, bounded=False, convex=True, dependent=False, kind="smooth"):
    """A feasible problem with a minimum; a unique one if it is convex and not linear."""
    random = np.random.default_rng(seed)
    n = int(random.integers(2, 25))
    m = int(random.integers(1, n))
    A = random.standard_normal((m, n)) * (random.random((m, n)) < 0.5)
    A[np.arange(m), random.permutation(n)[:m]] += 3
    if dependent:
        A = np.vstack([A, random.integers(-2, 3, (int(random.integers(1, n + 1)), m)) @ A])
    inside = random.standard_normal(n)
    limits = {"row_lower": A @ inside, "row_upper": A @ inside}
    if bounded:
        for name, sign in (("lower", -1), ("upper", 1)):
            limits[name] = inside + sign * random.choice([0.1, 1, 3, 5 if kind == "linear" else np.inf], n)
        ranged = random.random(len(A)) < 0.5
        for name, sign in (("row_lower", -1), ("row_upper", 1)):
            limits[name] = limits[name] + sign * np.where(ranged, random.choice([0.2, 2, np.inf], len(A)), 0)
    root = random.standard_normal((n, n)) * (random.random((n, n)) < 0.3)
    H = (root @ root.T + (0.1 if convex else -2) * np.eye(n)) * (kind != "linear")
    c, weight = 3 * random.standard_normal(n), float(kind == "smooth")
    return Problem(
        lambda x: x @ H @ x / 2 + c @ x + weight * (x**4).sum() / 4,
        lambda x: H @ x + c + weight * x**3,
        2 * random.standard_normal(n),
        A,
        hessian=lambda x: H + np.diag(3 * weight * x**2),
        quadratic=kind != "smooth",
        **limits,
    )


def transformed(problem, *, factor=1.0, constant=0.0, rows=None, sizes=None):
    """f * factor + constant, in variables y = x / sizes, with the rows multiplied by a matrix of positive entries."""
    rows = np.eye(problem.m) if rows is None else rows
    sizes = np.ones(problem.n) if sizes is None else sizes
    return Problem(
        lambda y: factor * problem.objective(sizes * y) + constant,
        lambda y: factor * sizes * problem.gradient(sizes * y),
        problem.x0 / sizes,
        rows @ problem.A.toarray() * sizes,
        row_lower=sp.csr_matrix(rows) @ problem.row_lower,
        row_upper=sp.csr_matrix(rows) @ problem.row_upper,
        lower=problem.lower / sizes,
        upper=problem.upper / sizes,
        hessian=lambda y: factor * np.outer(sizes, sizes) * problem.hessian(sizes * y),
        quadratic=problem.quadratic,
    )


def presses_lost(work, presses=150):
    """Press Ctrl-C at random moments while `work` is repeated, and count the times that it does not arrive."""
    if not hasattr(signal, "setitimer"):
        pytest.skip("needs an interval timer")
    work()
    pressed, lost, handler = [], 0, signal.getsignal(signal.SIGINT)
    before = signal.signal(signal.SIGALRM, lambda *unused: (pressed.append(True), signal.raise_signal(signal.SIGINT)))
    gc.disable()  # Python itself drops a press inside a collector's callback, and Hypothesis installs one
    for delay in np.random.default_rng(0).uniform(1e-4, 6e-3, presses):
        pressed.clear()
        try:
            signal.setitimer(signal.ITIMER_REAL, delay)
            while not pressed:
                work()
            lost += 1
        except KeyboardInterrupt:
            pass
    gc.enable()
    signal.signal(signal.SIGALRM, before)
    assert signal.getsignal(signal.SIGINT) is handler
    return lost
