"""Closed-loop control of a pendulum on a cart, with an Opti stack that is solved at every sample."""

import casadi as ca
import numpy as np

N, dt = 25, 0.05


def step(x, force):
    def rate(x):
        push = (force + 0.2 * ca.sin(x[1]) * (0.5 * x[3] ** 2 - 9.81 * ca.cos(x[1]))) / (1 + 0.2 * ca.sin(x[1]) ** 2)
        return ca.vertcat(x[2], x[3], push, (9.81 * ca.sin(x[1]) - push * ca.cos(x[1])) / 0.5)

    return x + dt * rate(x + dt / 2 * rate(x))


opti = ca.Opti()
X, U, now = opti.variable(4, N + 1), opti.variable(1, N), opti.parameter(4)
cost = 0
for k in range(N):
    opti.subject_to(X[:, k + 1] == step(X[:, k], U[k]))
    cost += 2 * X[0, k + 1] ** 2 + 10 * X[1, k + 1] ** 2 + 0.1 * ca.sumsqr(X[2:, k + 1]) + 0.01 * U[k] ** 2
opti.subject_to([X[:, 0] == now, opti.bounded(-12, U, 12)])
opti.minimize(cost)
opti.solver("ipopt", {"print_time": False}, {"print_level": 0})
state = np.array([1.0, 0.3, 0, 0])
for _ in range(100):
    opti.set_value(now, state)
    solution = opti.solve()
    opti.set_initial(X, solution.value(X))
    opti.set_initial(U, solution.value(U))
    state = step(state, solution.value(U[0])).full().ravel()
print(state)
