"""Rcmtr for CasADi: `nlpsol` and Opti."""

from .function import nlpsol
from .opti import solve_opti
from .patch import install

__all__ = ["install", "nlpsol", "solve_opti"]
