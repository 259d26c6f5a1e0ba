"""Large sparse models, a dense Hessian, Pyomo at scale, and re-solves."""

from __future__ import annotations

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from scipy.optimize import LinearConstraint, minimize

import rcmtr_pyomo  # noqa: F401
from rcmtr_casadi.graphs.objective import CompiledObjective

from . import models
from .harness import (
    Outcome,
    Parts,
    nlpsol,
    peak_megabytes,
    run_parts,
    timed,
)

TOLERANCE = 1e-6
LIMIT = 60
TERMS = 60_000
CASES = {
    "chain": partial(models.chain, 100_000),
    "2-D grid": partial(models.grid_flow, (224, 224)),
    "3-D grid": partial(models.grid_flow, (25, 25, 25)),
    "long chain": partial(models.chain, 1_000_000),
    "dense Hessian": partial(models.log_sum_exp, 100_000),
}


def _residuals(nlp: dict[str, Any]) -> ca.Function:
    kind = type(nlp["x"])
    multipliers = kind.sym("multipliers", nlp["g"].numel())
    slope = ca.gradient(nlp["f"] + ca.dot(multipliers, nlp["g"]), nlp["x"])
    return ca.Function("residuals", [nlp["x"], nlp.get("p", kind(0, 1)), multipliers], [slope, nlp["g"]])


def _verify(nlp: dict[str, Any], b: np.ndarray, x: Any, multipliers: Any) -> bool:
    slope, rows = _residuals(nlp)(x, [], multipliers)
    return bool(max(float(ca.norm_inf(slope)), float(ca.norm_inf(rows - b))) <= TOLERANCE)


def run(case: str, name: str) -> Outcome:
    # The peers get the grids without the redundant balance, which would slow or stop them.
    nlp, b = CASES[case](**({"redundant": False} if "grid" in case and name != "rcmtr" else {}))
    if name == "trust-constr":
        return _by_trust_constr(nlp, b)
    solver, setup = timed(nlpsol, name, nlp, TOLERANCE)
    found, solve = timed(solver, lbg=b, ubg=b)
    stats, memory = solver.stats(), peak_megabytes()
    verified = _verify(nlp, b, found["x"], found["lam_g"])
    return Outcome(setup, solve, stats.get("iter_count", 0), float(found["f"]), stats["success"], verified, memory)


def _by_trust_constr(nlp: dict[str, Any], b: np.ndarray) -> Outcome:
    objective, setup = timed(CompiledObjective, nlp["x"], ca.MX(0, 1), nlp["f"])
    A = ca.Function("A", [nlp["x"]], [ca.jacobian(nlp["g"], nlp["x"])])(0).full()
    found, solve = timed(
        minimize,
        objective.value,
        np.zeros(A.shape[1]),
        method="trust-constr",
        jac=lambda x: objective.gradient(x).copy(),
        hessp=lambda x, vector: objective.hessian_product(x, vector).copy(),
        constraints=LinearConstraint(A, b, b),
        options={"gtol": TOLERANCE, "xtol": 1e-14},
    )
    memory = peak_megabytes()
    return Outcome(setup, solve, found.nit, found.fun, found.success, _verify(nlp, b, found.x, found.v[0]), memory)


def run_mpc(name: str, input_limit: float) -> Outcome:
    """1000 steps in closed loop under noise. Each starts from the last solution and its multipliers."""
    nlp, dynamics, inputs = models.mpc()
    limits = np.tile([input_limit] * 2 + [np.inf] * 4, 50)
    warm = {"warm_start_init_point": "yes", "hessian_constant": "yes", "mu_init": 1e-6}
    warm |= dict.fromkeys(("warm_start_bound_push", "warm_start_mult_bound_push"), 1e-6)
    if name == "piqp":
        solver, setup = timed(ca.qpsol, "S", "piqp", nlp, {"print_time": False})
    else:
        solver, setup = timed(nlpsol, name, nlp, TOLERANCE, **(warm if name == "ipopt" else {}))
    residuals, random = _residuals(nlp), np.random.default_rng(0)
    state, guess, outcome = np.array([2.0, -1, 0, 0]), {}, Outcome(setup, 0.0, claimed=True, verified=True)
    bounds = {"lbx": ca.DM(-limits), "ubx": ca.DM(limits), "lbg": 0, "ubg": 0}
    for _ in range(1000):
        found, seconds = timed(solver, p=state, **bounds, **guess)
        guess = {"x0": found["x"], "lam_x0": found["lam_x"], "lam_g0": found["lam_g"]}
        x = found["x"].full().ravel()
        slope, rows = (value.full().ravel() for value in residuals(x, state, found["lam_g"]))
        # The projected gradient, which an interior point leaves at the root of its complementarity.
        errors = abs(rows).max() / TOLERANCE, abs(np.clip(x - slope, -limits, limits) - x).max() / (2 * TOLERANCE**0.5)
        outcome.verified &= bool(max(errors) <= 1)
        outcome.claimed &= solver.stats()["success"]
        outcome.iterations += max(solver.stats().get("iter_count", 0), 0)
        outcome.solve += seconds / 1000
        state = dynamics @ state + inputs @ x[:2] + 0.1 * random.standard_normal(4)
    return outcome


def _pyomo_is_optimal(model: pyo.ConcreteModel) -> bool:
    x, duals = np.array([v.value for v in model.x.values()]), np.array([model.dual[c] for c in model.pair.values()])
    valley, slope = x[1:] - x[:-1] ** 2, -np.repeat(duals, 2)
    slope[1:] += 200 * valley
    slope[:-1] += -400 * x[:-1] * valley - 2 * (1 - x[:-1])
    return bool(max(abs(slope).max(), abs(x[::2] + x[1::2] - model.total.value).max()) <= TOLERANCE)


def _fit_is_optimal(model: pyo.ConcreteModel) -> bool:
    (times, data), (height, rate, level) = models.decay_data(TERMS), (v.value for v in model.x.values())
    decay = np.exp(-rate * times)
    slopes = np.array([decay, -height * times * decay, np.ones(TERMS)]) @ (height * decay + level - data)
    return bool(2 * abs(slopes).max() <= TOLERANCE)


PYOMO_CASES = {
    "n = 1e5": (partial(models.pyomo_rosenbrock, 100_000), _pyomo_is_optimal),
    "6e4 terms in a chain": (partial(models.pyomo_rosenbrock, TERMS // 2), _pyomo_is_optimal),
    "6e4 terms in a fit": (partial(models.pyomo_decay_fit, TERMS), _fit_is_optimal),
}


def run_pyomo(case: str, name: str) -> Outcome:
    build, is_optimal = PYOMO_CASES[case]
    model = build()
    if name == "write .nl":
        with tempfile.TemporaryDirectory() as folder:
            return Outcome(0.0, timed(model.write, str(Path(folder) / "m.nl"))[1], claimed=True, verified=True)
    results, seconds = timed(pyo.SolverFactory("rcmtr").solve, model)
    claimed = pyo.check_optimal_termination(results)
    return Outcome(0.0, seconds, results.solver.iterations, claimed=claimed, verified=is_optimal(model))


def run_sweep(name: str) -> Outcome:
    """100 values of a Param, with one solver object or with a new one each time."""
    model, solver = models.pyomo_rosenbrock(10_000), pyo.SolverFactory("rcmtr")
    outcome = Outcome(0.0, 0.0, claimed=True, verified=True)
    for total in np.linspace(2.0, 3.0, 100):
        model.total = total
        results, seconds = timed((solver if name == "rcmtr" else pyo.SolverFactory("rcmtr")).solve, model)
        outcome.solve += seconds
        outcome.claimed &= pyo.check_optimal_termination(results)
        outcome.verified &= _pyomo_is_optimal(model)
    return outcome


PEERS = ["rcmtr", "ipopt", "uno", "sqpmethod"]
PARTS: Parts = {
    "sparse": {case: {name: (run, case, name) for name in PEERS} for case in ("chain", "2-D grid", "3-D grid")},
    "growth": {case: {"rcmtr": (run, case, "rcmtr")} for case in ("chain", "long chain")},
    "dense": {"dense Hessian": {name: (run, "dense Hessian", name) for name in ("rcmtr", "trust-constr")}},
    "pyomo": {case: {name: (run_pyomo, case, name) for name in ("rcmtr", "write .nl")} for case in PYOMO_CASES},
    "sweep": {"n = 1e4": {name: (run_sweep, name) for name in ("rcmtr", "first solves")}},
    "mpc": {"free inputs": {name: (run_mpc, name, np.inf) for name in ("rcmtr", "ipopt", "piqp")}},
    "bounded-mpc": {"inputs within 0.5": {name: (run_mpc, name, 0.5) for name in ("rcmtr", "ipopt", "piqp")}},
}


if __name__ == "__main__":
    run_parts(PARTS, __doc__, LIMIT, patience=15)
