"""A quadrotor flies through gates in the least time, by multiple shooting with a mapped Runge-Kutta step."""

import casadi as ca
import numpy as np

gates = np.array([[0, 0, 1], [6, 2, 2], [9, 8, 1.5], [3, 11, 3], [-3, 7, 1.5], [0, 1, 1]]).T
legs, per_leg = gates.shape[1] - 1, 80
N = legs * per_leg
mass, arm, drag_torque, inertia = 0.85, 0.15, 0.05, ca.DM([0.005, 0.005, 0.009])

x, u, dt = ca.SX.sym("x", 13), ca.SX.sym("u", 4), ca.SX.sym("dt")


def rate(x):
    velocity, w, q, spin = x[3:6], x[6], x[7:10], x[10:]
    up = ca.vertcat(2 * (q[0] * q[2] + w * q[1]), 2 * (q[1] * q[2] - w * q[0]), 1 - 2 * (q[0] ** 2 + q[1] ** 2))
    torque = ca.vertcat(arm * (u[1] - u[3]), arm * (u[2] - u[0]), drag_torque * (u[0] - u[1] + u[2] - u[3]))
    return ca.vertcat(
        velocity,
        ca.sum1(u) / mass * up - ca.DM([0, 0, 9.81]) - 0.3 * velocity,
        -ca.dot(q, spin) / 2,
        (w * spin + ca.cross(q, spin)) / 2,
        (torque - ca.cross(spin, inertia * spin)) / inertia,
    )


k1 = rate(x)
k2 = rate(x + dt / 2 * k1)
k3 = rate(x + dt / 2 * k2)
k4 = rate(x + dt * k3)
advance = ca.Function("advance", [x, u, dt], [x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)])

X, U, T = ca.MX.sym("X", 13, N + 1), ca.MX.sym("U", 4, N), ca.MX.sym("T", 1, legs)
steps = ca.kron(T, ca.DM.ones(1, per_leg)) / per_leg
gaps = X[:, 1:] - advance.map(N)(X[:, :-1], U, steps)
misses = ca.sum1((X[:3, per_leg::per_leg] - gates[:, 1:]) ** 2)
hover = mass * 9.81 / 4
cost = ca.sum2(T) + (0.02 * ca.sumsqr(U - hover) + 0.02 * ca.sumsqr(X[10:, :])) / N
nlp = {"x": ca.veccat(X, U, T), "f": cost, "g": ca.veccat(gaps, misses)}
solver = ca.nlpsol("solver", "ipopt", nlp)

guess = np.zeros((13, N + 1))
guess[:3] = [np.interp(np.arange(N + 1), per_leg * np.arange(legs + 1), row) for row in gates]
guess[6] = 1
lower, upper = np.full((13, N + 1), -np.inf), np.full((13, N + 1), np.inf)
lower[2], lower[10:], upper[10:] = 0.3, -8, 8
lower[:, 0] = upper[:, 0] = guess[:, 0]
lower[3:6, -1] = upper[3:6, -1] = 0
found = solver(
    x0=np.r_[guess.ravel("F"), np.full(4 * N, hover), np.full(legs, 2.0)],
    lbx=np.r_[lower.ravel("F"), np.full(4 * N, 0.2), np.full(legs, 0.1)],
    ubx=np.r_[upper.ravel("F"), np.full(4 * N, 5.0), np.full(legs, 10.0)],
    lbg=np.r_[np.zeros(13 * N), np.full(legs, -np.inf)],
    ubg=np.r_[np.zeros(13 * N), np.full(legs, 0.3**2)],
)
print(found["x"][-legs:])
