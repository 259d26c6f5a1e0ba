"""Redundant rows at scale, beside Ipopt. The minimum and its least-norm multipliers are planted."""

from __future__ import annotations

from functools import partial

import casadi as ca
import numpy as np
import scipy.sparse as sp

from . import redundant_models
from .harness import Outcome, Parts, nlpsol, peak_megabytes, run_parts, timed

TOLERANCE = 1e-6
LIMIT = 240
CASES = {
    "balances, 2000 units": partial(redundant_models.balances, 2000, 4),
    "balances, 20000 units": partial(redundant_models.balances, 20_000, 4),
    "margins, 20^3": partial(redundant_models.margins, 20, 20, 20),
    "margins, 40^3": partial(redundant_models.margins, 40, 40, 40),
    "curl, 12^3": partial(redundant_models.curl, 12, 12, 12),
    "curl, 32^3": partial(redundant_models.curl, 32, 32, 32),
}
BARE = "rcmtr, independent rows"


def run(case: str, name: str) -> Outcome:
    """A weighted least-squares fit. Only Rcmtr is held to the rank and to the multipliers."""
    (A, kept), random = CASES[case](), np.random.default_rng(0)
    A = A[kept] if name == BARE else A
    planted, weights = random.uniform(1, 2, (2, A.shape[1]))
    multipliers = A @ random.standard_normal(A.shape[1])  # in the range of A, and so the shortest
    multipliers /= abs(A.T @ multipliers).max()
    x, b = ca.MX.sym("x", A.shape[1]), A @ planted
    f = ca.dot(weights, (x - planted - A.T @ multipliers / weights) ** 2) / 2
    nlp = {"x": x, "f": f, "g": ca.DM(sp.csc_matrix(A)) @ x}
    solver, setup = timed(nlpsol, name.split(",")[0], nlp, TOLERANCE)
    found, solve = timed(solver, lbg=b, ubg=b)
    stats = solver.stats()
    right = abs(found["x"].full().ravel() - planted).max() <= 10 * TOLERANCE
    if name != "ipopt":
        error = abs(found["lam_g"].full().ravel() - multipliers).max()
        right = right and stats["result"].rank == kept.sum() and error <= TOLERANCE * abs(multipliers).max()
    return Outcome(setup, solve, stats["iter_count"], float(found["f"]), stats["success"], right, peak_megabytes())


PARTS: Parts = {
    kind: {
        case: {name: (run, case, name) for name in ("rcmtr", BARE, "ipopt")} for case in CASES if case.startswith(kind)
    }
    for kind in ("balances", "margins", "curl")
}

if __name__ == "__main__":
    run_parts(PARTS, __doc__, LIMIT, patience=3.0)
