"""Newton steps on the perturbed optimality conditions gap * dual = target."""

from __future__ import annotations

from dataclasses import dataclass

from ..common.arrays import Vector
from ..linalg.interfaces import NewtonSystem
from .box import Box, longest_step

_ACCURACY = 1e-9  # a decade below the default tol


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

    def toward(self, targets: Vector | float, accuracy: float = _ACCURACY) -> Step:
        box, gaps, duals = self.box, self.gaps, self.duals
        top = box.total(box.sign * (targets / gaps)) - self.slopes
        if self.system.cost == 0:  # each digit costs CG iterations, and the next step corrects the rest
            accuracy = accuracy**0.5
        variables, rows = self.system.solve(top, self.misfit, accuracy, self.noise)
        gap_step = box.along(variables)
        dual_step = (targets - duals * gap_step) / gaps - duals
        return Step(variables, rows, gap_step, dual_step, longest_step(gaps, gap_step), longest_step(duals, dual_step))

    def products(self, step: Step, primal: float, dual: float) -> Vector:
        """Gap times dual after these fractions of a step."""
        return (self.gaps + primal * step.gaps) * (self.duals + dual * step.duals)
