"""The loops over the rows and their limits."""

from __future__ import annotations

from cython.cimports.rcmtr_model.kernels.views import (
    Size,
    copied,
    doubles,
    empty,
    fabs,
    flags,
    indices,
    isfinite,
    new_flags,
    new_indices,
    places,
    zeros,
)

from ..arrays.csr import Csr
from ..arrays.masks import places_of
from ..arrays.reductions import Vector
from ..arrays.vectors import probe
from ..thresholds import SUM_ROUNDING

SAME_NUMBER = 1e-14  # two routes to one number differ by no more, in relative terms
_TOO_NARROW = 1e-13  # of a limit: a narrower range holds too few floats for a barrier to move in


def rows_holding(A: Csr, count: Size, live: Vector, free: Vector) -> Vector:
    """Marks the live rows that hold exactly so many of the free variables."""
    starts, columns, is_free = places(A.indptr), places(A.indices), flags(free, A.width)
    is_live, result = flags(live, A.height), new_flags(A.height)
    out = flags(result)
    for i in range(len(out)):
        seen: Size = 0
        for k in range(starts[i], starts[i + 1] if is_live[i] else 0):
            seen += is_free[columns[k]]
            if seen > count:
                break
        out[i] = is_live[i] and seen == count
    return result


def free_entries(A: Csr, chosen: Vector, free: Vector) -> tuple[Vector, Vector, Vector]:
    """The row, the column and the value of each entry that the marked rows have in the free variables."""
    starts, columns, a = places(A.indptr), places(A.indices), doubles(A.data)
    is_chosen, is_free, most = flags(chosen, A.height), flags(free, A.width), 0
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


def forcing_rows(A: Csr, live: Vector, lower: Vector, upper: Vector, limits: Vector, side: float) -> tuple[Vector, ...]:
    """The live rows that reach their limit on this side at best, within the bounds; by how much they miss it;
    and the size of their terms there."""
    starts, columns, a = places(A.indptr), places(A.indices), doubles(A.data)
    low, high, limit = doubles(lower, A.width), doubles(upper, A.width), doubles(limits, A.height)
    is_live, result = flags(live, A.height), (new_flags(A.height), zeros(A.height), zeros(A.height))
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


def multiples(matrix: Csr) -> tuple[Vector, Vector, Vector]:
    """Each row that is a multiple of another, that other, and the factor.

    Rows scaled to a first entry of 1 are sorted by a random sum, and neighbours are compared.
    """
    starts, columns, a = places(matrix.indptr), places(matrix.indices), doubles(matrix.data)
    count, all_weights = len(starts) - 1, probe(matrix.width)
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
        if leader < 0 or sums[i] - sums[order[position - 1]] > SUM_ROUNDING * sizes[i]:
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


def meeting(lower: Vector, upper: Vector) -> Vector:
    """The indices where two limits cross, or leave no room between them."""
    low = doubles(lower)
    high, result = doubles(upper, len(low)), new_flags(len(low))
    close = flags(result)
    same: float = _TOO_NARROW
    for i in range(len(low)):
        close[i] = high[i] != low[i] and high[i] - low[i] < same * fabs(low[i])
    return places_of(result)


def without_constants(values: Vector, constants: Vector, products: Vector) -> Vector:
    """A model's own values of A x + constants, less those. Where only their rounding differs, A x is the better."""
    v = doubles(values)
    c, product, result = doubles(constants, len(v)), doubles(products, len(v)), empty(len(v))
    out = doubles(result)
    same: float = SAME_NUMBER
    for i in range(len(v)):
        out[i] = product[i] if fabs(v[i] - c[i] - product[i]) <= same * fabs(c[i]) else v[i] - c[i]
    return result


def load_jacobian(
    template: Vector, pattern: Csr, first_row: Size, jacobian: Csr, scale: Vector, units: Vector
) -> Vector:
    """The values of `template`, with a Jacobian from `first_row` on. `pattern` must hold its own.

    `scale` multiplies its rows, and `units` its columns.
    """
    unit = doubles(units, pattern.width)
    result, given_starts, given_columns = copied(template), places(jacobian.indptr), places(jacobian.indices)
    starts, columns, out = places(pattern.indptr), places(pattern.indices), doubles(result)
    given, factor = doubles(jacobian.data, len(given_columns)), doubles(scale, jacobian.height)
    for i in range(len(factor)):
        place = starts[first_row + i]
        for k in range(given_starts[i], given_starts[i + 1]):
            while columns[place] < given_columns[k]:
                place += 1
            out[place] = given[k] * factor[i] * unit[given_columns[k]]
    return result


def nonlinear_residual(residual: Vector, slacks: Vector, constraints: Vector, chosen: Vector, scale: Vector) -> Vector:
    """residual + slacks - scale * constraints[chosen] in the last rows. Only the first of those have a slack."""
    s, c, index, result = doubles(slacks), doubles(constraints), indices(chosen), copied(residual)
    factor, out = doubles(scale, len(index)), doubles(result)
    first: Size = len(out) - len(index)
    if first < 0:
        raise ValueError("The residual is too short.")
    for i in range(len(index)):
        if not 0 <= index[i] < len(c):
            raise IndexError("An index is out of range.")
        out[first + i] += (s[i] if i < len(s) else 0.0) - factor[i] * c[index[i]]
    return result
