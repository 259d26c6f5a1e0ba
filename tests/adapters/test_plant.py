"""A plant of fifty units, with a balance for each component and for their total, reconciled from two front ends."""

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.linalg
import scipy.sparse as sp

import rcmtr_casadi
import rcmtr_pyomo
from benchmarks.redundant_models import plant
from support import flat

UNITS, COMPONENTS = 50, 4
NETWORK = plant(UNITS)
A = sp.vstack([sp.kron(NETWORK, sp.identity(COMPONENTS)), sp.kron(NETWORK, np.ones((1, COMPONENTS)))], format="csr")
A.eliminate_zeros()
MEASURED = np.random.default_rng(0).uniform(5, 50, A.shape[1])
MULTIPLIERS = np.linalg.pinv((A @ A.T).toarray(), 1e-10) @ (A @ MEASURED)
FLOWS = MEASURED - A.T @ MULTIPLIERS


def assert_explains(diagnosis, names):
    """Each redundancy holds for the rows that it names, and without those rows the rest is independent."""
    row = dict(zip(names, A.toarray()))
    assert diagnosis.rank == UNITS * COMPONENTS and len(diagnosis.redundancies) == UNITS
    for each in diagnosis.redundancies:
        assert len(each.terms) == COMPONENTS
        np.testing.assert_allclose(sum(weight * row[name] for name, weight in each.terms), row[each.row], atol=1e-9)
    rest = [row[name] for name in names if name not in diagnosis.redundant_rows]
    assert scipy.linalg.svdvals(rest).min() > 1e-3


@pytest.mark.parametrize("least", [None, -1e3])
def test_from_pyomo(least):
    m = pyo.ConcreteModel()
    m.flow = pyo.Var(range(A.shape[1]), bounds=(least, None))
    m.balance = pyo.Constraint(
        range(A.shape[0]), rule=lambda m, i: sum(a * m.flow[j] for j, a in zip(A[i].indices, A[i].data)) == 0
    )
    m.misfit = pyo.Objective(expr=sum((m.flow[j] - value) ** 2 for j, value in enumerate(MEASURED)) / 2)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert pyo.check_optimal_termination(pyo.SolverFactory("rcmtr").solve(m))
    np.testing.assert_allclose([each.value for each in m.flow.values()], FLOWS, atol=1e-6)
    np.testing.assert_allclose([-m.dual[each] for each in m.balance.values()], MULTIPLIERS, atol=1e-6)
    assert_explains(rcmtr_pyomo.diagnose(m), [each.name for each in m.balance.values()])


@pytest.mark.parametrize("least", [-np.inf, -1e3])
def test_from_casadi(least):
    x = ca.SX.sym("x", A.shape[1])
    nlp = {"x": x, "f": ca.sumsqr(x - MEASURED) / 2, "g": ca.DM(sp.csc_matrix(A)) @ x}
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", nlp)
    found = solver(lbx=least, lbg=0, ubg=0)
    assert solver.stats()["success"] and solver.stats()["result"].rank == UNITS * COMPONENTS
    np.testing.assert_allclose(flat(found["x"]), FLOWS, atol=1e-6)
    np.testing.assert_allclose(flat(found["lam_g"]), MULTIPLIERS, atol=1e-6)
    assert_explains(rcmtr_casadi.diagnose(nlp), [f"g[{i}]" for i in range(A.shape[0])])
