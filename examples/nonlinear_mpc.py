"""Nonlinear MPC swings a pendulum up with a motor too weak to lift it. Each solve starts from the last."""

import casadi as ca
import numpy as np

import rcmtr_casadi

STEP, HORIZON, TORQUE = 0.1, 30, 5.0  # gravity's torque reaches 9.81


def advance(state, torque):
    def rate(s):
        return ca.vertcat(s[1], torque - 9.81 * ca.sin(s[0]) - 0.1 * s[1])

    return state + STEP * rate(state + STEP / 2 * rate(state))


def main(solver="rcmtr"):
    states, torques, now = ca.SX.sym("state", 2, HORIZON), ca.SX.sym("torque", HORIZON), ca.SX.sym("now", 2)
    before = ca.horzsplit(ca.horzcat(now, states[:, :-1]))
    gaps = states - ca.horzcat(*map(advance, before, ca.vertsplit(torques)))
    cost = 10 * ca.sumsqr(states[0, :] - np.pi) + 0.5 * ca.sumsqr(states[1, :]) + 0.1 * ca.sumsqr(torques)
    cost += 200 * ca.sumsqr(states[:, -1] - ca.DM([np.pi, 0]))
    nlp = {"x": ca.veccat(torques, states), "p": now, "f": cost, "g": ca.vec(gaps)}
    controller = rcmtr_casadi.nlpsol("controller", solver, nlp, {"error_on_fail": True})
    limits = np.append(np.full(HORIZON, TORQUE), np.full(2 * HORIZON, np.inf))

    # The first guess backs off and then swings through, which picks that local minimum.
    swing = np.interp(np.arange(HORIZON), [0, 8, 20], [0, -1, np.pi])
    guess = {"x0": np.append(np.zeros(HORIZON), np.column_stack([swing, np.gradient(swing, STEP)]))}
    state, record, steps = ca.DM([0, 0]), [], []
    for _ in range(50):
        plan = controller(p=state, lbx=-limits, ubx=limits, lbg=0, ubg=0, **guess)
        guess = {"x0": plan["x"], "lam_x0": plan["lam_x"], "lam_g0": plan["lam_g"]}
        record.append([float(state[0]), float(plan["x"][0])])
        steps.append(controller.stats()["iter_count"])
        state = advance(state, plan["x"][0])
    print(f"Last angle: {np.degrees(record[-1][0]):.1f} degrees. Steps: {steps[0]}, then {np.mean(steps[1:]):.1f}.")
    draw(np.array(record))
    return np.array(record)


def draw(record):
    try:
        from matplotlib import pyplot
    except ImportError:
        return print("Install matplotlib for a picture.")
    figure, (top, bottom) = pyplot.subplots(2, sharex=True, layout="constrained")
    times = STEP * np.arange(len(record))
    top.plot(times, np.degrees(record[:, 0]))
    top.axhline(180, color="grey", linestyle=":")
    top.set(ylabel="angle, degrees", title="Swing-up by nonlinear MPC")
    bottom.step(times, record[:, 1], where="post")
    bottom.set(xlabel="seconds", ylabel="torque")
    figure.savefig("nonlinear_mpc.png", dpi=120)
    pyplot.close(figure)
    print("Saved nonlinear_mpc.png.")


if __name__ == "__main__":
    main()
