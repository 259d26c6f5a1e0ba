"""Hock and Schittkowski's problem 71."""

import pyomo.environ as pyo

m = pyo.ConcreteModel()
m.x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
m.cost = pyo.Objective(expr=m.x[0] * m.x[3] * (m.x[0] + m.x[1] + m.x[2]) + m.x[2])
m.product = pyo.Constraint(expr=m.x[0] * m.x[1] * m.x[2] * m.x[3] >= 25)
m.sphere = pyo.Constraint(expr=sum(m.x[i] ** 2 for i in m.x) == 40)
pyo.SolverFactory("ipopt").solve(m, tee=True)
m.x.display()
