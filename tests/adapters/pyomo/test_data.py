"""Data that switch terms, rows and variables off: beside Pyomo's NL writer, and beside Ipopt."""

import io
import math
import random
import shutil

import pyomo.environ as pyo
import pytest
from pyomo.common.errors import ApplicationError
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn.linear import LinearRepnVisitor
from pyomo.repn.plugins.nl_writer import NLWriter

import rcmtr_pyomo
from rcmtr_model import ModelError

# Each is convex in x and y within their bounds, for the values that the Params w, t and cap take.
TERMS = [
    lambda x, y, w, t, cap: w * x,
    lambda x, y, w, t, cap: w * (x - t * y) ** 2,
    lambda x, y, w, t, cap: pyo.exp(-t * x),
    lambda x, y, w, t, cap: -w * pyo.log(x),
    lambda x, y, w, t, cap: (t * x) ** 1.5,
    lambda x, y, w, t, cap: -pyo.sqrt(w * x + t * y),
    lambda x, y, w, t, cap: -((1 - pyo.exp(-t * x)) ** 0.7),
    lambda x, y, w, t, cap: w / x,
    lambda x, y, w, t, cap: x ** (2 * t),
    lambda x, y, w, t, cap: (x / cap) ** 2,
    lambda x, y, w, t, cap: t * (w * x - y),
    lambda x, y, w, t, cap: (pyo.exp(0 * t * x) - 1) * pyo.sqrt(y - 1),
    lambda x, y, w, t, cap: pyo.Expr_if(w, x**2, pyo.exp(-y)),
]


def random_model(seed):
    """Its rows hold at x = 1."""
    chance, m = random.Random(seed), pyo.ConcreteModel()
    m.x = pyo.Var(range(8), bounds=(0.1, 4), initialize=1)
    m.p = pyo.Param(pyo.Any, mutable=True, within=pyo.Any)
    m.held, m.named, m.rows = pyo.VarList(), pyo.Expression(pyo.Any), pyo.ConstraintList()

    def datum(*values):
        number, form = chance.choice(values), chance.randrange(3)
        if form == 0:
            return number
        if form == 1:
            m.p[len(m.p)] = number
            return m.p[len(m.p) - 1]
        (held := m.held.add()).fix(number)
        return held

    def term():
        data = datum(0, 0, 1, 0.7), datum(0, 0, 1, 1.5), datum(math.inf, 1, 2.5)
        found = chance.choice(TERMS)(*chance.sample(list(m.x.values()), 2), *data)
        if chance.random() < 0.2:
            m.named[len(m.named)] = found
            return m.named[len(m.named) - 1]
        return found

    m.cost = pyo.Objective(expr=(m.x[0] - 2) ** 2 + term() + term())
    for _ in range(3):
        body, cap = m.x[0] + term(), datum(math.inf, math.inf, 1, 0.1)
        limit = written_value(body)
        m.rows.add(body <= limit + cap if chance.random() < 0.5 else body - cap - m.x[chance.randrange(8)] <= limit)
    return m


def written_value(expression):
    """As Pyomo's own linear form has it, with every variable at its value."""
    free = list(identify_variables(expression, include_fixed=False))
    for each in free:
        each.fix()
    found = LinearRepnVisitor({}).walk_expression(expression).constant
    for each in free:
        each.unfix()
    return found


@pytest.mark.parametrize("seed", range(60))
def test_the_variables_are_those_of_the_nl_writer(seed):
    m = random_model(seed)
    written = NLWriter().write(m, io.StringIO(), linear_presolve=False).variables
    assert pyo.check_optimal_termination(pyo.SolverFactory("rcmtr").solve(m))
    assert {each.name for each in m.x.values() if not each.stale} == {each.name for each in written}
    assert all(each.value == 1 for each in m.x.values() if each.stale)


@pytest.mark.skipif(not shutil.which("ipopt"), reason="needs Ipopt's executable")
@pytest.mark.parametrize("seed", range(60))
def test_the_minimum_is_that_of_ipopt(seed):
    ours, theirs = random_model(seed), random_model(seed)
    assert pyo.check_optimal_termination(pyo.SolverFactory("rcmtr").solve(ours))
    try:
        pyo.assert_optimal_termination(pyo.SolverFactory("ipopt").solve(theirs))
    except ApplicationError:
        pytest.skip("Ipopt's executable crashes on this model")
    assert written_value(ours.cost.expr) == pytest.approx(written_value(theirs.cost.expr), abs=1e-6)


LAWS = {
    "Chapman-Richards": lambda a, k, n, t: a * (1 - pyo.exp(-k * t)) ** n,
    "Weibull": lambda a, k, n, t: a * (1 - pyo.exp(-((k * t) ** n))),
    "Hill": lambda a, k, n, t: a * t**n / (k**-n + t**n),
    "Hossfeld": lambda a, k, n, t: a * (k * t / (1 + k * t)) ** n,
    "logarithmic": lambda a, k, n, t: a * pyo.log(1 + k * t) ** n,
    "hyperbolic tangent": lambda a, k, n, t: a * pyo.tanh(k * t) ** n,
    "root": lambda a, k, n, t: a * pyo.sqrt(1 - pyo.exp(-k * t**n)),
    "arctangent": lambda a, k, n, t: a * pyo.atan(k * t) ** (1 / n),
}


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
def test_a_fit_with_a_point_at_time_zero(law):
    m = pyo.ConcreteModel()
    m.p = pyo.Var(range(3), initialize=[10, 0.5, 1.5], bounds=(0.01, 100))
    seen = {t: law(15, 0.3, 1.8, t) for t in (0, 1, 2, 4, 8, 16)}
    m.misfit = pyo.Objective(expr=sum((law(*m.p.values(), t) - y) ** 2 for t, y in seen.items()))
    assert pyo.check_optimal_termination(pyo.SolverFactory("rcmtr").solve(m))
    assert [each.value for each in m.p.values()] == pytest.approx([15, 0.3, 1.8], rel=1e-4)


def test_data_switch_a_variable_and_a_row_on_and_off_between_solves():
    m, solver = pyo.ConcreteModel(), pyo.SolverFactory("rcmtr")
    m.x, m.spare = pyo.Var(initialize=1), pyo.Var(bounds=(0, 1))
    m.on, m.cap, m.gap = (pyo.Param(initialize=each, mutable=True) for each in (0, 1, math.nan))
    m.cost = pyo.Objective(expr=(m.x - 3) ** 2 + 0 * m.gap * m.x)
    m.limit = pyo.Constraint(expr=m.x**2 <= m.cap + 3 * m.on * m.spare)
    for m.on, m.cap, x, spare in ((0, 1, 1, None), (0, math.inf, 3, None), (1, 1, 2, 1), (0, 0.25, 0.5, 1)):
        assert pyo.check_optimal_termination(solver.solve(m))
        assert (m.x.value, m.spare.value) == pytest.approx((x, spare), abs=1e-6)
    with pytest.raises(ModelError, match="spare is no free variable"):
        rcmtr_pyomo.inverse_reduced_hessian(solver, m.spare)
    with pytest.raises(ModelError, match="switches spare on"):
        rcmtr_pyomo.sensitivities(solver, m.x, m.on)
    m.cap = -math.inf
    assert not pyo.check_optimal_termination(solver.solve(m))
