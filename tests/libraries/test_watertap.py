"""WaterTAP, whose own solver name needs PyNumero's compiled library under Ipopt."""

import importlib.util

import pyomo.environ as pyo
import pytest

import rcmtr_pyomo
from benchmarks.idaes_tests import failures

pytestmark = [
    pytest.mark.libraries,
    pytest.mark.skipif(importlib.util.find_spec("watertap") is None, reason="needs `pip install watertap`"),
]


def test_its_reverse_osmosis_unit():
    unit = "unit_models/tests/test_reverse_osmosis_0D.py::TestReverseOsmosis0D"
    assert failures("rcmtr", [f"{unit}::test_initialization", f"{unit}::test_unit_solutions"], package="watertap") == {}


@pytest.mark.parametrize("name", ["ipopt-watertap", "cyipopt-watertap"])
def test_its_options_are_taken_and_bounds_hold(name):
    import watertap_solvers

    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0.5e-16, 1.5e-16), initialize=1e-16)
    m.cost, m.scaling_factor = pyo.Objective(expr=m.x * 1e16), pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.x] = 1e16
    with rcmtr_pyomo.install(as_ipopt=True):
        results = watertap_solvers.get_solver(name, {"ignore_variable_scaling": True}).solve(m)
    assert results.solver.name == "rcmtr" and 0.5e-16 <= m.x.value <= 0.500001e-16
