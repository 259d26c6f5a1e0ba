"""do-mpc holds a stirred tank at a set point for 60 samples."""

import casadi as ca
import do_mpc
import numpy as np

model = do_mpc.model.Model("continuous")
c, T = model.set_variable("_x", "c"), model.set_variable("_x", "T")
jacket = model.set_variable("_u", "jacket")
reaction = 7.2e10 * ca.exp(-8750 / T) * c
model.set_rhs("c", 1 - c - reaction)
model.set_rhs("T", 350 - T + 209 * reaction + 2.09 * (jacket - T))
model.setup()
mpc = do_mpc.controller.MPC(model)
mpc.set_param(n_horizon=25, t_step=0.05)
mpc.settings.supress_ipopt_output()
mpc.set_objective(mterm=(T - 350) ** 2, lterm=(T - 350) ** 2)
mpc.set_rterm(jacket=0.05)
mpc.bounds["lower", "_u", "jacket"], mpc.bounds["upper", "_u", "jacket"] = 250, 350
mpc.bounds["lower", "_x", "c"], mpc.bounds["upper", "_x", "T"] = 0, 400
mpc.setup()
plant = do_mpc.simulator.Simulator(model)
plant.set_param(t_step=0.05)
plant.setup()
state = mpc.x0 = plant.x0 = np.array([0.88, 324.5])
mpc.u0 = np.array([300.0])
mpc.set_initial_guess()
for _ in range(60):
    state = plant.make_step(mpc.make_step(state))
print(state)
