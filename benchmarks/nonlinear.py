"""Nonlinear rows at scale, beside Ipopt: power flow, control and design, Pyomo's DAEs, and MPC."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo

import rcmtr_casadi
import rcmtr_pyomo  # noqa: F401
from rcmtr_model import Options
from rcmtr_pyomo.extraction import Extraction, Outline
from rcmtr_pyomo.session import paused_collection

from . import control_models, power_flow
from .harness import Outcome, Parts, peak_megabytes, run_parts, timed
from .optimality import Check

LIMIT = 240
PUBLISHED_DIGITS = 1e-4  # the baseline gives five
BATCH_YIELD = 0.6108  # the known optimum of this reactor
MPC_STEPS = 200
JIT = {"jit": True, "compiler": "shell", "jit_options": {"flags": ["-O2"]}}  # it needs a C compiler


def _solver(name: str, nlp: dict[str, Any], **extra: Any) -> ca.Function:
    """Quiet, and otherwise with its defaults.

    The SQP method gets the tolerance that the others have, and full steps, since its line search fails in one call.
    """
    plugin, _, compiled = name.partition("+")
    common = {"print_time": False, **(JIT if compiled else {})}
    if plugin == "fatrop":
        stages = {"structure_detection": "auto", "equality": [True] * nlp["g"].numel()}
        return ca.nlpsol("S", plugin, nlp, {"fatrop": {"print_level": 0, "mu_init": 1e-6}, **stages, **common})
    if plugin == "sqpmethod":
        quiet = dict.fromkeys(("print_header", "print_iteration", "print_status"), False)
        inner = dict.fromkeys(("print_header", "print_iter", "print_info", "error_on_fail"), False)
        own = {"qpsol": "qrqp", "qpsol_options": inner, "tol_pr": 1e-8, "tol_du": 1e-8, "max_iter_ls": 0}
        return ca.nlpsol("S", plugin, nlp, {**own, **quiet, **common})
    return rcmtr_casadi.nlpsol("S", name, nlp, {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", **extra}})


def _function(nlp: dict[str, Any]) -> ca.Function:
    return ca.Function("nlp", nlp, ["x", "p"], ["f", "g"])


def _run(nlp: dict[str, Any], inputs: dict[str, Any], name: str) -> Outcome:
    solver, setup = timed(_solver, name, nlp)
    found, solve = timed(solver, **{key: ca.DM(value) for key, value in inputs.items()})
    stats, memory = solver.stats(), peak_megabytes()
    verified = Check(_function(nlp)).is_optimal(inputs, found)
    return Outcome(setup, solve, stats["iter_count"], float(found["f"]), stats["success"], verified, memory)


def run_power_flow(case: str, name: str) -> Outcome:
    outcome = _run(*power_flow.model(case), name)
    outcome.verified &= abs(outcome.f / power_flow.published_cost(case) - 1) <= PUBLISHED_DIGITS
    return outcome


def run_control(model: str, size: int, name: str) -> Outcome:
    return _run(*control_models.MODELS[model](size), name)


def run_dae(name: str) -> Outcome:
    """Set-up is the extraction with all derivatives, and solve a whole call of a new solver."""
    model = control_models.pyomo_batch(50_000)
    if name == "write .nl":
        with tempfile.TemporaryDirectory() as folder:
            return Outcome(note=f"{1e3 * timed(model.write, str(Path(folder) / 'm.nl'))[1]:.0f} (no solve)")
    with paused_collection():
        extraction = timed(lambda: Extraction(Outline(model)).problem(Options()))[1]
    results, seconds = timed(pyo.SolverFactory("rcmtr").solve, model)
    holds = all(abs(row.slack()) <= 1e-6 for row in model.component_data_objects(pyo.Constraint))
    f, claimed = pyo.value(model.cost), pyo.check_optimal_termination(results)
    return Outcome(extraction, seconds, results.solver.iterations, f, claimed, holds and abs(f + BATCH_YIELD) < 1e-4)


def run_mpc(name: str) -> Outcome:
    """Closed loop under noise. Each step starts from the last solution and its multipliers."""
    nlp, limits, advance = control_models.pendulum_mpc()
    warm = {"warm_start_init_point": "yes", "mu_init": 1e-6}
    warm |= dict.fromkeys(("warm_start_bound_push", "warm_start_mult_bound_push"), 1e-6)
    solver, setup = timed(_solver, name, nlp, **(warm if name == "ipopt" else {}))
    check, random, guess = Check(_function(nlp)), np.random.default_rng(0), {}
    state, outcome = ca.DM([1, 0.3, 0, 0]), Outcome(setup, 0.0, claimed=True, verified=True)
    bounds = {key: ca.DM(value) for key, value in limits.items()}
    for step in range(MPC_STEPS):
        found, seconds = timed(solver, p=state, **bounds, **guess)
        guess = {"x0": found["x"], "lam_x0": found["lam_x"], "lam_g0": found["lam_g"]}
        outcome.verified &= check.is_optimal({**limits, "p": state}, found)
        outcome.claimed &= solver.stats()["success"]
        outcome.iterations += solver.stats()["iter_count"]
        outcome.solve += seconds / MPC_STEPS
        kick = [0, 0, 0, (-1) ** (step // 40) * (step % 40 == 39)]  # saturates the force again
        state = advance(state, found["x"][4]) + 0.01 * random.standard_normal(4) + kick
    return outcome


PEERS = ["rcmtr", "ipopt"]


def _grids(large: bool) -> dict[str, Any]:
    cases = [case for case in power_flow.CASES if case[:4].isdigit() == large]
    return {case: {name: (run_power_flow, case, name) for name in PEERS} for case in cases}


def _controls(size: int) -> dict[str, Any]:
    return {model: {name: (run_control, model, size, name) for name in PEERS} for model in control_models.MODELS}


PARTS: Parts = {
    "small-grids": _grids(large=False),
    "large-grids": _grids(large=True),
    **{f"control-1e{power}": _controls(10**power) for power in (3, 4, 5)},
    "dae": {"5e4 nonlinear rows": {name: (run_dae, name) for name in ("rcmtr", "write .nl")}},
    "mpc": {
        "cart and pendulum": {
            name: (run_mpc, name) for name in (*PEERS, "fatrop", "fatrop+jit", "sqpmethod", "sqpmethod+jit")
        }
    },
}

if __name__ == "__main__":
    run_parts(PARTS, __doc__, LIMIT, patience=5)
