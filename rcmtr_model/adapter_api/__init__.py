"""All that an adapter may import from the engine beyond `rcmtr_model.__all__`.

These names serve the adapters that ship with the engine, and change with it. docs/architecture.md explains them.
"""

from ..common.arrays import Matrix, Vector, entry_rows, is_finite, same_values, some, with_values
from ..common.log import ITERATIONS, SUMMARY
from ..errors import listing
from ..options import NO_SIPOPT
from ..presolve.rows import without_constants
from .habits import with_ipopt_habits
from .sensitivity import Linearisation
from .stand_in import Installation, announce, listeners

__all__ = [
    "ITERATIONS",
    "NO_SIPOPT",
    "SUMMARY",
    "Installation",
    "Linearisation",
    "Matrix",
    "Vector",
    "announce",
    "entry_rows",
    "is_finite",
    "listeners",
    "listing",
    "same_values",
    "some",
    "with_ipopt_habits",
    "with_values",
    "without_constants",
]
