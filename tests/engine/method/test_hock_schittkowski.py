"""Hock and Schittkowski's linearly constrained problems with non-quadratic objectives."""

import casadi as ca
import numpy as np
import pytest
from casadi import cos, exp, log, pi, sin

import rcmtr_casadi
from support import PATHS, flat

ROOT3, INF = 3**0.5, np.inf


def hs1(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2, [], {"x0": [-2, 1], "lbx": [-INF, -1.5]}, 0


def hs4(x):
    return (x[0] + 1) ** 3 / 3 + x[1], [], {"x0": [1.125, 0.125], "lbx": [1, 0]}, 8 / 3


def hs5(x):
    f = sin(x[0] + x[1]) + (x[0] - x[1]) ** 2 - 1.5 * x[0] + 2.5 * x[1] + 1
    return f, [], {"x0": [0, 0], "lbx": [-1.5, -3], "ubx": [4, 3]}, -ROOT3 / 2 - pi / 3


def hs9(x):
    return sin(pi * x[0] / 12) * cos(pi * x[1] / 16), [4 * x[0] - 3 * x[1]], {"x0": [0, 0]}, -0.5


def hs24(x):
    g = [x[0] / ROOT3 - x[1], x[0] + ROOT3 * x[1], 6 - x[0] - ROOT3 * x[1]]
    return ((x[0] - 3) ** 2 - 9) * x[1] ** 3 / (27 * ROOT3), g, {"x0": [1, 0.5], "lbx": 0, "ubg": INF}, -1


def hs36(x):
    inputs = {"x0": [10] * 3, "lbx": 0, "ubx": [20, 11, 42], "ubg": INF}
    return -x[0] * x[1] * x[2], [72 - x[0] - 2 * x[1] - 2 * x[2]], inputs, -3300


def hs37(x):
    girth = x[0] + 2 * x[1] + 2 * x[2]
    return -x[0] * x[1] * x[2], [72 - girth, girth], {"x0": [10] * 3, "lbx": 0, "ubx": 42, "ubg": INF}, -3456


def hs38(x):
    f = 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2 + 90 * (x[3] - x[2] ** 2) ** 2 + (1 - x[2]) ** 2
    f += 10.1 * ((x[1] - 1) ** 2 + (x[3] - 1) ** 2) + 19.8 * (x[1] - 1) * (x[3] - 1)
    return f, [], {"x0": [-3, -1, -3, -1], "lbx": -10, "ubx": 10}, 0


def hs41(x):
    inputs = {"x0": [2] * 4, "lbx": 0, "ubx": [1, 1, 1, 2]}
    return 2 - x[0] * x[1] * x[2], [x[0] + 2 * x[1] + 2 * x[2] - x[3]], inputs, 52 / 27


def hs45(x):
    return 2 - x[0] * x[1] * x[2] * x[3] * x[4] / 120, [], {"x0": [2] * 5, "lbx": 0, "ubx": [1, 2, 3, 4, 5]}, 1


def hs49(x):
    f = (x[0] - x[1]) ** 2 + (x[2] - 1) ** 2 + (x[3] - 1) ** 4 + (x[4] - 1) ** 6
    return f, [x[0] + x[1] + x[2] + 4 * x[3] - 7, x[2] + 5 * x[4] - 6], {"x0": [10, 7, 2, -3, 0.8]}, 0


def hs50(x):
    f = (x[0] - x[1]) ** 2 + (x[1] - x[2]) ** 2 + (x[2] - x[3]) ** 4 + (x[3] - x[4]) ** 2
    return f, [x[k] + 2 * x[k + 1] + 3 * x[k + 2] - 6 for k in range(3)], {"x0": [35, -31, 11, 5, -5]}, 0


def hs55(x):
    """The feasible set is a segment, and both its ends are local minima."""
    g = [x[0] + 2 * x[1] + 5 * x[4] - 6, x[0] + x[1] + x[2] - 3, x[3] + x[4] + x[5] - 2]
    g += [x[0] + x[3] - 1, x[1] + x[4] - 2, x[2] + x[5] - 2]
    inputs = {"x0": [1, 2, 0, 0, 0, 2], "lbx": 0, "ubx": [1, INF, INF, 1, INF, INF]}
    return x[0] + 2 * x[1] + 4 * x[4] + exp(x[0] * x[3]), g, inputs, [19 / 3, 20 / 3]


def hs62(x):
    stages = 255 * log((x[0] + x[1] + x[2] + 0.03) / (0.09 * x[0] + x[1] + x[2] + 0.03))
    stages += 280 * log((x[1] + x[2] + 0.03) / (0.07 * x[1] + x[2] + 0.03))
    stages += 290 * log((x[2] + 0.03) / (0.13 * x[2] + 0.03))
    return -32.174 * stages, [x[0] + x[1] + x[2] - 1], {"x0": [0.7, 0.2, 0.1], "lbx": 0, "ubx": 1}, -26272.51448


def hs86(x):
    x = x[:5]
    C = [[30, -20, -10, 32, -10], [-20, 39, -6, -31, 32], [-10, -6, 10, -6, -10], [32, -31, -6, 39, -20]]
    C += [[-10, 32, -10, -20, 30]]
    A = [[-16, 2, 0, 1, 0], [0, -2, 0, 4, 2], [-3.5, 0, 2, 0, 0], [0, -2, 0, -4, -1], [0, -9, -2, 1, -2.8]]
    A += [[2, 0, -4, 0, 0], [-1] * 5, [-1, -2, -3, -2, -1], [1, 2, 3, 4, 5], [1] * 5]
    f = ca.dot(ca.DM([-15, -27, -36, -18, -12]), x) + x.T @ ca.DM(C) @ x + ca.dot(ca.DM([4, 8, 10, 6, 2]), x**3)
    g = ca.DM(A) @ x - ca.DM([-40, -2, -0.25, -4, -4, -1, -40, -60, 5, 1])
    return f, [g], {"x0": [0, 0, 0, 0, 1], "lbx": 0, "ubg": INF}, -32.34867897


def hs110(x):
    x = x[:10]
    f = ca.sum1(log(x - 2) ** 2 + log(10 - x) ** 2) - exp(0.2 * ca.sum1(log(x)))
    return f, [], {"x0": [9] * 10, "lbx": 2.001, "ubx": 9.999}, -45.77846971


def hs112(x):
    x = x[:10]
    c = ca.DM([-6.089, -17.164, -34.054, -5.914, -24.721, -14.986, -24.100, -10.708, -26.662, -22.179])
    A = ca.DM([[1, 2, 2, 0, 0, 1, 0, 0, 0, 1], [0, 0, 0, 1, 2, 1, 1, 0, 0, 0], [0, 0, 1, 0, 0, 0, 1, 1, 2, 1]])
    return ca.dot(x, c + log(x / ca.sum1(x))), [A @ x - ca.DM([2, 1, 1])], {"x0": [0.1] * 10, "lbx": 1e-6}, -47.76109086


def hs119(x):
    partners = [(4, 7, 8, 16), (3, 7, 10), (7, 9, 10, 14), (7, 11, 15), (6, 10, 12, 16), (8, 15), (11, 13), (10, 15)]
    partners += [(12, 16), (14,), (13,), (14,), (14,), (), (), ()]
    u = x**2 + x + 1
    f = sum(u[i] * u[j - 1] for i, others in enumerate(partners) for j in (i + 1, *others))
    left = [
        [0.22, 0.20, 0.19, 0.25, 0.15, 0.11, 0.12, 0.13],
        [-1.46, 0, -1.30, 1.82, -1.15, 0, 0.80, 0],
        [1.29, -0.89, 0, 0, -1.16, -0.96, 0, -0.49],
        [-1.10, -1.06, 0.95, -0.54, 0, -1.78, -0.41, 0],
        [0, 0, 0, -1.43, 1.51, 0.59, -0.33, -0.43],
        [0, -1.72, -0.33, 0, 1.62, 1.24, 0.21, -0.26],
        [1.12, 0, 0, 0.31, 0, 0, 1.12, 0],
        [0, 0.45, 0.26, -1.10, 0.58, 0, -1.03, 0.10],
    ]
    A = np.hstack([left, np.eye(8)])
    A[6, 8] = -0.36
    g = ca.DM(A) @ x - ca.DM([2.5, 1.1, -3.1, -3.5, 1.3, 2.1, 2.3, -1.5])
    return f, [g], {"x0": [10] * 16, "lbx": 0, "ubx": 5}, 244.899698


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("problem", [value for name, value in list(globals().items()) if name.startswith("hs")])
def test_published_optimum(problem, path):
    symbols = ca.SX.sym("x", 16)
    f, rows, inputs, optimum = problem(symbols)
    x, g = symbols[: len(inputs["x0"])], ca.vertcat(ca.SX(0, 1), *rows)
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", {"x": x, "f": f, "g": g}, {"linear_algebra": path})
    found = solver(**{"lbg": 0, "ubg": 0, **inputs})
    assert solver.stats()["success"], solver.stats()["message"]
    assert np.isclose(float(found["f"]), optimum, rtol=1e-7, atol=1e-7).any()
    slope = ca.Function("slope", [x], [ca.gradient(f + ca.dot(found["lam_g"], g), x)])(found["x"])
    assert np.abs(flat(slope + found["lam_x"])).max() < 1e-6
