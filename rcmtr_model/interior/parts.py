# cython: boundscheck=True, nonecheck=True, wraparound=True
"""What differs between the method for linear rows, that for nonlinear rows, and restoration."""

from __future__ import annotations

from .acceptance import Acceptance
from .barrier_problem import BarrierProblem
from .mu_update import MuUpdate


class Parts:
    def __init__(self, problem: BarrierProblem, mu_update: MuUpdate, acceptance: Acceptance) -> None:
        self.problem, self.mu_update, self.acceptance = problem, mu_update, acceptance
