"""Turns the values that a callback lists into a matrix."""

from __future__ import annotations

from typing import Any

import numpy as np

from rcmtr_cyipopt.exceptions import WrongProblem
from rcmtr_model.adapter_api import Csr, entry_rows, from_entries, to_scipy, with_values

# Ipopt's codes for a wrong structure of each matrix, and for a wrong number of values.
_CODES, _INVALID_NUMBER = {"jacobian": -100, "hessian": -12}, -13


class Structure:
    """As in Ipopt, entries in one place are summed, and in a `symmetric` matrix each has a mirror image."""

    def __init__(self, name: str, places: Any, shape: tuple[int, int], symmetric: bool) -> None:
        if not hasattr(places, "__len__") or len(places) != 2:
            raise WrongProblem(f"{name}structure must return a pair: the rows and the columns.", _CODES[name])
        rows, columns = (np.ravel(each) for each in places)
        if rows.size != columns.size:
            raise WrongProblem(f"{name}structure gives {rows.size} rows and {columns.size} columns.", _CODES[name])
        for what, indices, size in (("row", rows, shape[0]), ("column", columns, shape[1])):
            for wrong in indices[(indices < 0) | (indices >= size) | (indices % 1 != 0)][:1]:
                text = f"{name}structure has the {what} {wrong}, but they count from 0 to {size - 1}."
                raise WrongProblem(text, _CODES[name])
        rows, columns = rows.astype(np.int64), columns.astype(np.int64)
        self._name, self._count, mirrored = name, rows.size, np.flatnonzero((rows != columns) & symmetric)
        self._sources = np.append(np.arange(rows.size), mirrored)
        rows, columns = np.append(rows, columns[mirrored]), np.append(columns, rows[mirrored])
        self._pattern = from_entries(np.ones(rows.size), rows, columns, shape)
        keys = entry_rows(self._pattern).astype(np.int64) * shape[1] + self._pattern.indices
        self._slots = np.searchsorted(keys, rows * shape[1] + columns)

    def sparsity(self) -> Any:
        return to_scipy(self._pattern)

    def matrix(self, values: Any) -> Csr:
        given = np.asarray(values, dtype=float).ravel()
        if given.size != self._count:
            raise WrongProblem(
                f"{self._name} returned {given.size} values, but its structure has {self._count}.", _INVALID_NUMBER
            )
        sums = np.bincount(self._slots, given[self._sources], self._pattern.indices.size)
        return with_values(self._pattern, sums.astype(float))
