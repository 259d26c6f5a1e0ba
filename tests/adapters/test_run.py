"""`rcmtr-run`, compared with `python` on the same script."""

import subprocess
import sys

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
