"""The can with the least tin for a third of a litre."""

import casadi as ca
import numpy as np

opti = ca.Opti()
radius, height = opti.variable(), opti.variable()
opti.minimize(2 * np.pi * radius * (radius + height))
opti.subject_to(np.pi * radius**2 * height == 330)
opti.subject_to([radius >= 1, height >= 1])
opti.set_initial(radius, 2)
opti.set_initial(height, 5)
opti.solver("ipopt")
solution = opti.solve()
print(solution.value(radius), solution.value(height))
