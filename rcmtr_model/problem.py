"""The common interface between the front ends and the engine."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .errors import ModelError, listing
from .inputs import checked, guess, is_sparse, limit, numbers, require_size, sized, to_scipy, unchecked
from .kernels.arrays.csr import Csr, entry_rows, from_dense, no_entries
from .kernels.arrays.masks import below
from .kernels.arrays.products import Product
from .kernels.arrays.reductions import EMPTY, Matrix, Vector, finite_norm, is_finite, some

Names = Sequence[str] | Callable[[int], str] | None

# Modelling layers write 1e20 for "no bound", and Ipopt reads anything from 1e19 that way.
INFINITE = 1e19
_OUT_OF_REACH = 1e8  # times the size of what it limits; a huge limit nearer than that is meant

_FIELDS = (
    ("x0", "lower", "upper", "bound_multipliers"),
    ("row_lower", "row_upper", "row_multipliers"),
    ("constraint_lower", "constraint_upper", "constraint_multipliers"),
)


class Problem:
    """min f(x) subject to row_lower <= A x <= row_upper, lower <= x <= upper, and limits on c(x).

    Args:
        objective: f(x).
        gradient: The gradient of f, or None for finite differences.
        x0: The start. It need not be feasible.
        A: The rows, dense or SciPy sparse.
        b: Shorthand for row_lower = row_upper = b.
        row_lower, row_upper, lower, upper: Bounds. Scalars broadcast; None means none.
        hessian: x -> the whole symmetric Hessian, dense, SciPy sparse or a LinearOperator.
        hessian_product: (x, v) -> the Hessian times v.
        quadratic: A promise that the Hessian is constant, so it is evaluated once.
        row_function: x -> A x as the model itself computes it, and c(x) after it if wanted. It checks the answer.
        explain: x -> the term that is undefined at x or has no derivative there, or None. For messages.
        row_multipliers, bound_multipliers: An earlier result's multipliers, for a warm start.
        variable_names, row_names: Names for messages: a sequence, or a function of the index.
        constraints: x -> c(x), the nonlinear rows. With them, `hessian`, `hessian_product` and `quadratic` are unused.
        constraint_lower, constraint_upper, constraint_multipliers, constraint_names: As for the linear rows.
        jacobian: x -> the Jacobian of c, dense or SciPy sparse; or None for finite differences.
        jacobian_sparsity: A matrix that is nonzero wherever the Jacobian can be. It makes differences cheap.
        lagrangian_hessian: (x, weight, multipliers) -> the whole Hessian of weight * f + multipliers' c.
        lagrangian_hessian_product: (x, weight, multipliers, v) -> that Hessian times v.
        variable_scaling, constraint_scaling: Positive factors that bring x and c(x) near 1. A first guess of sizes.
    """

    _source: Any = None  # the front end's `Source`

    def __init__(
        self,
        objective: Callable[[Vector], float],
        gradient: Callable[[Vector], ArrayLike] | None,
        x0: ArrayLike,
        A: Matrix = None,
        b: ArrayLike | None = None,
        *,
        row_lower: ArrayLike | None = None,
        row_upper: ArrayLike | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        hessian: Callable[[Vector], Matrix] | None = None,
        hessian_product: Callable[[Vector, Vector], ArrayLike] | None = None,
        quadratic: bool = False,
        row_multipliers: ArrayLike | None = None,
        bound_multipliers: ArrayLike | None = None,
        variable_names: Names = None,
        row_names: Names = None,
        row_function: Callable[[Vector], ArrayLike] | None = None,
        explain: Callable[[Vector], str | None] | None = None,
        constraints: Callable[[Vector], ArrayLike] | None = None,
        constraint_lower: ArrayLike | None = None,
        constraint_upper: ArrayLike | None = None,
        constraint_multipliers: ArrayLike | None = None,
        constraint_names: Names = None,
        jacobian: Callable[[Vector], Matrix] | None = None,
        jacobian_sparsity: Matrix = None,
        lagrangian_hessian: Callable[[Vector, float, Vector], Matrix] | None = None,
        lagrangian_hessian_product: Callable[[Vector, float, Vector, Vector], ArrayLike] | None = None,
        variable_scaling: ArrayLike | None = None,
        constraint_scaling: ArrayLike | None = None,
    ) -> None:
        if not callable(objective):
            raise ModelError(f"The objective must be callable, not {type(objective).__name__}.")
        self.objective = objective
        self.gradient = gradient
        self.hessian = hessian
        self.hessian_product = hessian_product
        self.quadratic = quadratic
        self.variable_names = variable_names
        self.row_names = row_names
        self.row_function = row_function
        self.explain = explain
        self.constraints = constraints
        self.constraint_names = constraint_names
        self.jacobian = jacobian
        self.lagrangian_hessian = lagrangian_hessian
        self.lagrangian_hessian_product = lagrangian_hessian_product

        self.x0 = numbers(x0, "x0").ravel()
        self.n = n = self.x0.size
        self._A = _matrix(A, n)
        self.m = m = self._csr.height
        for names, size, what in ((variable_names, n, "variable_names"), (row_names, m, "row_names")):
            if names is not None and not callable(names) and len(names) != size:
                raise ModelError(f"{what} has {len(names)} entries, but {size} are needed.")
        if not is_finite(self.x0):
            culprits = listing(np.flatnonzero(~np.isfinite(self.x0)), self.variable_name)
            raise ModelError(f"The start is not finite for {culprits}.")
        if not is_finite(self._A.data):
            matrix = checked(self._A, "A")
            rows = np.unique(entry_rows(matrix)[~np.isfinite(matrix.data)])
            raise ModelError(f"A coefficient is not finite in {listing(rows, self.row_name)}.")

        if b is not None:
            if row_lower is not None or row_upper is not None:
                raise ModelError("Give either b, or row_lower and row_upper.")
            row_lower = row_upper = sized(b, m, "b")
        elif m and row_lower is None and row_upper is None:
            raise ModelError("A needs a right-hand side: give b, row_lower or row_upper.")
        self.row_lower = limit(row_lower, m, "row_lower", -1.0, self.row_name)
        self.row_upper = limit(row_upper, m, "row_upper", 1.0, self.row_name)
        self.lower = limit(lower, n, "lower", -1.0, self.variable_name)
        self.upper = limit(upper, n, "upper", 1.0, self.variable_name)
        self._read_constraints(constraint_lower, constraint_upper, constraint_multipliers, jacobian_sparsity)
        self._huge_limits: dict[str, Vector] = {}
        limits = self.lower, self.upper, self.row_lower, self.row_upper, self.constraint_lower, self.constraint_upper
        if max(map(finite_norm, limits)) >= INFINITE:
            self._drop_limits(-INFINITE, INFINITE, _OUT_OF_REACH)
        self.row_multipliers = guess(row_multipliers, m, "row_multipliers")
        self.bound_multipliers = guess(bound_multipliers, n, "bound_multipliers")
        self.variable_scaling = _factors(variable_scaling, n, "variable_scaling", self.variable_name)
        count = self.constraint_lower.size
        self.constraint_scaling = _factors(constraint_scaling, count, "constraint_scaling", self.constraint_name)

    @property
    def A(self) -> Matrix:
        """The linear rows, as a SciPy `csr_matrix`. That is made on demand, since a solve does not need it."""
        if isinstance(self._A, Csr):
            self._A = to_scipy(self._A)
        return self._A

    @A.setter
    def A(self, value: Matrix) -> None:
        self._A = value

    @property
    def _csr(self) -> Csr:
        return unchecked(self._A)

    def _read_constraints(self, lower: Any, upper: Any, multipliers: Any, sparsity: Matrix) -> None:
        self.constraint_lower = self.constraint_upper = self.constraint_multipliers = EMPTY
        self.jacobian_sparsity = None
        limits = [each for each in (lower, upper) if each is not None]
        if self.constraints is None:
            if limits or self.jacobian or self.lagrangian_hessian or self.lagrangian_hessian_product:
                raise ModelError("Limits and derivatives of nonlinear rows need the function `constraints` too.")
            return
        if not callable(self.constraints) or not limits:
            raise ModelError("`constraints` must be callable, and needs constraint_lower or constraint_upper.")
        sizes = [array.size for array in map(np.asarray, limits) if array.ndim]
        count = int(max(sizes) if sizes else np.size(self.constraints(np.clip(self.x0, self.lower, self.upper))))
        names = self.constraint_names
        if names is not None and not callable(names) and len(names) != count:
            raise ModelError(f"constraint_names has {len(names)} entries, but {count} are needed.")
        self.constraint_lower = limit(lower, count, "constraint_lower", -1.0, self.constraint_name)
        self.constraint_upper = limit(upper, count, "constraint_upper", 1.0, self.constraint_name)
        self.constraint_multipliers = guess(multipliers, count, "constraint_multipliers")
        if some(crossed := below(self.constraint_upper, self.constraint_lower)):
            raise ModelError(f"The limits of {listing(np.flatnonzero(crossed), self.constraint_name)} cross.")
        if sparsity is not None:
            from scipy.sparse import csc_matrix

            self.jacobian_sparsity = pattern = csc_matrix(sparsity, dtype=bool)
            if pattern.shape != (count, self.n):
                raise ModelError(f"jacobian_sparsity has shape {pattern.shape}, but {(count, self.n)} is needed.")

    def _drop_limits(self, lowest: float, highest: float, reach: float) -> None:
        """Remove the limits that stand for none. That of an equality, or one as large as its row, is meant."""
        for prefix in ("", "row_", "constraint_") if self.constraints else ("", "row_"):
            pair = getattr(self, f"{prefix}lower"), getattr(self, f"{prefix}upper")
            for name, sign, edge, (own, other) in (("lower", -1, lowest, pair), ("upper", 1, highest, pair[::-1])):
                beyond = own <= edge if sign < 0 else own >= edge
                if some(beyond) and some(beyond := beyond & np.isfinite(own)):
                    sizes = np.maximum(np.abs(self.x0), 1.0)
                    sizes = np.maximum(
                        abs(Product(checked(self._A, "A"))) @ sizes if prefix == "row_" else 1.0 if prefix else sizes,
                        sign * other,
                    )
                    unmeant = beyond & (own != other) & (sign * own > reach * sizes if reach else True)
                    self._huge_limits[prefix + name] = np.where(unmeant, own, np.nan)
                    setattr(self, prefix + name, np.where(unmeant, sign * np.inf, own))

    def _with_infinity(self, lowest: float, highest: float) -> Problem:
        twin = copy.copy(self)
        for name, huge in self._huge_limits.items():
            setattr(twin, name, np.where(np.isnan(huge), getattr(self, name), huge))
        twin._huge_limits = {}
        twin._drop_limits(lowest, highest, 0.0)
        return twin

    def _with_differences(self, gradient: bool, jacobian: bool) -> Problem:
        """Without those derivatives, which a script that asks for differences may leave as stubs."""
        twin = copy.copy(self)
        twin.gradient, twin.jacobian = None if gradient else self.gradient, None if jacobian else self.jacobian
        twin.quadratic = self.quadratic and not gradient
        return twin

    def _relaxed(self, factor: float, most: float, with_bounds: bool) -> Problem:
        """With the limits of inequalities moved outward by that share of their size, as Ipopt moves them."""
        twin = copy.copy(self)
        for prefix in ("row_", "constraint_", "")[: 2 + with_bounds]:
            lower, upper = getattr(self, f"{prefix}lower"), getattr(self, f"{prefix}upper")
            for name, own, sign in (("lower", lower, -1.0), ("upper", upper, 1.0)):
                room = np.minimum(factor * np.maximum(np.abs(own), 1.0), most) * (lower < upper)
                setattr(twin, prefix + name, own + sign * room)
        return twin

    def _require_sizes(self) -> None:
        """The fields may have been replaced since they were read, and the kernels rely on their lengths."""
        count = self.constraint_lower.size
        for names, size in zip(_FIELDS, (self.n, self.m, count)):
            require_size(self, names, size)
        if not isinstance(self._A, Csr):
            self._A = _matrix(self._A, self.n)
        if self._A.shape != (self.m, self.n):
            raise ModelError(f"A has shape {self._A.shape}, but {(self.m, self.n)} is needed.")

    def variable_name(self, index: int) -> str:
        return _name(self.variable_names, index, "x[{}]")

    def row_name(self, index: int) -> str:
        return _name(self.row_names, index, "row {}")

    def constraint_name(self, index: int) -> str:
        return _name(self.constraint_names, index, "c[{}]")


def _name(names: Names, index: int, pattern: str) -> str:
    if names is None:
        return pattern.format(index)
    return str(names(int(index)) if callable(names) else names[index])


def _factors(given: ArrayLike | None, size: int, what: str, name: Callable[[int], str]) -> Vector | None:
    if given is None:
        return None
    factors = sized(given, size, what)
    if some(wrong := ~((factors > 0) & (factors < np.inf))):
        raise ModelError(
            f"The {what} must be positive and finite, and is not for {listing(np.flatnonzero(wrong), name)}."
        )
    return factors


def _matrix(A: Matrix, n: int) -> Matrix:
    if A is None:
        return no_entries(0, n)
    if not is_sparse(A):
        A = numbers(A, "A")
        if A.ndim > 2:
            raise ModelError(f"A must be a matrix, not an array of shape {A.shape}.")
        A = from_dense(A.reshape(0, n) if A.shape == (0,) else np.atleast_2d(A))
    elif not (isinstance(A, Csr) or type(A).__name__ == "csr_matrix") or A.data.dtype != float:
        A = checked(A, "A")
    if A.shape[1] != n:
        raise ModelError(f"A has {A.shape[1]} columns, but x0 has {n} entries.")
    return A
