"""For each safeguard, a problem that needs it: with its constant switched off, it is lost or takes too long."""

import sys
from math import inf

import pytest

import rcmtr_casadi
from benchmarks import infeasible
from benchmarks.cutest_problems import trace
from benchmarks.optimality import Check
from rcmtr_model import attempts

NEVER = 10**9
# The constant: its value when off, a CUTEst problem or an infeasible family with a seed, and the most steps.
CASES = {
    "kkt.inertia_correction._MARGIN": (1.0, "SNAKE", 30),
    "kkt.inertia_correction._SHARED_DEFICIT": (0.0, "HS99EXP", 26),
    "equations._CHORD_STEPS": (0, "VARDIMNE", 12),
    "equations._RADIUS": (inf, "EIGENA", 30),
    "NONLINEAR_SIGMA": (1.0, "LUKVLE16", 30),
    "P_MAX": (0, "SNAKE", 30),
    "SHORT_STEPS": (NEVER, "BIGGS6NE", 54),
    "Y_MAX": (inf, "HS61", 11),
    "MOST_DEPENDENT_DELTA_C": (0.0, "EIGMAXA", 22),
    "GAUSS_NEWTON_RATE": (inf, "ROBOT", 75),
    "FARTHEST": (inf, "SSEBNLN", 190),
    "CORRECTORS": (0, "PRODPL1", 30),
    "LEAST_Z": (0.0, "AVION2", 75),
    "equality.projected._MEASURE_EVERY": (NEVER, "ZANGWIL3", 25),
    "IDLE_CUTS": (NEVER, ("reactors", 4), 100),
    "SAME_VALLEY": (0.0, ("braking", 4), 127),
    "MOST_RESTORATION_Z": (inf, ("swing", 4), 60),
    "JAM_STEPS": (NEVER, "OPTMASS", 27),
    "NONCONVEX": (inf, "HS63", 18),
    "SLOW_FALL": (inf, "HS99EXP", 25),
    "NONLINEAR_PUSH": (0.01, "OPTCNTRL", 27),
    "equations._STAGNANT": (0.0, ("membrane", 5), 41),
}


def ends_well(case, most_steps):
    is_feasible = isinstance(case, str)
    problem = trace(case) if is_feasible else next(infeasible.seeded([case[1]], [getattr(infeasible, case[0])]))[1]
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", problem.function, {"max_iter": most_steps})
    found, stats = solver(**problem.inputs), solver.stats()
    if is_feasible:
        return stats["success"] and Check(problem.function).is_optimal(problem.inputs, found)
    return stats["return_status"] == infeasible.VERDICT and stats["iter_count"] < most_steps


@pytest.mark.parametrize("constant", CASES)
def test_the_problem_is_solved_with_it(constant):
    assert ends_well(*CASES[constant][1:])


@pytest.mark.skipif(not attempts.__file__.endswith(".py"), reason="compiled constants cannot be changed")
@pytest.mark.parametrize("constant", CASES)
def test_and_not_without_it(constant, monkeypatch):
    home, _, name = constant.rpartition(".")
    for path, module in list(sys.modules.items()):
        if path.startswith(f"rcmtr_model.{home or 'interior'}") and hasattr(module, name):
            monkeypatch.setattr(module, name, CASES[constant][0])
    assert not ends_well(*CASES[constant][1:])
