"""Regularization continuation for smooth problems with constraints."""

from typing import TYPE_CHECKING, Any

from . import binaries  # noqa: F401  (first, since it refuses a stale build)
from .errors import ModelError, OptionError
from .options import Options
from .plot import plot_convergence
from .problem import Problem
from .result import Conflict, Iterate, Iteration, Result, Status
from .solver import Solver, solve

if TYPE_CHECKING:
    from .diagnostics import Change, Diagnosis, Repairs, diagnose, repair

__version__ = "0.4.0"

__all__ = [
    "Change",
    "Conflict",
    "Diagnosis",
    "Iterate",
    "Iteration",
    "ModelError",
    "OptionError",
    "Options",
    "Problem",
    "Repairs",
    "Result",
    "Solver",
    "Status",
    "diagnose",
    "plot_convergence",
    "repair",
    "solve",
]


def __getattr__(name: str) -> Any:
    """Every script pays for this package's import, and few ask for a diagnosis."""
    if name not in ("Change", "Diagnosis", "Repairs", "diagnose", "repair"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from . import diagnostics

    return getattr(diagnostics, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
