"""Takes the user's units out of A."""

from __future__ import annotations

import numpy as np

from ..common.arrays import Matrix, Vector, entry_rows, row_maxima, row_units, with_values

_BARRIER_SPREAD = 2.0  # of the entries; a barrier gains from any scaling that powers of two can make
_PROJECTION_SPREAD = 1e4  # without bounds, columns are scaled only where the rank would be in doubt
_FIT_SWEEPS, _BALANCE_SWEEPS = 8, 6  # both iterations have settled to a power of two by then
_BALANCED = 1.5  # rounding to powers of two would undo anything finer
_UNEXPLAINED = 0.1  # the share of the scatter that a fit may leave, if it is to be taken for units
_MOST_OCTAVES = 30  # a column that needs more than 1e9 holds dust, not a unit


def equilibrated(matrix: Matrix, bounded: bool, keep_columns: bool, find_units: bool) -> tuple[Matrix, Vector, Vector]:
    """The scaled matrix, whose rows have a largest entry of 1, and its row and column factors.

    Columns are scaled by powers of two, so that a point inside the scaled bounds is inside the
    user's exactly. Without bounds they are scaled only in need, since that changes the projection.
    """
    scaled, rows = _normalised(matrix, matrix.data)
    sizes, spread = np.abs(scaled.data), _BARRIER_SPREAD if bounded else _PROJECTION_SPREAD
    if keep_columns or sizes.min(initial=1.0) * spread > 1:
        return scaled, rows, np.ones(matrix.shape[1])
    # The geometric fit finds true units, which decide the rank. It ignores bounds, and can distort them.
    columns = _geometric(matrix, sizes) if find_units else np.ones(matrix.shape[1])
    columns = np.exp2(np.round(np.log2(_balanced(matrix, sizes, columns, spread))))
    return *_normalised(matrix, matrix.data * columns[matrix.indices]), columns


def _normalised(matrix: Matrix, values: Vector) -> tuple[Matrix, Vector]:
    units = row_units(with_values(matrix, values))
    result = np.repeat(units, np.diff(matrix.indptr))
    return with_values(matrix, np.divide(values, result, out=result)), 1 / units


def _geometric(matrix: Matrix, sizes: Vector) -> Vector:
    """Curtis and Reid's least-squares fit of the logarithms, if units explain most of their scatter."""
    owners, places, logs = entry_rows(matrix), matrix.indices, np.log2(sizes)
    row_counts, column_counts = np.diff(matrix.indptr), np.bincount(places, minlength=matrix.shape[1])
    columns, scatter = np.zeros(matrix.shape[1]), []
    for _ in range(_FIT_SWEEPS):
        logs -= (np.bincount(owners, logs) / row_counts)[owners]
        scatter.append(float(logs @ logs))
        means = np.bincount(places, logs, minlength=columns.size) / np.maximum(column_counts, 1)
        logs -= means[places]
        columns -= means
    return (
        np.exp2(np.clip(columns - np.median(columns), -_MOST_OCTAVES, _MOST_OCTAVES))
        if scatter[-1] < _UNEXPLAINED * scatter[0]
        else np.ones(columns.size)
    )


def _balanced(matrix: Matrix, sizes: Vector, columns: Vector, spread: float) -> Vector:
    """Ruiz's iteration toward a largest entry of 1 in every column too."""
    lengths = np.diff(matrix.indptr)
    sizes = sizes * columns[matrix.indices]
    sizes /= np.repeat(row_maxima(matrix, sizes), lengths)
    for sweep in range(_BALANCE_SWEEPS):
        largest = np.zeros(columns.size)
        np.maximum.at(largest, matrix.indices, sizes)
        largest[largest == 0] = 1.0
        if largest.min() * (_BALANCED if sweep else spread) > 1:
            break
        change = np.clip(columns / np.sqrt(largest), 2.0**-_MOST_OCTAVES, 2.0**_MOST_OCTAVES) / columns
        columns = columns * change
        sizes *= change[matrix.indices]
        sizes /= np.repeat(np.sqrt(row_maxima(matrix, sizes)), lengths)
    return columns
