"""Regularization continuation for smooth problems with linear constraints."""

from .errors import ModelError, OptionError
from .options import Options
from .problem import Problem
from .result import Conflict, Iterate, Iteration, Result, Status
from .solver import Solver, solve

__version__ = "0.1.0"

__all__ = [
    "Conflict",
    "Iterate",
    "Iteration",
    "ModelError",
    "OptionError",
    "Options",
    "Problem",
    "Result",
    "Solver",
    "Status",
    "solve",
]
