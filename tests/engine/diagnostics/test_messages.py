"""The messages of failed solves, on models whose fault is known."""

import subprocess
import sys

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest

import rcmtr_casadi
import rcmtr_pyomo  # noqa: F401
from benchmarks.breaks import cases
from benchmarks.breaks.__main__ import first_names
from examples import broken_flowsheet
from rcmtr_model import Problem, Result, Status, solve
from rcmtr_model.causes.message import failure_message
from rcmtr_model.solver import solve_quietly
from support import seeded


def lines_of(model, **options):
    results = pyo.SolverFactory("rcmtr").solve(model, load_solutions=False, options=options)
    lines = results.solver.message.split("\n")
    assert not pyo.check_optimal_termination(results) and len(lines) <= 5 and max(map(len, lines)) < 200
    return lines


@pytest.fixture(scope="module")
def solved():
    model = broken_flowsheet.stage()
    pyo.assert_optimal_termination(pyo.SolverFactory("rcmtr").solve(model))
    return model


@seeded(4)
@pytest.mark.parametrize("kind", [cases.WRONG_BOUND, cases.LIMIT, cases.TOO_MANY])
def test_a_seeded_break_is_among_the_first_names(solved, kind, seed):
    random = np.random.default_rng(seed)
    case = next(filter(None, (cases.in_a_flowsheet(solved, kind, random, rough=True) for _ in range(20))))
    lines = lines_of(case.model)
    assert case.place & first_names("\n".join(lines[:2]), case.names) and "another start" not in lines[-1]
    assert ("over-specified" in lines[0]) == (kind == cases.TOO_MANY)


def test_a_pressure_below_the_osmotic_one_is_named_before_any_row():
    m = broken_flowsheet.stage()
    m.feed_pressure.fix(1e6)
    assert "feed_pressure = 1e+06" in "".join(lines_of(m)[:2])


def test_one_too_many_here_and_one_too_few_there():
    m = broken_flowsheet.stage()
    m.recovery.fix(0.3), m.pump.deactivate()
    m.budget = pyo.Constraint(expr=m.power <= 1e4)
    surplus, fixed, lacking = lines_of(m)[:3]
    assert surplus.endswith("7 for 6.") and "recovery = 0.3" in fixed and lacking.endswith("1 equation, for power.")


def test_a_harmless_repeated_row_does_not_hide_the_bound():
    m = broken_flowsheet.stage()
    m.again = pyo.Constraint(expr=m.production.expr)
    m.salinity["brine"].setub(55)
    lines = lines_of(m)
    assert "salinity[brine] <= 55" in lines[0] and "more equations than unknowns" in "".join(lines)


@pytest.mark.parametrize("term", [lambda m: m.off * pyo.log(m.x - 9), lambda m: pyo.floor(m.feed) - 2])
def test_a_fixed_variable_that_cannot_be_varied_is_left_as_a_number(term):
    m = pyo.ConcreteModel()
    m.x, m.feed, m.off = pyo.Var(bounds=(0, 1)), pyo.Var(), pyo.Var()
    m.feed.fix(2), m.off.fix(0)
    m.row = pyo.Constraint(expr=m.x**3 + m.x + term(m) == m.feed**2)
    assert lines_of(m)[0] == "The rows are held off by x <= 1."


def test_the_limits_of_one_source_line_take_one_name():
    opti = ca.Opti()
    speed, way = opti.variable(50), opti.variable(51)
    opti.subject_to(ca.diff(way) == ca.sin(speed) / 50)
    opti.subject_to(opti.bounded(0, speed, 0.5))
    opti.subject_to(way[[0, -1]] == ca.DM([0, 0.9]))
    with pytest.raises(RuntimeError) as raised:
        rcmtr_casadi.solve_opti(opti)
    first = str(raised.value).split("\n")[0]
    assert (
        first.count("the upper limit of `opti.subject_to(opti.bounded(0, speed, 0.5))`") == first.count("limit of") == 1
    )


def test_another_start_is_advised_only_where_nothing_is_known():
    ring = Problem(
        np.sum, np.ones_like, [1, 2], constraints=lambda x: [x @ x], constraint_lower=-1, constraint_upper=-1
    )
    assert "another start may succeed" in solve(ring).message


def ended_at(problem, x, status=Status.STALLED):
    """The message for a solve that stopped there."""
    x = np.array(x, dtype=float)
    result = Result(status, "It stopped.", x, 0.0, x, x[:0], x[:0], x, 1.0, 1.0, 0.0)
    result.constraint_values = np.ravel(problem.constraints(x))
    return failure_message(problem, result, solve_quietly).split("\n")


def test_a_stall_names_what_runs_away_and_what_sits_at_an_edge():
    def rows(x):
        return [np.sqrt(x[37] - 2) + 1 / x[5], x[0]]

    problem, x = Problem(np.sum, None, np.full(60, 3.0), constraints=rows, constraint_upper=[-1, 5]), np.full(60, 3.0)
    x[5], x[37] = 4e9, 2 + 1e-9
    assert ended_at(problem, x) == [
        "These variables run away: x[5] = 4e+09.",
        "x[37] = 2 sits at the edge of a domain.",
        "It stopped.",
        "The worst rows: c[0] by 1.00003.",
    ]


def test_a_conflict_at_the_start_is_kept_when_the_solve_wanders_off():
    limits = {"lower": [-np.inf, 3], "constraint_lower": 0, "constraint_upper": 0}
    problem = Problem(np.sum, None, [1, 2], constraints=lambda x: [x[0] ** 2 - 1, x[1] - 2 * x[0]], **limits)
    assert ended_at(problem, [40, 80])[0] == "The rows are held off by x[1] >= 3."


def test_an_early_limit_counts_the_equations_and_names_the_worst_rows():
    m = broken_flowsheet.stage()
    m.flux.fix(0.009)
    lines = lines_of(m, max_iter=1)
    assert lines[0].endswith("8 for 7.") and "1 iterations" in lines[-2] and lines[-1].startswith("The worst rows: ")


def test_a_success_imports_none_of_it():
    code = (
        "import sys, rcmtr_pyomo; from examples.broken_flowsheet import *; assert solves(stage());"
        "assert not [name for name in sys.modules if name.startswith(('rcmtr_model.causes', 'rcmtr_model.diag'))]"
    )
    subprocess.run([sys.executable, "-c", f"import sys; sys.path[:0] = {sys.path!r}; {code}"], check=True)


def test_the_rounding_of_an_absent_species_does_not_hide_the_conflict_at_the_start():
    def rows(x):
        return [x[0] ** 2 - 1, x[1] - 2 * x[0], x[2] * x[0] - x[3]]

    limits = {"lower": [-np.inf, 3, -np.inf, -np.inf], "constraint_lower": 0, "constraint_upper": 0}
    problem = Problem(np.sum, None, [1, 2, 1e-32, 0], constraints=rows, **limits)
    assert ended_at(problem, [40, 80, 0, 0])[0] == "The rows are held off by x[1] >= 3."


@pytest.mark.parametrize("bend", [0, 0.01])
def test_the_rows_of_a_loop_are_named_once(bend):
    opti = ca.Opti()
    speed, way = opti.variable(30), opti.variable(31)
    for k in range(30):
        opti.subject_to(way[k + 1] == way[k] + speed[k] - bend * speed[k] ** 2)
    opti.subject_to(speed <= 1)
    opti.subject_to(way[[0, -1]] == ca.DM([0, 40]))
    with pytest.raises(RuntimeError) as raised:
        rcmtr_casadi.solve_opti(opti)
    last = str(raised.value).split("\n")[-1]
    assert last.count("way[k + 1] ==") == 1 and len(last) < 300


def test_a_proof_with_a_bound_is_not_blamed_on_redundant_rows():
    x = ca.SX.sym("x", 3)
    g, sides = ca.vertcat(x[0] + x[1], x[1] + x[2], x[0] - x[1], x[0] * x[2]), [2, 2, 0, 1]
    S = rcmtr_casadi.nlpsol("S", "rcmtr", {"x": x, "g": g})
    S(x0=0.5, lbg=sides, ubg=sides, ubx=[0.5, 9, 9])
    assert S.stats()["message"].startswith("The rows are held off by x_0 <= 0.5.")


def test_redundant_rows_are_not_blamed_for_an_early_limit():
    A, limits = [[1, 1], [1, 1], [2, 2]], {"constraint_lower": 5, "constraint_upper": 5}
    problem = Problem(np.sum, None, [9, 0.5], A, [3, 3, 6], constraints=lambda x: [x @ x], **limits)
    assert solve(problem, {"max_iter": 1}).message.startswith("The limit of 1 iterations")


def test_a_gap_counts_against_the_terms_of_its_row():
    def rows(x):
        return [1e12 * x[0] - 1e12, x[1] ** 3]

    problem = Problem(np.sum, None, [1, 1e-3], constraints=rows, constraint_upper=[0, 1e-9])
    assert ended_at(problem, [1 + 1e-11, 2e-3])[-1] == "The worst rows: c[1] by 7e-09."
