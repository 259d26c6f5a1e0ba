"""Runs the tests that ship in the wheels of cyipopt and Pyomo under each solver, and counts those that pass.

It lists the tests that pass with Ipopt and not with Rcmtr. For Ipopt, Pyomo's tests need the executable on the PATH,
and some need cyipopt and PyNumero's compiled library too; without those they are skipped.
"""

from __future__ import annotations

import argparse
import importlib.util
import shutil
import tempfile
from pathlib import Path

from .idaes_tests import SOLVERS, root, run

_PYNUMERO = "contrib/pynumero"
# For each suite, its package and its paths there, with pytest's arguments.
SUITES = {
    "cyipopt": ("cyipopt", [["tests"]]),
    "pyomo-cyipopt": (
        "pyomo",
        [[f"{_PYNUMERO}/algorithms/solvers/tests", "-k", "cyipopt"], [f"{_PYNUMERO}/examples/tests", "-k", "cyipopt"]],
    ),
    "contrib.solver": ("pyomo", [["contrib/solver/tests/solvers", "-k", "ipopt"]]),
    "appsi": ("pyomo", [["contrib/appsi", "-k", "ipopt"]]),
    "grey-boxes": ("pyomo", [[f"{_PYNUMERO}/interfaces/tests", "-k", "grey_box or external_pyomo or dynamic"]]),
    "sensitivity": ("pyomo", [["contrib/sensitivity_toolbox/tests"]]),
}


def outcomes(solver: str, suite: str) -> dict[str, str | None]:
    """For each test, why it did not pass, or None."""
    package, parts = SUITES[suite]
    with tempfile.TemporaryDirectory() as copy:
        folder = root(package)
        if package == "cyipopt":  # under the stand-in, the package that holds these tests cannot be imported
            folder = Path(shutil.copytree(folder / "tests", Path(copy, "tests"))).parent
        return {test: reason for part in parts for test, reason in run(solver, folder, *part)["failures"].items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suites", nargs="+", default=list(SUITES), choices=list(SUITES))
    parser.add_argument("--solvers", nargs="+", default=SOLVERS, choices=SOLVERS)
    arguments = parser.parse_args()
    for suite in arguments.suites:
        if importlib.util.find_spec(SUITES[suite][0]) is None:
            print(f"{suite}: the package {SUITES[suite][0]} is not installed.")
            continue
        found = {solver: outcomes(solver, suite) for solver in arguments.solvers}
        counts = (f"{solver} passes {list(found[solver].values()).count(None)}" for solver in found)
        print(f"{suite}: {', '.join(counts)}.", flush=True)
        ours = found.get("rcmtr", {})
        wanted = [test for test, reason in found.get("ipopt", ours).items() if reason is None or "ipopt" not in found]
        for test in wanted if "rcmtr" in found else ():
            reason = ours.get(test, "not run")
            if reason is not None and (reason != "skipped" or "ipopt" in found):
                print(f"- {test}: {reason[:150]}", flush=True)


if __name__ == "__main__":
    main()
