"""Ipopt's return codes and its callback's arguments, with cyipopt's texts. Pyomo looks a status up by those bytes."""

from __future__ import annotations

from typing import Any

from ..result import Iterate, Status

IPOPT_VERSION = 3, 14, 19  # the release that the stand-ins are tested against; libraries choose options by it
IPOPT_CODES = {
    Status.CONVERGED: 0,
    Status.ACCEPTABLE: 1,
    Status.INFEASIBLE: 2,
    Status.LOCALLY_INFEASIBLE: 2,
    Status.STALLED: 3,
    Status.UNBOUNDED: 4,
    Status.USER_STOP: 5,
    Status.ITERATION_LIMIT: -1,
    Status.TIME_LIMIT: -4,
    Status.EVALUATION_ERROR: -13,
}
IPOPT_MESSAGES = {
    0: b"Algorithm terminated successfully at a locally optimal point, satisfying the convergence tolerances "
    b"(can be specified by options).",
    1: b'Algorithm stopped at a point that was converged, not to "desired" tolerances, but to "acceptable" '
    b"tolerances (see the acceptable-... options).",
    2: b"Algorithm converged to a point of local infeasibility. Problem may be infeasible.",
    3: b"Algorithm proceeds with very little progress.",
    4: b"It seems that the iterates diverge.",
    5: b"The user call-back function intermediate_callback (see Section 3.3.4 in the documentation) returned false, "
    b"i.e., the user code requested a premature termination of the optimization.",
    -1: b"Maximum number of iterations exceeded (can be specified by an option).",
    -4: b"Maximum CPU time exceeded.",
    -11: b"Invalid problem definition.",
    -12: b"Invalid option encountered.",
    -100: b"Some uncaught Ipopt exception encountered.",
    -13: b"Algorithm received an invalid number (such as NaN or Inf) from the NLP; see also option "
    b"check_derivatives_for_naninf.",
}


def intermediate_arguments(iterate: Iterate) -> tuple[Any, ...]:
    """Those of Ipopt's intermediate callback, from alg_mod to ls_trials."""
    line = iterate.iteration
    point = line.number, line.f, line.infeasibility, line.stationarity, line.barrier
    step = line.direction_norm, line.regularisation, line.dual_fraction, line.fraction, line.trials
    return int(line.phase == "restoration"), *point, *step
