"""nlpsol, compared with Ipopt on the same script."""

import gc
import signal
import weakref

import casadi as ca
import numpy as np
import pytest

import rcmtr_casadi
from benchmarks import models
from rcmtr_model import ModelError, OptionError
from support import QUIET_IPOPT, flat

INPUTS = {"x0": 1, "p": [1, 2], "lbg": [0, -5, -9], "ubg": [0, 1, 9], "lbx": [0.3, -9, -9, 2], "ubx": [9, 9, 9, 2]}


def problem(kind=ca.SX):
    x, p = kind.sym("x", 4), kind.sym("p", 2)
    g = ca.vertcat(p[1] * x[0] + x[1] - p[0], x[1] + x[2], x[0] - x[3] + 1)
    return {"x": x, "p": p, "f": ca.sumsqr(x - p[0]) + ca.exp(x[0] * p[1]) + x[2] * x[3] / 10, "g": g}


def rcmtr(nlp, **options):
    return rcmtr_casadi.nlpsol("S", "rcmtr", nlp, options)


def assert_like_ipopt(found, nlp, **inputs):
    expected = ca.nlpsol("S", "ipopt", nlp, QUIET_IPOPT)(**inputs)
    assert found.keys() == expected.keys()
    for name, value in expected.items():
        assert isinstance(found[name], ca.DM) and (found[name].shape == value.shape or value.is_empty()), name
        np.testing.assert_allclose(flat(found[name]), flat(value), atol=1e-6, err_msg=name)


@pytest.mark.parametrize("form", ["dict", "function", "expand"])
@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_every_output_matches_ipopt(kind, form):
    nlp = problem(kind)
    given = ca.Function("nlp", nlp, ["x", "p"], ["f", "g"]) if form == "function" else nlp
    solver = rcmtr(given, expand=form == "expand", print_time=False)
    for p in ([1, 2], [0.5, -1]):
        assert_like_ipopt(solver(**{**INPUTS, "p": p}), nlp, **{**INPUTS, "p": p})
    assert solver.stats()["return_status"] == "Solve_Succeeded"
    assert len(solver.stats()["iterations"]["obj"]) == solver.stats()["iter_count"] + 1


def test_defaults_broadcasting_and_positional_calls():
    nlp = problem()
    solver = rcmtr(nlp)
    assert_like_ipopt(solver(), nlp)
    odd = {"x0": [], "p": np.array([[1, 2]], dtype=np.int32), "lbg": ca.DM([[0, 0, 1]]), "ubg": np.float32(1)}
    assert_like_ipopt(solver(**odd), nlp, **{**odd, "ubg": 1})
    both = solver(p=ca.DM([[1, 3], [2, 1]]))["x"]
    np.testing.assert_allclose(flat(both[:, 1]), flat(solver(p=[3, 1])["x"]), atol=1e-7)
    ordered = solver(1, [1, 2], -ca.inf, ca.inf, 0, 0, 0, 0)
    assert_like_ipopt(dict(zip(solver.name_out(), ordered)), nlp, p=[1, 2], lbg=0, ubg=0)
    assert (solver.name_in(), solver.name_out()) == (ca.nlpsol_in(), ca.nlpsol_out())


def test_no_rows_no_objective_empty_rows_and_a_matrix_parameter():
    x, p = ca.MX.sym("x", 2), ca.MX.sym("p", 2, 2)
    nlp = {"x": x, "p": p, "f": ca.sumsqr(p @ x - 1)}
    assert_like_ipopt(rcmtr(nlp)(p=np.array([[1, 2], [0, 4]])), nlp, p=np.array([[1, 2], [0, 4]]))
    found = rcmtr({"x": x, "g": ca.sparsify(ca.DM([[1, 1], [0, 0]])) @ x})(lbg=[2, 0], ubg=[2, 0])
    np.testing.assert_allclose(flat(found["g"]), [2, 0])


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
@pytest.mark.parametrize(
    "row",
    [
        lambda x: x[0] * x[1],
        lambda x: ca.floor(x[0]),
        lambda x: x[1] + ca.sign(x[0]),
        lambda x: x[0] > 1,
        lambda x: ca.fmod(x[0], 2),
        lambda x: ca.copysign(1, x[0]),
        lambda x: ca.fabs(x[0]),
        lambda x: ca.if_else(x[0], 1, 2),
        lambda x: ca.interpolant("table", "linear", [[0, 1, 2]], [0, 1, 5])(x[0]),
    ],
)
def test_a_row_that_is_not_affine_counts_as_nonlinear(kind, row):
    x = kind.sym("x", 2)
    assert rcmtr_casadi.diagnose({"x": x, "g": ca.vertcat(x[0], row(x))}).nonlinear_rows == ("g[1]",)


def test_stop_diff_does_not_pass_for_affine():
    x = ca.MX.sym("x", 2)
    for row in (ca.stop_diff(x[0], 1), x[0] + ca.stop_diff(x[0], 1)):
        assert rcmtr_casadi.diagnose({"x": x, "g": row}).nonlinear_rows == ("g[0]",)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_rows_may_be_rough_in_the_parameters(kind):
    x, p = kind.sym("x", 2), kind.sym("p")
    table = ca.interpolant("table", "linear", [[0, 1, 2]], [0, 1, 5])
    nlp = {"x": x, "p": p, "f": ca.sumsqr(x), "g": ca.if_else(p > 1, x[0], x[1]) + ca.floor(p) * x[1] + table(p) * x[0]}
    assert_like_ipopt(rcmtr(nlp)(p=1.5, lbg=1, ubg=1), nlp, p=1.5, lbg=1, ubg=1)


def test_rows_from_mapped_and_accumulated_functions():
    state, push = ca.SX.sym("state"), ca.SX.sym("push")
    step = ca.Function("step", [state, push], [0.9 * state + push])
    x = ca.MX.sym("x", 8)
    g = ca.vertcat(step.map(3)(x[:3].T, x[4:7].T).T - x[1:4], step.mapaccum(4)(1, x[4:].T)[-1])
    nlp = {"x": x, "f": ca.sumsqr(x - 1), "g": g}
    assert_like_ipopt(rcmtr(nlp)(lbg=0, ubg=0), nlp, lbg=0, ubg=0)


def test_a_piecewise_objective_is_not_taken_for_a_quadratic():
    x = ca.SX.sym("x")
    assert float(rcmtr({"x": x, "f": ca.if_else(x > 1, 50 * (x - 1) ** 2, 0) + (x - 3) ** 2})()["x"]) == pytest.approx(
        53 / 51
    )


def test_redundant_balances_and_the_reuse_of_their_factors():
    nlp, b = models.grid_flow((6, 6))
    solver = rcmtr(nlp)
    for scale, factorisations in ((1, 1), (2, 0)):
        found = solver(lbg=scale * b, ubg=scale * b)
        assert solver.stats()["result"].counts.row_factorisations == factorisations
        reduced, sides = models.grid_flow((6, 6), redundant=False)
        expected = ca.nlpsol("S", "ipopt", reduced, QUIET_IPOPT)(lbg=scale * sides, ubg=scale * sides)
        np.testing.assert_allclose(flat(found["x"]), flat(expected["x"]), atol=1e-7)
        np.testing.assert_allclose(flat(found["lam_g"][1:] - found["lam_g"][0]), flat(expected["lam_g"]), atol=1e-6)


def test_failure_returns_unless_error_on_fail():
    solver = rcmtr(problem(), ipopt={"max_iter": 1})
    solver(**INPUTS)
    assert (solver.stats()["success"], solver.stats()["return_status"]) == (False, "Maximum_Iterations_Exceeded")
    with pytest.raises(RuntimeError, match="Infeasible_Problem_Detected"):
        rcmtr(problem(), error_on_fail=True)(**{**INPUTS, "lbg": [0, -5, 8.5]})


def test_bad_input():
    solver, x = rcmtr(problem()), ca.SX.sym("x", 2)
    for inputs, message in (
        ({"lbx": [1, 2]}, "'lbx' has shape"),
        ({"x": 0}, "no input 'x'"),
        ({"lbx": 1, "ubx": 0}, "x_0"),
    ):
        with pytest.raises(ModelError, match=message):
            solver(**inputs)
    for nlp, message in (({"x": x, "f": x}, "scalar"), ({"x": x[0], "f": x[1]}, "x_1"), ({"x": 2 * x}, "symbols")):
        with pytest.raises(ModelError, match=message):
            rcmtr(nlp)
    with pytest.raises(ModelError, match="integer"):
        rcmtr(problem(), discrete=[True, False, False, False])
    with pytest.raises(OptionError, match="error_on_fail"):
        rcmtr(problem(), error_on_fial=True)


def test_graphs_and_maps_outlive_the_solver_object():
    p = ca.MX.sym("p", 2)
    inputs = {"lbg": 0, "ubg": [0, 1, 9]}
    graph = ca.Function("graph", [p], [rcmtr(problem())(p=p, **inputs)["x"]])
    mapped = rcmtr(problem()).map(2)
    gc.collect()
    expected = [
        flat(ca.nlpsol("S", "ipopt", problem(), QUIET_IPOPT)(p=value, **inputs)["x"]) for value in ([1, 2], [2, 1])
    ]
    np.testing.assert_allclose(flat(graph([1, 2])), expected[0], atol=1e-6)
    np.testing.assert_allclose(
        flat(mapped(p=ca.DM([[1, 2], [2, 1]]), **inputs)["x"]), np.concatenate(expected), atol=1e-6
    )


def test_solvers_built_in_a_loop_are_freed():
    def build_and_use():
        solver, p = rcmtr(problem()), ca.MX.sym("p", 2)
        ca.Function("slope", [p], [ca.jacobian(solver(p=p)["x"], p)])([1, 1])
        return weakref.ref(solver._session)

    sessions = [build_and_use() for _ in range(5)]
    gc.collect()
    assert sum(session() is not None for session in sessions) <= 1


@pytest.mark.parametrize("redundant", [False, True])
@pytest.mark.parametrize("reverse", [False, True])
def test_derivatives_match_finite_differences(reverse, redundant):
    nlp, t = problem(), ca.MX.sym("t", 6)
    lbg, ubg = ca.vertcat(t[2], -5, -9), ca.vertcat(t[2], t[3], 9)
    if redundant:
        nlp["g"], lbg, ubg = (ca.vertcat(rows, 2 * rows[0]) for rows in (nlp["g"], lbg, ubg))
    lbx, ubx = ca.vertcat(t[4], -9, -9, t[5]), ca.vertcat(9, 9, 9, t[5])
    outputs = ca.vertcat(*rcmtr(nlp, tol=1e-11)(p=t[:2], lbg=lbg, ubg=ubg, lbx=lbx, ubx=ubx).values())
    seeds = ca.DM.eye(outputs.numel() if reverse else 6)
    slope = ca.jtimes(outputs, t, seeds, reverse)
    function = ca.Function("both", [t], [outputs, slope.T if reverse else slope])
    point = np.array([1, 2, 0.1, 1, 0.3, 2])
    differences = [flat(function(point + step)[0] - function(point - step)[0]) / 2e-5 for step in 1e-5 * np.eye(6)]
    np.testing.assert_allclose(function(point)[1].full(), np.transpose(differences), atol=1e-5)


def test_derivatives_with_respect_to_bounds_need_no_parameters():
    x, total = ca.SX.sym("x", 2), ca.MX.sym("total")
    found = rcmtr({"x": x, "f": x[0] ** 2 + 3 * x[1] ** 2, "g": x[0] + x[1]})(lbg=total, ubg=total)
    slopes = ca.Function("slopes", [total], [ca.jacobian(found["x"], total), ca.gradient(found["f"], total)])(4)
    np.testing.assert_allclose(flat(ca.vertcat(*slopes)), [0.75, 0.25, 6])


@pytest.mark.parametrize("reverse", [False, True])
def test_derivatives_hold_for_rows_in_any_units(reverse):
    x, p, q = ca.SX.sym("x", 3), ca.SX.sym("p"), ca.MX.sym("q")
    nlp = {"x": x, "p": p, "f": ca.sumsqr(x), "g": ca.vertcat(1e9 * (x[0] + x[2] - p), 1e-9 * (x[1] - 2 * p))}
    slope = ca.jtimes(rcmtr(nlp)(p=q, lbg=0, ubg=0)["x"], q, ca.DM.eye(3 if reverse else 1), reverse)
    np.testing.assert_allclose(flat(ca.Function("slope", [q], [slope])(1)), [0.5, 2, 0.5])


@pytest.mark.parametrize("unit", [1e-7, 1e-8, 1e-9, 1e-10])
def test_derivatives_do_not_hold_a_tiny_variable_at_a_bound_that_it_has_not_reached(unit):
    """min (a - p)^2 + (b + 1)^2 + b with a + b = 0.7 has db/dp = -1/2, and b = -0.4 at p = 0."""
    x, p, q = ca.SX.sym("x", 2), ca.SX.sym("p"), ca.MX.sym("q")
    a, b = x[0], x[1] / unit
    nlp = {"x": x, "p": p, "f": (a - p) ** 2 + (b + 1) ** 2 + b, "g": ca.vertcat(a + b - 0.7, 3 * (a + b - 0.7))}
    found = rcmtr(nlp)(p=q, lbg=0, ubg=0, ubx=[np.inf, 0.3 * unit])["x"][1] / unit
    assert flat(ca.vertcat(*ca.Function("slope", [q], [found, ca.jacobian(found, q)])(0))) == pytest.approx(
        [-0.4, -0.5]
    )


def test_derivatives_are_nan_where_the_model_has_none():
    x, p, q = ca.SX.sym("x", 2), ca.SX.sym("p"), ca.MX.sym("q")
    nlp = {"x": x, "p": p, "f": (x[0] - ca.sqrt(p)) ** 2 + x[1] ** 2, "g": x[0] + x[1]}
    slope = ca.jacobian(rcmtr(nlp)(p=q, lbg=1, ubg=1)["x"], q)
    assert np.isnan(flat(ca.Function("slope", [q], [slope])(0))).all()


class Watcher(ca.Callback):
    def __init__(self, action):
        ca.Callback.__init__(self)
        self.action, self.seen = action, []
        self.construct("watcher", {})

    def get_n_in(self):
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, index):
        return ca.Sparsity.dense(*{"x": (4, 1), "f": (1, 1)}.get(ca.nlpsol_out(index), (0, 0)))

    def eval(self, arguments):
        self.seen.append(flat(arguments[0]))
        return [self.action(len(self.seen))]


def test_iteration_callback():
    watcher = Watcher(lambda count: count == 3)
    solver = rcmtr(problem(), iteration_callback=watcher)
    found = solver(**INPUTS)
    assert solver.stats()["return_status"] == "User_Requested_Stop"
    np.testing.assert_array_equal(watcher.seen[2], flat(found["x"]))


def test_ctrl_c_arrives_as_keyboard_interrupt():
    watcher = Watcher(lambda count: signal.raise_signal(signal.SIGINT) if count == 2 else 0)
    solver = rcmtr(problem(), iteration_callback=watcher)
    with pytest.raises(KeyboardInterrupt):
        solver(**INPUTS)
    assert_like_ipopt(solver(**INPUTS), problem(), **INPUTS)


@pytest.mark.parametrize("shape", [(4, 1), (1, 4), (2, 2)])
@pytest.mark.parametrize("sparse", [False, True])
def test_an_sx_function_of_any_shape_gives_what_its_expressions_do(shape, sparse):
    x, p = ca.SX.sym("x", *shape), ca.SX.sym("p", ca.Sparsity.diag(2))
    nlp = {"x": x, "p": p, "f": ca.sumsqr(x - p[1, 1]), "g": ca.horzcat(x[0] * x[3], ca.SX(1, 1) if sparse else 0)}
    function, inputs = ca.Function("nlp", nlp, ["x", "p"], ["f", "g"]), {"x0": 1, "p": 3, "ubg": 4}
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", function)
    found, wanted = solver(**inputs), rcmtr_casadi.nlpsol("S", "rcmtr", nlp)(**inputs)
    np.testing.assert_allclose(found["x"].nonzeros(), [2, 3, 3, 2], atol=1e-7)
    for name in wanted:
        np.testing.assert_allclose(found[name].full(), wanted[name].full(), atol=1e-7)
    assert solver.oracle().size_in(0) == found["x"].shape
    with pytest.raises(ModelError, match="x_2"):
        solver(lbx=[0, 0, 2, 0], ubx=1)
    assert rcmtr_casadi.diagnose(function).variables == 4
