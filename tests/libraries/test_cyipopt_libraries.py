"""Libraries that stand on cyipopt. Each looks for it on import, so each runs under `rcmtr-run`."""

import importlib.util
import re
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.libraries

OTHER_MINIMA = {
    "test_circle_packing_formulation_three[IPOPT]",  # a mirror image of the packing that it expects
    "test_clnlbeam[IPOPT]",  # it expects the start, a saddle at 350; the minimum is 329.88
    "test_two_sum_with_other_axis",  # one of many minima at zero, with entries too small for CVXPY's own differences
}
OPTIMAGIC = """
import numpy as np, optimagic as om

disc = om.NonlinearConstraint(func=lambda x: x @ x, upper_bound=2)
found = om.minimize(lambda x: -x.sum(), np.array([0.1, 0.3]), "ipopt", constraints=disc)
assert np.allclose(found.params, 1, atol=1e-5), found.params
"""


def run(folder, *command):
    return subprocess.run([sys.executable, "-m", "rcmtr_run", *command], cwd=folder, capture_output=True, text=True)


def test_cvxpys_own_nonlinear_tests(tmp_path):
    tests = Path(importlib.util.find_spec("cvxpy").origin).parent / "tests" / "nlp_tests"
    done = run(tmp_path, "-m", "pytest", "-q", "-p", "no:cacheprovider", "--tb=no", str(tests))
    failed = {name.rpartition("::")[2] for name in re.findall(r"^FAILED (\S+)", done.stdout, flags=re.M)}
    assert failed <= OTHER_MINIMA and int(re.search(r"(\d+) passed", done.stdout)[1]) > 240


def test_optimagic(tmp_path):
    (tmp_path / "script.py").write_text(OPTIMAGIC)
    done = run(tmp_path, "script.py")
    assert done.returncode == 0 and "1 solve by Rcmtr (1 converged)" in done.stderr, done.stderr
