"""All that an adapter may import from the engine beyond `rcmtr_model.__all__`.

These names serve the adapters that ship with the engine, and change with it. docs/architecture.md explains them.
"""

from ..common.arrays import Matrix, Vector, full, is_finite, same_values, some
from ..common.log import ITERATIONS, SUMMARY
from ..common.products import Product
from ..common.sparse import csr, entry_rows, transposed, with_values
from ..errors import listing
from ..options import NO_SIPOPT
from ..presolve.rows import without_constants
from .habits import with_ipopt_habits
from .in_place import InPlace
from .sensitivity import Linearisation
from .stand_in import Installation, announce, listeners

__all__ = [
    "ITERATIONS",
    "NO_SIPOPT",
    "SUMMARY",
    "InPlace",
    "Installation",
    "Linearisation",
    "Matrix",
    "Product",
    "Vector",
    "announce",
    "csr",
    "entry_rows",
    "full",
    "is_finite",
    "listeners",
    "listing",
    "same_values",
    "some",
    "transposed",
    "with_ipopt_habits",
    "with_values",
    "without_constants",
]
