"""Models that repeat one stage: the first solve with its set-up, in processor time, against Ipopt.

With `--baseline`, the folder of another built checkout, that version of Rcmtr is measured too.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import casadi as ca

import rcmtr_casadi

from . import stage_models as models
from .harness import peak_megabytes, print_machine, print_row

CASES: dict[str, Callable[[], models.Posed]] = {
    "formula": lambda: models.flight(models.formula),
    "spline-1": lambda: models.flight(models.spline(1)),
    "spline-2": lambda: models.flight(models.spline(2)),
    "network": lambda: models.flight(models.network()),
    "integrator": models.oscillator,
    "quadrotor": models.quadrotor,
    "springs": models.springs,
    "single-shooting": models.tuning,
}
_QUIET = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
_PATIENCE = 2.0  # seconds, for which a solve is repeated
_TOO_LARGE = "single-shooting"  # for the baseline, since 0.3.0 needs over 4 GB for it


def measure(case: str, solver: str) -> dict[str, float]:
    """The fastest of two to six runs. The memory is what the first adds to the peak, with the loading of the solver."""
    nlpsol, plugin = (rcmtr_casadi.nlpsol, "rcmtr") if solver == "rcmtr" else (ca.nlpsol, "ipopt")
    options, runs = _QUIET | {"expand": True} if solver == "expanded" else _QUIET, list[dict[str, float]]()
    while len(runs) < 2 or (len(runs) < 6 and sum(run["seconds"] for run in runs) < _PATIENCE):
        nlp, arguments = CASES[case]()  # anew, since CasADi keeps the derivatives of a Function
        before, started = peak_megabytes(), time.process_time()
        function = nlpsol("S", plugin, nlp, options)
        built = time.process_time()
        f = float(function(**arguments)["f"])
        seconds, stats = time.process_time() - started, function.stats()
        run = {"seconds": seconds, "setup": built - started, "f": f, "megabytes": peak_megabytes() - before}
        runs.append(run | {"steps": stats["iter_count"], "success": stats["success"]})
    return min(runs, key=lambda run: run["seconds"]) | {"megabytes": runs[0]["megabytes"]}


def _in_a_process(case: str, solver: str, checkout: str | None) -> dict[str, float]:
    """These benchmarks are used with either version. BLAS gets one thread, since its idle ones spin."""
    paths = [checkout, str(Path(checkout, "adapters"))] if checkout else []
    code = (
        f"import sys; sys.path[:0] = {paths}; import rcmtr_casadi; del sys.path[:{len(paths)}];"
        f"import json, benchmarks.evaluation as e; print(json.dumps(e.measure({case!r}, {solver!r})))"
    )
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run([sys.executable, "-c", code], stdout=subprocess.PIPE, env=environment, check=True)
    return dict(json.loads(done.stdout.splitlines()[-1]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=f"any of {', '.join(CASES)}; default all")
    parser.add_argument("--baseline", help="a built checkout of another version")
    parser.add_argument("--expanded", action="store_true", help="also Ipopt with expand=True, which takes minutes")
    given = parser.parse_args()
    print_machine()
    print_row(["Model", "solver", "ms", "steps", "f", "added MB", "its time over Rcmtr's"], header=True)
    for case in given.cases:
        ours = _in_a_process(case, "rcmtr", None)
        peers = {"Rcmtr": ours, "Ipopt": _in_a_process(case, "ipopt", None)}
        if given.expanded:
            peers["Ipopt, expanded"] = _in_a_process(case, "expanded", None)
        if given.baseline and case != _TOO_LARGE:
            peers["baseline"] = _in_a_process(case, "rcmtr", given.baseline)
        for name, run in peers.items():
            alike = run["success"] and ours["success"] and abs(run["f"] - ours["f"]) <= 1e-5 * abs(ours["f"])
            times = f"{1e3 * run['setup']:.0f} + {1e3 * (run['seconds'] - run['setup']):.0f}"
            ratio = f"{run['seconds'] / ours['seconds']:.1f}" if alike else "not alike"
            print_row([case, name, times, run["steps"], f"{run['f']:.7g}", f"{run['megabytes']:.0f}", ratio])


if __name__ == "__main__":
    main()
