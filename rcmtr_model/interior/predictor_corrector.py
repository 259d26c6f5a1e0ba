# cython: boundscheck=True, nonecheck=True, wraparound=True
"""Mehrotra's predictor-corrector step, with Gondzio's multiple centrality correctors."""

from __future__ import annotations

from ..kernels.arrays.reductions import TINY, dot
from ..kernels.arrays.vectors import axpy, product
from ..kernels.method.complementarity import (
    average_product,
    barrier_model_change,
    extrapolated_targets,
    gondzio_targets,
    mehrotra_targets,
)
from ..kernels.thresholds import ROUGH_ACCURACY
from .direction import NewtonEquations, Step
from .parameters import (
    AMBITION,
    CENTRING_POWER,
    CORRECTORS,
    EXTRAPOLATED_MU,
    HEAD_START,
    LEAST_CENTRING,
    LONG_ENOUGH,
    MU_MIN,
    NEARLY_FULL,
    OUTLIER,
    PREDICTOR_ACCURACY,
    SLOW_FALL,
    WORTHWHILE,
)


def predictor_corrector(equations: NewtonEquations, exact_model: bool, least: float = 0.0) -> Step:
    """Aim at mu = average * (average after the affine step / average)^3, less the affine step's ds dz.

    `average` is that of s z, and the affine step is the one toward mu = 0. `exact_model` tells that f is quadratic.
    """
    iterate = equations.iterate
    s, z = iterate.bound_slacks, iterate.z
    products = dot(s, z)
    average, affine = products / len(s), equations.toward(0.0, PREDICTOR_ACCURACY)
    reached = _reached(equations, affine)
    mu = max(min(max(reached / (average or TINY), LEAST_CENTRING), 1.0) ** CENTRING_POWER * average, least, MU_MIN)
    step = _corrected(equations, mu, affine, 1.0)
    if min(step.primal, step.dual) < min(affine.primal, affine.dual) / 2:
        # The full second-order term belongs to an affine step that cannot be taken. Try that of the part that can.
        other = _corrected(equations, mu, affine, affine.primal * affine.dual)
        if other.primal * other.dual > step.primal * step.dual:
            step = other
    elif reached > SLOW_FALL * average and min(affine.primal, affine.dual) > NEARLY_FULL:
        step = _extrapolated(equations, max(EXTRAPOLATED_MU * mu, least), affine, step)
    step = _lengthened(equations, step)
    if exact_model:
        return step
    # The corrections can overshoot far up the barrier function's model, and into another valley of f.
    rise = barrier_model_change(s, step.bound_slacks, step.targets, mu) + dot(iterate.lagrangian_gradient, step.v) / 2
    return equations.toward(mu, ROUGH_ACCURACY) if rise > products else step


def _extrapolated(equations: NewtonEquations, mu: float, affine: Step, step: Step) -> Step:
    """For weakly active bounds, whose s and z a full Newton step only halves. It is the given step, unless better."""
    iterate = equations.iterate
    targets = extrapolated_targets(iterate.bound_slacks, iterate.z, affine.bound_slacks, mu)
    other = equations.toward(mu, ROUGH_ACCURACY, targets)
    as_long = min(other.primal, other.dual) > NEARLY_FULL * min(step.primal, step.dual)
    return other if as_long and _reached(equations, other) < _reached(equations, step) else step


def _reached(equations: NewtonEquations, step: Step) -> float:
    """The average of s z after the longest step."""
    iterate = equations.iterate
    return average_product(iterate.bound_slacks, step.primal, step.bound_slacks, iterate.z, step.dual, step.z)


def _corrected(equations: NewtonEquations, mu: float, affine: Step, share: float) -> Step:
    return equations.toward(mu, ROUGH_ACCURACY, mehrotra_targets(mu, share, affine.bound_slacks, affine.z))


def _lengthened(equations: NewtonEquations, step: Step) -> Step:
    """Gondzio's correctors: pull back the products s z that a longer step would carry far from mu."""
    s, z = equations.iterate.bound_slacks, equations.iterate.z
    for _ in range(CORRECTORS):
        if min(step.primal, step.dual) > LONG_ENOUGH:
            break
        primal, dual = min(1.0, AMBITION * step.primal + HEAD_START), min(1.0, AMBITION * step.dual + HEAD_START)
        products = product(axpy(s, primal, step.bound_slacks), axpy(z, dual, step.z))
        corrected = equations.toward(step.mu, ROUGH_ACCURACY, gondzio_targets(step.targets, products, step.mu, OUTLIER))
        if not corrected.primal * corrected.dual > WORTHWHILE * step.primal * step.dual:
            break
        step = corrected
    return step
