"""Closed-loop control of a robot past an obstacle, with SX and nlpsol."""

import casadi as ca
import numpy as np

N, dt = 30, 0.2
X, U, P = ca.SX.sym("X", 3, N + 1), ca.SX.sym("U", 2, N), ca.SX.sym("P", 6)
cost, g = 0, [X[:, 0] - P[:3]]
for k in range(N):
    cost += ca.sumsqr(ca.DM([1, 2, 0.3]) * (X[:, k] - P[3:])) + 0.5 * ca.sumsqr(U[:, k])
    g.append(X[:, k + 1] - X[:, k] - dt * ca.vertcat(U[0, k] * ca.cos(X[2, k]), U[0, k] * ca.sin(X[2, k]), U[1, k]))
g += [ca.sumsqr(X[:2, k] - ca.DM([2.5, 1])) for k in range(1, N + 1)]
nlp = {"x": ca.veccat(X, U), "p": P, "f": cost, "g": ca.vertcat(*g)}
solver = ca.nlpsol("solver", "ipopt", nlp, {"ipopt.print_level": 0, "print_time": 0})
upper = np.r_[np.full(3 * (N + 1), np.inf), np.tile([0.6, 0.8], N)]
lower = np.r_[np.full(3 * (N + 1), -np.inf), np.tile([0, -0.8], N)]
lbg, ubg = np.r_[np.zeros(3 * (N + 1)), np.full(N, 0.25)], np.r_[np.zeros(3 * (N + 1)), np.full(N, np.inf)]
state, guess = np.zeros(3), np.zeros(upper.size)
for _ in range(150):
    guess = solver(x0=guess, p=np.r_[state, 5, 3, 0.5], lbx=lower, ubx=upper, lbg=lbg, ubg=ubg)["x"].full().ravel()
    state = guess[3:6]
print(state)
