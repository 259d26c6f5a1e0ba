"""The wing with the least drag for a given weight."""

import aerosandbox as asb
import aerosandbox.numpy as np

opti = asb.Opti()
span, area = opti.variable(init_guess=10, lower_bound=1), opti.variable(init_guess=15, lower_bound=1)
speed = opti.variable(init_guess=40, lower_bound=5)
weight = 4900 + 45 * area + 0.9 * span**3 / area**0.5
pressure = 0.5 * 1.225 * speed**2
lift = weight / (pressure * area)
opti.subject_to(weight <= 0.5 * 1.225 * 22**2 * area * 1.5)
opti.minimize(pressure * (0.03 + area * (0.01 + lift**2 * area / (np.pi * 0.95 * span**2))))
print(opti.solve()(span))
