"""A fed-batch fermenter's feed, by pyomo.dae's collocation."""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

m = pyo.ConcreteModel()
m.t = ContinuousSet(bounds=(0, 20))
m.cells, m.sugar = pyo.Var(m.t, bounds=(0, None), initialize=1), pyo.Var(m.t, bounds=(0, None), initialize=2)
m.volume, m.feed = pyo.Var(m.t, bounds=(1, 3), initialize=1.5), pyo.Var(m.t, bounds=(0, 0.3), initialize=0.05)
m.dcells, m.dsugar, m.dvolume = DerivativeVar(m.cells), DerivativeVar(m.sugar), DerivativeVar(m.volume)
m.growth = pyo.Expression(
    m.t, rule=lambda m, t: 0.4 * m.sugar[t] / (1 + m.sugar[t] + m.sugar[t] ** 2 / 20) * m.cells[t]
)
m.cell_balance = pyo.Constraint(
    m.t, rule=lambda m, t: m.dcells[t] == m.growth[t] - m.feed[t] / m.volume[t] * m.cells[t]
)
m.sugar_balance = pyo.Constraint(
    m.t, rule=lambda m, t: m.dsugar[t] == m.feed[t] / m.volume[t] * (30 - m.sugar[t]) - 2 * m.growth[t]
)
m.filling = pyo.Constraint(m.t, rule=lambda m, t: m.dvolume[t] == m.feed[t])
m.cells[0].fix(0.1)
m.sugar[0].fix(5)
m.volume[0].fix(1)
pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=100, ncp=3)
m.harvest = pyo.Objective(expr=m.cells[20] * m.volume[20] - 0.1 * sum(m.feed[t] ** 2 for t in m.t), sense=pyo.maximize)
pyo.SolverFactory("ipopt").solve(m, tee=True)
print(m.harvest())
