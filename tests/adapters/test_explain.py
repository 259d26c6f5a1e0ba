"""`rcmtr-run --explain`, compared with plain `rcmtr-run` on the same script."""

import subprocess
import sys

import pytest

SCRIPT = """
import subprocess, sys
import casadi as ca, cyipopt, numpy as np, pyomo.environ as pyo

m, calls = pyo.ConcreteModel(), []
m.side, m.area, m.other = pyo.Var(bounds=(0, 2), initialize=1), pyo.Var(), pyo.Var(initialize=1)
m.square = pyo.Constraint(expr=m.side**2 * m.other == m.area)
m.area.fix(9)
for _ in range(2):
    pyo.SolverFactory("ipopt").solve(m)
m.other.fix(1)
print(pyo.SolverFactory("ipopt").solve(m).solver.termination_condition, m.side.value, m.area.fixed)

def ring(x):
    calls.append(x), print(".", end="")
    return np.sqrt(x @ x) - 5

cyipopt.minimize_ipopt(np.sum, [1, 1], bounds=[(0, 3), (0, 3)], constraints={"type": "eq", "fun": ring})
print(len(calls))
opti = ca.Opti()
x = opti.variable()
opti.subject_to(ca.exp(x) >= 20)
opti.subject_to(x <= 1)
opti.solver("ipopt", {"print_time": False}, {"print_level": 0})
for _ in range(3):
    try:
        opti.solve()
    except RuntimeError:
        print(opti.stats()["iter_count"], opti.debug.value(x))
sys.exit(7)
"""


def run(folder, script, *flags):
    (folder / "script.py").write_text(script)
    command = [sys.executable, "-m", "rcmtr_run", *flags, "script.py"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_the_first_failures_are_explained_and_the_script_sees_nothing(tmp_path):
    plain, explained = run(tmp_path, SCRIPT), run(tmp_path, SCRIPT, "--explain")
    assert (explained.returncode, explained.stdout) == (7, plain.stdout) and "makes the model" not in plain.stderr
    _, note, square, ring, growth, count = explained.stderr.split("\nrcmtr-run: ")
    assert note.startswith("note at script.py:10") and "Undetermined" in note and "other" in note
    assert square.startswith("failure at script.py:12") and "upper bound of side from 2 to 3\n" in square
    assert "free area, or lower it from 9 to 4\n" in square and "Degrees of freedom: 0" in square
    assert "from 3 to 3.5356" in ring and "`opti.subject_to(x <= 1)` (script.py:23) from 1 to 2.9958" in growth
    assert count.startswith("7 solves")


def test_a_callback_leaves_nothing_more_in_the_scripts_open_files(tmp_path):
    script = """
import cyipopt, numpy as np
calls, log = [], open("calls.log", "w", buffering=1)
def ring(x):
    calls.append(log.write("call\\n"))
    return x @ x - 25
cyipopt.minimize_ipopt(np.sum, [1, 1], bounds=[(0, 3), (0, 3)], constraints={"type": "eq", "fun": ring})
print(len(open("calls.log").readlines()) - len(calls))
"""
    explained = run(tmp_path, script, "--explain")
    assert explained.stdout == "0\n" and "from 3 to" in explained.stderr and "No faults" not in explained.stderr


@pytest.mark.parametrize("opening", ["", "import os; del os.fork; "])
def test_a_child_process_is_explained_with_and_without_fork(tmp_path, opening):
    child = "import casadi as c; x = c.SX.sym('x'); c.nlpsol('S', 'ipopt', {'x': x, 'g': x**3})(x0=1, lbg=8, ubx=1)"
    script = f"import subprocess, sys; subprocess.run([sys.executable, '-c', {opening + child!r}], capture_output=True)"
    assert "raise the upper bound of x from 1 to 2\n" in run(tmp_path, script, "--explain").stderr
