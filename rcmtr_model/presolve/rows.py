"""The engine's own copy of A, with what every solve derives from it."""

from __future__ import annotations

import numpy as np
from cython.cimports.rcmtr_model.common.views import (
    Size,
    copied,
    doubles,
    empty,
    fabs,
    flags,
    height,
    indices,
    isfinite,
    new_flags,
    new_indices,
    places,
    width,
    zeros,
)

from ..common.arrays import Matrix, Vector, count_nonzero, finite_norm, same_values
from ..common.masks import places_of
from ..common.products import Product
from ..common.sparse import checked, fits_pattern, row_lengths, row_units, selection, with_values
from ..common.vectors import probe
from ..problem import Problem

SAME_NUMBER = 1e-14  # two routes to one number differ by no more, in relative terms
_ANSWER_ROUNDING = 1e-12  # of its terms: how closely a row holds at an earlier answer that rounding limited
_SUM_ROUNDING = 1e-13  # of a sum of some hundred terms


class Rows:
    """A without duplicate entries or stored zeros."""

    count: Size
    size: Size
    transposed: Product
    absolute: Product
    absolute_transposed: Product

    def __init__(self, given: Matrix) -> None:
        matrix = checked(given, "A")
        self._given = self.csr = with_values(matrix, copied(matrix.data))
        if count_nonzero(matrix.data) < len(matrix.data):
            self.csr = matrix.copy()
            self.csr.eliminate_zeros()
        self.count, self.size = height(matrix), width(matrix)
        self.matrix = Product(self.csr)
        self.transposed = Product(self.csr, True)
        self.absolute, self.absolute_transposed = Product(self.csr, False, True), Product(self.csr, True, True)
        self.largest = row_units(self.csr)
        self.lengths = row_lengths(self.csr)
        self._parallel: tuple[bytes, tuple[Vector, Vector, Vector]] | None = None

    def matches(self, given: Matrix) -> bool:
        return fits_pattern(self._given, given) and same_values(self._given.data, given.data)

    def holding(self, count: Size, live: Vector, free: Vector) -> Vector:
        """Marks the live rows that hold exactly so many of the free variables."""
        starts, columns, is_free = places(self.csr.indptr), places(self.csr.indices), flags(free, self.size)
        is_live, result = flags(live, self.count), new_flags(self.count)
        out = flags(result)
        for i in range(len(out)):
            seen: Size = 0
            for k in range(starts[i], starts[i + 1] if is_live[i] else 0):
                seen += is_free[columns[k]]
                if seen > count:
                    break
            out[i] = is_live[i] and seen == count
        return result

    def entries(self, chosen: Vector, free: Vector) -> tuple[Vector, Vector, Vector]:
        """The row, the column and the value of each entry that the marked rows have in the free variables."""
        starts, columns, a = places(self.csr.indptr), places(self.csr.indices), doubles(self.csr.data)
        is_chosen, is_free, most = flags(chosen, self.count), flags(free, self.size), 0
        for i in range(len(is_chosen)):
            most += (starts[i + 1] - starts[i]) * is_chosen[i]
        result = new_indices(most), new_indices(most), empty(most)
        row, column, value = indices(result[0]), indices(result[1]), doubles(result[2])
        found: Size = 0
        for i in range(len(is_chosen)):
            for k in range(starts[i], starts[i + 1] if is_chosen[i] else 0):
                if is_free[columns[k]]:
                    row[found], column[found], value[found] = i, columns[k], a[k]
                    found += 1
        return result[0][:found], result[1][:found], result[2][:found]

    def forcing(self, live: Vector, lower: Vector, upper: Vector, limits: Vector, side: float) -> tuple[Vector, ...]:
        """The live rows that reach their limit on this side at best, within the bounds; by how much they miss it;
        and the size of their terms there."""
        starts, columns, a = places(self.csr.indptr), places(self.csr.indices), doubles(self.csr.data)
        low, high, limit = doubles(lower, self.size), doubles(upper, self.size), doubles(limits, self.count)
        is_live, result = flags(live, self.count), (new_flags(self.count), zeros(self.count), zeros(self.count))
        forced, missed, sizes = flags(result[0]), doubles(result[1]), doubles(result[2])
        same: float = SAME_NUMBER
        for i in range(len(limit)):
            if is_live[i] and isfinite(limit[i]):
                total = 0.0
                for k in range(starts[i], starts[i + 1]):
                    term = a[k] * (low[columns[k]] if side * a[k] > 0 else high[columns[k]])
                    total += term
                    sizes[i] += fabs(term)
                missed[i] = side * (total - limit[i])
                forced[i] = isfinite(total) and -missed[i] <= same * sizes[i]
        return result

    def parallel(self, live: Vector, free: Vector) -> tuple[Vector, Vector, Vector]:
        """Live rows that, in the free variables, are a multiple of another: row = factor * leader."""
        key = live.tobytes() + free.tobytes()
        if self._parallel is None or self._parallel[0] != key:
            rows = places_of(live)
            copies, leaders, factors = _multiples(selection(self.csr, rows, places_of(free))[0])
            self._parallel = key, (rows[copies], rows[leaders], factors)
        return self._parallel[1]


def _multiples(matrix: Matrix) -> tuple[Vector, Vector, Vector]:
    """Rows scaled to a first entry of 1 are sorted by a random sum, and neighbours are compared."""
    starts, columns, a = places(matrix.indptr), places(matrix.indices), doubles(matrix.data)
    count, all_weights = len(starts) - 1, probe(width(matrix))
    all_sums, all_sizes, result = zeros(count), zeros(count), (new_indices(count), new_indices(count), empty(count))
    weights, sums, sizes = doubles(all_weights), doubles(all_sums), doubles(all_sizes)
    for i in range(count):
        for k in range(starts[i], starts[i + 1]):
            sums[i] += a[k] / a[starts[i]] * weights[columns[k]]
            sizes[i] += fabs(a[k] / a[starts[i]])
    ranking = all_sums.argsort(kind="stable")
    order, copies, leaders, factors = indices(ranking), indices(result[0]), indices(result[1]), doubles(result[2])
    same: float = SAME_NUMBER
    leader: Size = -1
    found: Size = 0
    for position in range(count):
        i = order[position]
        if sizes[i] == 0:
            continue
        if leader < 0 or sums[i] - sums[order[position - 1]] > _SUM_ROUNDING * sizes[i]:
            leader = i
            continue
        own, other, length = starts[i], starts[leader], starts[i + 1] - starts[i]
        alike: Size = 0
        for k in range(length if length == starts[leader + 1] - other else 0):
            scaled = a[other + k] / a[other]
            alike += columns[own + k] == columns[other + k] and fabs(a[own + k] / a[own] - scaled) <= same * fabs(
                scaled
            )
        if alike == length:
            copies[found], leaders[found], factors[found] = i, leader, a[own] / a[other]
            found += 1
    return result[0][:found], result[1][:found], result[2][:found]


def model_size(problem: Problem, rows: Rows) -> float:
    """How large the variables are, by the start and the limits; 1 where all of those are zero."""
    # An empty row's limit is in unknown units, and may be all rounding.
    weights = (rows.lengths > 0) / rows.largest
    limits = problem.x0, problem.lower, problem.upper, problem.row_lower * weights, problem.row_upper * weights
    return max([finite_norm(limit) for limit in limits]) or 1.0


def meeting(lower: Vector, upper: Vector) -> Vector:
    """The indices where two limits cross, or differ by rounding alone."""
    low = doubles(lower)
    high, result = doubles(upper, len(low)), new_flags(len(low))
    close = flags(result)
    same: float = SAME_NUMBER
    for i in range(len(low)):
        close[i] = high[i] != low[i] and high[i] - low[i] < same * fabs(low[i])
    return places_of(result)


def negligible(size: Vector | float, unit: Vector | float, tol: float, floor: Vector | float = 0.0) -> Vector:
    """The largest contradiction that is tolerated in a row whose terms add up to `size`.

    `unit` is the row's largest coefficient, so the answer scales with the row. `floor` is the size given
    to a row whose own terms vanish.
    """
    return np.maximum(_ANSWER_ROUNDING * size, tol * np.maximum(np.minimum(unit, size), floor))


def without_constants(values: Vector, constants: Vector, products: Vector) -> Vector:
    """A model's own values of A x + constants, less those. Where only their rounding differs, A x is the better."""
    v = doubles(values)
    c, product, result = doubles(constants, len(v)), doubles(products, len(v)), empty(len(v))
    out = doubles(result)
    same: float = SAME_NUMBER
    for i in range(len(v)):
        out[i] = product[i] if fabs(v[i] - c[i] - product[i]) <= same * fabs(c[i]) else v[i] - c[i]
    return result
