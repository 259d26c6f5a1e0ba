"""A car changes lane and parks in the least time, by Runge-Kutta shooting in a Python loop."""

import casadi as ca


def parking(intervals):
    opti = ca.Opti()
    X, U, T = opti.variable(4, intervals + 1), opti.variable(2, intervals), opti.variable()

    def rate(x, u):
        return ca.vertcat(x[3] * ca.cos(x[2]), x[3] * ca.sin(x[2]), x[3] * ca.tan(u[0]) / 2.7, u[1] - 0.01 * x[3] ** 2)

    dt = T / intervals
    for k in range(intervals):
        k1 = rate(X[:, k], U[:, k])
        k2 = rate(X[:, k] + dt / 2 * k1, U[:, k])
        k3 = rate(X[:, k] + dt / 2 * k2, U[:, k])
        k4 = rate(X[:, k] + dt * k3, U[:, k])
        opti.subject_to(X[:, k + 1] == X[:, k] + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4))
    opti.subject_to([opti.bounded(-0.5, U[0, :], 0.5), opti.bounded(-3, U[1, :], 2), T >= 0.1])
    opti.subject_to([X[:, 0] == 0, X[:, -1] == ca.DM([30, 4, 0, 0])])
    opti.minimize(T + dt * ca.sumsqr(U[0, :]))
    opti.set_initial(T, 8)
    opti.set_initial(X[3, :], 3)
    return opti, T


if __name__ == "__main__":
    opti, T = parking(100)
    opti.solver("ipopt")
    print(opti.solve().value(T))
