"""A reactor's best residence time and temperature, for 100 prices of heat."""

import pyomo.environ as pyo

m = pyo.ConcreteModel()
m.price = pyo.Param(initialize=0, mutable=True)
m.time, m.T = pyo.Var(bounds=(0.1, 50), initialize=5), pyo.Var(bounds=(300, 450), initialize=350)
m.a, m.b = pyo.Var(bounds=(0, 1), initialize=0.5), pyo.Var(bounds=(0, 1), initialize=0.3)
first, second = 5e5 * pyo.exp(-5000 / m.T), 4e7 * pyo.exp(-7500 / m.T)
m.feed = pyo.Constraint(expr=1 - m.a == m.time * first * m.a)
m.product = pyo.Constraint(expr=m.b == m.time * (first * m.a - second * m.b))
m.profit = pyo.Objective(expr=100 * m.b - 0.5 * m.time - m.price * (m.T - 300), sense=pyo.maximize)
solver = pyo.SolverFactory("ipopt")
for k in range(100):
    m.price = 0.002 * k
    solver.solve(m)
    print(m.price(), m.T(), m.time())
