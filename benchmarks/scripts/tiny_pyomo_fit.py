"""An Arrhenius law through six measured rates."""

import pyomo.environ as pyo

rates = {300: 0.011, 320: 0.039, 340: 0.118, 360: 0.32, 380: 0.77, 400: 1.69}
m = pyo.ConcreteModel()
m.log_factor, m.energy = pyo.Var(initialize=10), pyo.Var(initialize=4e4, bounds=(0, None))
m.error = pyo.Objective(expr=sum((pyo.exp(m.log_factor - m.energy / 8.314 / T) / k - 1) ** 2 for T, k in rates.items()))
pyo.SolverFactory("ipopt").solve(m)
print(m.log_factor(), m.energy())
