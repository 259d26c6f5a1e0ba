"""The same calls to the real Ipopt and to the stand-in. They run where an `ipopt` is on the PATH."""

import logging
import re
import shutil
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.contrib.parmest.utils import ipopt_solve_with_stats
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.solvers.plugins.solvers.IPOPT import IPOPT

import rcmtr_pyomo

pytestmark = [
    pytest.mark.skipif(shutil.which("ipopt") is None, reason="needs Ipopt's executable"),
    pytest.mark.filterwarnings("ignore"),
]
NAMES = ["ipopt", "ipopt_v2", "asl:ipopt"]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def hs71():
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.cost = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    m.volume = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= 25)
    m.sphere = pyo.Constraint(expr=sum(each**2 for each in x.values()) == 40)
    return m


def ending(kind):
    m = hs71()
    if kind == "infeasible":
        m.apart = pyo.Constraint(expr=m.x[0] ** 2 + m.x[1] ** 2 >= 45)
    elif kind == "unbounded":
        m.y = pyo.Var(initialize=1)
        m.cost.expr -= m.y**2
    return m, {"max_iter": 2} if kind == "limit" else {}


def both(observe):
    """What a function sees with Ipopt, and with Rcmtr. An exception is seen as its class."""
    seen = []
    for as_ipopt in (False, True):
        with rcmtr_pyomo.install(as_ipopt=as_ipopt):
            try:
                seen.append(observe())
            except Exception as error:
                seen.append(next(kind for kind in type(error).__mro__ if not kind.__module__.startswith("rcmtr")))
    return seen


def log_of(capsys, name, options, **keywords):
    capsys.readouterr()
    pyo.SolverFactory(name).solve(hs71(), options=options, tee=True, **keywords)
    return capsys.readouterr().out


def limit_reached(log):
    return re.search(r"Iterations\.*: (\d+)", log)[1] if "Maximum Number" in log else "none"


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("options", "file"),
    [
        ({"max_iter": 3}, "max_iter 1"),
        ({}, "max_iter 1\nmax_iter 2"),
        ({"maxit": 2}, None),
        ({"max_iter": 3, "maxit": 2}, None),
        ({"acceptable_iter": 9}, "max_iter 1"),
        ({"hessian_approximation": "Limited-Memory", "max_iter": 2}, None),
        ({"penalty_max": 1e20, "max_iter": 2}, None),
    ],
)
def test_the_same_option_wins(name, options, file, capsys):
    if file:
        Path("ipopt.opt").write_text(file + "\n")
    theirs, ours = both(lambda: limit_reached(log_of(capsys, name, options)))
    assert ours == theirs and isinstance(theirs, str)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("ipopt", {"max_iter": 3, "MAX_ITER": 2}),
        ("ipopt", {"MAX_ITER": 2, " max_iter": 3}),
        ("ipopt", {"OF_max_iter": 2, "max_iter": 3}),
        ("ipopt_v2", {"OF_max_iter": 2, "max_iter": 3}),
        ("ipopt", {"max_iter": "2 "}),
        ("ipopt", {"OF_resto.max_iter": 1}),
        ("ipopt", {"OF_max_iter": 2, "option_file_name": "other.opt"}),
        ("ipopt", {"option_file_name": "other.opt", "max_iter": 1}),
        ("ipopt_v2", {"option_file_name": "other.opt"}),
    ],
)
def test_spellings_and_other_files(name, options, capsys):
    Path("ipopt.opt").write_text("mu_init 1\n" if name == "ipopt_v2" or "OF_" not in str(options) else "max_iter 1\n")
    Path("other.opt").write_text("max_iter 4\n")
    theirs, ours = both(lambda: limit_reached(log_of(capsys, name, options)))
    assert ours == theirs


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("options", [{}, {"max_iter": 3}])
def test_options_from_the_environment(name, options, capsys, monkeypatch):
    monkeypatch.setenv("ipopt_options", "max_iter=2")
    theirs, ours = both(lambda: limit_reached(log_of(capsys, name, options)))
    assert ours == theirs


@pytest.mark.parametrize(
    "options",
    [
        *({"print_level": level} for level in range(6)),
        {"outlev": 0},
        {"suppress_all_output": "yes"},
        {"file_print_level": 3},
        {"file_print_level": 5, "print_level": 0},
        {"file_append": "yes"},
        {"print_frequency_iter": 2},
        {"print_frequency_time": 100},
        {"print_user_options": "yes"},
    ],
)
def test_the_same_parts_are_printed_and_filed(options, capsys):
    def parts():
        Path("run.log").write_text("earlier\n")
        texts = (
            log_of(capsys, "ipopt", {"max_iter": 3, "output_file": "run.log", **options}),
            Path("run.log").read_text(),
        )
        patterns = "^earlier", r"^ +\d+ ", "^EXIT.*", "^Total number of v.*", "^ +variables with.*", "^List of"
        return [[re.findall(pattern, text, re.M) for pattern in patterns] for text in texts]

    theirs, ours = both(parts)
    assert ours == theirs


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("load", [True, False])
@pytest.mark.parametrize("kind", ["optimal", "limit", "infeasible", "unbounded"])
def test_the_same_endings_in_the_old_interface(name, kind, load):
    def outcome():
        m, options = ending(kind)
        results = pyo.SolverFactory(name).solve(m, options=options, load_solutions=load)
        return results.solver.status, results.solver.termination_condition, len(results.solution), m.x[1].value != 5

    theirs, ours = both(outcome)
    assert ours == theirs


@pytest.mark.parametrize("strict", [True, False])
@pytest.mark.parametrize("kind", ["optimal", "limit", "infeasible", "unbounded"])
def test_the_same_endings_in_the_new_interface(kind, strict):
    def outcome():
        m, options = ending(kind)
        results = SolverFactory("ipopt").solve(m, solver_options=options, raise_exception_on_nonoptimal_result=strict)
        objective = results.incumbent_objective
        return results.termination_condition, results.solution_status, objective and round(objective, 5)

    theirs, ours = both(outcome)
    assert ours == theirs


def test_pyomo_reads_the_same_fields_from_the_log(caplog):
    theirs, ours = both(lambda: SolverFactory("ipopt").solve(hs71()))
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]
    assert set(theirs.timing_info) <= set(ours.timing_info)
    assert set(theirs.extra_info) - set(ours.extra_info) <= {"base_file_name", "command_line"}
    assert ours.extra_info.incumbent_objective == pytest.approx(theirs.extra_info.incumbent_objective)
    lines = ours.extra_info.iteration_log
    assert (
        lines[0].keys() == theirs.extra_info.iteration_log[0].keys()
        and len(lines) == ours.extra_info.iteration_count + 1
    )
    assert lines[-1]["inf_pr"] < 1e-7 < lines[0]["inf_pr"] and lines[-1]["lg_rg"] is None


@pytest.mark.parametrize(("power", "regularised"), [(2, False), (-2, True)])
def test_only_negative_curvature_reads_as_regularisation(power, regularised):
    def first_step():
        m = pyo.ConcreteModel()
        m.x = pyo.Var(initialize=0.1)
        m.cost = pyo.Objective(expr=power * m.x**2 + m.x**4)
        return ipopt_solve_with_stats(m, pyo.SolverFactory("ipopt"), max_iter=1)[4] != "-"

    assert both(first_step) == [regularised] * 2


@pytest.mark.parametrize("name", NAMES)
def test_what_libraries_ask_of_a_solver(name):
    def answers():
        solver = pyo.SolverFactory(name)
        return solver.available(), solver.version()[:2], len(solver.version()), solver.name, dict(solver.options)

    theirs, ours = both(answers)
    assert ours == theirs


@pytest.mark.parametrize("name", [*NAMES[:2], "appsi_ipopt"])
@pytest.mark.parametrize("method", ["user-scaling", "gradient-based"])
@pytest.mark.parametrize("direction", [pyo.Suffix.EXPORT, pyo.Suffix.LOCAL])
def test_a_negative_factor_on_the_objective(name, method, direction):
    seen = []
    for as_ipopt in (False, True):
        m = pyo.ConcreteModel()
        m.x, m.y = pyo.Var(initialize=0.1, bounds=(-0.5, 0.5)), pyo.Var(initialize=0.2)
        m.goal, m.disc = pyo.Objective(expr=m.x + m.y), pyo.Constraint(expr=m.x**2 + m.y**2 <= 1)
        m.scaling_factor = pyo.Suffix(direction=direction)
        m.scaling_factor[m.goal], m.scaling_factor[m.x] = -2, 4
        m.dual, m.ipopt_zU_out = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
        with rcmtr_pyomo.install(as_ipopt=as_ipopt):
            pyo.SolverFactory(name).solve(m, options={"nlp_scaling_method": method})
        seen.append([m.goal(), m.dual[m.disc], m.ipopt_zU_out.get(m.x, 0)])
    assert seen[1] == pytest.approx(seen[0], abs=1e-6)


@pytest.mark.parametrize("change", ["row", "bound", "empty"])
def test_what_the_writer_decides_without_ipopt(change):
    seen = []
    for as_ipopt in (False, True):
        m = hs71()
        for each in m.x.values():
            each.fix(9 if change == "bound" else 2)
        if change == "empty":
            m.volume.deactivate(), m.sphere.deactivate()
        with rcmtr_pyomo.install(as_ipopt=as_ipopt):
            results = SolverFactory("ipopt").solve(m, load_solutions=False, raise_exception_on_nonoptimal_result=False)
        seen.append((results.termination_condition, results.solution_status))
    assert seen[0] == seen[1]


def test_earlier_objects_and_subclasses_of_the_shell_class_stay_ipopts():
    earlier = IPOPT()
    with rcmtr_pyomo.install(as_ipopt=True):
        solvers = earlier, type("Other", (IPOPT,), {})(), IPOPT()
        assert [str(each.solve(hs71()).solver.message)[:5] for each in solvers] == ["Ipopt", "Ipopt", "Rcmtr"]
    assert type(IPOPT(options={"tol": 1e-6})) is IPOPT
