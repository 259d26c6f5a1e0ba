"""For each safeguard, a CUTEst problem that is lost without it, or takes more than so many steps."""

import pytest

import rcmtr_casadi
from benchmarks.cutest_problems import trace
from benchmarks.optimality import Check

CASES = {
    "a margin on the shift": ("COSINE", 100),
    "a least dual at the start": ("AVION2", 80),
    "the stopping rule now and then": ("ZANGWIL3", 25),
    "the filter's ceiling": ("POLAK3", 200),
    "damping for curved rows": ("POLAK3", 70),
    "corrections toward the rows": ("BT1", 15),
    "a shift shared by all variables": ("LOOTSMA", 24),
    "f alone judges near the rows": ("HS56", 30),
    "a least gain in f": ("SPINOP", 1000),
    "restoration after short steps": ("YATP2CNE", 65),
    "dropping large first multipliers": ("HETmZ", 200),
    "soft rows": ("FLT", 26),
    "starts near the least infeasible point": ("ARTIF", 1000),
    "an end to a creeping restoration": ("YFITNE", 1000),
    "curvature in a slow restoration": ("ROBOT", 100),
    "the jam rule": ("PRODPL0", 80),
    "smaller duals for far bounds": ("CSFI2", 80),
}


@pytest.mark.parametrize("safeguard", CASES)
def test_the_problem_that_needs_it(safeguard):
    name, most_steps = CASES[safeguard]
    problem = trace(name)
    solver = rcmtr_casadi.nlpsol("S", "rcmtr", problem.function, {"max_iter": most_steps})
    found = solver(**problem.inputs)
    assert solver.stats()["success"] and Check(problem.function).is_optimal(problem.inputs, found)
