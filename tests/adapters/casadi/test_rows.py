"""Rows of every kind, compared with Ipopt or with a value found by hand."""

import signal

import casadi as ca
import numpy as np
import pytest

import rcmtr_casadi
from support import QUIET_IPOPT, flat


def assert_like_ipopt(nlp, options=None, atol=1e-6, **inputs):
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", nlp, options)
    found, expected = solver(**inputs), ca.nlpsol("S", "ipopt", nlp, {**QUIET_IPOPT, **(options or {})})(**inputs)
    assert solver.stats()["success"], solver.stats()["message"]
    for name, value in expected.items():
        np.testing.assert_allclose(flat(found[name]), flat(value), atol=atol, err_msg=name)
    return solver.stats()["result"]


def mixed(kind):
    x, p = kind.sym("x", 4), kind.sym("p", 2)
    g = ca.vertcat(x[0] * x[1] * x[2] * x[3], x[0] + p[1] * x[1], ca.sumsqr(x) - p[0], ca.log(x[2]), x[3] - x[0])
    return {"x": x, "p": p, "f": x[0] * x[3] * (x[0] + x[1] + x[2]) + p[1] * x[2], "g": g}


MIXED = {"x0": [1, 5, 5, 1], "lbx": 1, "ubx": 5, "lbg": [25, 0, 0, -np.inf, 0.5], "ubg": [np.inf, 20, 0, np.inf, 9]}


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_every_output_matches_ipopt(kind, sense):
    nlp = mixed(kind)
    result = assert_like_ipopt({**nlp, "f": sense * nlp["f"]}, {"ipopt.obj_scaling_factor": sense}, p=[40, 1], **MIXED)
    assert (result.row_values.size, result.constraint_values.size) == (2, 3)


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("reverse", [False, True])
def test_derivatives_match_finite_differences(reverse, sense):
    nlp, t = mixed(ca.SX), ca.MX.sym("t", 3)
    solver = rcmtr_casadi.nlpsol(
        "S", "rcmtr", {**nlp, "f": sense * nlp["f"]}, {"tol": 1e-11, "obj_scaling_factor": sense}
    )
    outputs = ca.vertcat(*solver(p=t[:2], **{**MIXED, "lbg": ca.vertcat(t[2], *MIXED["lbg"][1:])}).values())
    slope = ca.jtimes(outputs, t, ca.DM.eye(outputs.numel() if reverse else 3), reverse)
    function, point = ca.Function("both", [t], [outputs, slope.T if reverse else slope]), np.array([40, 1, 25.0])
    differences = [flat(function(point + step)[0] - function(point - step)[0]) / 2e-4 for step in 1e-4 * np.eye(3)]
    np.testing.assert_allclose(function(point)[1].full(), np.transpose(differences), atol=1e-5)


class Cube(ca.Callback):
    def __init__(self, before=lambda value: None):
        ca.Callback.__init__(self)
        self.before = before
        self.construct("cube", {"enable_fd": True})

    def eval(self, arguments):
        self.before(float(arguments[0]))
        return [arguments[0] ** 3]


def blow_up(k):
    """y(1) = 1 / (1 - k), and the integrator fails from k = 1 on."""
    y, rate = ca.SX.sym("y"), ca.SX.sym("rate")
    options = {"abstol": 1e-12, "reltol": 1e-12, "disable_internal_warnings": True}
    return ca.integrator("I", "cvodes", {"x": y, "p": rate, "ode": rate * y * y}, 0, 1, options)(x0=1, p=k)["xf"]


def cube_root(value):
    z, p = ca.SX.sym("z"), ca.SX.sym("p")
    return ca.rootfinder("root", "newton", ca.Function("g", [z, p], [z**3 + z - p]))(1, value)


CUBE = Cube()


@pytest.mark.parametrize(
    ("row", "side", "root"),
    [
        (blow_up, 5, 0.8),
        (cube_root, 2, 10),
        (
            ca.interpolant(
                "table", "bspline", [np.linspace(-1, 3, 9)], np.linspace(-1, 3, 9) ** 2 + np.linspace(-1, 3, 9)
            ),
            6,
            2,
        ),
        (lambda x: CUBE(x + 1), 27, 2),
    ],
)
def test_rows_through_opaque_functions(row, side, root):
    x = ca.MX.sym("x", 2)
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", {"x": x, "f": ca.sumsqr(x), "g": ca.vertcat(row(x[0]), x[1] - x[0])})
    found = solver(lbg=[side, 1], ubg=[side, 1])
    assert solver.stats()["success"] and solver.stats()["result"].row_values.size == 1
    np.testing.assert_allclose(flat(found["x"]), [root, root + 1], atol=1e-6)


def test_an_integrator_that_fails_at_a_trial_point():
    k = ca.MX.sym("k")
    assert float(rcmtr_casadi.nlpsol("S", "rcmtr", {"x": k, "f": (blow_up(k) - 5) ** 2})()["x"]) == pytest.approx(0.8)


def test_a_callback_is_not_called_outside_the_bounds_and_ctrl_c_stops_it():
    seen, x = [], ca.MX.sym("x", 2)
    cube = Cube(seen.append)
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", {"x": x, "f": x[1] ** 2, "g": ca.vertcat(cube(x[0]), x[0] + x[1])})
    np.testing.assert_allclose(flat(solver(x0=3, lbx=[1, -9], lbg=8, ubg=8)["x"]), [2, 6], atol=1e-6)
    assert min(seen) > 0.99
    cube.before = lambda value: value != 3 and signal.raise_signal(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        solver(x0=3, lbg=8, ubg=8)


@pytest.mark.parametrize(
    "coefficient",
    [
        lambda p: ca.MX(ca.DM([1, 2, 3]))[p],
        lambda p: ca.interpolant("L", "linear", [[0, 1, 2]], 1)(0.5, ca.repmat(p + 1, 3)),
        lambda p: ca.stop_diff(p, 1) + 1,
        lambda p: 1 + ca.low(ca.MX(ca.DM([0, 1, 2, 3, 4])), p + 0.5),
    ],
)
def test_a_coefficient_that_is_looked_up_follows_p(coefficient):
    x, p = ca.MX.sym("x"), ca.MX.sym("p")
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", {"x": x, "p": p, "f": x**2, "g": coefficient(p) * x})
    assert [float(solver(p=value, lbg=6, ubg=6)["x"]) for value in (2, 0)] == pytest.approx([2, 6])


def test_rough_rows_beside_a_node_that_cannot_be_expanded():
    x = ca.MX.sym("x", 2)
    rows = x[0] + ca.floor(x[0]), ca.solve(ca.DM([[2, 1], [1, 3]]), x, "qr")[1], ca.MX(ca.DM([1, 2, 3]))[x[1]]
    assert rcmtr_casadi.diagnose({"x": x, "g": ca.vertcat(*rows)}).nonlinear_rows == ("g[0]", "g[2]")


def test_affine_rows_inside_functions_are_found():
    a, b, h = (ca.SX.sym(name) for name in "abh")
    step, z = ca.Function("step", [a, b, h], [ca.vertcat(a + h * b, ca.log(b))]), ca.MX.sym("z", 2)
    drift = ca.integrator("I", "rk", {"x": a, "p": b, "ode": b - a}, 0, 1, {"simplify": True})
    nlp = {"x": z, "f": ca.sumsqr(z), "g": ca.vertcat(step(z[0], z[1], 0.1), drift(x0=z[0], p=z[1])["xf"])}
    assert rcmtr_casadi.diagnose(nlp).nonlinear_rows == ("g[1]",)
    assert_like_ipopt(nlp, x0=1, lbg=[1, -1, 0], ubg=[1, 9, 9])


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_a_hessian_with_a_full_row_is_still_a_matrix(kind):
    x = kind.sym("x", 1501)
    nlp = {"x": x, "f": ca.sumsqr(x - np.linspace(1, 2, 1501)), "g": x[700] * ca.vertcat(x[:700], x[701:])}
    assert assert_like_ipopt(nlp, x0=1, ubg=2).linear_algebra == "sparse"


def test_the_undefined_term_is_named():
    x = ca.SX.sym("x", 2)
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", {"x": x, "f": ca.sumsqr(x), "g": x[0] * ca.log(x[1] - 3)})
    solver(ubg=1)
    assert all(part in solver.stats()["message"] for part in ("g[0]", "log((x_1-3)) is undefined", "x_1 = 0"))


@pytest.mark.parametrize("form", range(5))
def test_constant_matrices_are_read_from_the_graph(form):
    random = np.random.default_rng(form)
    x, p = ca.vertcat(ca.MX.sym("u", 15), ca.MX.sym("w", 25)), ca.MX.sym("p")
    C, D = (
        ca.sparsify(ca.DM(random.normal(size=shape) * (random.random(shape) < 0.9))) for shape in [(30, 40), (20, 30)]
    )
    g = [
        C @ x,
        p * (C @ (x + 1)) - x[:30],
        D @ (C @ x + p * x[10:]),
        ca.vertcat(x[3], D @ x[5:35]),
        ca.mac(C, x, x[:30]),
    ][form]
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", {"x": x, "p": p, "f": ca.sumsqr(x), "g": g})
    linearised = ca.Function("J", [x, p], [ca.jacobian(g, x), g])
    for value in (2.0, -3.0):
        A, constants = (part.full() for part in linearised(0, value))
        shortest = np.linalg.lstsq(A, 1 - constants, rcond=None)[0]
        np.testing.assert_allclose(solver(p=value, lbg=1, ubg=1)["x"].full(), shortest, atol=1e-8)
