"""The loops that read sizes from a linearisation. evaluation/scaling.py explains them.

Only the first `count` columns of A are the model's variables. The others are slacks.
"""

from __future__ import annotations

from cython.cimports.rcmtr_model.kernels.views import (
    INFINITY,
    Size,
    copied,
    doubles,
    empty,
    exp2,
    fabs,
    larger,
    log2,
    places,
    rint,
    smaller,
)

from ..arrays.csr import Csr, with_values
from ..arrays.reductions import Vector
from ..arrays.vectors import full, magnitudes
from ..thresholds import HAIR

_SWEEPS = 3  # each passes sizes on through one more row, to variables that are zero
_ALIKE = 10.0  # slopes within this factor of each other, as in a difference or a collocation formula


def shared_sizes(A: Csr, values: Vector) -> Vector:
    """|values|, raised along each chain of neighbours to the largest in it, as for one state at successive times.

    Neighbours have alike slopes and alike terms in some row, and those terms are its largest. The rows are swept
    both ways. A size shrinks on the way as the slopes say, so a trace that is diluted stage by stage stays small.
    """
    count, result = len(values), magnitudes(values)
    starts, columns, a, x, size = places(A.indptr), places(A.indices), doubles(A.data), doubles(values), doubles(result)
    for turn in range(2 * A.height):
        i = turn if turn < A.height else 2 * A.height - 1 - turn
        term, slope = 0.0, 0.0
        for k in range(starts[i], starts[i + 1]):
            if columns[k] < count and fabs(a[k] * x[columns[k]]) > term:
                term, slope = fabs(a[k] * x[columns[k]]), fabs(a[k])
        most_size, most_term = 0.0, 0.0
        for k in range(starts[i], starts[i + 1]):
            if columns[k] < count and _is_neighbour(a[k], x[columns[k]], term, slope):
                most_size = larger(most_size, size[columns[k]])
                most_term = larger(most_term, fabs(a[k]) * size[columns[k]])
        for k in range(starts[i], starts[i + 1]):
            if columns[k] < count and _is_neighbour(a[k], x[columns[k]], term, slope):
                size[columns[k]] = larger(size[columns[k]], smaller(most_size, most_term / fabs(a[k])))
    return result


def _is_neighbour(slope: float, value: float, top_term: float, top_slope: float) -> bool:
    return _ALIKE * fabs(slope * value) > top_term and top_slope < _ALIKE * fabs(slope) < _ALIKE * _ALIKE * top_slope


def reaches(A: Csr, values: Vector, gaps: Vector, gradient: Vector, widths: Vector, least: float) -> Vector:
    """min over rows i, and f, of max(sum_k |A_ik values_k| + gaps_i, least) / |A_ij|, and at most the width, or inf."""
    count, known = len(values), copied(values)
    starts, columns, a = places(A.indptr), places(A.indices), doubles(A.data)
    size, gap, g, result = doubles(known), doubles(gaps, A.height), doubles(gradient, A.width), copied(widths)
    reach = doubles(result, count)
    for _ in range(_SWEEPS):
        terms = 0.0
        for j in range(count):
            terms += fabs(g[j] * size[j])
        for j in range(count if terms > HAIR else 0):
            reach[j] = smaller(reach[j], larger(terms, least) / fabs(g[j])) if fabs(g[j]) > HAIR else reach[j]
        for i in range(len(gap)):
            terms, rising, falling = gap[i], 0.0, 0.0
            for k in range(starts[i], starts[i + 1]):
                terms += fabs(a[k] * size[columns[k]]) if columns[k] < count else 0.0
                if columns[k] < count and size[columns[k]] == 0:
                    rising, falling = larger(rising, a[k]), larger(falling, -a[k])
            # Two variables of unknown size can cancel, as those of neighbouring times do. The rest then limits neither.
            cancels: bool = _ALIKE * smaller(rising, falling) > larger(rising, falling)
            for k in range(starts[i], starts[i + 1] if terms > HAIR else 0):
                if columns[k] < count and fabs(a[k]) > HAIR and not (cancels and size[columns[k]] == 0):
                    reach[columns[k]] = smaller(reach[columns[k]], larger(terms, least) / fabs(a[k]))
        learnt, unknown = False, False
        for j in range(count):
            if size[j] == 0 and reach[j] < INFINITY:
                size[j], learnt = reach[j], True
            unknown = unknown or size[j] == 0
        if not (learnt and unknown):
            break
    return result


def variable_factors(values: Vector, reach: Vector, band: float) -> Vector:
    """1 where that is within `band` of the range from |value| to the reach. Else the power of two at the nearer end."""
    low = doubles(values)
    high, result = doubles(reach, len(low)), full(len(low), 1.0)
    out = doubles(result)
    for j in range(len(low)):
        least = high[j] if low[j] == 0 and high[j] < INFINITY else fabs(low[j])
        most = larger(high[j], least)
        if least > band:
            out[j] = exp2(rint(log2(least)))
        elif 0 < most * band < 1:
            out[j] = exp2(rint(log2(most)))
    return result


def row_slopes(A: Csr, factors: Vector) -> Vector:
    """max_j |A_ij| factors_j, over the columns that have a factor."""
    starts, columns, a, factor = places(A.indptr), places(A.indices), doubles(A.data), doubles(factors)
    result = empty(A.height)
    out = doubles(result)
    for i in range(len(out)):
        largest = 0.0
        for k in range(starts[i], starts[i + 1]):
            if columns[k] < len(factor):
                largest = larger(largest, fabs(a[k]) * factor[columns[k]])
        out[i] = largest
    return result


def row_factors(slopes: Vector, gaps: Vector, linear: Size, steepest: float, flattest: float) -> Vector:
    """Powers of two that bring slopes above `steepest` down, and rows whose slope and gap are below `flattest` up.

    The first `linear` rows are brought to a slope of 1.
    """
    slope = doubles(slopes)
    gap, result = doubles(gaps, len(slope)), full(len(slope), 1.0)
    out = doubles(result)
    for i in range(len(slope)):
        size = slope[i] if i < linear else larger(slope[i], gap[i])
        if i >= linear and steepest < slope[i] < INFINITY:
            out[i] = exp2(rint(log2(steepest / slope[i])))
        elif slope[i] > HAIR and (i < linear or size < flattest):
            out[i] = exp2(-rint(log2(size)))
    return result


def has_drifted(A: Csr, count: Size, linear: Size, v: Vector, residual: Vector, band: float) -> bool:
    """Whether a variable or a row's slope is above the band, or a row that is off has slope and residual below it."""
    starts, columns, a = places(A.indptr), places(A.indices), doubles(A.data)
    x, off = doubles(v, A.width), doubles(residual, A.height)
    for j in range(count):
        if fabs(x[j]) > band:
            return True
    for i in range(linear, len(off)):
        slope = 0.0
        for k in range(starts[i], starts[i + 1]):
            slope = larger(slope, fabs(a[k])) if columns[k] < count else slope
        if slope > band * band or (larger(slope, fabs(off[i])) * band * band < 1 and fabs(off[i]) * band > slope):
            return True
    return False


def gaps_to_limits(v: Vector, lower: Vector, upper: Vector, residual: Vector, first_row: Size, count: Size) -> tuple:
    """For each row, the distance from its value to its nearer limit; and that distance where the row is broken."""
    x = doubles(v)
    low, high, off = doubles(lower, len(x)), doubles(upper, len(x)), doubles(residual)
    result = empty(len(off)), empty(len(off))
    gap, violation = doubles(result[0]), doubles(result[1])
    for i in range(len(off)):
        gap[i] = violation[i] = fabs(off[i])
        if first_row <= i < first_row + len(x) - count:
            j = count + i - first_row
            outside = larger(low[j] - x[j] + off[i], x[j] - high[j] - off[i])
            gap[i], violation[i] = fabs(outside), larger(outside, 0.0)
    return result


def scaled_matrix(A: Csr, rows: Vector, columns: Vector) -> Csr:
    """diag(rows) A diag(columns)."""
    starts, place, result = places(A.indptr), places(A.indices), copied(A.data)
    row, column, out = doubles(rows, A.height), doubles(columns, A.width), doubles(result, len(place))
    for i in range(len(row)):
        for k in range(starts[i], starts[i + 1]):
            out[k] *= row[i] * column[place[k]]
    return with_values(A, result)


def reflected_step(v: Vector, length: float, step: Vector, lower: Vector, upper: Vector, kept: float) -> Vector:
    """v + length * step. An entry that would cross a bound is mirrored in it, but to at most `kept` of its old gap."""
    x = doubles(v)
    d, low, high, result = doubles(step, len(x)), doubles(lower, len(x)), doubles(upper, len(x)), empty(len(x))
    out = doubles(result)
    for j in range(len(x)):
        out[j] = x[j] + length * d[j]
        if out[j] <= low[j]:
            out[j] = low[j] + smaller(larger(low[j] - out[j], 1e-16 * (x[j] - low[j])), kept * (x[j] - low[j]))
        elif out[j] >= high[j]:
            out[j] = high[j] - smaller(larger(out[j] - high[j], 1e-16 * (high[j] - x[j])), kept * (high[j] - x[j]))
    return result
