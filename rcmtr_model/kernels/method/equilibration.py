"""Takes the user's units out of A."""

from __future__ import annotations

import numpy as np
from cython.cimports.rcmtr_model.kernels.views import (
    doubles,
    empty,
    exp2,
    fabs,
    larger,
    log2,
    places,
    rint,
    smaller,
    sqrt,
    zeros,
)

from ..arrays.csr import Csr, column_lengths, with_values, without_zeros
from ..arrays.reductions import Vector, dot, least_entry, median
from ..arrays.vectors import full, magnitudes

_BARRIER_SPREAD = 2.0  # of the entries; a barrier gains from any scaling that powers of two can make
_PROJECTION_SPREAD = 1e4  # without bounds, columns are scaled only where the rank would be in doubt
_FIT_SWEEPS = 8  # the fit has settled to a power of two by then
_BALANCE_SWEEPS = 6  # and so has the balance
_BALANCED = 1.5  # rounding to powers of two would undo anything finer
_UNEXPLAINED = 0.1  # the share of the scatter that a fit may leave, if it is to be taken for units
_MOST_OCTAVES = 30.0  # no unit is off by more than 1e9
_DUST = 1e-25  # of its row; a slope where a variable is zero but for rounding, which says nothing of units


def equilibrated(matrix: Csr, bounded: bool, keep_columns: bool, find_units: bool) -> tuple[Csr, Vector, Vector]:
    """The scaled matrix, whose rows have a largest entry of 1, and its row and column factors.

    Columns are scaled by powers of two, so that a point inside the scaled bounds is inside the
    user's exactly. Without bounds they are scaled only in need, since that changes the projection.
    """
    columns = full(matrix.width, 1.0)
    (result, rows), spread = _normalised(matrix, columns), _BARRIER_SPREAD if bounded else _PROJECTION_SPREAD
    if keep_columns or least_entry(sizes := magnitudes(result.data)) * spread > 1:
        return result, rows, columns
    if least_entry(sizes) < _DUST:
        without_dust = without_zeros(with_values(matrix, matrix.data * (sizes >= _DUST)))
        columns = equilibrated(without_dust, bounded, keep_columns, find_units)[2]
        return *_normalised(matrix, columns), columns
    # The geometric fit finds true units, which decide the rank. It ignores bounds, and can distort them.
    columns = _geometric(matrix, sizes) if find_units else columns
    _balance(matrix, columns, spread)
    return *_normalised(matrix, columns), columns


def _normalised(matrix: Csr, columns: Vector) -> tuple[Csr, Vector]:
    """With these factors on the columns, and then a largest entry of 1 in each row; and the rows' factors."""
    starts, place, factor = places(matrix.indptr), places(matrix.indices), doubles(columns, matrix.width)
    a, values, rows = doubles(matrix.data, len(place)), empty(len(place)), empty(len(starts) - 1)
    out, row = doubles(values), doubles(rows)
    for i in range(len(row)):
        largest = 0.0
        for k in range(starts[i], starts[i + 1]):
            out[k] = a[k] * factor[place[k]]
            largest = larger(largest, fabs(out[k]))
        for k in range(starts[i], starts[i + 1]):
            out[k] /= largest
        row[i] = 1 / largest if largest > 0 else 1.0
    return with_values(matrix, values), rows


def _geometric(matrix: Csr, sizes: Vector) -> Vector:
    """Curtis and Reid's least-squares fit of the logarithms, if units explain most of their scatter."""
    starts, place, all_logs, lengths = (
        places(matrix.indptr),
        places(matrix.indices),
        np.log2(sizes),
        column_lengths(matrix),
    )
    logs, columns, scatter = doubles(all_logs, len(place)), zeros(matrix.width), []
    for _ in range(_FIT_SWEEPS):
        sums = zeros(columns.size)
        column_sum = doubles(sums)
        for i in range(len(starts) - 1):
            mean = 0.0
            for k in range(starts[i], starts[i + 1]):
                mean += logs[k] / (starts[i + 1] - starts[i])
            for k in range(starts[i], starts[i + 1]):
                logs[k] -= mean
                column_sum[place[k]] += logs[k]
        scatter.append(dot(all_logs, all_logs))
        sums /= np.maximum(lengths, 1)
        for k in range(len(logs)):
            logs[k] -= column_sum[place[k]]
        columns -= sums
    if not scatter[len(scatter) - 1] < _UNEXPLAINED * scatter[0]:
        return full(columns.size, 1.0)
    return np.exp2(np.clip(columns - median(columns), -_MOST_OCTAVES, _MOST_OCTAVES))


def _balance(matrix: Csr, columns: Vector, spread: float) -> None:
    """Ruiz's iteration toward a largest entry of 1 in every column too. It leaves powers of two in `columns`."""
    starts, place, factor = places(matrix.indptr), places(matrix.indices), doubles(columns)
    all_sizes = magnitudes(_normalised(matrix, columns)[0].data)
    sizes = doubles(all_sizes, len(place))
    for enough in [spread] + [_BALANCED] * (_BALANCE_SWEEPS - 1):
        changes, least = zeros(len(factor)), 1.0
        change = doubles(changes)
        for k in range(len(sizes)):
            change[place[k]] = larger(change[place[k]], sizes[k])
        for j in range(len(factor)):
            largest = change[j] if change[j] > 0 else 1.0
            wanted = smaller(larger(factor[j] / sqrt(largest), exp2(-_MOST_OCTAVES)), exp2(_MOST_OCTAVES))
            least, change[j] = smaller(least, largest), wanted / factor[j]
        if least * enough > 1:
            break
        for j in range(len(factor)):
            factor[j] *= change[j]
        for i in range(len(starts) - 1):
            largest = 0.0
            for k in range(starts[i], starts[i + 1]):
                sizes[k] *= change[place[k]]
                largest = larger(largest, sizes[k])
            for k in range(starts[i], starts[i + 1]):
                sizes[k] /= sqrt(largest)
    for j in range(len(factor)):
        factor[j] = exp2(rint(log2(factor[j])))
