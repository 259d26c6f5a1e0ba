"""Repairs, checked in closed form, or by making them and giving the model to Ipopt."""

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest

import rcmtr_casadi
import rcmtr_pyomo
from benchmarks import control_models
from examples import broken_flowsheet
from rcmtr_model import ModelError, OptionError, Problem, repair
from rcmtr_model.diagnostics.proof import rounded
from support import seeded


def evaporators(most=90):
    m = pyo.ConcreteModel()
    m.flow, m.salinity = pyo.Var(range(4), bounds=(0.1, None), initialize=1), pyo.Var(range(4), bounds=(0, most))
    m.water = pyo.Constraint(range(3), rule=lambda m, k: m.flow[k + 1] == 0.7 * m.flow[k])
    m.salt = pyo.Constraint(range(3), rule=lambda m, k: m.flow[k + 1] * m.salinity[k + 1] == m.flow[k] * m.salinity[k])
    m.flow[0].fix(1), m.salinity[0].fix(35)
    return m


def numbers(way):
    return {(change.name, change.kind): change.new for change in way.changes}


def test_a_bound_or_a_fixed_value_mends_it_and_the_model_stays(capsys):
    m = evaporators()
    m.pprint()
    before, repairs = capsys.readouterr().out, rcmtr_pyomo.repair(m)
    m.pprint()
    assert capsys.readouterr().out == before
    bound, feed = map(numbers, repairs.ways)
    assert 0 <= bound["salinity[3]", "upper bound"] - 35 / 0.7**3 < 0.01 and len(bound) == 1
    assert feed == {("salinity[0]", "fixed value"): pytest.approx(90 * 0.7**3)}
    assert repairs.ways[0].changes[0].target is m.salinity[3]


def test_a_bound_that_was_written_once_moves_as_one():
    text = str(rcmtr_pyomo.repair(evaporators(most=60)))
    assert "raise the upper bound of salinity[2], salinity[3] from 60 to 102.05" in text


def test_two_faults_take_two_changes():
    m = evaporators()
    m.x = pyo.Var(bounds=(0, 1))
    m.other = pyo.Constraint(expr=m.x**3 + 2 >= 10)
    ways = [numbers(way) for way in rcmtr_pyomo.repair(m).ways]
    first = {("salinity[3]", "upper bound"): 102.05, ("salinity[0]", "fixed value"): 30.87}
    second = {("other", "lower limit"): 3, ("x", "upper bound"): 2}
    assert len(ways) == 2 and ways[0] | ways[1] == first | second
    assert all(len(way.keys() & first.keys()) == len(way.keys() & second.keys()) == 1 for way in ways)


def test_crossed_bounds_are_uncrossed_and_integers_are_refused():
    m = evaporators(most=200)
    m.salinity[1].setlb(300)
    assert numbers(rcmtr_pyomo.repair(m).ways[0]) == {("salinity[1]", "lower bound"): 50}
    m.flow[2].domain = pyo.Integers
    with pytest.raises(ModelError, match=r"flow\[2\]"):
        rcmtr_pyomo.repair(m)


def test_a_surplus_value_must_be_freed():
    m = broken_flowsheet.stage()
    m.recovery.fix(0.3)
    ways = rcmtr_pyomo.repair(m).ways
    assert len(ways) == 3
    for (change,) in (way.changes for way in ways):
        change.target.unfix()
        assert change.must_free and pyo.check_optimal_termination(pyo.SolverFactory("rcmtr").solve(m))
        assert change.target.value == pytest.approx(change.new, rel=1e-5)
        change.target.fix(change.old)


def test_an_equation_changes_only_as_a_last_resort():
    limits = {"constraint_lower": [1, 4], "constraint_upper": [1, 4]}
    rings = Problem(np.sum, None, [1, 0.5], constraints=lambda x: [x @ x, x @ x], **limits)
    found = [numbers(way) for way in repair(rings).ways]
    assert len(found) == 2 and {("c[0]", "right side"): 4} in found and {("c[1]", "right side"): 1} in found
    rings.constraint_upper = np.array([1, np.inf])
    assert [numbers(way) for way in repair(rings).ways] == [{("c[1]", "lower limit"): 1}]


def test_a_limit_is_given_in_the_users_numbers():
    opti = ca.Opti()
    x = opti.variable()
    opti.set_linear_scale(x, 50, 7)
    opti.subject_to(2 * x + 30 <= 100, 1000)
    opti.subject_to(x**2 >= 1600, 10)
    opti.subject_to(x >= 0)
    opti.set_initial(x, 20)
    found = {
        change.target: (change.old, change.new) for way in rcmtr_casadi.repair(opti).ways for change in way.changes
    }
    assert found[0] == pytest.approx((100, 110)) and found[1] == pytest.approx((1600, 1225))


@seeded(4)
def test_ipopt_solves_each_repaired_control_model(seed):
    random, (nlp, inputs) = np.random.default_rng(seed), control_models.vehicle(100)
    inputs["ubx"][inputs["ubx"] == 1.2] = random.uniform(0.88, 0.95)  # ten metres in ten seconds
    ways = rcmtr_casadi.repair(nlp, **inputs).ways
    ipopt = ca.nlpsol("ipopt", "ipopt", nlp, {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": False})
    assert len(ways) > 1
    for way in ways:
        mended = {key: value.copy() for key, value in inputs.items()}
        for change in way.changes:
            which = "x" if change.kind.endswith(("bound", "value")) else "g"
            for side in {"lower": ["lb"], "upper": ["ub"]}.get(change.kind[:5], ["lb", "ub"]):
                free = -np.inf if side == "lb" else np.inf
                assert mended[side + which][change.target] == change.old
                mended[side + which][change.target] = free if change.must_free else change.new
        ipopt(**{**mended, "x0": way.x})
        assert ipopt.stats()["success"]


def test_a_feasible_model_and_the_time_limit():
    healthy, late = rcmtr_pyomo.repair(evaporators(most=200)), rcmtr_pyomo.repair(evaporators(), time_limit=0)
    assert (healthy.feasible, healthy.ways, healthy.timed_out) == (True, (), False)
    assert (late.feasible, late.ways, late.timed_out) == (False, (), True) and "time limit" in str(late)
    with pytest.raises(OptionError, match="time_limit"):
        rcmtr_pyomo.repair(evaporators(), time_limit=-1)


@seeded(30)
def test_rounding_goes_outward_and_adds_little(seed):
    random = np.random.default_rng(seed)
    old = random.normal() * 10 ** random.uniform(-9, 9)
    new = old * (1 + random.normal() * 10 ** random.uniform(-6, 3))
    assert 1 - 1e-5 <= (rounded(old, new) - old) / (new - old) <= 1.01


def test_a_bound_that_the_start_does_not_feel_is_found_from_the_first_repair():
    """From x = 0 the first row pulls y up, away from its bound. Yet the bound is as much at fault as the rows."""
    rows = {"row_lower": [100, -np.inf], "row_upper": [np.inf, 99]}
    problem = Problem(np.sum, None, [0, 0], [[1, 1], [1, 2]], lower=[-np.inf, 0], **rows)
    assert {("x[1]", "lower bound"): -1} in [numbers(way) for way in repair(problem).ways]


def test_a_surplus_value_is_freed_even_where_a_round_number_would_hold():
    """Ipopt refuses a model with more equations than unknowns, however well they hold."""
    m = evaporators(most=200)
    m.flow[1].fix(0.8)
    changes = [change for way in rcmtr_pyomo.repair(m).ways for change in way.changes]
    assert {change.name for change in changes} == {"flow[0]", "flow[1]"} and all(each.must_free for each in changes)


def test_thousands_of_bounds_that_were_written_once_move_together():
    x = ca.SX.sym("x", 2500)
    (way, *_) = rcmtr_casadi.repair({"x": x, "g": ca.sum1(x)}, lbg=5000, ubg=5000, ubx=1).ways
    assert len(way.changes) == 2500 and way.changes[0].new == pytest.approx(2, rel=1e-3)
