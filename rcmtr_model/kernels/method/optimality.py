"""The loops of the stopping rule and of the final check. termination/kkt_error.py puts them together."""

from __future__ import annotations

from cython.cimports.rcmtr_model.kernels.views import (
    Size,
    copied,
    doubles,
    empty,
    fabs,
    flags,
    isfinite,
    larger,
    new_flags,
    places,
    smaller,
    zeros,
)

from ..arrays.csr import Csr
from ..arrays.reductions import EPS, TINY, Vector
from ..thresholds import LEAST_SIZE, ROW_ULPS

# Stationarity.
_CURVATURE_SHARE = 0.1  # of |H||x|: the slope that a change of x by a tenth of tol would cause
BORROWED = 1e-4  # of the objective's scale, for a variable whose own terms vanish
_FIRST_SLOPE_SHARE = 1e-2  # the first gradient gives that scale where everything vanishes at the solution
_MOST_FLOOR = 1e6  # times what the curvature varies f by; a slope that it excuses moves x by under 100 tol
_NONLINEAR_SHARE = 1e-2  # of the largest term, under nonlinear rows; Ipopt scales its gradients to 100
_MOST_ROW_TERM = 1e2  # times that scale: the most that multipliers which blow up can excuse
MOST_ROUNDED_ROW_TERM = 1e8  # and the most that they can excuse through their rounding

# Rows.
_ROW_TIGHTENING = 10.0  # rows are relaxed that much less than slopes, since users read their values
_LEAST_TERMS = 1e-6  # of the unit: the size of a linear row whose terms all vanish, in the strict test
_RELAXED_TERMS = 1e-2  # and in the relaxed test

# Complementarity.
_LEAST_MULTIPLIER = 0.01  # of a variable's terms; a bound with a weaker multiplier is active within 100 tol
_HELD_BY_CURVATURE = 1e-3  # of the multiplier; if f's slope changes by more over the gap, f holds x
LEAST_TRACE = 1e-24  # of the size; less than a molecule in a mole counts as none


class Tolerances:
    """`tol`, the `relative` one that serves once progress ends, and the size of a variable that is near zero.

    `violation`, `slope` and `product` cap the rows, the dual residual and complementarity, in the user's units.
    """

    def __init__(self, tol: float, relative: float, violation: float, slope: float, product: float) -> None:
        self.tol, self.relative, self.violation, self.slope, self.product = tol, relative, violation, slope, product
        self.unit, self.first_gradient = 1.0, 0.0
        self.is_asymptotic: bool = False  # whether f levels off along the last step, so that no minimum lies ahead


def stationarity_limits(
    limits: Tolerances,
    v: Vector,
    gradient: Vector,
    gradient_error: Vector,
    row_terms: Vector,
    curvature_terms: Vector,
    curvature_sums: Vector,
    sizes: Vector,
    user_units: Vector,
    nonlinear: bool,
) -> tuple[Vector, ...]:
    """For each variable: S, the size of the terms in its residual; the strict limit; and the relative one.

    `row_terms` is |A|'|y|, `curvature_terms` is |H||v|, and `curvature_sums` holds the row sums of |H|.
    """
    x = doubles(v)
    n = len(x)
    result = empty(n), empty(n), empty(n)
    g, rows, bent = doubles(gradient, n), doubles(row_terms, n), doubles(curvature_terms, n)
    size, units, errors = doubles(sizes, n), doubles(user_units, n), doubles(gradient_error, n)
    terms, strict, relative = doubles(result[0]), doubles(result[1]), doubles(result[2])
    tol, relative_tol = limits.tol, limits.relative
    least_size: float = LEAST_SIZE * limits.unit
    borrowed: float = BORROWED
    ulps: float = ROW_ULPS
    most_rounded: float = MOST_ROUNDED_ROW_TERM
    sums, curved = doubles(curvature_sums, n), 0.0
    variation, steepest, strongest, first_scale = 0.0, 0.0, 0.0, 0.0
    for j in range(n):
        variation = larger(variation, (fabs(g[j]) + bent[j]) * larger(fabs(x[j]), least_size))
        curved = larger(curved, (bent[j] + limits.unit * sums[j]) * size[j])
        if nonlinear:
            first_scale = larger(first_scale, fabs(g[j]) * size[j])
            steepest, strongest = larger(steepest, fabs(g[j]) / units[j]), larger(strongest, rows[j] / units[j])
    floor: float = _FIRST_SLOPE_SHARE * limits.first_gradient * limits.unit
    variation += (floor if limits.is_asymptotic else smaller(floor, _MOST_FLOOR * curved)) + TINY
    largest = larger(larger(1.0, steepest), smaller(strongest, _MOST_ROW_TERM * steepest))
    for j in range(n):
        scale = variation / size[j]  # the objective's overall scale, as a slope in this variable
        first_order = fabs(g[j]) + smaller(rows[j], _MOST_ROW_TERM * scale) + borrowed * scale
        rounding = EPS * (fabs(g[j]) + bent[j] + smaller(rows[j], most_rounded * scale)) + errors[j]
        terms[j] = first_order + _CURVATURE_SHARE * bent[j]
        strict[j] = larger(tol * smaller(units[j], terms[j]), rounding)
        relative[j] = larger(relative_tol * first_order + tol * _CURVATURE_SHARE * bent[j], ulps * rounding)
        if nonlinear:
            # Each digit costs a step where the active set is degenerate, so the test turns relative sooner.
            strict[j] = larger(strict[j], tol * smaller(_NONLINEAR_SHARE * largest * units[j], terms[j]))
            # Multipliers that blow up inflate the Lagrangian's Hessian, so it may excuse only so much.
            most = relative_tol * largest * units[j] + ulps * (
                errors[j] + EPS * smaller(rows[j], most_rounded * first_scale / size[j])
            )
            strict[j], relative[j] = smaller(strict[j], most), smaller(relative[j], most)
        strict[j] = smaller(strict[j], limits.slope * units[j])
        relative[j] = smaller(relative[j], larger(limits.slope * units[j], ulps * rounding))
    return result


def row_errors(
    limits: Tolerances, residual: Vector, y: Vector, terms: Vector, row_scale: Vector, rounding: Vector, linear: Size
) -> tuple[float, float, float]:
    """The strict and the relative error of the rows, and |y|' (the residual beyond rounding).

    `terms` is |A| times the variables' sizes. The first `linear` rows are linear.
    """
    off = doubles(residual)
    own_terms, scale, multiplier = doubles(terms, len(off)), doubles(row_scale, len(off)), doubles(y, len(off))
    share, tol, unit = doubles(rounding, len(off)), limits.tol, limits.unit
    least_tol: float = ROW_ULPS * EPS
    relative_tol: float = max(limits.relative / _ROW_TIGHTENING, least_tol)
    strict, relative, worth = 0.0, 0.0, 0.0
    for i in range(len(off)):
        # A nonlinear row's slopes can vanish where it holds, so they alone cannot give its size.
        size = own_terms[i] + (_LEAST_TERMS if i < linear else 1.0) * unit
        relaxed_size = size + (_RELAXED_TERMS * unit if i < linear else 0.0)
        rounded = share[i] * size
        most = limits.violation * scale[i]
        strict = larger(strict, fabs(off[i]) / smaller(larger(tol * smaller(scale[i], size), rounded), most))
        relative = larger(relative, fabs(off[i]) / smaller(relative_tol * relaxed_size, larger(most, rounded)))
        worth += fabs(multiplier[i]) * larger(fabs(off[i]) - rounded, 0.0)
    return strict, relative, worth


def sizes_within_bounds(v: Vector, lower: Vector, upper: Vector, unit: float) -> Vector:
    """max(|v|, min(unit, the distance to a bound)). A trace amount stays small, so that its balance is held too."""
    x = doubles(v)
    low, high, result = doubles(lower, len(x)), doubles(upper, len(x)), empty(len(x))
    out = doubles(result)
    for j in range(len(x)):
        out[j] = larger(fabs(x[j]), smaller(smaller(x[j] - low[j], high[j] - x[j]), unit))
    return result


def gaps_ahead(v: Vector, lower: Vector, upper: Vector, residual: Vector) -> Vector:
    """The distance to the bound that each variable meets on its way down the residual."""
    x = doubles(v)
    low, high, slope, result = doubles(lower, len(x)), doubles(upper, len(x)), doubles(residual, len(x)), empty(len(x))
    out = doubles(result)
    for j in range(len(x)):
        out[j] = high[j] - x[j] if slope[j] < 0 else x[j] - low[j]
    return result


def active_bounds(
    limits: Tolerances,
    gaps: Vector,
    residual: Vector,
    terms: Vector,
    sizes: Vector,
    curvature: Vector | None,
    lenient: bool,
) -> Vector:
    """Marks the variables with gap * |residual| / terms <= tol * size.

    Given the Hessian's diagonal, it leaves out a trace amount that f's own curvature holds off its bound, as x log x.
    """
    gap = doubles(gaps)
    n = len(gap)
    slope, own_terms, size, result = doubles(residual, n), doubles(terms, n), doubles(sizes, n), new_flags(n)
    may_be_held: bool = curvature is not None
    second, active = doubles(curvature if may_be_held else gaps, n), flags(result)
    # Where gap and multiplier vanish together, the gap may be the wider.
    least: float = limits.relative**0.5 if lenient else _LEAST_MULTIPLIER
    least_tol: float = ROW_ULPS * EPS
    least_trace: float = LEAST_TRACE
    tol: float = limits.relative if lenient else max(limits.tol, least_tol)
    for j in range(n):
        multiplier = fabs(slope[j])
        active[j] = gap[j] * larger(multiplier / own_terms[j], least) <= tol * size[j]
        if (
            may_be_held
            and fabs(second[j]) * gap[j] > _HELD_BY_CURVATURE * multiplier
            and gap[j] > least_trace * size[j]
        ):
            active[j] = False
    return result


def without_inactive_rows(y: Vector, first_row: Size, active: Vector, first_slack: Size) -> Vector:
    """y, with zeros for the inequalities whose slack is not active."""
    result, is_active = copied(y), flags(active)
    out = doubles(result)
    if first_row + len(is_active) - first_slack > len(out):
        raise ValueError("There are more slacks than rows.")
    for i in range(len(is_active) - first_slack):
        out[first_row + i] *= is_active[first_slack + i]
    return result


def bound_multipliers(v: Vector, gaps: Vector, active: Vector, before: Vector, residual: Vector) -> tuple:
    """The multipliers that cancel the residual at active bounds; the residual left; and the sum and the largest
    of |multiplier| gap.

    A bound counts only if the residual still has the sign that it had `before`.
    """
    x, total, largest = doubles(v), 0.0, 0.0
    gap, is_active, old = doubles(gaps, len(x)), flags(active, len(x)), doubles(before, len(x))
    multipliers, rest = zeros(len(x)), copied(residual)
    z, slope = doubles(multipliers), doubles(rest, len(x))
    unchanged: bool = before is residual
    for j in range(len(x)):
        if is_active[j] and (unchanged or old[j] * slope[j] > 0):
            z[j], slope[j] = -slope[j], 0.0
            worth = fabs(z[j]) * larger(gap[j] - 2 * EPS * fabs(x[j]), 0.0)
            total, largest = total + worth, larger(largest, worth)
    return multipliers, rest, total, largest


def with_jacobian_term(slopes: Vector, jacobian: Csr | None, multipliers: Vector, absolute: bool = False) -> Vector:
    """slopes + J' multipliers. A row without a multiplier adds nothing, even if its slope is undefined."""
    if jacobian is None:
        return slopes
    starts, columns, result = places(jacobian.indptr), places(jacobian.indices), copied(slopes)
    values, y = doubles(jacobian.data, len(columns)), doubles(multipliers, len(starts) - 1)
    out = doubles(result, jacobian.width)
    for i in range(len(y)):
        for k in range(starts[i], starts[i + 1] if y[i] != 0 else 0):
            out[columns[k]] += fabs(values[k] * y[i]) if absolute else values[k] * y[i]
    return result


def against_limits(values: Vector, lower: Vector, upper: Vector, multipliers: Vector) -> tuple[Vector, float]:
    """How far each value is outside its limits, and the largest product of a multiplier with its gap."""
    v, complementarity = doubles(values), 0.0
    low, high, y, violations = (
        doubles(lower, len(v)),
        doubles(upper, len(v)),
        doubles(multipliers, len(v)),
        zeros(len(v)),
    )
    out = doubles(violations)
    for i in range(len(v)):
        if isfinite(low[i]) or isfinite(high[i]):
            out[i] = larger(larger(low[i] - v[i], v[i] - high[i]), 0.0)
        if y[i] != 0 and low[i] < high[i]:
            complementarity = larger(complementarity, fabs(y[i] * ((high[i] if y[i] > 0 else low[i]) - v[i])))
    return violations, complementarity
