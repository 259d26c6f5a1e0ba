"""Long sums of numbers times variables, as in a regression. They are read in bulk, and if dense kept as a matrix."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core.expr import MonomialTermExpression

from rcmtr_model.adapter_api import GRAPH_OPERATIONS, LOAD, Product, Vector

from .nodes import VARIABLE, Census, Node, kinds

LONG = 16  # terms; a shorter sum is as quick to record term by term
_MANY = 10_000  # terms in all; fewer cost little on the tape
_LEAST_FILL = 0.1  # of the matrix; BLAS is ten times as fast as a sweep for each entry
_MOST_VARIABLES = 2000  # since the Hessian and the Jacobian become dense
_MOST_ENTRIES = 2e7  # of that Jacobian


class LinearSums:
    def __init__(self, census: Census) -> None:
        self._census = census
        self.lines: list[int] = []  # that stand for the sums
        self.numbers: list[float] = []
        self._columns: list[int] = []
        self._ends: list[int] = []

    def take(self, terms: Sequence[Node], line: int) -> list[Node]:
        """Those that are a number times a free variable become the sum at that line. It gives the others."""
        rest, start, column_of = [], len(self.numbers), self._census.column
        for term in terms:
            number, variable = term.args if type(term) is MonomialTermExpression else (1, term)
            if type(number) in native_types and kinds.of(variable) == VARIABLE and (column := column_of(variable)) >= 0:
                self.numbers.append(number)
                self._columns.append(column)
            else:
                rest.append(term)
        if not any(self.numbers[start:]):  # a sum of zeros must be seen to vanish
            del self.numbers[start:], self._columns[start:]
            return list(terms)
        self.lines.append(line)
        self._ends.append(len(self.numbers))
        return rest

    def matrix(self, size: int, rows: int) -> Vector | None:
        """A row for each sum, if that pays in a model of so many variables and nonlinear rows."""
        count, terms = len(self.lines), len(self.numbers)
        if terms < max(_MANY, _LEAST_FILL * count * size) or size > _MOST_VARIABLES or rows * size > _MOST_ENTRIES:
            return None
        places = np.repeat(np.arange(count) * size, np.diff([0, *self._ends])) + self._columns
        return np.bincount(places, self.numbers, count * size).reshape(count, size)

    def program(self, first_number: int, spare: int) -> Vector:
        """Lines of a `Graph` that compute the sums, from inputs that hold the numbers, with two spare registers."""
        lengths, count = np.diff([0, *self._ends]), len(self.numbers)
        sums, starts, lines = np.repeat(self.lines, lengths), self._ends - lengths, np.zeros((count, 4, 4), np.int32)
        lines[:, :, 0] = LOAD, LOAD, GRAPH_OPERATIONS.index("*"), GRAPH_OPERATIONS.index("+")
        lines[:, :3, 1], lines[:, 2, 2:] = (spare, spare + 1, spare), (spare, spare + 1)
        lines[:, 0, 3], lines[:, 1, 3] = first_number + np.arange(count), self._columns
        lines[:, 3, 1], lines[:, 3, 2], lines[:, 3, 3] = sums, sums, spare
        lines[starts, 2, 1] = self.lines  # the first product is the sum so far
        return np.delete(lines.reshape(-1, 4), 4 * starts + 3, axis=0).T


def through(matrix: Vector, given: dict[str, Any]) -> dict[str, Any]:
    """The functions of x, from those of x followed by matrix @ x."""
    size = matrix.shape[1]
    chain = np.vstack([np.eye(size), matrix])

    def extended(x: Vector) -> Vector:
        return np.append(x, matrix @ x)

    def back(slopes: Vector) -> Vector:
        return slopes[:size] + matrix.T @ slopes[size:]

    def product(name: str) -> Any:
        return lambda x, *more: back(given[name](extended(x), *more[:-1], extended(more[-1])))

    def hessian(name: str) -> Any:
        return lambda x, *more: back(Product(given[name](extended(x), *more)).times_block(chain))

    found = {
        "objective": lambda x: given["objective"](extended(x)),
        "constraints": lambda x: given["constraints"](extended(x)),
        "gradient": lambda x: back(given["gradient"](extended(x))),
        "jacobian": lambda x: Product(given["jacobian"](extended(x))).times_block(chain),
        **{name: hessian(name) for name in ("hessian", "lagrangian_hessian")},
        **{name: product(name) for name in ("hessian_product", "lagrangian_hessian_product")},
    }
    return {name: found.get(name, each) for name, each in given.items()}
