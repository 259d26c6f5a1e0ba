"""`ExternalFunction`, compiled and in Python, against closed forms and the real Ipopt."""

import math
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import rcmtr_pyomo
from rcmtr_model import ModelError


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    if not (compiler := shutil.which("cc")):
        pytest.skip("needs a C compiler")
    path = tmp_path_factory.mktemp("library") / "functions.so"
    subprocess.run(
        [compiler, "-shared", "-fPIC", Path(__file__).with_name("functions.c"), "-o", path, "-lm"], check=True
    )
    return str(path)


def model_with(library, **starts):
    m = pyo.ConcreteModel()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    for name in ("square_root", "cube_root", "compressibility") if library else ():
        m.add_component(name, pyo.ExternalFunction(library=library, function=name))
    for name, start in starts.items():
        m.add_component(name, pyo.Var(initialize=start))
    return m


def solved(m, name="rcmtr"):
    results = pyo.SolverFactory(name).solve(m)
    assert pyo.check_optimal_termination(results), results.solver.message
    return results


def vessel(library):
    """The A and B for which both phases come nearest to wanted compressibilities, with a nested call in a row."""
    m = model_with(library, A=0.2, B=0.03)
    m.A.bounds, m.B.bounds = (0.15, 0.24), (0.01, 0.035)
    m.liquid = pyo.Expression(expr=m.compressibility(m.A, "liquid", m.B))
    m.vapour = pyo.Expression(expr=m.compressibility(m.A, "vapour", m.B))
    m.ratio = pyo.Constraint(expr=m.cube_root(m.vapour / m.liquid) == 3)
    m.cost = pyo.Objective(expr=(m.vapour - 0.75) ** 2 + (m.B - 0.02) ** 2)
    return m


def test_both_roots_of_a_cubic_equation_of_state(library):
    results = solved(m := vessel(library))
    roots = np.sort(np.roots([1, -1 - m.B.value, m.A.value, -m.A.value * m.B.value]).real)
    assert roots[-1] / roots[0] == pytest.approx(27, rel=1e-7) and results.solver.iterations < 15


@pytest.mark.skipif(not shutil.which("ipopt"), reason="needs Ipopt's executable")
def test_the_same_as_ipopt(library):
    ours, theirs = vessel(library), vessel(library)
    solved(ours), solved(theirs, "ipopt")
    found = [[m.A.value, m.B.value, m.dual[m.ratio]] for m in (ours, theirs)]
    np.testing.assert_allclose(*found, rtol=1e-4, atol=1e-7)


def test_second_derivatives_are_exact_through_nested_calls(library):
    m, solver = model_with(library, x=2), pyo.SolverFactory("rcmtr")
    m.price = pyo.Param(initialize=1 / 6, mutable=True)
    m.cost = pyo.Objective(expr=m.price * m.x - m.square_root(m.cube_root(m.x)) + m.cube_root(48 * m.price))
    results = solver.solve(m)  # Pyomo's own `value` would crash, since it drops funcinfo
    assert (m.x.value, results.problem.upper_bound) == pytest.approx((1, 7 / 6))
    assert rcmtr_pyomo.inverse_reduced_hessian(solver, m.x) == pytest.approx(36 / 5)
    assert rcmtr_pyomo.sensitivities(solver, m.x, m.price) == pytest.approx(-36 / 5)


def test_a_reported_error_rejects_the_trial_point(library):
    """Newton's first step goes below zero, where the library returns 0, which nearly meets the row."""
    m = model_with(library, x=100)
    m.row = pyo.Constraint(expr=m.square_root(m.x) == 1e-2)
    solved(m)
    assert m.x.value == pytest.approx(1e-4)


def test_an_error_in_a_branch_not_taken_does_no_harm(library):
    m = model_with(library, x=-3)
    m.cost = pyo.Objective(expr=pyo.Expr_if(m.x >= 0, m.square_root(m.x) + 1, (m.x + 1) ** 2))
    solved(m)
    assert m.x.value == pytest.approx(-1)


@pytest.mark.parametrize(("start", "text"), [(-4, "square_root reports: no root of -4"), (0, "no slope at zero")])
def test_the_librarys_text_reaches_the_user(library, start, text):
    m = model_with(library, x=start)
    m.cost = pyo.Objective(expr=(m.square_root(m.x) - 1) ** 2 if start else m.square_root(m.x - m.x) + m.x**2)
    results = pyo.SolverFactory("rcmtr").solve(m)
    assert not pyo.check_optimal_termination(results) and text in results.solver.message


@pytest.mark.parametrize(
    ("path", "name", "arguments", "text"),
    [
        ("absent.so", "cube_root", (), "absent.so"),
        (None, "fifth_root", (), "no function 'fifth_root'. It has square_root"),
        (None, "cube_root", (1,), "takes 1 arguments, and is given 2"),
    ],
)
def test_what_is_missing_is_named(library, path, name, arguments, text):
    m = model_with(None, x=2)
    m.f = pyo.ExternalFunction(library=path or library, function=name)
    m.cost = pyo.Objective(expr=m.f(m.x, *arguments) ** 2)
    with pytest.raises(ModelError, match=text):
        solved(m)
    assert m.x.value == 2


def value(x, shape, y):
    return math.exp(x * y) if shape == "steep" else 0


def gradient(arguments, fixed):
    x, _, y = arguments
    return [y * value(*arguments), 0, x * value(*arguments)]


def hessian(arguments, fixed):
    x, _, y = arguments
    return [each * value(*arguments) for each in (y * y, 0, 0, 1 + x * y, 0, x * x)]


def together(arguments, fgh, fixed):
    return value(*arguments), gradient(arguments, fixed), hessian(arguments, fixed)


@pytest.mark.parametrize(
    "function",
    [[value], [value, gradient], [value, gradient, hessian], {"fgh": together}],
    ids=["f", "fg", "fgh", "one"],
)
def test_python_callbacks(function):
    m, solver = model_with(None, x=2, y=0.7), pyo.SolverFactory("rcmtr")
    m.f = pyo.ExternalFunction(**function) if isinstance(function, dict) else pyo.ExternalFunction(*function)
    m.row = pyo.Constraint(expr=m.f(m.x, "steep", m.y) == math.e)
    m.cost = pyo.Objective(expr=m.x**2 + m.y**2)
    assert pyo.check_optimal_termination(solver.solve(m))
    assert (m.x.value, m.y.value, m.dual[m.row]) == pytest.approx((1, 1, 2 / math.e))
    assert rcmtr_pyomo.inverse_reduced_hessian(solver, m.x) == pytest.approx(1 / 8, rel=1e-4)


def test_a_callback_outside_its_domain_rejects_the_step_and_a_broken_one_raises():
    m = model_with(None, x=50)
    m.log, m.broken = pyo.ExternalFunction(lambda x: math.log(x)), pyo.ExternalFunction(lambda x: {}[x])
    m.row = pyo.Constraint(expr=m.log(m.x) == -9)
    solved(m)
    assert m.x.value == pytest.approx(math.exp(-9))
    m.cost = pyo.Objective(expr=m.broken(m.x))
    with pytest.raises(KeyError):
        solved(m)


@pytest.mark.parametrize("name", ["rcmtr", "ipopt"])
@pytest.mark.parametrize("way", ["alone", "beside Pyomo's own", "by AMPLFUNC"])
def test_a_library_starts_and_ends_with_each_solve(library, name, way, tmp_path, monkeypatch):
    if name == "ipopt" and not shutil.which(name):
        pytest.skip("needs Ipopt's executable")
    monkeypatch.chdir(tmp_path)
    path, m, solver = shutil.copy(library, tmp_path), model_with(None, x=0), pyo.SolverFactory(name)
    if way == "by AMPLFUNC":
        monkeypatch.setenv("AMPLFUNC", f"{tmp_path / 'absent.so'}\n{path}")
    elif way == "beside Pyomo's own":
        pyo.ExternalFunction(library=path, function="cube_root").load_library()
    m.gap = pyo.ExternalFunction(library="elsewhere.so" if way == "by AMPLFUNC" else path, function="gap")
    m.cost = pyo.Objective(expr=m.gap(m.x))
    for largest in (2, 6):
        Path("table.txt").write_text(f"1 {largest} -3")
        solver.solve(m)
        assert m.x.value == pytest.approx(largest)
        Path("finished").unlink()


def test_a_service_that_is_not_offered_is_an_error(library):
    m = model_with(None, x=0)
    m.secret = pyo.ExternalFunction(library=library, function="secret")
    m.cost = pyo.Objective(expr=m.secret(m.x))
    with pytest.raises(ModelError, match="AMPL's Crypto"):
        solved(m)


def test_no_function_among_the_exports_is_null():
    from rcmtr_pyomo.external.exports import Exports

    structure = Exports()._structure
    assert {name for name, _ in structure._fields_ if not getattr(structure, name)} == {
        "asl",
        "Private",
        "AI",
        "Breakarg",
    }


def test_a_stub_gradient_is_not_believed_under_differences():
    m = model_with(None, x=1)
    m.cube = pyo.ExternalFunction(lambda x: x**3, lambda arguments, fixed: [0.0])
    m.row = pyo.Constraint(expr=m.cube(m.x) == 8)
    pyo.SolverFactory("rcmtr").solve(m, options={"jacobian_approximation": "finite-difference-values"})
    assert m.x.value == pytest.approx(2)
