"""The loops over the augmented matrix [[H + diag(added), A'], [A, -diag(delta_c)]]."""

from __future__ import annotations

import cython
from cython.cimports.rcmtr_model.kernels.views import (
    Size,
    doubles,
    empty,
    fabs,
    flags,
    indices,
    larger,
    places,
    smaller,
)

from ..arrays.csr import Csr
from ..arrays.reductions import Vector
from ..method.matrix_hessian import MatrixHessian, rounding_scale
from ..thresholds import LEAST_PIVOT, SEMIDEFINITE

# Floors on the diagonal of H + added, relative to the problem's typical curvature.
_LEAST_STABLE_PIVOT = 1e-20  # whatever the variable's own curvature; of 32 digits this leaves 12
# The same, relative to a row of the Hessian.
_OWN_FLOOR = 1e-6  # the most that a floor may add, so that refinement can remove it

# The factors' own delta_c, relative to a row's diagonal in the Schur complement A D^-1 A'.
_DELTA_C = 1e-15  # what rounding leaves of that diagonal
_KEPT_DELTA_C = 1e-11  # more for a variable that is not eliminated first, since its rows may be pivots before it
_STABLE_DELTA_C = 1e-20  # in stable factors it only has to differ from zero
_EXTENDED_DELTA_C = 1e-31  # what rounding leaves of that diagonal with twice the digits
_ABSENT = 1e30  # a pivot that takes its row out of the system


def floored_diagonal(hessian: MatrixHessian, added: Vector, typical: float, stable: bool) -> Vector:
    """That of H + added, kept off zero. A variable's own curvature sets its scale, however small that is."""
    extra = doubles(added)
    size = len(extra)
    own, sums = doubles(hessian.diagonal, size), doubles(hessian.row_sums, size)
    floor = (SEMIDEFINITE if stable else LEAST_PIVOT) * typical
    margin: float = 0.0 if hessian.is_diagonal else SEMIDEFINITE
    least_pivot: float = 0.0 if stable or hessian.convex else LEAST_PIVOT
    lowest: float = _LEAST_STABLE_PIVOT * typical if stable else 0.0
    result = empty(size)
    out = doubles(result)
    for j in range(size):
        # A row's sum mixes the units of its variables, and a floor from it could hide negative curvature.
        scale = fabs(own[j]) if stable and own[j] != 0 else sums[j]
        least = larger(smaller(floor, _OWN_FLOOR * scale) if scale > 0 else floor, least_pivot * scale)
        least = larger(least, lowest)
        value = own[j] + extra[j] + margin * rounding_scale(own[j], sums[j], size)
        out[j] = least if fabs(value) < least else value
    return result


def row_diagonal(
    A: Csr, diagonal: Vector, eliminated: Vector, delta_c: Vector | None, typical: float, caution: float, stable: bool
) -> Vector:
    """That of the Schur complement A_e D_e^-1 A_e', plus delta_c, plus the factors' own, which `caution` multiplies."""
    starts, columns = places(A.indptr), places(A.indices)
    a, d = doubles(A.data, len(columns)), doubles(diagonal, A.width)
    all_factors, result, gone = empty(len(d)), empty(len(starts) - 1), flags(eliminated, len(d))
    factors, out = doubles(all_factors), doubles(result)
    for j in range(len(d) if len(out) else 0):
        if stable:
            factors[j] = _STABLE_DELTA_C / larger(fabs(d[j]), typical) + caution * _EXTENDED_DELTA_C / fabs(d[j])
        elif gone[j]:
            factors[j] = 1 / d[j] + caution * _DELTA_C / fabs(d[j])
        else:
            factors[j] = caution * (_DELTA_C / fabs(d[j]) + _KEPT_DELTA_C / larger(fabs(d[j]), typical))
    has_delta_c: bool = delta_c is not None
    delta = doubles(delta_c if has_delta_c else result, len(out))
    for i in range(len(out)):
        total = 0.0
        for k in range(starts[i], starts[i + 1]):
            total += a[k] * a[k] * factors[columns[k]]
        total += delta[i] if has_delta_c else 0.0
        out[i] = total if total != 0 else 1 / (_ABSENT * typical)
    return result


def take_out_rows(row_diagonal: Vector, ignored: Vector) -> cython.int:
    """In place."""
    out, absent = doubles(row_diagonal), indices(ignored)
    for i in range(len(absent)):
        out[absent[i]] = _ABSENT
    return 0


def negative_entries(diagonal: Vector, chosen: Vector) -> Size:
    """How many of the marked entries are negative."""
    d = doubles(diagonal)
    marks = flags(chosen, len(d))
    count: Size = 0
    for j in range(len(d)):
        count += marks[j] * (d[j] < 0)
    return count


def augmented_product(
    A: Csr, hessian: MatrixHessian | None, added: Vector, delta_c: Vector | None, vector: Vector
) -> Vector:
    """The matrix times a vector that holds the variables, then the rows."""
    size, starts, columns = A.width, places(A.indptr), places(A.indices)
    a, v, extra = doubles(A.data, len(columns)), doubles(vector, size + A.height), doubles(added, size)
    result = empty(len(v))
    out = doubles(result)
    for j in range(size):
        out[j] = extra[j] * v[j]
    if hessian is not None:
        image = hessian.times(vector[:size])
        product = doubles(image, size)
        for j in range(size):
            out[j] += product[j]
    for i in range(A.height):
        total, multiplier = 0.0, v[size + i]
        for k in range(starts[i], starts[i + 1]):
            total += a[k] * v[columns[k]]
            out[columns[k]] += a[k] * multiplier
        out[size + i] = total
    if delta_c is not None:
        delta = doubles(delta_c, A.height)
        for i in range(len(delta)):
            out[size + i] -= delta[i] * v[size + i]
    return result


def scale_blocks(vector: Vector, size: Size, top: float, bottom: float, ignored: Vector) -> cython.int:
    """In place: the first `size` entries times `top`, and the others times `bottom`, or zero in ignored rows."""
    v, absent = doubles(vector), indices(ignored)
    for j in range(size):
        v[j] *= top
    for i in range(size, len(v)):
        v[i] *= bottom
    for i in range(len(absent)):
        v[size + absent[i]] = 0.0
    return 0
