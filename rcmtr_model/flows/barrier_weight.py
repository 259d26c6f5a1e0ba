"""The rules for the barrier weight. The flow swaps one for the other."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from ..common.arrays import Vector
from .primal_dual import PrimalDual, Step

_PREDICTOR_ACCURACY = 1e-4  # the predictor only sets targets
_CENTRING_POWER, _LEAST_REACH = 3, 1e-3  # Mehrotra's cube, of a ratio that rounding could make zero
_LEAST_WEIGHT = 1e-200  # its quotients with gaps stay in range
_CORRECTORS, _LONG_ENOUGH = 2, 0.5  # Gondzio's correctors are tried only on steps shorter than this
_AMBITION, _HEAD_START = 1.5, 0.2  # a corrector aims at this multiple of the step's length, plus this
_OUTLIER = 10  # products further than this factor from the aim are pulled back
_WORTHWHILE = 1.1  # the least gain in length that repays a corrector

_ROUGHLY_SOLVED = 2  # a Newton decrement below so many weights for each bound
_NOISE_SHARE = 1e-4  # of the bound on rounding in f, which is generous; no decrement can be told from less
_SLOWEST_CUT, _FASTEST_CUT, _CUT_POWER = 0.2, 1e-3, 0.25  # Ipopt's first cut, then superlinear ones
_WIDEST_STRAY = 1e8  # of a dual from weight / gap; beyond it the Newton matrix no longer describes the barrier
_SERIES = 1e-5  # below this, t - log(1 + t) cancels


class WeightRule(ABC):
    phase: str
    weight: float  # that the last step aimed at
    patience: int  # steps without a record before the rule has failed

    @abstractmethod
    def step(self, equations: PrimalDual, least: float) -> Step:
        """`least` is the weight that f's own residual still justifies."""

    def model_error(self, changes: Vector, modelled: float) -> float:
        """How far the barrier's bend exceeds the modelled one, for these relative changes of the gaps."""
        return 0.0

    def after_step(self, duals: Vector, gaps: Vector, decrement: float, noise: float, first_weight: float) -> Vector:
        """Learn from an accepted step, and give the duals to go on with."""
        return duals

    def raised(self, growth: float, first_weight: float) -> float:
        """Follow a rise of all duals, and give the weight that progress is measured from."""
        return growth * first_weight


class PredictorCorrector(WeightRule):
    """Mehrotra's rule: aim at what a step without any barrier could reach. Gondzio's correctors lengthen the step."""

    phase = "barrier"
    patience = 12  # it converges in about as many when it works

    def __init__(self, exact_model: bool) -> None:
        self._exact_model = exact_model

    def step(self, equations: PrimalDual, least: float) -> Step:
        gaps, duals = equations.gaps, equations.duals
        average = float(gaps @ duals) / gaps.size
        affine = equations.toward(0.0, _PREDICTOR_ACCURACY)
        reachable = float(equations.products(affine, *affine.lengths).sum()) / gaps.size
        aim = max(min(max(reachable / average, _LEAST_REACH) ** _CENTRING_POWER, 1.0) * average, least, _LEAST_WEIGHT)
        self.weight = aim
        targets = aim - affine.gaps * affine.duals
        step = equations.toward(targets)
        if min(step.lengths) < min(affine.lengths) / 2:
            # The second-order term described a step that will not be taken.
            plain = aim - np.prod(affine.lengths) * affine.gaps * affine.duals
            if np.prod((other := equations.toward(plain)).lengths) > np.prod(step.lengths):
                step, targets = other, plain
        step, targets = _lengthened(equations, step, targets, aim)
        if self._exact_model:
            return step
        # The corrections can overshoot far up the barrier function's model, and into another valley of f.
        rise = equations.slopes @ step.variables / 2 + (targets / 2 - aim) @ (step.gaps / gaps)
        return equations.toward(aim) if rise > gaps @ duals else step


def _lengthened(equations: PrimalDual, step: Step, targets: Vector, aim: float) -> tuple[Step, Vector]:
    for _ in range(_CORRECTORS):
        if min(step.lengths) > _LONG_ENOUGH:
            break
        products = equations.products(step, *(min(1.0, _AMBITION * length + _HEAD_START) for length in step.lengths))
        shifted = targets + np.maximum(np.clip(products, aim / _OUTLIER, _OUTLIER * aim) - products, -_OUTLIER * aim)
        corrected = equations.toward(shifted)
        if not np.prod(corrected.lengths) > _WORTHWHILE * np.prod(step.lengths):
            break
        step, targets = corrected, shifted
    return step, targets


class HeldWeight(WeightRule):
    """Fiacco and McCormick's rule: hold each weight until its barrier problem is roughly solved.

    The ratio then measures the barrier function itself.
    """

    phase = "careful barrier"
    patience = 30  # it is the last resort

    def __init__(self, weight: float) -> None:
        self.weight = weight

    def step(self, equations: PrimalDual, least: float) -> Step:
        return equations.toward(self.weight)

    def model_error(self, changes: Vector, modelled: float) -> float:
        bends = np.where(np.abs(changes) < _SERIES, changes**2 / 2, changes - np.log1p(changes))
        return self.weight * float(bends.sum()) - modelled

    def after_step(self, duals: Vector, gaps: Vector, decrement: float, noise: float, first_weight: float) -> Vector:
        duals = near_the_path(duals, gaps, self.weight)
        if gaps.size and decrement <= _ROUGHLY_SOLVED * gaps.size * self.weight + _NOISE_SHARE * noise:
            self.weight *= max(min(_SLOWEST_CUT, (self.weight / first_weight) ** _CUT_POWER), _FASTEST_CUT)
        return duals

    def raised(self, growth: float, first_weight: float) -> float:
        self.weight *= growth
        return max(first_weight, self.weight)


def near_the_path(duals: Vector, gaps: Vector, weight: float) -> Vector:
    return np.clip(duals, weight / _WIDEST_STRAY / gaps, _WIDEST_STRAY * weight / gaps)
