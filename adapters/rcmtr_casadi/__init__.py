"""Rcmtr for CasADi: `nlpsol` and Opti."""

from .diagnostics import diagnose, repair
from .function import nlpsol
from .opti import solve_opti
from .patch import install, uninstall

__all__ = ["diagnose", "install", "nlpsol", "repair", "solve_opti", "uninstall"]
