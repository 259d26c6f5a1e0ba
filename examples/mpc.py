"""Model predictive control of a cart with limited force and speed. Each solve starts from the last."""

import casadi as ca
import numpy as np
from matplotlib import pyplot

import rcmtr_casadi

rcmtr_casadi.install()

STEP, HORIZON = 0.1, 30  # s, steps
DYNAMICS, PUSH = np.array([[1, STEP], [0, 1]]), np.array([[STEP**2 / 2], [STEP]])
MAX_FORCE, MAX_SPEED = 1.0, 1.2


def main(solver="rcmtr"):
    opti = ca.Opti()
    state, force, now = opti.variable(2, HORIZON + 1), opti.variable(1, HORIZON), opti.parameter(2)
    opti.minimize(ca.sumsqr(state[0, :]) + 0.1 * ca.sumsqr(state[1, :]) + 0.05 * ca.sumsqr(force))
    opti.subject_to(state[:, 0] == now)
    opti.subject_to(state[:, 1:] == DYNAMICS @ state[:, :-1] + PUSH @ force)
    opti.subject_to(opti.bounded(-MAX_FORCE, force, MAX_FORCE))
    opti.subject_to(opti.bounded(-MAX_SPEED, state[1, 1:], MAX_SPEED))
    opti.solver(solver, {"print_time": False}, {"print_level": 0})

    cart, record, iterations = np.array([5.0, 0.0]), [], []
    for _ in range(80):
        opti.set_value(now, cart)
        solution = opti.solve()
        opti.set_initial(solution.value_variables())
        opti.set_initial(opti.lam_g, solution.value(opti.lam_g))
        applied = solution.value(force[0])
        record.append([*cart, applied])
        iterations.append(solution.stats()["iter_count"])
        cart = DYNAMICS @ cart + PUSH[:, 0] * applied

    print(f"The cart ends {1000 * abs(cart[0]):.1f} mm off target. A step took {np.mean(iterations):.1f} iterations.")
    figure, panels = pyplot.subplots(3, sharex=True, layout="constrained")
    for axes, values, label in zip(panels, np.transpose(record), ("position, m", "speed, m/s", "force, N")):
        axes.step(STEP * np.arange(len(record)), values, where="post")
        axes.set_ylabel(label)
    for axes, limit in ((panels[1], -MAX_SPEED), (panels[2], -MAX_FORCE), (panels[2], MAX_FORCE)):
        axes.axhline(limit, color="grey", linestyle=":")
    panels[2].set_xlabel("time, s")
    figure.savefig("mpc.png")
    return np.array(record)


if __name__ == "__main__":
    main()
