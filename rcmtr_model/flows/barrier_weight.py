# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The rules for the barrier weight. The flow swaps one for the other."""

from __future__ import annotations

from ..common.arrays import TINY, Vector, dot
from .box import barrier_bend, near_the_path
from .primal_dual import PrimalDual, Step

_FREE_PATIENCE = 12  # steps; Mehrotra's rule converges in about as many when it works
HELD_PATIENCE = 30  # a held weight is the last resort

_PREDICTOR_ACCURACY = 1e-2  # the predictor only sets targets
_FREE_ACCURACY = 1e-6  # far finer than the thousandth to which a step can cut the weight
_HELD_ACCURACY = 1e-9  # a decade below the default tol
_CENTRING_POWER, _LEAST_REACH = 3.0, 1e-3  # Mehrotra's cube, of a ratio that rounding could make zero
_LEAST_WEIGHT = 1e-200  # its quotients with gaps stay in range
_CORRECTORS, _LONG_ENOUGH = 2, 0.5  # Gondzio's correctors are tried only on steps shorter than this
_AMBITION, _HEAD_START = 1.5, 0.2  # a corrector aims at this multiple of the step's length, plus this

_WORTHWHILE = 1.1  # the least gain in length that repays a corrector

_ROUGHLY_SOLVED = 2.0  # a Newton decrement below so many weights for each bound
_SLOWEST_CUT, _FASTEST_CUT, _CUT_POWER = 0.2, 1e-3, 0.25  # Ipopt's first cut, then superlinear ones


class WeightRule:
    phase: str
    weight: float  # that the last step aimed at
    patience: int  # steps without a record before the rule has failed

    def step(self, equations: PrimalDual) -> Step:
        raise NotImplementedError

    def model_error(self, gaps: Vector, fraction: float, step: Step, modelled: float) -> float:
        """How far the barrier's bend exceeds the modelled one over this fraction of the step."""
        return 0.0

    def after_step(self, duals: Vector, gaps: Vector, decrement: float, first_weight: float) -> Vector:
        """Learn from an accepted step, and give the duals to go on with."""
        return duals

    def raised(self, growth: float, first_weight: float) -> float:
        """Follow a rise of all duals, and give the weight that progress is measured from."""
        return growth * first_weight


class PredictorCorrector(WeightRule):
    """Mehrotra's rule: aim at what a step without any barrier could reach. Gondzio's correctors lengthen the step."""

    def __init__(self, exact_model: bool) -> None:
        self.phase, self.patience, self._exact_model = "barrier", _FREE_PATIENCE, exact_model

    def step(self, equations: PrimalDual) -> Step:
        products = dot(equations.gaps, equations.duals)
        average, affine = products / len(equations.gaps), equations.toward(0.0, _PREDICTOR_ACCURACY)
        reachable = min(max(equations.average_after(affine) / (average or TINY), _LEAST_REACH), 1.0)
        self.weight = aim = max(reachable**_CENTRING_POWER * average, _LEAST_WEIGHT)
        step: Step = equations.toward(targets := equations.corrected(aim, affine, 1.0), _FREE_ACCURACY)
        if min(step.primal, step.dual) < min(affine.primal, affine.dual) / 2:
            # The second-order term described a step that will not be taken.
            plain = equations.corrected(aim, affine, affine.primal * affine.dual)
            other = equations.toward(plain, _FREE_ACCURACY)
            if other.primal * other.dual > step.primal * step.dual:
                step, targets = other, plain
        if not min(step.primal, step.dual) > _LONG_ENOUGH:
            step, targets = _lengthened(equations, step, targets, aim)
        # The corrections can overshoot far up the barrier function's model, and into another valley of f.
        overshoots = not self._exact_model and equations.rise(step, targets, aim) > products
        return equations.toward(aim, _FREE_ACCURACY) if overshoots else step


def _lengthened(equations: PrimalDual, step: Step, targets: Vector, aim: float) -> tuple[Step, Vector]:
    for _ in range(_CORRECTORS):
        if min(step.primal, step.dual) > _LONG_ENOUGH:
            break
        primal, dual = min(1.0, _AMBITION * step.primal + _HEAD_START), min(1.0, _AMBITION * step.dual + _HEAD_START)
        corrected = equations.toward(shifted := equations.recentred(targets, aim, step, primal, dual), _FREE_ACCURACY)
        if not corrected.primal * corrected.dual > _WORTHWHILE * step.primal * step.dual:
            break
        step, targets = corrected, shifted
    return step, targets


class HeldWeight(WeightRule):
    """Fiacco and McCormick's rule: hold each weight until its barrier problem is roughly solved.

    The ratio then measures the barrier function itself.
    """

    def __init__(self, weight: float) -> None:
        self.phase, self.patience, self.weight = "careful barrier", HELD_PATIENCE, weight

    def step(self, equations: PrimalDual) -> Step:
        return equations.toward(self.weight, _HELD_ACCURACY)

    def model_error(self, gaps: Vector, fraction: float, step: Step, modelled: float) -> float:
        return self.weight * barrier_bend(gaps, fraction, step.gaps) - modelled

    def after_step(self, duals: Vector, gaps: Vector, decrement: float, first_weight: float) -> Vector:
        duals = near_the_path(duals, gaps, self.weight)
        if len(gaps) and decrement <= _ROUGHLY_SOLVED * len(gaps) * self.weight:
            self.weight *= max(min(_SLOWEST_CUT, (self.weight / first_weight) ** _CUT_POWER), _FASTEST_CUT)
        return duals

    def raised(self, growth: float, first_weight: float) -> float:
        self.weight *= growth
        return max(first_weight, self.weight)
