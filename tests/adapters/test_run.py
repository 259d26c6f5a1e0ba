"""`rcmtr-run`, compared with `python` on the same script."""

import multiprocessing
import os
import subprocess
import sys
import zipfile

import pytest

SOLVES = """
import sys
import casadi as ca
import pyomo.environ as pyo
from helper import TARGET

if __name__ == "__main__":
    x, m = ca.SX.sym("x"), pyo.ConcreteModel()
    for limit in (50, 0):
        options = {"ipopt": {"print_level": 0, "max_iter": limit}, "print_time": False}
        found = ca.nlpsol("S", "ipopt", {"x": x, "g": x**3}, options)(x0=1, lbg=TARGET, ubg=TARGET)
    m.x = pyo.Var(initialize=1)
    m.cube = pyo.Constraint(expr=m.x**3 == TARGET)
    pyo.SolverFactory("ipopt").solve(m)
    print(round(m.x.value, 6), sys.argv[1:])
    sys.exit(7)
"""


def run(folder, script, *command):
    (folder / "script.py").write_text(script)
    return subprocess.run([sys.executable, *command], cwd=folder.parent, capture_output=True, text=True)


def test_an_unedited_script(tmp_path):
    (tmp_path / "helper.py").write_text("TARGET = 8")
    done = run(tmp_path, SOLVES, "-m", "rcmtr_run", str(tmp_path / "script.py"), "--help", "two words")
    assert (done.returncode, done.stdout) == (7, "2.0 ['--help', 'two words']\n")
    assert done.stderr.startswith("rcmtr-run: 3 solves by Rcmtr (2 converged, 1 iteration limit) in ")


@pytest.mark.parametrize("script", ["def f():\n    1 / 0\nf()", "def f(:", "raise KeyboardInterrupt"])
def test_failures_look_as_under_python(tmp_path, script):
    plain, ours = (run(tmp_path, script, *prefix, str(tmp_path / "script.py")) for prefix in ([], ["-m", "rcmtr_run"]))
    assert (ours.returncode, ours.stderr) == (plain.returncode, plain.stderr + "rcmtr-run: 0 solves by Rcmtr\n")


def test_a_missing_script(tmp_path):
    done = run(tmp_path, "", "-m", "rcmtr_run", "absent.py")
    assert done.returncode == 2 and "cannot open absent.py" in done.stderr


TINY = """
import casadi as ca

def solve(target):
    x = ca.SX.sym("x")
    quiet = {"ipopt.print_level": 0, "print_time": 0}
    solver = ca.nlpsol("S", "ipopt", {"x": x, "f": (x - target) ** 2 * (x + 3) ** 2}, quiet)
    return float(solver(x0=target + 1)["x"])
"""
CHILDREN = """
import multiprocessing, subprocess, sys
import joblib

if __name__ == "__main__":
    for method in multiprocessing.get_all_start_methods():
        with multiprocessing.get_context(method).Pool(1) as pool:
            pool.map(solve, [1])
    joblib.Parallel(2)(joblib.delayed(solve)(k) for k in (1, 2))
    subprocess.run([sys.executable, "-c", "import script; script.solve(1)"], cwd=sys.path[0], check=True)
"""
BANDED = """
import sys
assert not {"numpy", "casadi", "pyomo", "rcmtr_model"} & set(sys.modules)
import pyomo.environ as pyo

m = pyo.ConcreteModel()
m.x, m.u = pyo.Var(range(3000), initialize=1), pyo.Var(range(3000), bounds=(-1, 1))
m.step = pyo.Constraint(range(2999), rule=lambda m, k: m.x[k + 1] == m.x[k] + 0.01 * (m.u[k] - m.x[k] ** 3))
m.twice = pyo.Constraint(range(2), rule=lambda m, k: m.x[0] + m.u[0] == 2)
m.cost = pyo.Objective(expr=sum(m.x[k] ** 2 + m.u[k] ** 2 for k in m.x))
assert pyo.check_optimal_termination(pyo.SolverFactory("ipopt").solve(m))
m.never = pyo.Constraint(expr=m.x[0] - m.u[0] <= -1)
assert pyo.SolverFactory("ipopt").solve(m).solver.termination_condition == "infeasible"
assert not {"scipy", "casadi"} & set(sys.modules)
"""


def stood_in(folder, script, *flags):
    return run(folder, script, "-m", "rcmtr_run", *flags, str(folder / "script.py"))


def test_children_use_rcmtr_too(tmp_path):
    done = stood_in(tmp_path, TINY + CHILDREN)
    assert f"rcmtr-run: {3 + len(multiprocessing.get_all_start_methods())} solves by Rcmtr" in done.stderr


@pytest.mark.parametrize(
    "script",
    [
        BANDED,
        TINY + "import sys\nsolve(1)\nassert not {'scipy', 'pyomo'} & set(sys.modules)",
        "import rcmtr_casadi\n" + TINY + "solve(1)",
        "import sys, importlib.machinery as m\nsys.meta_path.insert(0, m.PathFinder)" + TINY + "solve(1)",
        "import cyipopt\nassert cyipopt.minimize_ipopt(lambda x: x @ x, [1.0]).success",
    ],
    ids=["pyomo", "casadi", "adapter first", "another finder first", "cyipopt"],
)
def test_only_what_the_script_needs_is_loaded(tmp_path, script):
    done = stood_in(tmp_path, script)
    assert done.returncode == 0 and "1 converged" in done.stderr, done.stderr


def test_a_module_sees_what_it_sees_under_python(tmp_path):
    (tmp_path / "shown.py").write_text("import sys\nprint(__name__, __spec__.name, sys.argv, sys.path)")
    plain, ours = (
        subprocess.run([sys.executable, *prefix, "-m", "shown", "-x"], cwd=tmp_path, capture_output=True, text=True)
        for prefix in ([], ["-m", "rcmtr_run"])
    )
    assert ours.stdout == plain.stdout != ""


def test_a_child_still_runs_the_installations_own_sitecustomize(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("MARK = 7")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    script = (
        "import subprocess, sys\nsubprocess.run([sys.executable, '-c', 'import sitecustomize as s; print(s.MARK)'])"
    )
    assert stood_in(tmp_path, script).stdout == "7\n"


def test_a_comparison_marks_what_differs(tmp_path):
    redundant = "x = ca.SX.sym('x')\nca.nlpsol('S', 'ipopt', {'x': x, 'f': x**2, 'g': ca.vertcat(x, x)})(lbg=1, ubg=1)"
    lines = [
        " ".join(line.split())
        for line in stood_in(tmp_path, f"{TINY}solve(1)\n{redundant}", "--compare").stdout.splitlines()
    ]
    assert lines[0] == "Rcmtr Ipopt" and lines[1].startswith("whole time") and "solves 2 2" in lines
    assert [line.split()[0] for line in lines if line.endswith("differs")] == ["outcomes", "objective"]
    assert lines[-1].startswith("objective 2 1 ")


def test_a_comparison_says_where_ipopt_is_absent(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert (
        "Ipopt is not installed"
        in stood_in(tmp_path, BANDED.replace("3000", "3").replace("2999", "2"), "--compare").stdout
    )


SHOWN = "import sys\nprint(sys.argv, sys.path, sys.flags, sorted(globals()), type(__builtins__))"


@pytest.mark.parametrize(
    "words",
    [
        "s.py a",
        "-u -W ignore s.py",
        "-OOc pass",
        "-X utf8 -ms -c",
        "",
        "- a",
        "app.pyz",
        "-I s.py",
        "-Es s.py",
        "-S s.py",
        "-Ic pass",
    ],
)
def test_pythons_own_command_lines(tmp_path, words):
    (tmp_path / "s.py").write_text(SHOWN)
    with zipfile.ZipFile(tmp_path / "app.pyz", "w") as archive:
        archive.writestr("__main__.py", SHOWN)
    words = [SHOWN if word == "pass" else word for word in words.split()]
    plain, ours = (
        subprocess.run([sys.executable, *prefix, *words], input=SHOWN, cwd=tmp_path, capture_output=True, text=True)
        for prefix in ([], ["-m", "rcmtr_run"])
    )
    assert ours.stdout == plain.stdout != "" and ours.stderr == "rcmtr-run: 0 solves by Rcmtr\n"


def test_isolated_python_still_uses_rcmtr(tmp_path):
    assert "1 solve by Rcmtr" in stood_in(tmp_path, TINY + "solve(1)", "-I").stderr


@pytest.mark.parametrize(
    "first",
    [
        "from pyomo.contrib.appsi.solvers import Ipopt",
        "from pyomo.contrib.solver.solvers.ipopt import Ipopt",
        "from pyomo.solvers.plugins.solvers.IPOPT import IPOPT as Ipopt",
    ],
)
def test_any_order_of_imports(tmp_path, first):
    script = f"""{first}
import pyomo.environ as pyo
{TINY}
m = pyo.ConcreteModel()
m.x = pyo.Var()
m.cost = pyo.Objective(expr=(m.x - 2) ** 2)
Ipopt().solve(m)
assert abs(m.x.value - solve(2)) < 1e-6
"""
    done = stood_in(tmp_path, script)
    assert done.returncode == 0 and "2 solves by Rcmtr" in done.stderr, done.stderr


def test_a_comparison_does_not_blame_ipopt_for_the_rest(tmp_path):
    mapped = "x = ca.SX.sym('x')\nca.nlpsol('S', 'ipopt', {'x': x, 'f': x**2}).map(2)(x0=1)\n1 / 0"
    shown = stood_in(tmp_path, TINY + mapped, "--compare").stdout
    assert "differs" not in shown and "cannot be seen" in shown and "alike in both runs. ZeroDivisionError" in shown


def test_pyomos_cyipopt_gives_its_nlp_where_pynumero_is_built(tmp_path):
    if not pytest.importorskip("pyomo.contrib.pynumero.asl").AmplInterface.available():
        pytest.skip("PyNumero's compiled library is not installed")
    script = """
import pyomo.environ as pyo
m, seen = pyo.ConcreteModel(), []
m.x = pyo.Var(initialize=1)
m.cost = pyo.Objective(expr=(m.x - 3) ** 2)
solver = pyo.SolverFactory("cyipopt", intermediate_callback=lambda nlp, *rest: seen.append(nlp.get_primals()[0]))
nlp = solver.solve(m, return_nlp=True)[1]
print(round(seen[-1], 6), nlp.evaluate_hessian_lag().toarray())
"""
    done = run(tmp_path, script, "-m", "rcmtr_run", str(tmp_path / "script.py"))
    assert done.stdout == "3.0 [[2.]]\n" and "1 solve by Rcmtr" in done.stderr
