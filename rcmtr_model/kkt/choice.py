# cython: boundscheck=True, nonecheck=True, wraparound=True
"""Picks the dense, sparse or matrix-free path from size, sparsity and expected fill."""

from __future__ import annotations

from ..errors import OptionError
from ..kernels.arrays.csr import Csr, column_lengths
from ..kernels.arrays.reductions import dot
from ..kernels.method.matrix_hessian import MatrixHessian
from ..kernels.thresholds import FILLED, LARGEST_DENSE_ORDER
from ..linalg.hessian import Hessian, LowRankHessian
from .augmented import AugmentedSystem
from .dense_rows import DenseRowSpace
from .low_rank import LowRankSystem
from .null_space import NullSpaceSystem
from .projected_cg import ProjectedCg, is_thin
from .rank import sparse_row_space
from .row_space import RowSpace
from .sparse_rows import SparseRowSpace
from .system import KKTSystem

_TINY = 40  # variables; up to here sparse bookkeeping costs more than dense arithmetic
_TINY_ROWS = 500  # unless there are more rows than this
MOST_ASSEMBLED = 300  # variables; a product for each then costs about as much as CG
_MOST_FORCED_DENSE = 12000  # the order at which each matrix takes over a gigabyte
_DENSE_SPEEDUP = 50  # BLAS does that many operations in the time of one sparse one


class LinearAlgebra:
    """The factorised equality rows, and the KKT systems built so far for all the rows, `A`."""

    def __init__(self, equalities: Csr, choice: str) -> None:
        count, size = equalities.shape
        self._choice = choice
        if choice == "dense":
            _refuse_if_huge(max(size, count * size // _MOST_FORCED_DENSE))
        lengths = column_lengths(equalities).astype(float)
        filled = (
            size <= LARGEST_DENSE_ORDER
            and count <= 2 * LARGEST_DENSE_ORDER
            and dot(lengths, lengths) >= size**3 / _DENSE_SPEEDUP
        )
        self._dense = choice == "dense" or (choice != "sparse" and (filled or (size <= _TINY and count <= _TINY_ROWS)))
        by_qr = self._dense or (choice != "sparse" and is_thin(equalities))
        self.row_space: RowSpace = DenseRowSpace(equalities) if by_qr else sparse_row_space(equalities)
        self.path = choice if choice != "auto" else "dense" if self._dense else "sparse"
        self._systems: dict[tuple[str, bool], KKTSystem] = {}
        self.A = equalities

    def lay_out(self, A: Csr) -> None:
        """Take the rows of the KKT systems: the independent equalities, and the inequalities with their slacks."""
        self.A, self._systems = A, {}

    @property
    def holds_factors(self) -> bool:
        system = self._systems.get((self.path, False))
        return system is not None and system.holds is not None

    def wants_matrix(self, has_matrix: bool) -> bool:
        """Whether to factorise the Hessian, assembling it from products if need be."""
        if self._choice != "auto":
            return self._choice != "matrix-free"
        return has_matrix or self.row_space.matrix.shape[1] <= MOST_ASSEMBLED

    def should_assemble(self, columns: int, on_last_point: int, overall: int | None) -> bool:
        """From the products that CG has taken. `overall` is given for a constant Hessian only."""
        affordable = min(2 * on_last_point, LARGEST_DENSE_ORDER // 2)
        if overall is not None:
            affordable = max(min(2 * overall, LARGEST_DENSE_ORDER // 2), min(2 * on_last_point, LARGEST_DENSE_ORDER))
        return self._choice == "auto" and columns <= affordable

    def kkt_system(self, hessian: Hessian, barrier: bool) -> KKTSystem:
        if isinstance(hessian, LowRankHessian):
            return LowRankSystem(self.kkt_system(hessian.base, barrier), self.A.height)
        self.path = self._path(hessian, barrier)
        key = self.path, barrier
        if key not in self._systems:
            self._systems[key] = self._build(hessian, barrier)
        return self._systems[key]

    def _path(self, hessian: Hessian, barrier: bool) -> str:
        if not isinstance(hessian, MatrixHessian):
            return "matrix-free"
        if self._choice != "auto":
            return self._choice
        order, entries = sum(self.A.shape), hessian.nonzeros
        if (self._dense and not barrier) or order <= 2 * _TINY:
            return "dense"
        if entries + 2 * self.A.data.size < FILLED * order**2:
            return "sparse"
        return "dense" if order <= LARGEST_DENSE_ORDER else "matrix-free"

    def _build(self, hessian: Hessian, barrier: bool) -> KKTSystem:
        A = self.A
        same_rows = A.width == self.row_space.matrix.width
        if self.path == "matrix-free":
            return ProjectedCg(A, self.row_space if same_rows else None, self._dense and same_rows)
        # A barrier's diagonal spans too many decades to survive a change of basis.
        if self.path == "dense" and not barrier and isinstance(self.row_space, DenseRowSpace):
            return NullSpaceSystem(A, self.row_space)
        if self.path == "dense":
            _refuse_if_huge(sum(A.shape))
            return AugmentedSystem(A, dense=True)
        space, system = self.row_space, AugmentedSystem(A, ill_conditioned=self.row_space.is_delicate)
        if not isinstance(space, SparseRowSpace):
            return system
        if same_rows and isinstance(hessian, MatrixHessian) and hessian.is_diagonal:
            system = space.hand_over() or system
            system.restart()
        return space.iterating(A, system)


class ChangingRows(LinearAlgebra):
    """For rows whose values, and so whose rank, change from point to point. No row space is factorised."""

    def __init__(self, linear: LinearAlgebra, choice: str) -> None:
        self._choice, self._dense, self._linear, self.row_space = choice, False, linear, linear.row_space
        self.lay_out(linear.A)

    def lay_out(self, A: Csr) -> None:
        LinearAlgebra.lay_out(self, A)
        self.path = self._linear.path
        self._built: list[AugmentedSystem | ProjectedCg] = []
        self._equations: AugmentedSystem | None = None

    def equation_system(self) -> AugmentedSystem:
        """For Newton's method on the rows alone, which fills it with values of its own."""
        if self._equations is None:
            self.path = "dense" if sum(self.A.shape) <= 2 * _TINY and self._choice != "sparse" else "sparse"
            self._equations = AugmentedSystem(self.A, self.path == "dense")
            self._equations.changing = True
        return self._equations

    def refill(self) -> None:
        """After the values of A have changed."""
        for system in self._built:
            system.refill(self.A)

    def restart(self) -> None:
        for system in [self._equations, *self._built]:
            if isinstance(system, AugmentedSystem):
                system.restart()

    def _path(self, hessian: Hessian, barrier: bool) -> str:
        path = LinearAlgebra._path(self, hessian, barrier)
        return "sparse" if path == "matrix-free" and isinstance(hessian, MatrixHessian) else path

    def _build(self, hessian: Hessian, barrier: bool) -> KKTSystem:
        A = self.A
        if self.path == "dense":
            _refuse_if_huge(sum(A.shape))
        if self.path == "matrix-free":
            self._built.append(ProjectedCg(A, None, False, changing=True))
        else:
            self._built.append(system := AugmentedSystem(A, self.path == "dense"))
            system.changing = True
        return self._built[-1]


def _refuse_if_huge(order: int) -> None:
    if order > _MOST_FORCED_DENSE:
        raise OptionError(
            f"The problem is too large for the dense path: each matrix of order {order} would take "
            f"{8e-9 * order**2:.1f} GB. Use linear_algebra='auto' with the default preset."
        )
