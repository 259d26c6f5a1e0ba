"""What a graph asks of a function that it calls."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ...kernels.arrays.csr import Csr
from ...kernels.arrays.reductions import Vector
from ...kernels.autodiff.operations import GENERAL


class Block(ABC):
    """A function of so many numbers to so many. Unless it says more, each result depends on all, in any way."""

    graph: Any = None  # its inside, where that is known
    has_branches = False

    def __init__(self, inputs: int, outputs: int) -> None:
        self.inputs, self.outputs = inputs, outputs

    def degrees(self, given: Vector) -> Vector:
        """Of the results, from those of the arguments."""
        return np.full(self.outputs, GENERAL * given.any())

    def uses(self, needed: Vector) -> Vector:
        """Which arguments the results under that mask are computed from."""
        return np.ones(self.inputs, bool)

    @abstractmethod
    def batch(self, rows: int, order: Vector, varying: int, needed: Vector) -> Batch:
        """For so many calls. The arguments come in that order, the first of them vary, and those results are needed."""


class Batch(ABC):
    """Calls of one block, each with a row in the arrays. The tape writes the arguments, and reads the rest.

    Derivatives are asked for only when all rows have been evaluated, and the second only after the first.
    """

    def __init__(self, rows: int, inputs: int, pattern: Csr, is_linear: bool = False) -> None:
        """`pattern` is that of the Jacobian. If the block is linear, it holds the slopes of all rows too."""
        self.pattern, self.is_linear = pattern, is_linear
        self.arguments, self.results = np.zeros((rows, inputs)), np.zeros((rows, pattern.height))
        self.slopes = np.zeros((rows, 0 if is_linear else len(pattern.indices)))

    @abstractmethod
    def evaluate(self, first: int, end: int) -> None:
        """Fill the results of these rows."""

    def differentiate(self) -> None:
        """Fill all slopes."""
        raise NotImplementedError

    def triangle(self) -> Csr | None:
        """The pattern of one triangle of the Hessian. None where there are no second derivatives to be had."""
        raise NotImplementedError

    def curvatures(self, weights: Vector) -> Vector:
        """For each row, the entries of that triangle for the weighted sum of its results."""
        raise NotImplementedError
