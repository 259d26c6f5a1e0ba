"""The engine's tapes against CasADi's values and derivatives, for scalar operations."""

import casadi as ca
import numpy as np
import pytest

import rcmtr_casadi
from benchmarks import control_models
from rcmtr_casadi.graphs.reading import Reader
from rcmtr_model import Options
from rcmtr_model.adapter_api import GRAPH_OPERATIONS, LOAD, STORE, Graph, GraphTape, TapedFunctions, to_scipy
from support import QUIET_IPOPT, flat, seeded

BINARY = [ca.plus, ca.minus, ca.times, ca.rdivide, ca.power, ca.atan2, ca.hypot, ca.fmin, ca.fmax, ca.fmod]
BINARY += [ca.remainder, ca.copysign, ca.lt, ca.le, ca.eq, ca.ne, ca.logic_and, ca.logic_or]
BINARY += [lambda a, b: ca.if_else(a > 0.5, a * b, ca.sin(b))]
UNARY = [ca.sin, ca.cos, ca.tan, ca.exp, ca.log, ca.sqrt, ca.tanh, ca.atan, ca.asin, ca.acos, ca.sinh, ca.cosh]
UNARY += [ca.asinh, ca.atanh, ca.erf, ca.log1p, ca.expm1, ca.fabs, ca.sign, ca.floor, ca.ceil, ca.logic_not]
UNARY += [lambda a: ca.acosh(1 + a), lambda a: -a, lambda a: 2 * a, lambda a: 1 / a, lambda a: a * a]
UNARY += [lambda a: a**2.5, lambda a: 2.5**a, lambda a: a**a, lambda a: a + np.pi]
X, P = ca.SX.sym("x", 6), ca.SX.sym("p", 2)


def read(function):
    return Reader().read(function)


def assert_same(outputs, x, p, reference=None):
    """Values, gradient, Jacobian, Hessian, its product, and the gradient in p."""
    graph, constants = read(ca.Function("f", [X, P], [ca.densify(outputs)]))
    count, inputs = outputs.numel(), np.concatenate([x, p, constants])
    ours, in_p = TapedFunctions(graph, np.arange(count), 6, False), GraphTape(graph, np.arange(count), 6, 2)
    ours.hold(inputs), in_p.hold(inputs), ours.arguments(Options())
    weights, vector = np.linspace(0.5, -2, count), np.arange(6.0)
    outputs = outputs if reference is None else reference
    total = ca.dot(weights, outputs)
    wanted = [outputs, ca.jacobian(outputs, X), ca.hessian(total, X)[0], ca.gradient(total, P)]
    values, jacobian, hessian, slope = (each.full() for each in ca.Function("g", [X, P], wanted)(x, p))
    for found, expected in (
        (np.append(ours.objective(x), ours.constraints(x)), values.ravel()),
        (np.vstack([ours.gradient(x), to_scipy(ours.jacobian(x)).toarray()]), jacobian),
        (to_scipy(ours.lagrangian_hessian(x, weights[0], weights[1:])).toarray(), hessian),
        (ours.lagrangian_hessian_product(x, weights[0], weights[1:], vector), hessian @ vector),
        (in_p.gradient(p, weights), slope.ravel()),
    ):
        assert np.isfinite(expected).all()
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-11 * max(1, np.abs(expected).max()))


@pytest.mark.parametrize("operation", [*BINARY, *(lambda a, b, f=f: f(a) * b for f in UNARY)])
def test_each_operation(operation):
    pairs = [(X[0], X[1]), (X[2] * X[3], X[3]), (P[0], X[4]), (X[5], P[1]), (X[1] * P[0], ca.sin(X[0]))]
    assert_same(
        ca.vertcat(*(operation(*pair) for pair in pairs)),
        np.array([0.3, 0.7, 0.9, 0.6, 0.2, 0.8]),
        np.array([0.45, 0.35]),
    )


@seeded(40)
def test_a_random_graph(seed):
    random, nodes = np.random.default_rng(seed), [*ca.vertsplit(X), *ca.vertsplit(P)]
    for _ in range(40):
        first, second = (nodes[k] for k in random.integers(len(nodes), size=2))
        if random.random() < 0.3:
            first, second = (0.5 + 0.3 * ca.sin(each) for each in (first, 0.7 * second + 0.1))
            nodes.append(random.choice(BINARY[:9])(0.1 + random.choice(UNARY)(first) ** 2, second))
        else:
            nodes.append(random.choice(BINARY[:3])(first, second))
    assert_same(ca.vertcat(*nodes[-8:], X[5], P[0], 3, nodes[-1]), *np.split(random.uniform(0.1, 1, 8), [6]))


def test_what_is_undefined_in_a_branch_not_taken_reaches_no_derivative():
    dead = ca.sqrt(-X[0]) * ca.log(-P[0]) * X[1]
    outputs = ca.vertcat(ca.if_else(X[0] > 0, X[0] ** 3 * P[1], dead), X[1] * X[0])
    assert_same(outputs, np.full(6, 0.5), np.ones(2), ca.vertcat(X[0] ** 3 * P[1], X[1] * X[0]))


def test_a_branch_that_comes_alive_is_undefined_again():
    graph, constants = read(ca.Function("f", [X, P], [ca.if_else(X[0] > 0, X[0], ca.log(P[0]) * X[0])]))
    tape = GraphTape(graph, np.arange(1), 0, 6)
    tape.hold(np.concatenate([np.zeros(6), [-1, 0], constants]))
    assert tape.gradient(np.ones(6), np.ones(1))[0] == 1
    assert np.isnan(tape.results(-np.ones(6))[0])


def test_degrees():
    rows = [
        P[0] ** 3,
        X[0] / P[1] - X[1] * ca.sin(P[0]),
        ca.if_else(P[0] > 0, X[0], 1),
        (X[0] + 1) * X[1],
        ca.sign(X[0]),
    ]
    assert read(ca.Function("f", [X, P], [ca.vertcat(*rows)]))[0].degrees(6).tolist() == [0, 1, 1, 2, 3]


@pytest.mark.parametrize("size", [300, 20000])
def test_a_full_hessian_is_given_by_its_products(size):
    x = ca.SX.sym("x", size)
    graph = read(ca.Function("f", [x], [ca.sum1(x) ** 2]))[0]
    functions = TapedFunctions(graph, np.arange(1), size, True)
    arguments = functions.arguments(Options())
    assert "hessian" not in arguments
    np.testing.assert_allclose(arguments["hessian_product"](np.zeros(size), np.ones(size)), 2 * size)


def listed_by(change):
    """A Function whose listing is not the one that the reader knows."""

    class Changed(ca.Function):
        def str(self, more):
            return change(super().str(more))

    return Changed("f", [X, P], [2.5 * X * P[0]])


@pytest.mark.parametrize(("old", "new"), [("Algorithm:", "Steps:"), ("@1 ", "@1 1 "), ("[0][", "[][")])
def test_a_listing_of_another_form_stays_with_casadi(old, new):
    assert read(listed_by(lambda text: text.replace(old, new))) is None


def test_an_unknown_operation_stays_with_casadi():
    assert read(ca.Function("f", [X, P], [ca.erfinv(X)])) is None
    found = rcmtr_casadi.nlpsol("S", "rcmtr", {"x": X[0], "f": (ca.erfinv(X[0]) - 0.5) ** 2})(x0=0)
    assert float(found["x"]) == pytest.approx(float(ca.erf(0.5)))


@pytest.mark.parametrize(
    "line", [[LOAD, 0, 0, 2], [STORE, 0, 1, 0], [2, -1, 0, 0], [2, 0, 0, 0], [len(GRAPH_OPERATIONS), 0, 0, 0]]
)
def test_a_line_out_of_range_is_refused(line):
    with pytest.raises(IndexError, match="out of range"):
        Graph(np.array([line]).T, 2, 1)


@pytest.mark.parametrize(
    ("options", "way"), [({}, "Taped"), ({"expand": True}, "Taped"), ({"expand": False}, "Casadi")]
)
def test_an_explicit_expand_is_obeyed(options, way):
    x = ca.MX.sym("x")
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", {"x": x, "f": ca.exp(x) - 2 * x}, options)
    assert type(solver._session.model.evaluator).__name__ == f"{way}Evaluator"
    assert float(solver()["x"]) == pytest.approx(np.log(2))


def test_a_model_with_parameters_matches_ipopt_from_its_first_call():
    nlp, limits, _ = control_models.pendulum_mpc(10)
    ours, theirs = rcmtr_casadi.nlpsol("S", "rcmtr", nlp), ca.nlpsol("S", "ipopt", nlp, QUIET_IPOPT)
    for state in ([1, 0.3, 0, 0], [0, -0.1, 0.5, 0]):
        found, expected = ours(p=state, **limits), theirs(p=state, **limits)
        for name in ("x", "lam_g", "lam_p"):
            np.testing.assert_allclose(flat(found[name]), flat(expected[name]), atol=1e-5)


@pytest.mark.parametrize("number", [3, -3, 1.0000001, -2.5e-20, 1e30, 123456789, np.inf, -np.inf, np.nan])
def test_each_way_that_casadi_prints_a_constant(number):
    np.testing.assert_array_equal(read(ca.Function("f", [X], [ca.vertcat(X[0], number)]))[1], [number])
