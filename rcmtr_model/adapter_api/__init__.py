"""All that an adapter may import from the engine beyond `rcmtr_model.__all__`.

These names serve the adapters that ship with the engine, and change with it. docs/architecture.md explains them.
"""

from ..common.arrays import Matrix, Vector, is_finite, same_values, some
from ..common.log import ITERATIONS, SUMMARY
from ..common.masks import below, places_from_list
from ..common.products import Product
from ..common.sparse import csr, entry_rows, transposed, with_values
from ..common.vectors import copy_of, from_list, full, moved, scattered, taken
from ..errors import listing
from ..evaluation.in_place import InPlace
from ..evaluation.tape import OPERATIONS, Tape
from ..options import NO_SIPOPT
from ..presolve.rows import without_constants
from .habits import with_ipopt_habits
from .sensitivity import Linearisation
from .stand_in import Installation, announce, listeners

__all__ = [
    "ITERATIONS",
    "NO_SIPOPT",
    "OPERATIONS",
    "SUMMARY",
    "InPlace",
    "Installation",
    "Linearisation",
    "Matrix",
    "Product",
    "Tape",
    "Vector",
    "announce",
    "below",
    "copy_of",
    "csr",
    "entry_rows",
    "from_list",
    "full",
    "is_finite",
    "listeners",
    "listing",
    "moved",
    "places_from_list",
    "same_values",
    "scattered",
    "some",
    "taken",
    "transposed",
    "with_ipopt_habits",
    "with_values",
    "without_constants",
]
