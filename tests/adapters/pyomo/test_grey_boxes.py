"""Grey boxes against closed forms, and against the answers that Pyomo's own examples assert."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.pynumero.examples.external_grey_box import external_with_objective
from pyomo.contrib.pynumero.examples.external_grey_box.react_example import (
    maximize_cb_outputs,
    maximize_cb_ratio_residuals,
)
from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock, ExternalGreyBoxModel
from scipy.sparse import coo_matrix

import rcmtr_pyomo
from rcmtr_model import ModelError


class Disc(ExternalGreyBoxModel):
    """a^2 + b^2 = r, with the output a b."""

    def input_names(self):
        return ["a", "b", "r"]

    def equality_constraint_names(self):
        return ["rim"]

    def output_names(self):
        return ["area"]

    def set_input_values(self, values):
        self.a, self.b, self.r = values

    def evaluate_equality_constraints(self):
        return np.array([self.a**2 + self.b**2 - self.r])

    def evaluate_outputs(self):
        return np.array([self.a * self.b])

    def evaluate_jacobian_equality_constraints(self):
        return coo_matrix([[2 * self.a, 2 * self.b, -1]])

    def evaluate_jacobian_outputs(self):
        return coo_matrix([[self.b, self.a, 0]])


class CurvedDisc(Disc):
    def set_equality_constraint_multipliers(self, values):
        self.rim = values[0]

    def set_output_constraint_multipliers(self, values):
        self.area = values[0]

    def evaluate_hessian_equality_constraints(self):
        return coo_matrix(np.diag([2, 2, 0]) * self.rim)

    def evaluate_hessian_outputs(self):
        return coo_matrix(([self.area], ([1], [0])), (3, 3))


def largest_area(box):
    m = pyo.ConcreteModel()
    m.box = ExternalGreyBoxBlock(external_model=box)
    m.box.inputs.set_values({"a": 2, "b": 0.5, "r": 1})
    m.size = pyo.Constraint(expr=m.box.inputs["r"] ** 3 <= 8**3)
    m.gain = pyo.Objective(expr=m.box.outputs["area"], sense=pyo.maximize)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


@pytest.mark.parametrize("name", ["rcmtr", "cyipopt"])
@pytest.mark.parametrize("box", [Disc, CurvedDisc])
def test_the_answer_and_its_duals(box, name):
    m = largest_area(box())
    with rcmtr_pyomo.install(as_ipopt=True):
        assert pyo.check_optimal_termination(pyo.SolverFactory(name).solve(m))
    assert m.box.inputs.extract_values() == pytest.approx({"a": 2, "b": 2, "r": 8})
    assert m.dual[m.size] == pytest.approx(0.5 / (3 * 64))
    assert m.dual[m.box] == pytest.approx({"box.rim": 0.5, "box.output_constraints[area]": -1})


def test_a_fixed_input_is_read_for_each_solve():
    m, solver = largest_area(CurvedDisc()), pyo.SolverFactory("rcmtr")
    for r in (2, 6):
        m.box.inputs["r"].fix(r)
        assert solver.solve(m).solver.iterations < 12 and pyo.value(m.gain) == pytest.approx(r / 2)


def test_a_constraint_inside_the_box_counts():
    m = largest_area(Disc())
    m.box.narrow = pyo.Constraint(expr=m.box.inputs["b"] <= 1)
    pyo.SolverFactory("rcmtr").solve(m)
    assert pyo.value(m.gain) == pytest.approx(7**0.5)


@pytest.mark.parametrize(
    ("method", "result", "text"),
    [
        ("evaluate_outputs", np.zeros(2), "In box, evaluate_outputs gives 2 values"),
        ("evaluate_jacobian_outputs", coo_matrix((1, 2)), r"evaluate_jacobian_outputs gives shape \(1, 2\)"),
        ("evaluate_hessian_outputs", coo_matrix(np.ones((3, 3))), "lower triangle alone"),
    ],
)
def test_a_wrong_size_is_named(method, result, text):
    m = largest_area(box := CurvedDisc())
    setattr(box, method, lambda: result)
    with pytest.raises(ModelError, match=text):
        pyo.SolverFactory("rcmtr").solve(m)
    assert m.box.inputs["a"].value == 2


def test_pyomos_examples():
    with rcmtr_pyomo.install(as_ipopt=True):
        outputs = maximize_cb_outputs.maximize_cb_outputs()
        residuals = maximize_cb_ratio_residuals.maximize_cb_ratio_residuals_with_hessian_with_output()
        unconstrained = external_with_objective.solve_unconstrained()
    assert outputs.reactor.outputs["cb"].value == pytest.approx(1072.4372, abs=1e-2)
    assert residuals.reactor.outputs["cb_ratio"].value == pytest.approx(0.15190409266, abs=1e-6)
    assert unconstrained.grey_box.inputs.extract_values() == pytest.approx({"x": -2, "y": 2})


def test_cyipopts_callback_and_statuses():
    m, seen = largest_area(Disc()), []

    def callback(nlp, mode, count, *rest):
        seen.append(count)
        return count < 2

    with rcmtr_pyomo.install(as_ipopt=True):
        stopped = pyo.SolverFactory("cyipopt", intermediate_callback=callback).solve(m).solver
        limited = pyo.SolverFactory("cyipopt").solve(largest_area(Disc()), options={"max_iter": 1}).solver
    assert (seen, stopped.return_code, stopped.termination_condition) == ([0, 1, 2], 5, "userInterrupt")
    assert (limited.return_code, limited.termination_condition) == (-1, "maxIterations")
