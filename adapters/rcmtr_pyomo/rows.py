"""Reads the constraints as linear rows whose coefficients may depend on Params and fixed Vars."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rcmtr_model import ModelError
from rcmtr_model.adapter_api import Csr, Vector, from_entries, is_finite, listing, some

from .evaluator import Values
from .nodes import DIVISION, NAMED, NEGATION, NUMBER, PARAMETER, PRODUCT, SUM, VARIABLE, Census, Node, kinds

# Parallel lists of columns and coefficients. Column -1 holds a constant term.
Terms = tuple[list[int], list[Node]]


class _Nonlinear(Exception):
    pass


def is_free(lower: Vector, upper: Vector) -> Vector:
    """The NL writer leaves such a row out."""
    return (lower == -np.inf) & (upper == np.inf)


def is_met_at_infinity(bodies: Vector, lower: Vector, upper: Vector) -> Vector:
    """An infinite capacity switches its row off."""
    return np.isinf(bodies) & (bodies == np.where(bodies > 0, upper, lower)) & (lower < upper)


def _times(factor: Node, other: Node) -> Node:
    """A zero switches a term off, whatever else it holds."""
    return 0 if any(type(each) in (int, float) and each == 0 for each in (factor, other)) else factor * other


class LinearRows:
    """Reads the rows that are linear. `nonlinear` lists the others, and `bodies` has every row's expression."""

    def __init__(self, constraints: Sequence[Node], census: Census) -> None:
        self._census, self._constraints = census, constraints
        self._curved: set[int] = set()
        self._shared: dict[int, Terms] = {}
        self.nonlinear: list[int] = []
        self.linear: list[int] = []
        self.bodies: list[Node] = []
        columns: list[int] = []
        coefficients: list[Node] = []
        ends, lowers, uppers = [], [], []
        for row, constraint in enumerate(constraints):
            try:
                lower, body, upper = constraint.to_bounded_expression()
            except ValueError as error:
                raise ModelError(str(error)) from None
            start = len(columns)
            try:
                self._read(body, (columns, coefficients))
            except _Nonlinear:
                del columns[start:], coefficients[start:]
                self.nonlinear.append(row)
            else:
                self.linear.append(row)
                ends.append(len(columns))
            self.bodies.append(body)
            lowers.append(-np.inf if lower is None else lower)
            uppers.append(np.inf if upper is None else upper)
        for limit in lowers + uppers:
            if kinds.of(limit) > PARAMETER and not census.is_constant(limit):
                raise ModelError(f"The limit {limit} of a ranged constraint must not hold free variables.")
        self._columns = np.array(columns, dtype=int)
        self._rows = np.repeat(np.arange(len(ends)), np.diff(np.array([0, *ends])))
        self._constraint_of, self._written = np.array(self.linear, dtype=int)[self._rows], self._columns >= 0
        self.is_whole = True  # whether the last data left every row and every coefficient in
        self._coefficients, self._limits = Values(coefficients), Values(lowers + uppers)

    def now(self, size: int) -> tuple[Csr, Vector, Vector, Vector]:
        """At the present values: A, its rows' constant terms, and the limits of every row's body.

        A row that has no limit, or whose constant term is infinite on the side that has none, is returned empty.
        """
        values, linear, count = self._coefficients.now(), self._columns >= 0, len(self.linear)
        lower, upper = self._limits.now().reshape(2, len(self._constraints))
        free = is_free(lower, upper)
        if some(free):
            values[free[self._constraint_of]] = 0.0
        self._written = values != 0
        self.is_whole = not some(free) and not some(~self._written & linear)
        constants = np.bincount(self._rows[~linear], values[~linear], minlength=count)
        if not is_finite(values):
            met = is_met_at_infinity(constants, lower[self.linear], upper[self.linear])
            rows = np.array(self.linear)[met]
            values[met[self._rows]], constants[met], lower[rows], upper[rows] = 0.0, 0.0, -np.inf, np.inf
        if not is_finite(values):
            rows = np.unique(self._rows[~np.isfinite(values)])
            names = listing(rows, lambda row: self._constraints[self.linear[row]].name)
            cause = f": {self._coefficients.fault}" if self._coefficients.fault else ""
            raise ModelError(f"A coefficient or the constant term is not finite in {names}{cause}.")
        A = from_entries(values[linear], self._rows[linear], self._columns[linear], (count, size))
        return A, constants, lower, upper

    def kept_variables(self, size: int) -> Vector:
        """For each, whether it had a coefficient other than zero in the last call of `now`."""
        return np.bincount(self._columns[self._written] + 1, minlength=size + 1)[1:] > 0

    def _read(self, body: Node, terms: Terms) -> None:
        references = self._walk(body, terms)
        if references:
            self._resolve([named for named, _ in references])
            self._expand(references, terms)

    def _resolve(self, pending: list[Node]) -> None:
        """Read each named expression once, innermost first."""
        opened: dict[int, tuple[Terms, list[tuple[Node, Node]]]] = {}
        while pending:
            named = pending[-1]
            if id(named) in self._shared:
                pending.pop()
            elif id(named) not in opened:
                terms: Terms = [], []
                try:
                    if id(named) in self._curved:
                        raise _Nonlinear
                    references = self._walk(self._census.body(named), terms)
                except _Nonlinear:
                    # So is each that waits for it, and a long chain must not be walked again for every row.
                    self._curved.update([id(named), *(key for key in opened if key not in self._shared)])
                    raise
                opened[id(named)] = terms, references
                pending.extend(inner for inner, _ in references)
            else:
                terms, references = opened[id(named)]
                self._expand(references, terms)
                merged: dict[int, Node] = {}
                for column, coefficient in zip(*terms):
                    merged[column] = merged[column] + coefficient if column in merged else coefficient
                self._shared[id(named)] = list(merged), list(merged.values())

    def _expand(self, references: list[tuple[Node, Node]], terms: Terms) -> None:
        for named, factor in references:
            columns, coefficients = self._shared[id(named)]
            terms[0].extend(columns)
            terms[1].extend([_times(factor, coefficient) for coefficient in coefficients])

    def _walk(self, root: Node, terms: Terms) -> list[tuple[Node, Node]]:
        """Append the root's terms, and return the named expressions in it with their factors."""
        census, (columns, coefficients) = self._census, terms
        references, stack = [], [(root, 1)]
        while stack:
            parent, outer = stack.pop()
            for node in parent.args if kinds.of(parent) == SUM else (parent,):
                factor, kind = outer, kinds.get(type(node)) or kinds.of(node)
                if kind == PRODUCT:
                    constant, other = node.args
                    if type(constant) not in (int, float):
                        if kinds.of(other) <= PARAMETER or not census.is_constant(constant):
                            constant, other = other, constant
                        if not census.is_constant(constant):
                            raise _Nonlinear
                    factor, node = constant if type(factor) is int and factor == 1 else _times(factor, constant), other
                    if kinds.get(type(node)) != VARIABLE:
                        stack.append((node, factor))
                        continue
                    kind = VARIABLE
                if kind == VARIABLE:
                    column = census.column(node)
                    columns.append(column)
                    coefficients.append(factor if column >= 0 else _times(factor, node))
                elif kind == SUM:
                    stack.append((node, factor))
                elif kind == NEGATION:
                    stack.append((node.args[0], -factor))
                elif kind == NAMED:
                    references.append((node, factor))
                elif kind == DIVISION and census.is_constant(node.args[1]):
                    stack.append((node.args[0], factor / node.args[1]))
                elif kind == NUMBER or census.is_constant(node):
                    columns.append(-1)
                    coefficients.append(_times(factor, node))
                else:
                    raise _Nonlinear
        return references
