"""Moving-horizon estimation of a two-link arm from its angles. A network of 2 x 32 units models its friction."""

import casadi as ca
import numpy as np

random = np.random.default_rng(0)
horizon, samples, dt, noise = 25, 200, 0.04, 0.01

# The hidden layers are random, and the last is fitted to measured friction.
W1, b1 = random.normal(0, 0.6, (32, 4)), random.normal(0, 0.5, (32, 1))
W2, b2 = random.normal(0, 0.25, (32, 32)), random.normal(0, 0.2, (32, 1))
seen = random.uniform(-3, 3, (4, 2000))
measured = 0.4 * np.tanh(2 * seen[2:]) * (1 + 0.3 * np.cos(seen[:2])) + 0.2 * seen[2:]
W3 = np.linalg.lstsq(np.tanh(W2 @ np.tanh(W1 @ seen + b1) + b2).T, measured.T, rcond=None)[0].T

x, u, load = ca.MX.sym("x", 4), ca.MX.sym("u", 2), ca.MX.sym("load")


def rate(x):
    friction = W3 @ ca.tanh(W2 @ ca.tanh(W1 @ x + b1) + b2)
    coupling, swing = 0.5 * load * ca.cos(x[1]), 0.5 * load * ca.sin(x[1])
    outer = 4.9 * load * ca.sin(x[0] + x[1])
    first = u[0] - friction[0] + swing * x[3] * (2 * x[2] + x[3]) - 9.81 * (0.5 + load) * ca.sin(x[0]) - outer
    second = u[1] - friction[1] - swing * x[2] ** 2 - outer
    a, b, c = 0.5 + 1.3 * load + 2 * coupling, 0.3 * load + coupling, 0.1 + 0.3 * load
    return ca.vertcat(x[2:], ca.vertcat(c * first - b * second, a * second - b * first) / (a * c - b**2))


k1 = rate(x)
k2 = rate(x + dt / 2 * k1)
k3 = rate(x + dt / 2 * k2)
k4 = rate(x + dt * k3)
advance = ca.Function("advance", [x, u, load], [x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)])

times = dt * np.arange(horizon + samples)
torques = np.array([4 * np.sin(1.3 * times), 1.5 * np.cos(2.1 * times)])
truth = np.zeros((4, times.size + 1))
for k in range(times.size):
    truth[:, k + 1] = advance(truth[:, k], torques[:, k], 1.2).full().ravel() + random.normal(0, [0, 0, 0.01, 0.01])
angles = truth[:2] + random.normal(0, noise, (2, times.size + 1))

opti = ca.Opti()
X, W, M = opti.variable(4, horizon + 1), opti.variable(2, horizon), opti.variable()
U, Y, prior = opti.parameter(2, horizon), opti.parameter(2, horizon + 1), opti.parameter(5)
for k in range(horizon):
    opti.subject_to(X[:, k + 1] == advance(X[:, k], U[:, k], M) + ca.vertcat(0, 0, W[:, k]))
opti.subject_to([opti.bounded(0.2, M, 3), opti.bounded(-0.03, ca.vec(W), 0.03)])
arrival = ca.sumsqr((ca.vertcat(X[:, 0], M) - prior) / 0.1)
opti.minimize(ca.sumsqr((X[:2, :] - Y) / noise) + ca.sumsqr(W / 0.01) + arrival)
opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})

states, mass = np.vstack([angles[:, : horizon + 1], np.zeros((2, horizon + 1))]), 0.8
for k in range(samples):
    opti.set_value(U, torques[:, k : k + horizon])
    opti.set_value(Y, angles[:, k : k + horizon + 1])
    opti.set_value(prior, np.append(states[:, 0], mass))
    opti.set_initial(X, states)
    opti.set_initial(M, mass)
    solution = opti.solve()
    found, mass = solution.value(X), solution.value(M)
    states = np.hstack([found[:, 1:], found[:, -1:]])
print(mass, found[:, -1] - truth[:, -2])
