"""Opti, compared with Ipopt on the same script."""

import subprocess
import sys

import casadi as ca
import numpy as np
import pytest

import rcmtr_casadi
from rcmtr_model import ModelError
from support import QUIET_IPOPT, flat

pytestmark = pytest.mark.filterwarnings("ignore:Rcmtr ignores")


@pytest.fixture(autouse=True)
def installed():
    rcmtr_casadi.install()


def stack(solver, scaled=False, **options):
    opti = ca.Opti()
    x, y, p = opti.variable(2), opti.variable(), opti.parameter()
    opti.minimize(ca.sumsqr(x - p) + y**4 + y)
    rows = [x[0] + y == 1, x >= 0, opti.bounded(-4, x[1] + y, 0.5 + p**2 / 100)]
    for row in rows:
        opti.subject_to(*(row, 5) if scaled else (row,))
    if scaled:
        opti.set_linear_scale(x, 10, 1)
    opti.set_value(p, -1)
    opti.solver(solver, {"print_time": False}, {**QUIET_IPOPT["ipopt"], **options})
    return opti, ca.vertcat(x, y, opti.f, opti.lam_g, *(ca.vec(opti.dual(row)) for row in rows)), x, p


def test_import_patches_nothing_and_solve_opti_needs_no_patch():
    code = """
import casadi as ca
before = ca.nlpsol, dict(vars(ca.Opti))
import rcmtr_casadi
opti = ca.Opti(); x = opti.variable(); opti.minimize(x**2); opti.subject_to(x >= 2)
assert abs(rcmtr_casadi.solve_opti(opti).value(x) - 2) < 1e-7
assert before == (ca.nlpsol, dict(vars(ca.Opti)))
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_literal_nlpsol():
    x = ca.SX.sym("x")
    assert float(ca.nlpsol("S", "rcmtr", {"x": x, "f": (x - 2) ** 2})()["x"]) == pytest.approx(2)
    assert ca.nlpsol("S", "ipopt", {"x": x, "f": x**2}).class_name() == "IpoptInterface"


@pytest.mark.parametrize("scaled", [False, True])
def test_solves_and_re_solves(scaled):
    def script(solver):
        opti, watched, x, p = stack(solver, scaled)
        first = opti.solve()
        opti.set_value(p, 2)
        opti.set_initial(first.value_variables())
        opti.set_initial(opti.lam_g, first.value(opti.lam_g))
        second = opti.solve().value(watched)
        opti.subject_to(x[1] <= 0.25)
        third = opti.solve()
        assert isinstance(third, ca.OptiSol) and third.stats()["success"]
        assert opti.stats()["return_status"] == opti.return_status() == "Solve_Succeeded"
        return first.value(watched), second, third.value(watched), opti.value(watched), opti.debug.value(watched)

    np.testing.assert_allclose(script("rcmtr"), script("ipopt"), atol=1e-6)


def test_an_unchanged_stack_is_not_compiled_again():
    opti, _, _, p = stack("rcmtr")
    opti.solve()
    opti.set_value(p, -2)
    assert opti.solve().stats()["result"].counts.row_factorisations == 0


def test_the_callback_sees_the_iterates():
    opti, _, x, _ = stack("rcmtr")
    seen = []
    opti.callback(lambda number: seen.append((number, opti.debug.value(x))))
    solution = opti.solve()
    assert [number for number, _ in seen] == list(range(solution.stats()["iter_count"] + 1))
    np.testing.assert_array_equal(seen[-1][1], solution.value(x))
    opti.callback()
    opti.solve()
    assert len(seen) == solution.stats()["iter_count"] + 1


def test_failures_raise_as_with_ipopt(capsys):
    opti, _, x, _ = stack("rcmtr", max_iter=1)
    with pytest.raises(RuntimeError, match="Maximum_Iterations_Exceeded"):
        opti.solve()
    assert np.isfinite(opti.debug.value(x)).all() and not opti.debug.stats()["success"]
    assert opti.solve_limited().stats()["iter_count"] == 1
    opti.subject_to(x[0] + x[1] <= -1)
    with pytest.raises(RuntimeError, match=r"Infeasible_Problem_Detected.*x\[0\] \+ x\[1\] <= -1.*test_opti.py"):
        opti.solve_limited()
    opti.debug.show_infeasibilities(1e-6)
    assert "x[0] + x[1] <= -1" in capsys.readouterr().out


def test_to_function():
    def script(solver):
        opti, watched, x, p = stack(solver)
        function = opti.to_function("policy", [p, x], [watched], ["p", "guess"], ["out"])
        return [flat(function(p=value, guess=1)["out"]) for value in (-1, 2)]

    np.testing.assert_allclose(script("rcmtr"), script("ipopt"), atol=1e-6)


def test_changing_back_to_ipopt():
    opti, watched, _, _ = stack("rcmtr")
    ours = opti.solve().value(watched)
    opti.solver("ipopt", QUIET_IPOPT)
    np.testing.assert_allclose(opti.solve().value(watched), ours, atol=1e-6)
    assert "result" not in opti.stats()


def test_what_cannot_be_solved_is_named():
    opti, _, x, _ = stack("rcmtr")
    opti.subject_to(x[0] * x[1] == -1)
    with pytest.raises(RuntimeError, match=r"local and no proof.*x\[0\] \* x\[1\] == -1"):
        opti.solve()
    opti, _, x, _ = stack("rcmtr")
    opti.set_domain(x, "integer")
    with pytest.raises(ModelError, match="integer"):
        opti.solve()
