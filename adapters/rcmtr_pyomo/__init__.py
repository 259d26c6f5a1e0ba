"""Rcmtr for Pyomo. Importing this package registers 'rcmtr' with both solver factories."""

from pyomo.contrib.solver.common.factory import SolverFactory

from .diagnostics import diagnose, repair
from .legacy import LegacyRcmtr
from .sensitivity import inverse_reduced_hessian, sensitivities
from .solver import Rcmtr
from .stand_in import install, uninstall

SolverFactory.register("rcmtr", doc="Regularization continuation for smooth constrained models")(Rcmtr, LegacyRcmtr)

__all__ = ["Rcmtr", "diagnose", "install", "inverse_reduced_hessian", "repair", "sensitivities", "uninstall"]
