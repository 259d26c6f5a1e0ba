"""The paper's problems, beside Ipopt, Ptctr, SciPy's SLSQP and trust-constr, and OSQP for ADMM on the quadratics."""

from __future__ import annotations

import argparse
import warnings
from collections import defaultdict
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.optimize import LinearConstraint, minimize
from threadpoolctl import threadpool_limits

from rcmtr_casadi.graphs.objective import CompiledObjective
from rcmtr_model import Options
from rcmtr_model.adapter_api import to_scipy

from .harness import Outcome, Worker, nlpsol, print_comparison, print_machine, print_row, save, timed
from .paper_problems import LEFT_OUT, PROBLEMS
from .ptctr import ptctr

TOLERANCE = 1e-6
SOLVERS = ["rcmtr", "ipopt", "Ptctr", "OSQP", "SLSQP", "trust-constr"]


@lru_cache(maxsize=1)
def _checker(number: int) -> tuple[ca.Function, np.ndarray]:
    nlp, _ = PROBLEMS[number].nlp(ca.MX)
    function = ca.Function("check", [nlp["x"]], [nlp["f"], ca.gradient(nlp["f"], nlp["x"]), nlp["g"]])
    return function, la.qr(PROBLEMS[number].rows()[0].toarray().T, mode="economic")[0]


def verify(number: int, x: np.ndarray) -> tuple[float, bool]:
    """f, and whether both the projected gradient and A x - b are within the tolerance."""
    function, row_space = _checker(number)
    f, gradient, rows = (value.full().ravel() for value in function(x))
    projected = gradient - row_space @ (gradient @ row_space)
    return f[0], bool(max(abs(projected).max(), abs(rows - PROBLEMS[number].rows()[1]).max()) <= TOLERANCE)


def run(number: int, name: str) -> Outcome:
    problem = PROBLEMS[number]
    # MX spares Ipopt a symbolic Jacobian of the dense rows, and SX is the faster for tiny problems.
    nlp, b = problem.nlp(ca.MX if problem.n > 100 else ca.SX)
    if name in ("rcmtr", "ipopt"):
        solver, setup = timed(nlpsol, name, nlp, TOLERANCE)
        found, solve = timed(solver, x0=1, lbg=b, ubg=b)
        x, claimed, iterations = found["x"].full().ravel(), solver.stats()["success"], solver.stats()["iter_count"]
    elif name == "Ptctr":
        functions, setup = timed(_dense_functions, nlp)
        A, start = problem.rows()[0].toarray(), np.ones(problem.n)
        with threadpool_limits(1):  # as for Rcmtr; NumPy's and SciPy's pools slow each other
            (x, claimed, iterations), solve = timed(ptctr, *functions, A, b, start, TOLERANCE)
    elif name == "OSQP":
        if not ca.is_quadratic(problem.objective(symbols := ca.SX.sym("x", problem.n)), symbols):
            return Outcome(note="not quadratic")
        (_, gradient, hessian), setup = timed(_dense_functions, nlp)
        zeros = np.zeros(problem.n)
        (x, claimed, iterations), solve = timed(_by_osqp, hessian(zeros), gradient(zeros), problem.rows()[0], b)
    else:
        arguments, setup = timed(_scipy_arguments, nlp, problem.rows()[0], b, name)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found, solve = timed(minimize, x0=np.ones(problem.n), method=name, **arguments)
        x, claimed, iterations = found.x, bool(found.success), found.nit
    f, verified = verify(number, x)
    return Outcome(setup, solve, iterations, f, claimed, verified)


def _dense_functions(nlp: dict[str, Any]) -> tuple[Any, Any, Any]:
    """f, its gradient and its Hessian as an array, from the same compiled derivatives as Rcmtr gets."""
    found = CompiledObjective(nlp["x"], type(nlp["x"])(0, 1), nlp["f"]).functions(np.zeros(0), Options())

    def hessian(x: np.ndarray) -> np.ndarray:
        if found["hessian"] is not None:
            return to_scipy(found["hessian"](x)).toarray()
        return np.array([found["hessian_product"](x, unit).copy() for unit in np.eye(x.size)])

    return found["objective"], lambda x: found["gradient"](x).copy(), hessian


def _by_osqp(hessian: np.ndarray, gradient: np.ndarray, A: Any, b: np.ndarray) -> tuple[np.ndarray, bool, int]:
    """Its set-up holds the factorisation, which the other solvers do within their solve."""
    import osqp

    solver, settings = osqp.OSQP(), {"eps_abs": TOLERANCE / 10, "eps_rel": 1e-12, "max_iter": 10**5, "verbose": False}
    solver.setup(sp.csc_matrix(np.triu(hessian)), gradient, A, b, b, **settings)
    found = solver.solve(raise_error=False)
    return found.x, found.info.status == "solved", found.info.iter


def _scipy_arguments(nlp: dict[str, Any], A: Any, b: np.ndarray, name: str) -> dict[str, Any]:
    """SciPy gets the same compiled derivatives as Rcmtr."""
    objective = CompiledObjective(nlp["x"], type(nlp["x"])(0, 1), nlp["f"])
    arguments = {"fun": objective.value, "jac": lambda x: objective.gradient(x).copy()}
    if name == "SLSQP":
        return {
            **arguments,
            "constraints": LinearConstraint(A.toarray(), b, b),
            "options": {"ftol": 1e-14, "maxiter": 400},
        }
    return {
        **arguments,
        "hessp": lambda x, vector: objective.hessian_product(x, vector).copy(),
        "constraints": LinearConstraint(A.toarray() if A.nnz > 0.2 * np.prod(A.shape) else A, b, b),
        "options": {"gtol": TOLERANCE, "xtol": 1e-14, "maxiter": 400},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("numbers", nargs="*", type=int, default=list(PROBLEMS), help="example numbers; default all")
    parser.add_argument("--solvers", nargs="+", default=SOLVERS, choices=SOLVERS)
    parser.add_argument("--limit", type=float, default=15, help="seconds for each run")
    parser.add_argument("--save", help="a JSON file for benchmarks.performance_profile")
    arguments = parser.parse_args()
    print_machine()
    print_row(["Problem", "n", "f in paper", "f here", "steps", *arguments.solvers], header=True)
    worker, table, groups = Worker(), {}, defaultdict(dict)
    for number in arguments.numbers:
        problem = PROBLEMS[number]
        row = {name: worker.run(arguments.limit, run, number, name) for name in arguments.solvers}
        table[label := f"{number} {problem.name}"] = row
        large = "Rows in small blocks:" if problem.block else "n = 1000 under the paper's A:"
        groups[large if problem.n >= 1000 else "Tiny problems:"][label] = row
        ours = row.get("rcmtr", Outcome())
        print_row(
            [
                label,
                problem.n,
                f"{problem.paper_f:g}",
                f"{ours.f:.7g}",
                ours.iterations,
                *map(Outcome.cell, row.values()),
            ]
        )
    worker.close()
    for title, group in groups.items():
        print_comparison(group, title)
    print_comparison(table, "All problems:")
    print("\nLeft out: " + "; ".join(f"{number}, {reason}" for number, reason in LEFT_OUT.items()) + ".")
    save(table, arguments.save)


if __name__ == "__main__":
    main()
