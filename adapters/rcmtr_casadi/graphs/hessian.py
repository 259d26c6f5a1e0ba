"""The Hessian of a graph: as a matrix where that is cheap to build, and otherwise by its products."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from rcmtr_model.adapter_api import Vector

from .buffers import Buffered, Compiler, Expression, dense, transposed_pattern
from .staged import StagedProduct

WIDEST = 200  # a Hessian takes about one sweep for each entry of its widest row
_ALWAYS_CHEAP = 12  # so few sweeps cost no more than building the product does
_MOST_WORK = 1e7  # scalar nodes, or a few seconds of building
_EXACT_PATTERN = 600  # variables; up to here even a full pattern is quick to find
_PROBES = 32  # each takes memory for a full row
_FULL_ROWS = 40  # they cost a sweep each: an end time, or the parameters of a fit


class SecondDerivatives:
    def __init__(
        self,
        x: Expression,
        p: Expression,
        slope: Expression | None,
        given: Expression | None,
        compiler: Compiler,
        gradient: Buffered | None = None,
    ) -> None:
        """From the gradient `slope`, unless the user has `given` the whole matrix. `gradient` is `slope` compiled."""
        self._gradient = None if gradient is None else gradient.function
        self._x, self._p, self._given, self._compiler = x, p, given, compiler
        self._slope: Expression = None if slope is None else dense(slope)

    @property
    def has_product(self) -> bool:
        return self._bend is not None and self._product is not None

    def is_constant(self) -> bool:
        built = vars(self).get("_matrix")
        if built is None and self._bend is None:
            return False
        return not ca.depends_on(self._bend[1] if built is None else built, self._x)

    def product(self, x: Vector, p: Vector, vector: Vector) -> Vector:
        return self._product(x, p, vector)

    @cached_property
    def _bend(self) -> Any:
        """A symbol v and the Hessian times v; None where a user's Callback offers first derivatives only."""
        vector = type(self._x).sym("v", self._x.numel())
        if self._given is not None:
            return vector, ca.densify(self._given @ vector)
        try:
            return vector, ca.densify(ca.jtimes(self._slope, self._x, vector))
        except RuntimeError:
            return None

    @cached_property
    def _product(self) -> StagedProduct | Buffered:
        x, p, (vector, image) = self._x, self._p, self._bend
        staged = StagedProduct.of(x, p, vector, image) if isinstance(x, ca.MX) else None
        return staged or self._compiler.compiled("nlp_hess_l", [x, p, vector], image)

    @cached_property
    def _matrix(self) -> Expression | None:
        full = None if self._given is not None else self._full_rows()
        if full is None:
            return self._given
        with suppress(RuntimeError):
            return self._bordered(full) if full.size else symmetric_jacobian(self._slope, self._x)
        return None

    def _bordered(self, full: Vector) -> Expression:
        """A few full rows, such as a free end time's, take a sweep each. Colouring them would take quadratic time."""
        x, p, size, kind = self._x, self._p, self._x.numel(), type(self._x)
        rest, wide = np.delete(np.arange(size), full).tolist(), full.tolist()
        back = np.argsort(rest + wide).tolist()
        if kind is ca.SX:
            inner = symmetric_jacobian(self._slope[rest], x[rest])
        else:
            parts = [kind.sym("rest", len(rest)), kind.sym("wide", len(wide))]
            slope = ca.Function("slope", [x, p], [self._slope])(ca.vertcat(*parts)[back], p)
            inner = ca.Function("inner", [*parts, p], [symmetric_jacobian(slope[rest], parts[0])])(x[rest], x[wide], p)
        border = ca.jtimes(self._slope, x, ca.densify(kind(ca.DM.eye(size)[:, wide])))
        return ca.blockcat(inner, border[rest, :], border[rest, :].T, border[wide, :])[back, back]

    @cached_property
    def matrix(self) -> Buffered | None:
        """Of x and p."""
        return None if self._matrix is None else self._compiler.by_rows("nlp_hess_l", [self._x, self._p], self._matrix)

    def _full_rows(self) -> Vector | None:
        """The rows to build apart from the others; None if the matrix is too full to build."""
        size, none = self._x.numel(), np.arange(0)
        if size <= _ALWAYS_CHEAP:
            return none
        gradient = ca.Function("slope", [self._x, self._p], [self._slope]) if self._gradient is None else self._gradient
        work = gradient.n_instructions() if gradient.is_a("SXFunction") else 0
        if size <= WIDEST and size * work <= _MOST_WORK:
            return none
        large = size > _EXACT_PATTERN
        widths = self._estimated_widths(gradient) if large else None
        # The estimate scatters, so it decides only the clear cases.
        if widths is None or WIDEST / 2 < _widest(widths) < 3 * WIDEST / 2:
            widths = np.diff(gradient.jac_sparsity(0, 0).colind())
        widest = _widest(widths)
        if widest > WIDEST or not (large or widest * work <= _MOST_WORK or widest <= _ALWAYS_CHEAP):
            return None
        return np.flatnonzero(widths > WIDEST) if large else none

    def _estimated_widths(self, gradient: ca.Function) -> Vector:
        """From which rows a few random sets of variables reach; the whole pattern may not fit in memory."""
        size = self._x.numel()
        count, random = _PROBES * max(size // _EXACT_PATTERN, 1), np.random.default_rng(0)
        # One member from each stretch of the variables, so that no block is missed by chance.
        members = ((np.arange(count) + random.random(count)) * size / count).astype(int)
        sets = random.permutation(count) % _PROBES
        seeds = ca.Sparsity.triplet(size, _PROBES, members.tolist(), sets.tolist())
        weights, p = ca.MX.sym("t", _PROBES), ca.MX.sym("p", self._p.sparsity())
        moved = gradient(ca.mtimes(ca.MX.ones(seeds), weights), p)
        reached = ca.Function("probe", [weights, p], [moved]).jac_sparsity(0, 0)
        return np.bincount(transposed_pattern(reached).indices, minlength=size) * size / count


def _widest(widths: Vector) -> float:
    return float(np.sort(widths)[-min(widths.size, _FULL_ROWS + 1)])


def symmetric_jacobian(slope: Expression, x: Expression) -> Expression:
    try:
        return ca.jacobian(slope, x, {"symmetric": True})
    except RuntimeError:  # the pattern is not symmetric, as with stop_diff
        return ca.jacobian(slope, x)
