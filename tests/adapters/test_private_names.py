"""Each private name of CasADi or Pyomo that an adapter relies on. A failure here names what a new release changed."""

import inspect

import casadi as ca
import pyomo.environ as pyo
import pyomo.kernel as pmo
from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.contrib.solver.solvers.ipopt import Ipopt
from pyomo.core.base.PyomoModel import ModelSolution
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import Solution, SolverResults, SolverStatus


def test_casadi_looks_its_functions_up_in_its_compiled_module(monkeypatch):
    for name, arguments in (("nlpsol", ("S", "x", {})), ("rootfinder", ("S", "x", {})), ("has_nlpsol", ("x",))):
        monkeypatch.setattr(ca.casadi._casadi, name, lambda *given: "replaced")
        assert getattr(ca, name)(*arguments) == "replaced"


def test_opti_keeps_its_callback_in_fh_and_cb():
    opti = ca.Opti()
    opti.callback(print)
    assert vars(opti)["_fh"] is print and isinstance(vars(opti)["_cb"], ca.OptiCallback)


def test_casadi_finds_the_cpp_half_of_a_function_in_this():
    x = ca.SX.sym("x")
    inner = ca.Function("inner", [x], [2 * x])

    class Late(ca.Function):
        this = property(lambda self: inner.this)

        def __init__(self):
            pass

    assert Late()(3) == 6


def test_casadi_lists_an_sx_function_one_instruction_to_a_line():
    x = ca.SX.sym("x")
    listing = ca.Function("f", [x], [ca.sin(x)]).str(True).partition("Algorithm:\n")[2]
    assert listing.strip().split("\n") == ["@0 = input[0][0];", "@0 = sin(@0);", "output[0][0] = @0;"]


def test_pyomo_keeps_a_variables_own_bounds_and_domain():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(-1, None), within=pyo.UnitInterval)
    assert (model.x._lb, model.x._ub, model.x._domain) == (-1, None, pyo.UnitInterval)


def test_pyomo_applies_a_node_to_given_values():
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    assert (model.x**3)._apply_operation([2, 3]) == 8 and pyo.sqrt(model.x)._apply_operation([9]) == 3


def solution_for(variable):
    solution, symbols = Solution(), SymbolMap()
    symbols.addSymbol(variable, "v0")
    solution.variable["v0"], solution._cuid = {"Value": 7}, False
    return solution, symbols


def test_pyomo_loads_results_through_smap():
    model, results = pyo.ConcreteModel(), SolverResults()
    model.x = pyo.Var()
    solution, results._smap = solution_for(model.x)
    results._smap_id, results.solver.status = None, SolverStatus.ok
    results.solution.insert(solution)
    model.solutions.load_from(results)
    assert model.x.value == 7


def test_a_kernel_model_loads_a_solution_through_its_symbol_map():
    model = pmo.block()
    model.x = pmo.variable()
    solution, symbols = solution_for(model.x)
    vars(solution).update(symbol_map=symbols, default_variable_value=None)
    model.load_solution(solution)
    assert model.x.value == 7


def test_a_model_solution_holds_metadata_and_entries():
    solution = ModelSolution()
    assert vars(solution).keys() == {"_metadata", "_entry"} and solution._metadata.keys() == {
        "status",
        "message",
        "gap",
    }
    assert solution._entry.keys() == {"objective", "variable", "constraint", "problem"}


def test_pyomo_reads_ipopts_log_and_maps_results_in_these_methods():
    read = Ipopt()._parse_ipopt_output("Number of Iterations....: 3\nTotal seconds in IPOPT = 0.5")
    assert read == {"iters": 3, "cpu_seconds": {"IPOPT": 0.5}}
    assert list(inspect.signature(LegacySolverWrapper._map_results).parameters) == ["self", "model", "results"]
