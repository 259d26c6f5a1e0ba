"""The loops over the bound slacks s and their multipliers z."""

from __future__ import annotations

from cython.cimports.rcmtr_model.kernels.views import (
    INFINITY,
    doubles,
    empty,
    fabs,
    indices,
    larger,
    log,
    log1p,
    smaller,
    sqrt,
)

from ..arrays.reductions import Vector
from .box import Box

_SERIES = 1e-5  # below this, t - log(1 + t) cancels


def longest_step(values: Vector, changes: Vector) -> float:
    """How far positive `values` can follow `changes` before one reaches zero."""
    s, worst = doubles(values), 0.0
    ds = doubles(changes, len(s))
    for k in range(len(s)):
        if not ds[k] > worst * s[k]:  # spares most divisions
            worst = smaller(worst, ds[k] / s[k])
    return -1 / worst if worst < 0 else INFINITY


def log_sum(slacks: Vector) -> float:
    s, total = doubles(slacks), 0.0
    for k in range(len(s)):
        total += log(s[k])
    return total


def barrier_rise(slacks: Vector, new_slacks: Vector) -> float:
    """Of -sum(log(slacks)), without the cancellation of two sums."""
    s, total = doubles(slacks), 0.0
    new = doubles(new_slacks, len(s))
    for k in range(len(s)):
        total -= log(new[k] / s[k])
    return total


def barrier_slope(slacks: Vector, changes: Vector) -> float:
    """Of -sum(log(slacks)) along the changes."""
    s, total = doubles(slacks), 0.0
    ds = doubles(changes, len(s))
    for k in range(len(s)):
        total -= ds[k] / s[k]
    return total


def barrier_excess(slacks: Vector, length: float, changes: Vector) -> float:
    """How far -sum(log(slacks)) lies above its tangent after a step."""
    s, total = doubles(slacks), 0.0
    ds = doubles(changes, len(s))
    for k in range(len(s)):
        t = length * ds[k] / s[k]
        total += t * t / 2 if fabs(t) < _SERIES else t - log1p(t)
    return total


def barrier_energy(slacks: Vector, multipliers: Vector, changes: Vector) -> float:
    """sum(z / s * ds^2): the curvature that the primal-dual model gives the barrier."""
    s, total = doubles(slacks), 0.0
    z, ds = doubles(multipliers, len(s)), doubles(changes, len(s))
    for k in range(len(s)):
        total += z[k] / s[k] * ds[k] * ds[k]
    return total


def near_central_path(multipliers: Vector, slacks: Vector, mu: float, kappa: float) -> Vector:
    """z, clipped to [mu / (kappa s), kappa mu / s]."""
    s = doubles(slacks)
    z, result = doubles(multipliers, len(s)), empty(len(s))
    out = doubles(result)
    for k in range(len(s)):
        out[k] = smaller(larger(z[k], mu / kappa / s[k]), kappa * mu / s[k])
    return result


def barrier_right_side(box: Box, lagrangian_gradient: Vector, slacks: Vector, targets: Vector) -> Vector:
    """-lagrangian_gradient + E' (targets / s)."""
    index, sign = indices(box.index), doubles(box.sign)
    s, target = doubles(slacks, len(index)), doubles(targets, len(index))
    slopes = doubles(lagrangian_gradient, len(box.lower))
    result = empty(len(slopes))
    out = doubles(result)
    for j in range(len(out)):
        out[j] = -slopes[j]
    for k in range(len(index)):
        out[index[k]] += sign[k] * target[k] / s[k]
    return result


def multiplier_step(slacks: Vector, multipliers: Vector, changes: Vector, targets: Vector) -> Vector:
    """dz = (targets - z ds) / s - z, from the linearised s z = targets."""
    s = doubles(slacks)
    z, ds, target = doubles(multipliers, len(s)), doubles(changes, len(s)), doubles(targets, len(s))
    result = empty(len(s))
    out = doubles(result)
    for k in range(len(s)):
        out[k] = (target[k] - z[k] * ds[k]) / s[k] - z[k]
    return result


def average_product(s: Vector, alpha: float, ds: Vector, z: Vector, alpha_z: float, dz: Vector) -> float:
    """The mean of (s + alpha ds) (z + alpha_z dz)."""
    a, total = doubles(s), 0.0
    da, b, db = doubles(ds, len(a)), doubles(z, len(a)), doubles(dz, len(a))
    for k in range(len(a)):
        total += (a[k] + alpha * da[k]) * (b[k] + alpha_z * db[k])
    return total / len(a)


def mehrotra_targets(mu: float, share: float, ds: Vector, dz: Vector) -> Vector:
    """mu - share ds dz."""
    a = doubles(ds)
    b, result = doubles(dz, len(a)), empty(len(a))
    out = doubles(result)
    for k in range(len(a)):
        out[k] = mu - share * a[k] * b[k]
    return result


def extrapolated_targets(slacks: Vector, multipliers: Vector, changes: Vector, mu: float) -> Vector:
    """Those that lead exactly to s z = mu, if s and z go on sharing the fall as in the affine step with these ds.

    With a = -ds / s, a target of (1 - t) s z leads to (1 - a t) (1 - (1 - a) t) s z. At a weakly active bound a is
    1/2, and t nears 2: Newton's step toward a double root is doubled.
    """
    s = doubles(slacks)
    z, ds, result = doubles(multipliers, len(s)), doubles(changes, len(s)), empty(len(s))
    out = doubles(result)
    for k in range(len(s)):
        share, fall = -ds[k] / s[k], 1 - mu / (s[k] * z[k])
        t = 2 * fall / (1 + sqrt(larger(1 - 4 * share * (1 - share) * fall, 0.0)))
        out[k] = (1 - t) * s[k] * z[k]
    return result


def gondzio_targets(targets: Vector, products: Vector, mu: float, spread: float) -> Vector:
    """targets + max(clip(products, mu / spread, spread mu) - products, -spread mu)."""
    target = doubles(targets)
    product, result = doubles(products, len(target)), empty(len(target))
    out = doubles(result)
    for k in range(len(target)):
        wanted = smaller(larger(product[k], mu / spread), spread * mu)
        out[k] = target[k] + larger(wanted - product[k], -spread * mu)
    return result


def barrier_model_change(slacks: Vector, changes: Vector, targets: Vector, mu: float) -> float:
    """sum((targets / 2 - mu) ds / s): the barrier's part of the quadratic model, over a step toward the targets."""
    s, total = doubles(slacks), 0.0
    ds, target = doubles(changes, len(s)), doubles(targets, len(s))
    for k in range(len(s)):
        total += (target[k] / 2 - mu) * ds[k] / s[k]
    return total
