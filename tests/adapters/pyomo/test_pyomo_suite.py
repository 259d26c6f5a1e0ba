"""The solver tests that ship with Pyomo, run against 'rcmtr'."""

import inspect

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.tests.solvers import test_solvers as suite

from rcmtr_model import ModelError
from rcmtr_pyomo import Rcmtr

REFUSED = {
    "test_domain_with_integers": "integer",
    "test_with_gdp": "integer",
    "test_sos": "SOSConstraint",
}
# They set options of a branch-and-bound solver, or need a compiled AMPL library.
FOR_OTHER_SOLVERS = {"test_node_limit", "test_external_function"}


def original(copy):
    copy = inspect.unwrap(copy)
    inner = inspect.getclosurevars(copy).nonlocals.get("func")
    return copy if inner is None else original(inner)


def shipped_tests():
    """Each test's own function, from under the copies that `parameterized` made for Pyomo's solvers."""
    found = {}
    for case in (suite.TestDualSignConvention, suite.TestSolvers, suite.TestLegacySolverInterface):
        for name, copy in vars(case).items():
            if name.startswith("test_") and copy is not None:
                function = original(copy)
                if "opt_class" in inspect.signature(function).parameters and function.__name__ not in FOR_OTHER_SOLVERS:
                    found[f"{case.__name__}.{function.__name__}"] = case, function
    return found


SHIPPED = shipped_tests()


@pytest.fixture(autouse=True)
def known_to_the_suite(monkeypatch):
    if hasattr(suite, "dual_solvers"):
        monkeypatch.setattr(suite, "dual_solvers", [*suite.dual_solvers, ("rcmtr", Rcmtr)])
    pyo.SolverFactory.register("rcmtr_v2")(pyo.SolverFactory.get_class("rcmtr"))
    yield
    pyo.SolverFactory.unregister("rcmtr_v2")


@pytest.mark.parametrize("name", SHIPPED)
def test_shipped(name):
    case, function = SHIPPED[name]
    arguments = [case(), "rcmtr", Rcmtr, True][: len(inspect.signature(function).parameters)]
    if function.__name__ in REFUSED:
        with pytest.raises(ModelError, match=REFUSED[function.__name__]):
            function(*arguments)
    else:
        function(*arguments)


def test_at_least_48_are_solved():
    assert sum(function.__name__ not in REFUSED for _, function in SHIPPED.values()) >= 48
