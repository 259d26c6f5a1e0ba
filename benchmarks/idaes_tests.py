"""Runs the tests that ship with IDAES under each solver, and counts those that pass.

Without a list it runs the tests of idaes/core and idaes/models that are marked as needing a solver. Each file is run
whole, since its tests build on each other. Ipopt is the executable on the PATH. A list may be of another package.
"""

from __future__ import annotations

import argparse
import importlib.util
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

SOLVERS = ["rcmtr", "ipopt"]
FILE_SECONDS = 900


class Recorder:
    """A plugin for pytest. It notes why each test failed, or None."""

    def __init__(self) -> None:
        self.failures: dict[str, str | None] = {}
        self.solving: list[str] = []

    def pytest_collection_modifyitems(self, items: list[Any]) -> None:
        self.solving = [item.nodeid for item in items if item.get_closest_marker("solver")]
        # WaterTAP gives these up unless the executable is the one that IDAES ships.
        for node in {node for item in items for node in item.listchain()}:
            node.own_markers[:] = [mark for mark in node.own_markers if mark.name != "requires_idaes_solver"]

    def pytest_runtest_logreport(self, report: Any) -> None:
        if report.when == "call" or not report.passed:
            crash = getattr(report.longrepr, "reprcrash", None)
            reason = crash.message.splitlines()[0] if crash else report.outcome
            self.failures[report.nodeid] = None if report.passed else reason


def root(package: str = "idaes") -> Path:
    found = importlib.util.find_spec(package)
    if found is None or found.origin is None:
        raise SystemExit(f"The tests come from the package {package}, which is not installed.")
    return Path(found.origin).parent


def _run_here(solver: str, folder: str, path: str, output: str, *more: str) -> None:
    import pytest

    if solver == "ipopt" and Path(folder).name in ("idaes", "watertap"):
        import idaes

        idaes.cfg.ipopt_v2.options.linear_solver = "mumps"  # only IDAES's own build of Ipopt has its default, MA57
    recorder, settings = Recorder(), ["-q", "-c", os.devnull, "--rootdir", folder, "-p", "no:cacheprovider"]
    pytest.main([*settings, *more, str(Path(folder, path))], [recorder])
    Path(output).write_text(json.dumps(vars(recorder)), encoding="utf-8")


def run(solver: str, tests: Path, path: str, *more: str) -> dict[str, Any]:
    """What the `Recorder` noted for a path below `tests`, in a process and a folder of its own."""
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "outcomes.json")
        code = "import sys; from benchmarks.idaes_tests import _run_here; _run_here(*sys.argv[1:])"
        environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        python = [sys.executable, *["-m", "rcmtr_run"] * (solver == "rcmtr")]
        command = [*python, "-c", code, solver, str(tests), path, str(output), *more]
        with suppress(subprocess.TimeoutExpired):
            subprocess.run(command, cwd=folder, env=environment, capture_output=True, timeout=FILE_SECONDS)
        return json.loads(output.read_text(encoding="utf-8")) if output.exists() else vars(Recorder())


def failures(solver: str, tests: Iterable[str], workers: int | None = None, package: str = "idaes") -> dict[str, str]:
    """Why each of these tests fails, for those that do."""
    tests, found, folder = list(tests), {}, root(package)
    with ThreadPoolExecutor(workers or os.cpu_count()) as pool:
        paths = dict.fromkeys(test.split("::")[0] for test in tests)
        for noted in pool.map(lambda path: run(solver, folder, path), paths):
            found.update(noted["failures"])
    reasons = {test: found.get(test, "not run") for test in tests}
    return {test: reason for test, reason in reasons.items() if reason is not None}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "list", nargs="?", type=Path, help="a file with one test to a line, named from the package's folder"
    )
    parser.add_argument("--solvers", nargs="+", default=SOLVERS, choices=SOLVERS)
    parser.add_argument("--package", default="idaes", help="that holds the listed tests, such as watertap")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    if "ipopt" in arguments.solvers and not shutil.which("ipopt"):
        parser.error("there is no ipopt on the PATH; conda-forge has one, or pass --solvers rcmtr")
    if arguments.list:
        tests = [line.strip() for line in arguments.list.read_text(encoding="utf-8-sig").splitlines() if line.strip()]
    else:
        runs = [run("rcmtr", root(), folder, "--collect-only") for folder in ("core", "models")]
        tests = [test for noted in runs for test in noted["solving"]]
    for solver in arguments.solvers:
        failed = failures(solver, tests, arguments.workers, arguments.package)
        print(f"{solver} passes {len(tests) - len(failed)} of {len(tests)}.", flush=True)
        for test, reason in failed.items():
            print(f"- {test}: {reason[:150]}")


if __name__ == "__main__":
    main()
