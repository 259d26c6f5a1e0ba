"""Newton steps on the perturbed optimality conditions gap * dual = target."""

from __future__ import annotations

from cython.cimports.rcmtr_model.common.views import doubles, empty, indices, larger, smaller

from ..common.arrays import Vector, dot
from ..common.vectors import full
from ..linalg.interfaces import NewtonSystem
from .box import Box, longest_step

_CG_ACCURACY = 3e-5  # each digit costs CG iterations, and the next step corrects the rest
_OUTLIER = 10.0  # products further than this factor from the aim are pulled back


class Step:
    """The changes, how far the gaps and the duals can follow theirs, and those lengths cut to 1."""

    variables: Vector
    rows: Vector
    gaps: Vector
    duals: Vector
    primal_reach: float
    dual_reach: float
    primal: float
    dual: float


class PrimalDual:
    """One factorised iteration. `slopes` is g + A'y, and `misfit` is b - A v."""

    gaps: Vector
    duals: Vector

    def __init__(
        self, system: NewtonSystem, box: Box, gaps: Vector, duals: Vector, slopes: Vector, misfit: Vector, noise: float
    ) -> None:
        self._system, self._box, self.gaps, self.duals = system, box, gaps, duals
        self._slopes, self._misfit, self._noise = slopes, misfit, noise

    def toward(self, targets: Vector | float, accuracy: float) -> Step:
        box = self._box
        index, sign = indices(box.index), doubles(box.sign)
        each = full(len(index), targets) if isinstance(targets, float) else targets
        s, z, target = doubles(self.gaps, len(index)), doubles(self.duals, len(index)), doubles(each, len(index))
        slopes = doubles(self._slopes, len(box.lower))
        side = empty(len(slopes))
        top = doubles(side)
        for j in range(len(top)):
            top[j] = -slopes[j]
        for k in range(len(index)):
            top[index[k]] += sign[k] * target[k] / s[k]
        if self._system.cost == 0:
            accuracy = larger(accuracy, _CG_ACCURACY)
        step: Step = Step.__new__(Step)
        step.variables, step.rows = self._system.solve(side, self._misfit, accuracy, self._noise)
        step.gaps, step.duals = box.along(step.variables), empty(len(index))
        ds, dz = doubles(step.gaps), doubles(step.duals)
        for k in range(len(index)):
            dz[k] = (target[k] - z[k] * ds[k]) / s[k] - z[k]
        step.primal_reach, step.dual_reach = longest_step(self.gaps, step.gaps), longest_step(self.duals, step.duals)
        step.primal, step.dual = min(1.0, step.primal_reach), min(1.0, step.dual_reach)
        return step

    def average_after(self, step: Step) -> float:
        """Of gap times dual, when both go as far as they can."""
        s, z, ds, dz = doubles(self.gaps), doubles(self.duals), doubles(step.gaps), doubles(step.duals)
        total = 0.0
        for k in range(len(s)):
            total += (s[k] + step.primal * ds[k]) * (z[k] + step.dual * dz[k])
        return total / len(s)

    def corrected(self, aim: float, affine: Step, share: float) -> Vector:
        """Mehrotra's targets: the aim, less a share of the second-order term that the affine step showed."""
        ds, dz = doubles(affine.gaps), doubles(affine.duals)
        result = empty(len(ds))
        out = doubles(result)
        for k in range(len(ds)):
            out[k] = aim - share * ds[k] * dz[k]
        return result

    def recentred(self, targets: Vector, aim: float, step: Step, primal: float, dual: float) -> Vector:
        """Gondzio's targets: they pull back the products that would stray from the aim at these lengths."""
        s, z, ds, dz = doubles(self.gaps), doubles(self.duals), doubles(step.gaps), doubles(step.duals)
        target, result = doubles(targets, len(s)), empty(len(s))
        out = doubles(result)
        for k in range(len(s)):
            product = (s[k] + primal * ds[k]) * (z[k] + dual * dz[k])
            wanted = smaller(larger(product, aim / _OUTLIER), _OUTLIER * aim)
            out[k] = target[k] + larger(wanted - product, -_OUTLIER * aim)
        return result

    def rise(self, step: Step, targets: Vector, aim: float) -> float:
        """Of the barrier function's model, under the weight `aim`, over a step toward other targets."""
        s, ds = doubles(self.gaps), doubles(step.gaps)
        target, total = doubles(targets, len(s)), 0.0
        for k in range(len(s)):
            total += (target[k] / 2 - aim) * ds[k] / s[k]
        return total + dot(self._slopes, step.variables) / 2
