"""Newton steps on the perturbed optimality conditions gap * dual = target, and the choice of targets."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Vector
from ..linalg.interfaces import NewtonSystem
from .box import Box, longest_step


@dataclass(slots=True)
class Step:
    """The changes, and how far the gaps and the duals can follow theirs."""

    variables: Vector
    rows: Vector
    gaps: Vector
    duals: Vector
    primal_reach: float
    dual_reach: float

    @property
    def lengths(self) -> tuple[float, float]:
        return min(1.0, self.primal_reach), min(1.0, self.dual_reach)


@dataclass(slots=True)
class PrimalDual:
    """One factorised iteration. `slopes` is g + A'y, and `misfit` is b - A v."""

    system: NewtonSystem
    box: Box
    gaps: Vector
    duals: Vector
    slopes: Vector
    misfit: Vector
    noise: float

    def toward(self, targets: Vector | float, accuracy: float = 1e-9) -> Step:
        box, gaps, duals = self.box, self.gaps, self.duals
        top = box.total(box.sign * (targets / gaps)) - self.slopes
        if self.system.cost == 0:  # each digit costs CG iterations, and the next step corrects the rest
            accuracy = accuracy**0.5
        variables, rows = self.system.solve(top, self.misfit, accuracy, self.noise)
        gap_step = box.along(variables)
        dual_step = (targets - duals * gap_step) / gaps - duals
        return Step(variables, rows, gap_step, dual_step, longest_step(gaps, gap_step), longest_step(duals, dual_step))

    def predictor_corrector(self, least: float, exact_model: bool) -> Step:
        """Mehrotra's step toward an average product of at least `least`, lengthened by Gondzio's correctors."""
        average = float(self.gaps @ self.duals) / self.gaps.size
        affine = self.toward(0.0, 1e-4)
        reachable = float(self._products(affine, *affine.lengths).sum()) / self.gaps.size
        aim = max(min(max(reachable / average, 1e-3) ** 3, 1.0) * average, least)
        targets = aim - affine.gaps * affine.duals
        step = self.toward(targets)
        if min(step.lengths) < 0.5 * min(affine.lengths):
            # The second-order term described a step that will not be taken.
            plain = aim - np.prod(affine.lengths) * affine.gaps * affine.duals
            if np.prod((other := self.toward(plain)).lengths) > np.prod(step.lengths):
                step, targets = other, plain
        for _ in range(2):
            if min(step.lengths) > 0.5:
                break
            products = self._products(step, *(min(1.0, 1.5 * length + 0.2) for length in step.lengths))
            shifted = targets + np.maximum(np.clip(products, 0.1 * aim, 10 * aim) - products, -10 * aim)
            corrected = self.toward(shifted)
            if not np.prod(corrected.lengths) > 1.1 * np.prod(step.lengths):
                break
            step, targets = corrected, shifted
        if exact_model:
            return step
        # The corrections can overshoot far up the barrier function's model, and into another valley of f.
        rise = self.slopes @ step.variables / 2 + (targets / 2 - aim) @ (step.gaps / self.gaps)
        return self.toward(aim) if rise > self.gaps @ self.duals else step

    def _products(self, step: Step, primal: float, dual: float) -> Vector:
        return (self.gaps + primal * step.gaps) * (self.duals + dual * step.duals)
