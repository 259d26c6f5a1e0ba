"""Estimates the rate constants of A -> B -> C from noisy samples, with pyomo.dae."""

import numpy as np
import pyomo.environ as pyo
from pyomo import dae

import rcmtr_pyomo  # noqa: F401

TIMES = np.linspace(0.25, 3, 12)


def concentrations(first, second):
    """Of A and B at the sample times, in closed form."""
    a = np.exp(-first * TIMES)
    return np.array([a, first / (second - first) * (a - np.exp(-second * TIMES))])


SAMPLES = concentrations(2.0, 0.7) + 0.01 * np.random.default_rng(0).standard_normal((2, TIMES.size))


def main():
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(initialize=[0, *TIMES.tolist()])
    m.a, m.b = pyo.Var(m.t, initialize=0.5), pyo.Var(m.t, initialize=0.5)
    m.da, m.db = dae.DerivativeVar(m.a), dae.DerivativeVar(m.b)
    m.k = pyo.Var([1, 2], within=pyo.NonNegativeReals, initialize=0.1)
    m.use = pyo.Constraint(m.t, rule=lambda m, t: m.da[t] == -m.k[1] * m.a[t])
    m.make = pyo.Constraint(m.t, rule=lambda m, t: m.db[t] == m.k[1] * m.a[t] - m.k[2] * m.b[t])
    m.a[0].fix(1)
    m.b[0].fix(0)
    m.misfit = pyo.Objective(expr=sum((m.a[t] - a) ** 2 + (m.b[t] - b) ** 2 for t, a, b in zip(TIMES, *SAMPLES)))
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=TIMES.size, ncp=4)

    pyo.assert_optimal_termination(pyo.SolverFactory("rcmtr").solve(m))
    print(f"k1 = {m.k[1].value:.4f}, k2 = {m.k[2].value:.4f}. The samples were made with 2 and 0.7.")
    return m.k[1].value, m.k[2].value


if __name__ == "__main__":
    main()
