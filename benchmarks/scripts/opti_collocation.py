"""A batch reactor's temperature for the most product, by Radau collocation through a Function."""

import casadi as ca

x, u = ca.MX.sym("x", 2), ca.MX.sym("u")
first, second = 4000 * ca.exp(-2500 / u) * x[0] ** 2, 6.2e5 * ca.exp(-5000 / u) * x[1]
rate = ca.Function("rate", [x, u], [ca.vertcat(-first, first - second)])
C, D, _ = ca.collocation_coeff(ca.collocation_points(3, "radau"))
opti, N, state = ca.Opti(), 120, ca.DM([1, 0])
for _ in range(N):
    inner, temperature, end = opti.variable(2, 3), opti.variable(), opti.variable(2)
    opti.subject_to(opti.bounded(298, temperature, 398))
    opti.subject_to(ca.horzcat(state, inner) @ C == rate(inner, temperature) / N)
    opti.subject_to(end == ca.horzcat(state, inner) @ D)
    opti.set_initial(temperature, 340)
    opti.set_initial(inner, 0.5)
    state = end
opti.minimize(-state[1])
opti.solver("ipopt")
print(opti.solve().value(state))
