"""CUTEst beside Ipopt. Every claim is checked on the traced problem, by code that no solver shares."""

from __future__ import annotations

import argparse
import math
from typing import Any

import casadi as ca
import numpy as np

import rcmtr_casadi

from . import cutest_problems
from .harness import Outcome, Table, Worker, print_comparison, print_machine, print_row, save, timed
from .optimality import Check

SOLVERS = ["rcmtr", "ipopt"]
IMPROVEMENT = 1e-5


def quiet_solver(function: ca.Function, name: str, limit: float, **extra: Any) -> ca.Function:
    quiet = {"print_level": 0, "sb": "yes", "max_wall_time": limit, **extra}
    return rcmtr_casadi.nlpsol("S", name, function, {"print_time": False, "show_eval_warnings": False, "ipopt": quiet})


def run(problem: str, name: str, limit: float, linear: bool) -> Outcome:
    extra = {"jac_c_constant": "yes", "jac_d_constant": "yes"} if linear and name == "ipopt" else {}
    return checked_solve(cutest_problems.load(problem), name, limit, **extra)


def checked_solve(
    traced: cutest_problems.Traced, name: str, limit: float, posed: Any = None, back: Any = dict, **extra: Any
) -> Outcome:
    """The solver may be given another form of the problem, `posed`, whose answer `back` translates."""
    posed = posed or traced
    solver, setup = timed(quiet_solver, posed.function, name, limit, **extra)
    found, solve = timed(solver, **{key: ca.DM(value) for key, value in posed.inputs.items()})
    found = back(found)
    stats = solver.stats()
    verified = Check(traced.function).is_optimal(traced.inputs, found)
    outcome = Outcome(setup, solve, stats.get("iter_count", 0), float(found["f"]), stats["success"], verified)
    outcome.note = stats["return_status"]
    if name == "rcmtr" and outcome.claimed and not verified and _ipopt_improves(traced, found, limit):
        outcome.note = "false claim"
    return outcome


def _ipopt_improves(traced: cutest_problems.Traced, found: dict[str, ca.DM], limit: float) -> bool:
    """A claim that fails the first-order check may still be right to rounding. Ipopt, started there, decides."""
    rows = found["g"].full().ravel()
    if (np.maximum(traced.inputs["lbg"] - rows, rows - traced.inputs["ubg"]) > 1e-6 * (1 + abs(rows))).any():
        return True
    further = quiet_solver(traced.function, "ipopt", limit, bound_relax_factor=0)(**{**traced.inputs, "x0": found["x"]})
    f, feasible = float(found["f"]), Check(traced.function).is_optimal(traced.inputs, further, slopes=math.inf)
    return feasible and float(further["f"]) < f - IMPROVEMENT * (1 + abs(f))


def print_false_claims(table: Table) -> None:
    false = [problem for problem, row in table.items() if row.get("rcmtr", Outcome()).note == "false claim"]
    print(f"- False claims by Rcmtr: {', '.join(false) or 'none'}.\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    groups = list(cutest_problems.GROUPS)
    parser.add_argument("groups", nargs="*", default=groups, help=f"any of {', '.join(groups)}; default all")
    parser.add_argument("--solvers", nargs="+", default=SOLVERS, choices=SOLVERS)
    parser.add_argument("--limit", type=float, default=10, help="seconds for each solve")
    parser.add_argument("--save", help="a JSON file for benchmarks.performance_profile")
    arguments = parser.parse_args()
    print_machine()
    worker, everything = Worker(patience=0.5), {}
    for group in arguments.groups:
        table = {}
        print_row([group, *(f"{name}: ms | steps" for name in arguments.solvers)], header=True)
        for problem in cutest_problems.available(group):
            table[problem] = row = {
                name: worker.run(3 * arguments.limit, run, problem, name, arguments.limit, group != "nonlinear")
                for name in arguments.solvers
            }
            print_row([problem, *(f"{outcome.cell()} | {outcome.iterations}" for outcome in row.values())])
        print_comparison(table, f"{group}:")
        print_false_claims(table)
        everything.update(table)
    worker.close()
    if len(arguments.groups) > 1:
        print_comparison(everything, "Together:")
    save(everything, arguments.save)


if __name__ == "__main__":
    main()
