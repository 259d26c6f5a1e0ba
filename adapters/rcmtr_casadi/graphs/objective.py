"""A CasADi expression as the functions that a `Problem` takes."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
import scipy.sparse as sp

from rcmtr_model import Options
from rcmtr_model.adapter_api import Matrix, Vector, with_values

from .buffers import Buffered, Expression, compiled, sparsity_of, transposed_pattern
from .smoothness import ROUGH, degrees
from .staged import StagedProduct

# A Hessian takes about one sweep for each entry of its widest row.
_WIDEST = 200
_PROBES = 32  # each takes memory for a full row


class CompiledObjective:
    """f(x, p) and its derivatives. The Hessian is built only if it is sparse and the options use it."""

    def __init__(self, x: Expression, p: Expression, f: Expression) -> None:
        self._x, self._p = x, p
        self._value = compiled("f", [x, p], f)
        self._slope = ca.densify(ca.gradient(f, x))
        self._gradient = compiled("grad_f", [x, p], self._slope)
        self._parameters = np.zeros(p.numel())

    def functions(self, p: Vector, options: Options) -> dict[str, Any]:
        """The keyword arguments of a `Problem`, valid until the next call."""
        self._parameters = p
        arguments: dict[str, Any] = {"objective": self.value, "gradient": self.gradient}
        if options.hessian_approximation == "exact" and self._has_second_derivatives:
            arguments.update(hessian_product=self.hessian_product, quadratic=self._is_quadratic)
            if options.linear_algebra != "matrix-free" and self._hessian is not None:
                arguments.update(hessian=self.hessian)
        return arguments

    def value(self, x: Vector) -> float:
        return float(self._value(x, self._parameters)[0])

    def gradient(self, x: Vector) -> Vector:
        return self._gradient(x, self._parameters)

    def hessian_product(self, x: Vector, vector: Vector) -> Vector:
        return (self._staged_product or self._product)(x, self._parameters, vector)

    def hessian(self, x: Vector) -> Matrix:
        assert self._hessian is not None
        values, pattern = self._hessian
        return with_values(pattern, values(x, self._parameters))

    @cached_property
    def _bend(self) -> tuple[Expression, Expression]:
        vector = type(self._x).sym("v", self._x.numel())
        return vector, ca.densify(ca.jtimes(self._slope, self._x, vector))

    @cached_property
    def _product(self) -> Buffered:
        return compiled("hess_f_times", [self._x, self._p, self._bend[0]], self._bend[1])

    @cached_property
    def _staged_product(self) -> StagedProduct | None:
        return StagedProduct.of(self._x, self._p, *self._bend) if isinstance(self._x, ca.MX) else None

    @cached_property
    def _has_second_derivatives(self) -> bool:
        """A user's Callback may offer first derivatives only."""
        try:
            return self._product is not None
        except RuntimeError:
            return False

    @cached_property
    def _is_quadratic(self) -> bool:
        return not ca.depends_on(self._bend[1], self._x) and ROUGH not in degrees(self._value.function)

    @cached_property
    def _hessian(self) -> tuple[Buffered, Matrix] | None:
        if not self._hessian_is_cheap():
            return None
        try:
            matrix = ca.jacobian(self._slope, self._x, {"symmetric": True})
        except RuntimeError:  # structurally unsymmetric, as with stop_diff
            matrix = ca.jacobian(self._slope, self._x)
        return compiled("hess_f", [self._x, self._p], matrix), transposed_pattern(matrix.sparsity())

    def _hessian_is_cheap(self) -> bool:
        size, gradient = self._x.numel(), self._gradient.function
        work = gradient.n_instructions() if gradient.is_a("SXFunction") else 0
        if size <= _WIDEST and size * work <= 1e7:
            return True
        # The estimate scatters, so it decides only the clear cases.
        if size > 600 and not _WIDEST / 2 < (estimate := _widest(self._estimated_widths())) < 1.5 * _WIDEST:
            return estimate < _WIDEST
        widest = _widest(np.diff(gradient.jac_sparsity(0, 0).colind()))
        return bool(widest <= _WIDEST and (widest * work <= 1e7 or size > 600 or widest <= 12))

    def _estimated_widths(self) -> Vector:
        """From which rows a few random sets of variables reach; the whole pattern may not fit in memory."""
        size = self._x.numel()
        count, random = _PROBES * max(size // 600, 1), np.random.default_rng(0)
        # One member from each stretch of the variables, so that no block is missed by chance.
        members = ((np.arange(count) + random.random(count)) * size / count).astype(int)
        sets = random.permutation(count) % _PROBES
        seeds = sparsity_of(sp.csr_matrix((np.ones(count), (members, sets)), shape=(size, _PROBES)))
        weights, x, p = ca.MX.sym("t", _PROBES), ca.MX.sym("x", size), ca.MX.sym("p", self._p.sparsity())
        moved = self._gradient.function(x + ca.mtimes(ca.DM(seeds, 1.0), weights), p)
        reached = ca.Function("probe", [weights, x, p], [moved]).jac_sparsity(0, 0)
        hits = ca.mtimes(ca.DM(reached, 1.0), ca.DM.ones(_PROBES)).full().ravel()
        return hits * size / count


def _widest(widths: Vector) -> float:
    """A few full rows cost a few sweeps, but finding their colouring takes quadratic time."""
    return float(np.sort(widths)[-min(widths.size, 6) if widths.size <= 5000 else -1])
