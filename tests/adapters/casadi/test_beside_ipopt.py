"""The same calls to CasADi's own Ipopt and to the stand-in."""

from pathlib import Path

import casadi as ca
import numpy as np
import pytest

import rcmtr_casadi
from support import flat, presses_lost

pytestmark = pytest.mark.filterwarnings("ignore")
QUIET = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}
x = ca.SX.sym("x", 2)
VALLEY = {"x": x, "f": 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2, "g": ca.sumsqr(x)}
START = {"x0": [-1.2, 1], "ubg": 9}


def both(observe):
    seen = []
    for as_ipopt in (False, True):
        with rcmtr_casadi.install(as_ipopt=as_ipopt):
            seen.append(observe())
    return seen


def outcome(stats):
    return stats["return_status"], None if stats["success"] else stats["iter_count"]


def solved(options):
    solver = ca.nlpsol("S", "ipopt", VALLEY, {**QUIET, **options})
    solver(**START)
    return outcome(solver.stats())


class Watch(ca.Callback):
    def __init__(self, answer):
        ca.Callback.__init__(self)
        self.answer = answer
        self.construct("watch", {})

    def get_n_in(self):
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, index):
        return ca.Sparsity.dense({"x": 2, "lam_x": 2, "lam_p": 0}.get(ca.nlpsol_out(index), 1))

    def eval(self, arguments):
        return [self.answer()]


@pytest.mark.parametrize(
    ("options", "file"),
    [
        ({"ipopt.max_iter": 3}, "max_iter 1"),
        ({}, "max_iter 1\nmax_iter 2"),
        ({"ipopt.max_iter": 3, "ipopt": {"max_iter": 2}}, ""),
        ({"ipopt": {"max_iter": 2}, "ipopt.max_iter": 3}, ""),
        ({"ipopt.resto.max_iter": 2}, ""),
    ],
)
def test_the_same_option_wins(options, file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("ipopt.opt").write_text(file + "\n")
    theirs, ours = both(lambda: solved(options))
    assert ours == theirs


@pytest.mark.parametrize("ignore", [False, True])
@pytest.mark.parametrize("answer", [lambda: 1 / 0, lambda: 1, lambda: 0.5, lambda: -1])
def test_a_callback_that_fails_or_stops(answer, ignore):
    watch = Watch(answer)
    theirs, ours = both(lambda: solved({"iteration_callback": watch, "iteration_callback_ignore_errors": ignore}))
    assert ours == theirs


def opti_outcome(callback, plugin_options, solver_options):
    opti = ca.Opti()
    opti.minimize(ca.cosh(opti.variable() - 4))
    opti.callback(callback)
    opti.solver("ipopt", {**QUIET, **plugin_options}, solver_options)
    try:
        return outcome(opti.solve().stats())
    except RuntimeError:
        return "raises", outcome(opti.stats())


@pytest.mark.parametrize("ignore", [False, True])
def test_an_opti_callback_that_fails(ignore):
    theirs, ours = both(lambda: opti_outcome(lambda k: 1 / 0, {"iteration_callback_ignore_errors": ignore}, {}))
    assert ours == theirs


def test_opti_counts_its_callbacks_and_takes_its_third_argument_whole():
    def observe():
        calls, options = [], {"iteration_callback_step": 2, "ipopt": {"max_iter": 1}}
        return opti_outcome(calls.append, options, {"tol": 1e-9}), calls[:2]

    theirs, ours = both(observe)
    assert ours == theirs


def test_stats_in_a_callback_are_those_of_the_running_solve():
    def observe():
        seen = []
        watch = Watch(lambda: seen.append(solver.stats()) or 0)
        solver = ca.nlpsol("S", "ipopt", VALLEY, {**QUIET, "ipopt.max_iter": 2, "iteration_callback": watch})
        solver(**START), solver(**START)
        return [(len(stats["iterations"]["obj"]), stats["success"]) for stats in seen], seen[0]

    theirs, ours = both(observe)
    assert ours[0] == theirs[0] and ours[1].keys() >= theirs[1].keys() and ours[1]["return_status"] == "Unset"


def test_stats_hold_the_true_step():
    """From 0.1, f = x^4 - x^2 has a curvature of -1.88, which the inertia correction must at least cancel."""
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", {"x": x[0], "f": x[0] ** 4 - x[0] ** 2}, {"max_iter": 1})
    lines = solver(x0=0.1) and solver.stats()["iterations"]
    assert lines["regularization_size"][0] == 0 and lines["regularization_size"][1] > 1.88
    assert float(solver(x0=0.1)["x"]) == pytest.approx(0.1 + lines["alpha_pr"][1] * lines["d_norm"][1])


@pytest.mark.parametrize("option", ["grad_f", "jac_g", "hess_lag"])
@pytest.mark.parametrize("empty", [ca.MX(), ca.MX(0, 1), ca.MX(1, 1)])
def test_a_users_derivative_may_leave_inputs_empty(option, empty):
    w, p = ca.MX.sym("w", 2), ca.MX.sym("p")
    f, g = ca.sumsqr(w - 1), w[0] * w[1]
    inputs, outputs = {
        "grad_f": ([w, empty], [f, 2 * (w - 1)]),
        "jac_g": ([w, empty], [g, ca.jacobian(g, w)]),
        "hess_lag": ([empty] * 4, [ca.MX(2 * ca.DM.eye(2))]),
    }[option]
    options, nlp = {**QUIET, option: ca.Function("given", inputs, outputs)}, {"x": w, "p": p, "f": f + p, "g": g}
    for found in both(lambda: flat(ca.nlpsol("S", "ipopt", nlp, options)(x0=3, p=5, ubg=99)["x"])):
        assert found == pytest.approx([1, 1], abs=1e-6)


@pytest.mark.parametrize("lower", [0.5, 0, -np.inf])
@pytest.mark.parametrize("guard", ["in a call", "on the row", "on a parameter"])
def test_linear_rows_are_read_where_the_model_holds(guard, lower):
    w, p = ca.MX.sym("w", 2), ca.MX.sym("p")
    total = p * (w[0] + w[1])
    checked = total.attachAssert(p > 1.5 if guard == "on a parameter" else total > 0, "no flow")
    rows = ca.vertcat(total if guard == "in a call" else checked, w[0] / checked)
    g = ca.vertcat(*ca.Function("mixer", [w, p], ca.vertsplit(rows), {"never_inline": True})(w, p))
    nlp, limits = {"x": w, "p": p, "f": ca.sumsqr(w), "g": g}, {"lbx": lower, "lbg": [8, 0.1], "ubg": [8, 0.9]}
    for found in both(lambda: flat(ca.nlpsol("S", "ipopt", nlp, QUIET)(x0=[1, 3], p=2, **limits)["x"])):
        assert found == pytest.approx([2, 2], abs=1e-6)


def by_opti():
    opti = ca.Opti()
    y = opti.variable(2)
    opti.minimize(ca.sumsqr(y - 1))
    opti.subject_to(ca.sumsqr(y) <= 1)
    opti.solver("rcmtr")
    return opti


@pytest.mark.parametrize("way", ["set-up", "calls", "opti"])
def test_ctrl_c_is_never_lost(way):
    rcmtr_casadi.install()
    solver, opti = ca.nlpsol("S", "rcmtr", VALLEY), by_opti()
    work = {"set-up": lambda: ca.nlpsol("S", "rcmtr", VALLEY), "calls": lambda: solver(**START), "opti": opti.solve}
    assert presses_lost(work[way]) == 0
