"""Regularization continuation for smooth problems with constraints."""

from . import binaries  # noqa: F401  (first, since it refuses a stale build)
from .diagnostics import Diagnosis, diagnose
from .errors import ModelError, OptionError
from .options import Options
from .plot import plot_convergence
from .problem import Problem
from .result import Conflict, Iterate, Iteration, Result, Status
from .solver import Solver, solve

__version__ = "0.3.0"

__all__ = [
    "Conflict",
    "Diagnosis",
    "Iterate",
    "Iteration",
    "ModelError",
    "OptionError",
    "Options",
    "Problem",
    "Result",
    "Solver",
    "Status",
    "diagnose",
    "plot_convergence",
    "solve",
]
