"""Van der Pol's oscillator by multiple shooting through CVODES, which no solver can look into."""

import casadi as ca

x, u = ca.MX.sym("x", 2), ca.MX.sym("u")
dae = {"x": x, "p": u, "ode": ca.vertcat((1 - x[1] ** 2) * x[0] - x[1] + u, x[0]), "quad": ca.sumsqr(x) + u**2}
step = ca.integrator("step", "cvodes", dae, 0, 0.5)
opti, state, cost = ca.Opti(), ca.DM([0, 1]), 0
for _ in range(20):
    push, end = opti.variable(), opti.variable(2)
    reached = step(x0=state, p=push)
    opti.subject_to([end == reached["xf"], opti.bounded(-1, push, 1), end[0] >= -0.25])
    state, cost = end, cost + reached["qf"]
opti.minimize(cost)
opti.solver("ipopt", {}, {"tol": 1e-6})
print(opti.solve().value(cost))
