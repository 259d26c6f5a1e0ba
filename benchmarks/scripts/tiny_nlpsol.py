"""Rosenbrock's valley inside a disc."""

import casadi as ca

x, y = ca.SX.sym("x"), ca.SX.sym("y")
nlp = {"x": ca.vertcat(x, y), "f": (1 - x) ** 2 + 100 * (y - x**2) ** 2, "g": x**2 + y**2}
print(ca.nlpsol("solver", "ipopt", nlp)(x0=[-1.2, 1], ubg=1)["x"])
