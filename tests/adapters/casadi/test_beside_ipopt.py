"""The same calls to CasADi's own Ipopt and to the stand-in."""

import shutil
import subprocess
from functools import partial
from pathlib import Path

import casadi as ca
import numpy as np
import pytest

import rcmtr_casadi
import rcmtr_model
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


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
@pytest.mark.parametrize("expand", [None, False])
def test_parameters_that_are_unused_or_masked(kind, expand):
    w, p = kind.sym("w"), kind.sym("p", 5)
    f = sum(ca.if_else(p[k] < 1e30, (w - p[k]) ** 2, 0) for k in range(4))
    nlp, options = {"x": w, "p": p, "f": f, "g": w - ca.fmin(p[2], 9)}, {"expand": expand} if expand is False else {}
    for found in both(lambda: ca.nlpsol("S", "ipopt", nlp, QUIET | options)(p=[1, np.nan, np.inf, 3, np.nan], ubg=0)):
        assert float(found["x"]) == pytest.approx(2)


def test_a_parameter_that_is_nan_and_used_is_named():
    p = ca.SX.sym("p", 2)
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", {"x": x, "p": p, "f": ca.sumsqr(x - p)})
    solver(p=[1, np.nan])
    assert not solver.stats()["success"] and "NaN in p[1]" in solver.stats()["message"]


def test_a_custom_jacobian_counts_unless_differences_are_asked_for():
    w = ca.MX.sym("w")
    slope = ca.Function("jac_bowl", [w, ca.MX(1, 1)], [2 * (w - 1)], ["w", "out_r"], ["jac_r_w"])
    only = {"custom_jacobian": slope, "jac_penalty": 0, "never_inline": True}
    bowl = ca.Function("bowl", [w], [(w - 3) ** 2], ["w"], ["r"], only)
    options = QUIET | {"ipopt.hessian_approximation": "limited-memory", "ipopt.max_iter": 0}
    for stats in both(lambda: (solver := ca.nlpsol("S", "ipopt", {"x": w, "f": bowl(w)}, options), solver(x0=5))[0]):
        assert stats.stats()["iterations"]["inf_du"][0] == pytest.approx(8)
    options |= {"ipopt.max_iter": 50, "ipopt.gradient_approximation": "finite-difference-values", "ipopt.tol": 1e-6}
    for found in both(lambda: ca.nlpsol("S", "ipopt", {"x": w, "f": bowl(w)}, options)(x0=5)):
        assert float(found["x"]) == pytest.approx(3, abs=1e-5)


@pytest.mark.parametrize("honoured", ["no", "yes"])
def test_limits_are_widened_on_request(honoured):
    options = {"ipopt.bound_relax_factor": 1e-2, "ipopt.constr_viol_tol": 1, "ipopt.honor_original_bounds": honoured}
    nlp = {"x": x, "f": -x[0] - x[1], "g": x[1] ** 3}
    theirs, ours = both(lambda: flat(ca.nlpsol("S", "ipopt", nlp, QUIET | options)(x0=1, ubx=[2, 9], ubg=8)["x"]))
    assert ours == pytest.approx(theirs, abs=1e-6) and ours[1] ** 3 == pytest.approx(8.08)


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs a C compiler")
@pytest.mark.parametrize("approximation", ["exact", "limited-memory"])
def test_a_compiled_model_from_either_solver_serves_both(approximation, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    p, names = ca.SX.sym("p"), iter(["first", "second"])
    nlp = {"x": x, "p": p, "f": ca.sumsqr(x), "g": x[0] * x[1] - p}
    options = QUIET | {"ipopt.hessian_approximation": approximation}

    def compiled():
        name = ca.nlpsol("S", "ipopt", nlp, options).generate_dependencies(f"{next(names)}.c")
        subprocess.run(["gcc", "-shared", "-fPIC", name, "-o", f"{name}.so"], check=True)
        return str(tmp_path / f"{name}.so")

    for source in (*both(compiled), ca.Importer("second.c", "shell")):
        for found in both(
            partial(lambda given: ca.nlpsol("T", "ipopt", given, options)(x0=[4, 7], p=25, lbg=0), source)
        ):
            values = [float(found[name]) for name in ("f", "lam_g", "lam_p")]
            assert values == pytest.approx([50, -2, -2], abs=1e-5)
    with pytest.raises(rcmtr_model.ModelError, match=r"absent\.so cannot be loaded"):
        rcmtr_casadi.nlpsol("T", "rcmtr", "absent.so")


def test_a_saved_solver_is_that_of_whoever_loads_it(tmp_path):
    with rcmtr_casadi.install(as_ipopt=True):
        ca.nlpsol("S", "ipopt", VALLEY, QUIET | {"ipopt.max_iter": 2}).save(path := str(tmp_path / "solver.casadi"))
        opti = by_opti()
        opti.solver("ipopt", QUIET)
        text = opti.to_function("F", [opti.x], [opti.x]).serialize()
    for name, loaded in zip((None, "rcmtr"), both(lambda: (ca.Function.load(path), ca.Function.deserialize(text)))):
        loaded[0](**START)
        assert (loaded[0].stats().get("solver"), loaded[0].stats()["iter_count"]) == (name, 2)
        assert flat(loaded[1](0)) == pytest.approx([0.5**0.5] * 2) and loaded[1].stats().get("solver") == name


def test_a_copy_of_a_stack_has_no_callback():
    def calls():
        opti, seen = by_opti(), []
        opti.solver("ipopt", QUIET)
        opti.callback(seen.append)
        opti.copy().solve()
        before = len(seen)
        opti.solve()
        return before, len(seen) > 0

    assert both(calls) == [(0, True)] * 2


@pytest.mark.parametrize("inputs", [{"p": np.nan}, {"p": np.inf}, {"x0": [0, np.nan]}])
def test_an_undefined_input_is_a_status(inputs):
    p = ca.SX.sym("p")

    def status():
        solver = ca.nlpsol("S", "ipopt", {"x": x, "p": p, "f": ca.sumsqr(x), "g": x[0] - p}, QUIET)
        solver(lbg=0, ubg=0, **inputs)
        return solver.stats()["return_status"]

    assert both(status) == ["Invalid_Number_Detected"] * 2


@pytest.mark.parametrize("given", [[1, 2], np.array([1, 2]), np.array([[1, 2], [3, 4]])])
def test_the_columns_of_an_input_are_repeated_to_fill_its_matrix(given):
    x, p = ca.MX.sym("x", 8), ca.MX.sym("p", 2, 4)
    nlp = {"x": x, "p": p, "f": ca.sumsqr(x - ca.vec(p))}
    ours, theirs = (rcmtr_casadi.nlpsol("S", name, nlp, QUIET)(p=given)["x"] for name in ("rcmtr", "ipopt"))
    np.testing.assert_allclose(ours.full(), theirs.full(), atol=1e-8)
