"""Rcmtr under the name 'ipopt' in Pyomo, and the habits of Ipopt's users."""

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.repn.plugins.nl_writer import NLWriter

import rcmtr_pyomo
from rcmtr_model import OptionError


def disc():
    """The optimum is at x = -1, y = -2, where the disc's dual is -1/2."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(), pyo.Var(), pyo.Var(bounds=(1, 9))
    m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 <= 5)
    m.cost = pyo.Objective(expr=m.x + 2 * m.y + m.z)
    return m


@pytest.fixture
def standing_in():
    with rcmtr_pyomo.install(as_ipopt=True):
        yield


def test_both_factories_on_request_and_undone():
    def classes():
        return [
            pyo.SolverFactory.get_class("ipopt"),
            pyo.SolverFactory.get_class("ipopt_v2"),
            SolverFactory.get_class("ipopt"),
        ]

    before = classes()
    assert all(each.__module__.startswith("pyomo") for each in before)
    with rcmtr_pyomo.install(as_ipopt=True):
        assert pyo.SolverFactory("ipopt", executable="ipopt").solve(disc()).solver.message.startswith("Rcmtr")
        results = SolverFactory("ipopt").solve(disc())
        assert (results.solver_name, results.incumbent_objective) == ("rcmtr", pytest.approx(-4))
    assert classes() == before and "ipopt_sens" not in pyo.SolverFactory
    rcmtr_pyomo.install(as_ipopt=True)
    rcmtr_pyomo.uninstall()
    assert classes() == before


def test_under_its_name_ipopts_ways_hold(standing_in, tmp_path, monkeypatch, caplog):
    m = disc()
    m.cost.expr += pyo.log(m.x - 1)
    with pytest.raises(ValueError, match=r"bad status: error.*log\(x - 1\)"):
        pyo.SolverFactory("ipopt").solve(m)
    assert pyo.SolverFactory("rcmtr").solve(m).solver.status == "error"
    m = disc()
    m.z.domain, m.z.lb = pyo.Integers, 1.5
    pyo.SolverFactory("ipopt").solve(m)
    assert m.z.value == pytest.approx(1.5) and "integrality of z" in caplog.text
    assert pyo.SolverFactory("ipopt").solve(disc(), timelimit=1e-9).solver.termination_condition == "maxIterations"
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_iter 1\n")
    assert pyo.SolverFactory("ipopt").solve(disc()).solver.iterations == 1
    assert pyo.SolverFactory("ipopt").solve(disc(), options={"max_iter": 2}).solver.iterations == 2
    with pytest.raises(OptionError, match="sIpopt"):
        pyo.SolverFactory("ipopt_sens").solve(disc())


def test_the_writers_keywords_and_the_fields_that_scripts_read():
    solver = pyo.SolverFactory("rcmtr")
    results = solver.solve(disc(), **NLWriter.CONFIG.value())
    assert (results.solver.id, results.solver.error_rc, results.problem.upper_bound) == (0, 0, pytest.approx(-4))
    assert solver.executable() and "Rcmtr: converged" in solver._log


@pytest.mark.parametrize("sense", [1, -1])
def test_suffixes_warm_start(sense):
    m = disc()
    m.cost.expr, m.cost.sense = sense * m.cost.expr, sense
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    m.ipopt_zL_out, m.ipopt_zL_in = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.EXPORT)
    cold = pyo.SolverFactory("rcmtr").solve(m).solver.iterations
    m.ipopt_zL_in.update(m.ipopt_zL_out)
    assert pyo.SolverFactory("rcmtr").solve(m, options={"warm_start_init_point": "yes"}).solver.iterations <= 1 < cold
    assert m.dual[m.disc] == pytest.approx(-sense / 2)


@pytest.mark.parametrize("load", [True, False])
def test_a_kernel_model(load):
    m, solver = pmo.block(), pyo.SolverFactory("rcmtr")
    m.x, m.size = pmo.variable_list([pmo.variable(), pmo.variable(), pmo.variable(lb=1)]), pmo.parameter(5)
    m.inner = pmo.block()
    m.inner.square = pmo.expression(m.x[0] ** 2 + m.x[1] ** 2)
    m.inner.disc = pmo.constraint(m.inner.square <= m.size)
    m.inner.far = pmo.linear_constraint(variables=m.x[:2], coefficients=[1, 1], ub=50)
    m.cost, m.dual = pmo.objective(m.x[0] + 2 * m.x[1] + m.x[2]), pmo.suffix(direction=pmo.suffix.IMPORT)
    for size in (1, 2):
        m.size.value = 5 * size**2
        results = solver.solve(m, load_solutions=load)
        if not load:
            m.load_solution(results.solution(0))
        assert [x.value for x in m.x] == pytest.approx([-size, -2 * size, 1], abs=1e-6)
        assert m.dual[m.inner.disc] == pytest.approx(-0.5 / size)
