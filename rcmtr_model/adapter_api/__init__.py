"""All that an adapter may import from the engine beyond `rcmtr_model.__all__`.

These names serve the adapters that ship with the engine, and change with it. docs/architecture.md explains them.
"""

from ..errors import TooLarge, listing, nearest_spelling
from ..evaluation.blocks.block import Batch, Block
from ..evaluation.blocks.calls import Calls
from ..evaluation.blocks.inlining import MOST_NODES, arranged
from ..evaluation.blocks.layer import Layer
from ..evaluation.blocks.stage import Stage
from ..evaluation.differences import slopes_of
from ..evaluation.taped import TapedFunctions, TapedRows
from ..inputs import to_scipy
from ..kernels.arrays.csr import Csr, from_entries, some_rows
from ..kernels.arrays.masks import below, places_from_list
from ..kernels.arrays.products import Product
from ..kernels.arrays.reductions import Matrix, Vector, is_finite, same_values, some
from ..kernels.arrays.vectors import axpy, copy_of, from_list, full, scattered, taken
from ..kernels.autodiff.graph import LOAD, STORE, Graph
from ..kernels.autodiff.in_place import InPlace
from ..kernels.autodiff.line_forms import LineForms
from ..kernels.autodiff.operations import AFFINE, QUADRATIC
from ..kernels.autodiff.operations import OPERATIONS as GRAPH_OPERATIONS
from ..kernels.autodiff.tape import Tape as GraphTape
from ..kernels.method.rows import without_constants
from ..options import NO_SIPOPT
from ..runtime.ipopt_log import ipopt_exit
from ..runtime.log import ITERATIONS, SUMMARY
from ..source import Source, Written
from .habits import for_differences, with_ipopt_habits
from .interrupts import interruptible
from .ipopt_codes import IPOPT_CODES, IPOPT_MESSAGES, IPOPT_VERSION, intermediate_arguments
from .matrices import csr, entry_rows, rows_of, transposed, with_values
from .register_tape import OPERATIONS, Tape
from .sensitivity import Linearisation
from .stand_in import Installation, announce, examiners, explanation, listeners

moved = axpy  # the name under which it was released

__all__ = [
    "AFFINE",
    "GRAPH_OPERATIONS",
    "IPOPT_CODES",
    "IPOPT_MESSAGES",
    "IPOPT_VERSION",
    "ITERATIONS",
    "LOAD",
    "MOST_NODES",
    "NO_SIPOPT",
    "OPERATIONS",
    "QUADRATIC",
    "STORE",
    "SUMMARY",
    "Batch",
    "Block",
    "Calls",
    "Csr",
    "Graph",
    "GraphTape",
    "InPlace",
    "Installation",
    "Layer",
    "LineForms",
    "Linearisation",
    "Matrix",
    "Product",
    "Source",
    "Stage",
    "Tape",
    "TapedFunctions",
    "TapedRows",
    "TooLarge",
    "Vector",
    "Written",
    "announce",
    "arranged",
    "axpy",
    "below",
    "copy_of",
    "csr",
    "entry_rows",
    "examiners",
    "explanation",
    "for_differences",
    "from_entries",
    "from_list",
    "full",
    "intermediate_arguments",
    "interruptible",
    "ipopt_exit",
    "is_finite",
    "listeners",
    "listing",
    "moved",
    "nearest_spelling",
    "places_from_list",
    "rows_of",
    "same_values",
    "scattered",
    "slopes_of",
    "some",
    "some_rows",
    "taken",
    "to_scipy",
    "transposed",
    "with_ipopt_habits",
    "with_values",
    "without_constants",
]
