"""A tape gives what CasADi gives, to the last bit."""

from functools import reduce

import casadi as ca
import numpy as np
import pytest

import rcmtr_casadi
from benchmarks import control_models
from rcmtr_casadi.graphs.buffers import Buffered, Compiler
from rcmtr_casadi.graphs.tapes import tape_of
from rcmtr_model.adapter_api import OPERATIONS, Tape
from support import QUIET_IPOPT, flat, seeded

BINARY = [ca.plus, ca.minus, ca.times, ca.rdivide, ca.power, ca.atan2]
UNARY = [ca.sin, ca.cos, ca.tan, ca.exp, ca.log, ca.sqrt, ca.tanh, ca.atan]
UNARY += [lambda a: -a, lambda a: 2 * a, lambda a: 1 / a, lambda a: a * a, lambda a: a**2.5]
UNARY += [lambda a, c=c: a + c for c in (np.pi, -1e-300, 1e20, 7, np.inf)]
X, P = ca.SX.sym("x", 200), ca.SX.sym("p", 200)
CHAIN = reduce(lambda total, _: ca.sin(total) * X[0], range(200), P[0])


def assert_same(expression, inputs):
    function, output = ca.Function("f", [X, P], [expression]), np.zeros(expression.nnz())
    tape_of(function, inputs, output)()
    np.testing.assert_array_equal(output, function(*np.split(inputs, 2)).nonzeros())


@pytest.mark.parametrize("operation", [*BINARY, *(lambda a, b, f=f: f(a) * b for f in UNARY)])
def test_each_operation(operation):
    values = np.random.default_rng(0).choice([0.3, -1.7, 2, 0, np.inf, np.nan, 1e-200], 400)
    assert_same(operation(X, P), values)


@seeded(15)
def test_a_random_graph(seed):
    random, nodes = np.random.default_rng(seed), [X, P]
    for _ in range(12):
        first, second = (nodes[k][random.permutation(200).tolist()] for k in random.integers(len(nodes), size=2))
        nodes.append(random.choice(BINARY)(random.choice(UNARY)(first), second))
    assert_same(ca.vertcat(*nodes[-3:], X[5], 3, ca.SX(2, 1)), random.uniform(0.1, 2, 400))


@pytest.mark.parametrize("expression", [ca.fmax(X, P), ca.erf(X), ca.log1p(X), ca.if_else(X > 0, P, X), CHAIN])
def test_other_operations_and_long_chains_stay_with_casadi(expression):
    assert tape_of(ca.Function("f", [X, P], [expression]), np.ones(400), np.zeros(expression.nnz())) is None


def listed_by(change):
    """A Function whose listing is not the one that the reader knows."""

    class Changed(ca.Function):
        def str(self, more):
            return change(super().str(more))

    return Changed("f", [X, P], [2.5 * X * P])


@pytest.mark.parametrize(("old", "new"), [("Algorithm:", "Steps:"), ("@1 ", "@1 1 "), ("[0][", "[][")])
def test_a_listing_of_another_form_stays_with_casadi(old, new):
    assert tape_of(listed_by(lambda text: text.replace(old, new)), np.ones(400), np.zeros(200)) is None


def test_ctrl_c_arrives_from_the_listing():
    def interrupted(text):
        raise RuntimeError("KeyboardInterrupt")  # as CasADi does

    function = Buffered(listed_by(interrupted))
    function.allow_tape()
    with pytest.raises(KeyboardInterrupt):
        function.speed_up()


@pytest.mark.parametrize("line", [[0, 0, 0, 2], [1, 0, 1, 0], [2, -1, 0, 0], [len(OPERATIONS), 0, 0, 0]])
def test_a_line_out_of_range_is_refused(line):
    with pytest.raises(IndexError, match="out of range"):
        Tape(np.array([line]).T, np.ones(1), np.ones(1), np.zeros(1))


def test_a_function_that_is_called_often_changes_over_unseen():
    function = Compiler().compiled("f", [X, P], ca.sin(X) * P).hold(np.arange(200.0))
    assert function.faster is not None
    for k in range(150):
        np.testing.assert_allclose(function(np.full(200, k / 7)), np.sin(k / 7) * np.arange(200), rtol=1e-14)
    assert function.faster is None


def test_a_model_with_parameters_matches_ipopt_from_its_first_call():
    nlp, limits, _ = control_models.pendulum_mpc(10)
    ours, theirs = rcmtr_casadi.nlpsol("S", "rcmtr", nlp), ca.nlpsol("S", "ipopt", nlp, QUIET_IPOPT)
    for state in ([1, 0.3, 0, 0], [0, -0.1, 0.5, 0]):
        found, expected = ours(p=state, **limits), theirs(p=state, **limits)
        for name in ("x", "lam_g", "lam_p"):
            np.testing.assert_allclose(flat(found[name]), flat(expected[name]), atol=1e-5)
