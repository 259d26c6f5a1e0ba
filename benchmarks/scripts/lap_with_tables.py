"""The fastest lap of a single-track car in Opti, with a measured tyre curve and an engine map as B-spline tables."""

import casadi as ca
import numpy as np

length, half_width, N = 4000.0, 5.0, 800
mass, inertia, front, rear, weight = 1200.0, 1600.0, 1.3, 1.4, 1200 * 9.81

distance = np.linspace(0, length, N + 1)
turn = 2 * np.pi * distance / length
curvature = 2 * np.pi / length + 0.01 * np.sin(7 * turn) + 0.008 * np.cos(12 * turn + 1) + 0.005 * np.sin(23 * turn)

slips = np.linspace(-0.6, 0.6, 49)
tyre = ca.interpolant("tyre", "bspline", [slips], 1.2 * np.sin(1.5 * np.arctan(12 * slips)))
speeds, pedals = np.linspace(0, 90, 19), np.linspace(-0.1, 1.1, 9)
thrusts = np.outer(7000 / np.sqrt(1 + (speeds / 30) ** 2), pedals * (1.3 - 0.3 * pedals))
engine = ca.interpolant("engine", "bspline", [speeds, pedals], thrusts.ravel(order="F"))

x, u, bend = ca.MX.sym("x", 5), ca.MX.sym("u", 3), ca.MX.sym("bend")
offset, heading, vx, vy, yaw_rate = ca.vertsplit(x)
steer, pedal, brake = ca.vertsplit(u)
grip_front = tyre(steer - ca.atan((vy + front * yaw_rate) / vx))
grip_rear = tyre(-ca.atan((vy - rear * yaw_rate) / vx))
side_front, side_rear = weight * rear / (front + rear) * grip_front, weight * front / (front + rear) * grip_rear
push = engine(ca.vertcat(vx, pedal)) - weight * brake
pace = (1 - offset * bend) / (vx * ca.cos(heading) - vy * ca.sin(heading))  # seconds for a metre of track
rates = ca.vertcat(
    vx * ca.sin(heading) + vy * ca.cos(heading),
    yaw_rate - bend / pace,
    (push - side_front * ca.sin(steer) - 0.5 * vx**2) / mass + vy * yaw_rate,
    (side_rear + side_front * ca.cos(steer)) / mass - vx * yaw_rate,
    (front * side_front * ca.cos(steer) - rear * side_rear) / inertia,
)
friction = (push / weight) ** 2 + ca.vertcat(grip_front, grip_rear) ** 2
car = ca.Function("car", [x, u, bend], [pace * rates, pace, friction])

opti = ca.Opti()
X, U = opti.variable(5, N + 1), opti.variable(3, N)
step, lap_time = length / N, 0
for k in range(N):
    slope, pace, friction = car((X[:, k] + X[:, k + 1]) / 2, U[:, k], (curvature[k] + curvature[k + 1]) / 2)
    opti.subject_to(X[:, k + 1] == X[:, k] + step * slope)
    opti.subject_to(friction <= 1.15**2)
    lap_time += step * pace
opti.subject_to(X[:, 0] == X[:, -1])
opti.subject_to(opti.bounded(-half_width, X[0, :], half_width))
opti.subject_to(opti.bounded(5, X[2, :], 85))
opti.subject_to(opti.bounded(-0.4, U[0, :], 0.4))
opti.subject_to(opti.bounded(0, ca.vec(U[1:, :]), 1))
changes = ca.diff(U, 1, 1)
opti.minimize(lap_time + 10 * ca.sumsqr(changes[0, :]) + 0.05 * ca.sumsqr(changes[1:, :]))
opti.set_initial(X[2, :], 20)
opti.solver("ipopt")
print(opti.solve().value(lap_time))
