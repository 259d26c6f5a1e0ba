"""The Maros-Meszaros quadratic programs, beside Ipopt and PIQP.

The folder holds the .mat files of qpsolvers/maros_meszaros_qpbenchmark. Each optimum comes from PIQP at a tight
tolerance, unless the folder has a reference.csv with the columns `name` and `optimum`.
"""

from __future__ import annotations

import argparse
import csv
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
import scipy.io
import scipy.sparse as sp

from .harness import Outcome, Worker, nlpsol, print_comparison, print_machine, print_row, save, timed

SOLVERS = ["rcmtr", "ipopt", "piqp"]
REFERENCE_TOL = 1e-9


@dataclass
class QuadraticProgram:
    """min x'Px/2 + q'x + r subject to lower <= A x <= upper, where A's last n rows are the identity."""

    P: Any
    q: np.ndarray
    r: float
    A: Any
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def read(cls, path: Path) -> QuadraticProgram:
        data = scipy.io.loadmat(path)
        q, r, lower, upper = (np.asarray(data[name], dtype=float).ravel() for name in "qrlu")
        P, A = (sp.csc_matrix(data[name], dtype=float) for name in "PA")
        for matrix in (P, A):
            matrix.sum_duplicates()  # it sorts too: CasADi aborts on unsorted indices, which some files have
        return cls(P, q, r[0], A, np.where(lower <= -1e19, -np.inf, lower), np.where(upper >= 1e19, np.inf, upper))

    def nlp(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The problem and the inputs of nlpsol."""
        n = self.q.size
        x = ca.MX.sym("x", n)
        f = ca.bilin(ca.DM(self.P), x, x) / 2 + ca.dot(self.q, x) + self.r
        limits = {"lbx": self.lower[-n:], "ubx": self.upper[-n:], "lbg": self.lower[:-n], "ubg": self.upper[:-n]}
        return {"x": x, "f": f, "g": ca.densify(ca.DM(self.A[:-n]) @ x)}, limits

    def verify(self, x: np.ndarray, optimum: float) -> tuple[float, bool]:
        f, values = float(x @ (self.P @ x) / 2 + self.q @ x + self.r), self.A @ x
        holds = np.maximum(self.lower - values, values - self.upper) <= 1e-6 * (1 + abs(self.A) @ abs(x))
        return f, bool(holds.all() and abs(f - optimum) <= 1e-5 * (1 + abs(optimum)))


def run(path: Path, optimum: float, name: str, extra: dict[str, Any]) -> Outcome:
    program = QuadraticProgram.read(path)
    setup, solve, x, claimed, iterations = _by_piqp(program) if name == "piqp" else _by_nlpsol(program, name, extra)
    f, verified = program.verify(x, optimum)
    return Outcome(setup, solve, iterations, f, claimed, verified)


def _by_nlpsol(qp: QuadraticProgram, name: str, extra: dict[str, Any]) -> tuple[float, float, np.ndarray, bool, int]:
    nlp, limits = qp.nlp()
    solver, setup = timed(nlpsol, name, nlp, 1e-8, **extra)
    found, solve = timed(solver, **limits)
    return setup, solve, found["x"].full().ravel(), solver.stats()["success"], solver.stats()["iter_count"]


def _by_piqp(qp: QuadraticProgram, tol: float | None = None) -> tuple[float, float, np.ndarray, bool, int]:
    import piqp

    n = qp.q.size
    A, lower, upper = qp.A[:-n], qp.lower[:-n], qp.upper[:-n]
    equal, solver = lower == upper, piqp.SparseSolver()
    if tol is not None:
        solver.settings.eps_abs = solver.settings.eps_rel = tol
    ranged = ~equal & (np.isfinite(lower) | np.isfinite(upper))
    data = qp.P, qp.q, A[equal], lower[equal], A[ranged], lower[ranged], upper[ranged], qp.lower[-n:], qp.upper[-n:]
    # Its set-up holds the scaling and the ordering, which the other solvers do within their solve.
    status, solve = timed(lambda: (solver.setup(*data), solver.solve())[1])
    return 0.0, solve, solver.result.x, status == piqp.PIQP_SOLVED, solver.result.info.iter


def _best_of_ipopt(worker: Worker, limit: float, path: Path, optimum: float) -> Outcome:
    """Its default tolerances, with and without relaxed bounds: whichever does better."""
    defaults = {"hessian_constant": "yes", "dual_inf_tol": 1.0, "constr_viol_tol": 1e-4, "compl_inf_tol": 1e-4}
    first = worker.run(limit, run, path, optimum, "ipopt", defaults)
    return (
        first if first.solved else worker.run(limit, run, path, optimum, "ipopt", {**defaults, "bound_relax_factor": 0})
    )


def _optimum(path: Path) -> float:
    """By PIQP, or by Ipopt where that does not converge."""
    program = QuadraticProgram.read(path)
    _, _, x, converged, _ = _by_piqp(program, REFERENCE_TOL)
    return program.verify(x if converged else _by_nlpsol(program, "ipopt", {"bound_relax_factor": 0})[2], 0.0)[0]


def _optima(folder: Path, names: list[str]) -> dict[str, float]:
    if not (folder / "reference.csv").is_file():
        return {
            name: _optimum(folder / f"{name}.mat") for name in names or sorted(p.stem for p in folder.glob("*.mat"))
        }
    with open(folder / "reference.csv", encoding="utf-8-sig", newline="") as file:
        return {row["name"]: float(row["optimum"]) for row in csv.DictReader(file)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help="problems to run; default all")
    parser.add_argument("--solvers", nargs="+", default=SOLVERS, choices=SOLVERS)
    parser.add_argument("--limit", type=float, default=20, help="seconds for each run")
    parser.add_argument("--save", help="a JSON file for benchmarks.performance_profile")
    arguments = parser.parse_args()
    optima = _optima(arguments.folder, arguments.names)
    if not optima:
        parser.error(f"{arguments.folder} has no .mat files")
    print_machine()
    print_row(["Problem", "steps", *arguments.solvers], header=True)
    worker, table = Worker(), {}
    for problem in arguments.names or optima:
        case = arguments.folder / f"{problem}.mat", optima[problem]
        table[problem] = row = {
            name: _best_of_ipopt(worker, arguments.limit, *case)
            if name == "ipopt"
            else worker.run(arguments.limit, run, *case, name, {})
            for name in arguments.solvers
        }
        print_row([problem, row.get("rcmtr", Outcome()).iterations, *map(Outcome.cell, row.values())])
    worker.close()
    print_comparison(
        table, "Solved means claimed, with f within 1e-5 (1 + |optimum|) and rows within 1e-6 (1 + |A||x|):"
    )
    save(table, arguments.save)


if __name__ == "__main__":
    main()
