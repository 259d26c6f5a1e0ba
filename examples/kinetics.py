"""Estimates the rate constants of A -> B -> C from noisy samples, with pyomo.dae, and says how well they are known."""

import numpy as np
import pyomo.environ as pyo
from pyomo import dae
from scipy.stats import t as student

import rcmtr_pyomo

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

    solver = pyo.SolverFactory("rcmtr")
    pyo.assert_optimal_termination(solver.solve(m))
    freedom = SAMPLES.size - len(m.k)
    covariance = 2 * pyo.value(m.misfit) / freedom * rcmtr_pyomo.inverse_reduced_hessian(solver, m.k)
    margins = student.ppf(0.975, freedom) * np.sqrt(np.diag(covariance))
    for (number, k), margin in zip(m.k.items(), margins):
        print(f"k{number} = {k.value:.4f}, with 95% confidence from {k.value - margin:.4f} to {k.value + margin:.4f}")
    print("The samples were made with 2 and 0.7.")
    return [k.value for k in m.k.values()], covariance


if __name__ == "__main__":
    main()
