"""Rcmtr under the name 'ipopt' in Pyomo, and the habits of Ipopt's users."""

import sys
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.contrib import appsi
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.contrib.solver.solvers import ipopt
from pyomo.repn.plugins.nl_writer import NLWriter

import rcmtr_pyomo
from support import presses_lost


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
            pyo.SolverFactory.get_class("appsi_ipopt"),
            pyo.SolverFactory.get_class("asl"),
            SolverFactory.get_class("ipopt"),
            appsi.solvers.Ipopt,
            ipopt.Ipopt,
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
    assert pyo.SolverFactory("ipopt").solve(disc(), options={"max_iter": 2}).solver.iterations == 1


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


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("ipopt", {"executable": "/nowhere/ipopt"}),
        (
            "ipopt_v2",
            {"executable": "/nowhere/ipopt", "writer_config": {"scale_model": False}, "options": {"tol": 1e-9}},
        ),
        ("appsi_ipopt", {}),
        ("asl:ipopt", {}),
        ("asl", {"executable": "/nowhere/ipopt"}),
        ("asl", {"options": {"solver": "ipopt"}}),
        ("/nowhere/ipopt.exe", {}),
    ],
)
def test_each_name_solves_without_an_executable(standing_in, name, keywords, monkeypatch):
    monkeypatch.setenv("PATH", "")
    m, solver = disc(), pyo.SolverFactory(name, **keywords)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert solver.available() and solver.version() >= (3, 14)
    results = solver.solve(m)
    assert pyo.check_optimal_termination(results) and results.solver.name == "rcmtr"
    assert (m.y.value, m.dual[m.disc]) == pytest.approx(
        (-2, -0.5)
    ) and "Optimal Solution Found" in results.solver.message


def test_other_ampl_solvers_stay_themselves(standing_in):
    assert not pyo.SolverFactory("asl:no_such_solver").available(exception_flag=False)
    assert pyo.SolverFactory("asl", executable=sys.executable).executable() == sys.executable


def test_ipopt_v2_has_its_config_and_its_timings(standing_in):
    solver = pyo.SolverFactory("ipopt_v2")
    solver.config.writer_config["linear_presolve"] = False
    assert solver.solve(disc()).timing_info["wall_time"] > 0
    with pytest.raises(NoOptimalSolutionError):
        solver.solve(disc(), options={"max_iter": 1}, raise_exception_on_nonoptimal_result=True)


def test_appsi_re_solves_and_holds_constraints_apart(standing_in):
    m, solver = disc(), appsi.solvers.Ipopt()
    m.floor = pyo.Constraint(expr=m.y >= -1)
    first = solver.solve(m)
    assert first.best_feasible_objective == pytest.approx(-3) and solver.get_reduced_costs()[m.z] == pytest.approx(1)
    solver.update_config.check_for_new_or_removed_constraints = False
    solver.remove_constraints([m.floor])
    assert solver.solve(m).solution_loader.get_duals() == {m.disc: pytest.approx(-0.5)}
    with pytest.raises(RuntimeError, match="no longer valid"):
        first.solution_loader.get_duals()
    solver.ipopt_options["max_iter"], m.x.value = 0, 9
    with pytest.raises(RuntimeError, match="no solution can be loaded"):
        solver.solve(m)
    solver.config.load_solution = False
    assert solver.solve(m).termination_condition is appsi.base.TerminationCondition.maxIterations and m.x.value == 9


def test_ctrl_c_is_never_lost(standing_in):
    """Pyomo's factory swallows a press itself, so it is left out."""
    m, kind = disc(), pyo.SolverFactory.get_class("ipopt")
    assert presses_lost(lambda: kind().solve(m)) == 0


def test_a_solve_that_presolve_ends_has_a_table_too(capsys):
    """IDAES reads the last line of the table, and takes zero steps to mean that the start was the answer."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 9), initialize=1)
    m.row = pyo.Constraint(expr=2 * m.x == 6)
    with rcmtr_pyomo.install(as_ipopt=True):
        pyo.SolverFactory("ipopt").solve(m, tee=True)
    lines = capsys.readouterr().out.splitlines()
    last = [line.split() for line in lines if line[:4].strip().isdigit()][-1]
    assert (last[0], float(last[5])) == ("1", 2) and "Number of Iterations....: 1" in lines


def test_the_factory_passes_over_unknown_keywords(standing_in):
    assert pyo.check_optimal_termination(pyo.SolverFactory("ipopt", tee=True, anything=1).solve(disc()))


@pytest.mark.parametrize("sense", [1, -1])
def test_cyipopt_loads_the_multipliers_of_the_minimisation(standing_in, sense):
    m = disc()
    m.cost.set_value(sense * m.cost.expr)
    m.cost.sense, m.dual, m.ipopt_zL_out = sense, *(pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    pyo.SolverFactory("cyipopt").solve(m)
    assert (m.dual[m.disc], m.ipopt_zL_out[m.z], m.ipopt_zL_out[m.x]) == pytest.approx((0.5, 1, 0), abs=1e-6)


def test_a_callback_is_told_that_there_is_no_nlp(standing_in):
    with pytest.raises(ValueError, match=r"no PyNumero NLP.*'get_primals'"):
        pyo.SolverFactory("cyipopt").solve(disc(), intermediate_callback=lambda nlp, *rest: nlp.get_primals())


def test_a_subclass_takes_ipopts_habits():
    class Standing(rcmtr_pyomo.Rcmtr):
        as_ipopt = True

    m = disc()
    m.z.domain = pyo.Integers
    assert not rcmtr_pyomo.Rcmtr.as_ipopt and Standing().solve(m).incumbent_objective == pytest.approx(-4)


@pytest.mark.parametrize("name", ["rcmtr", "ipopt", "ipopt_v2", "appsi_ipopt"])
def test_threads_may_share_a_solver_object(standing_in, name):
    solver, interval = pyo.SolverFactory(name), sys.getswitchinterval()

    def solved(radius):
        m = disc()
        m.disc.set_value(m.x**2 + m.y**2 <= 5 * radius**2)
        solver.solve(m)
        return -m.x.value

    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(solved, range(1, 21))) == pytest.approx(range(1, 21))
    finally:
        sys.setswitchinterval(interval)
