"""The rank of sparse rows. An elimination, or small pivots, only nominate dependent rows; two tests prove the choice.

For a generic right side r, a moderate d with K d = r shows that the kept rows K are independent. For generic
weights w, a y with S'w + K'y = 0 shows that the rows S that are set aside lie in their span.
"""

from __future__ import annotations

import numpy as np

from ..kernels.arrays.csr import Csr, column_lengths, entry_rows, from_entries, selection, some_rows, to_dense
from ..kernels.arrays.networks import breadth_first, entangled_rows
from ..kernels.arrays.products import Product
from ..kernels.arrays.reductions import Vector, norm2, norm_inf
from ..kernels.arrays.vectors import probe
from ..kernels.factor.dense import SMALL_WORK
from ..kernels.factor.row_elimination import RowElimination
from ..runtime.monitor import check_overdue
from .dense_rows import DenseRowSpace, independent_columns
from .row_space import MOST_ENTRIES, PLAINLY_DEPENDENT, RANK_TOLERANCE, SOLVE_ROUNDING, RowSpace
from .sparse_rows import SparseRowSpace

_SUSPECT_PIVOT = 1e-9  # of A A', which is a squared distance; rounding leaves up to this of a long dependency
_LARGEST_WEIGHT = 1e4  # of a kept row in one that is set aside; beyond it, the two had better change places
_STINT = 10**7  # operations of the elimination between looks at the clock
_SOLID = 8  # times the number of rows and columns: the square of the widest level of a 3-D mesh is more
_MOST_QR_WORK = 1e9  # rows^2 columns: under a second, within which no limit can interrupt it


def sparse_row_space(matrix: Csr) -> RowSpace:
    """Factors of A A' square the condition. So delicate rows get stable factors, or a QR for their dependencies."""
    space = _ranked(matrix)
    if not (space.doubtful.size or (space.dependent.size and space.longest_step > _LARGEST_WEIGHT)):
        return space
    space.keep_all_but(space.dependent)  # which drops the plain factors
    found = DenseRowSpace(matrix) if space.dependent.size and _qr_work(matrix) <= _MOST_QR_WORK else space
    found.is_delicate = True
    return found


def _ranked(matrix: Csr) -> SparseRowSpace:
    space = SparseRowSpace(matrix)
    if space.is_network():
        space.find_dependent_balances()
        return space
    core = entangled_rows(matrix)
    if core.size == 0:
        return space
    # Most models pass as they are, and their factors then serve the first projection.
    is_small, is_connected = _qr_work(matrix) <= SMALL_WORK, _is_well_connected(matrix)
    if 2 * core.size > matrix.height and not is_connected and _passes_as_it_is(space):
        return space
    if not is_small and _passes_after_elimination(space, is_connected):
        return space
    part = space if core.size == matrix.height else SparseRowSpace(_block(matrix, core))
    dependent, doubtful = _by_qr(part.matrix) if _qr_work(part.matrix) <= SMALL_WORK else _by_search(part)
    space.doubtful, space.longest_step = core[doubtful], part.longest_step
    if part is not space or not np.array_equal(dependent, space.dependent):
        space.keep_all_but(core[dependent])
    return space


def _is_well_connected(matrix: Csr) -> bool:
    """Whether a level of a breadth-first search, which stands for a separator, is wider than in a 2-D mesh."""
    order = sum(matrix.shape)
    if _qr_work(matrix) <= SMALL_WORK:
        return False
    starts = np.append(matrix.indptr, np.full(matrix.width, matrix.indptr[-1], dtype=np.int32))
    graph = Csr(matrix.data, matrix.indices + np.int32(matrix.height), starts, (order, order))
    return breadth_first(graph)[1] ** 2 > _SOLID * order


def _passes_after_elimination(space: SparseRowSpace, iterate: bool) -> bool:
    """Where it does not, the space is left with all its rows."""
    elimination = RowElimination(space.matrix)
    while elimination.rows_left and not elimination.is_full:
        check_overdue()
        elimination.advance(_STINT)
    if elimination.is_full or not elimination.dependent.size:
        return False
    space.adopt(elimination, iterate)
    combination = space.vanishing_combination(probe(space.dependent.size))
    largest, left = norm_inf(combination), norm_inf(Product(space.matrix, True) @ combination)
    if largest <= _LARGEST_WEIGHT and left <= PLAINLY_DEPENDENT and space.proves_independence():
        return True
    space.keep_all_but(np.arange(0))
    return False


def _suspects(space: SparseRowSpace) -> Vector:
    return np.flatnonzero(~(space.squared_distances() > _SUSPECT_PIVOT))


def _passes_as_it_is(space: SparseRowSpace) -> bool:
    return _suspects(space).size == 0 and space.proves_independence()


def _by_search(space: SparseRowSpace) -> tuple[Vector, Vector]:
    """The dependent rows, and those in doubt.

    Rows are set aside until the rest is well conditioned. Only then can their distances from it be trusted.
    """
    space.set_aside(_suspects(space))
    count = 2
    while not (space.proves_independence() and _is_well_chosen(space)):
        space.set_aside(np.union1d(space.dependent, _weakest_rows(space, count)))
        count = max(min(4 * count, int(MOST_ENTRIES / sum(space.matrix.shape))), 1)
    doubtful = np.arange(0)
    while space.dependent.size:
        reaches, is_complete = _outside_the_span(space)
        cleared, unclear = independent_columns(reaches)
        doubtful = np.union1d(doubtful, space.dependent[unclear])
        if cleared.size:
            space.set_aside(np.delete(space.dependent, cleared))
            space.longest_step = max(space.longest_step, 1 / np.abs(reaches[:, cleared]).max(axis=0).min())
        if is_complete or not cleared.size:
            break
    return (
        _with_the_last_word(space.matrix, space.dependent, doubtful) if doubtful.size else (space.dependent, doubtful)
    )


def _combination(space: SparseRowSpace, seed: int) -> Vector:
    return Product(some_rows(space.matrix, space.dependent), True) @ probe(space.dependent.size, seed)


def _is_well_chosen(space: SparseRowSpace) -> bool:
    if space.dependent.size == 0:
        return True
    combined = _combination(space, 0)
    return norm_inf(space.rough_multipliers(combined)) <= _LARGEST_WEIGHT * norm_inf(combined)


def _weakest_rows(space: SparseRowSpace, count: int) -> Vector:
    """One kept row for each combination that nearly vanishes, among so many from inverse iteration. At least one."""
    kept = space.independent
    block = np.column_stack([probe(kept.size, seed) for seed in range(min(count, kept.size))])
    for _ in range(2):
        block = np.linalg.qr(np.nan_to_num(np.column_stack([space.through_gram(each) for each in block.T])))[0]
    transposed = Product(some_rows(space.matrix, kept), True)
    images = np.column_stack([transposed @ each.copy() for each in block.T])
    squares, turns = np.linalg.eigh(images.T @ images)
    weak = max(np.count_nonzero(squares < _LARGEST_WEIGHT**-2), 1)
    return kept[independent_columns((block @ turns[:, :weak]).T)[0]]


def _outside_the_span(space: SparseRowSpace) -> tuple[Vector, bool]:
    """What the kept rows leave of each row that is set aside, as a column in an orthonormal basis.

    The flag tells that the basis is complete. Otherwise it was cut short for want of memory.
    """
    aside, size = Product(some_rows(space.matrix, space.dependent)), space.matrix.width
    count = min(space.dependent.size, size - space.independent.size)
    most = min(count, max(int(MOST_ENTRIES / (size + space.dependent.size)), 1))
    basis, reaches = np.zeros((most, size)), np.zeros((most, space.dependent.size))
    for k in range(most):
        combined = _combination(space, k)
        outside, weights = space.split(combined)
        rounding = RANK_TOLERANCE + SOLVE_ROUNDING * max(norm_inf(weights), norm_inf(combined))
        for _ in range(2 if norm_inf(outside) > rounding else 0):
            outside = space.project(outside - (basis[:k] @ outside) @ basis[:k])
        if norm_inf(outside) <= rounding:
            return reaches[:k], True
        basis[k] = outside / norm2(outside)
        reaches[k] = aside @ basis[k]
    return reaches, most == count


def _with_the_last_word(matrix: Csr, dependent: Vector, doubtful: Vector) -> tuple[Vector, Vector]:
    """Pivoted QR decides in each block of connected rows that holds a doubt, where that is affordable."""
    first, owners = np.zeros(matrix.width, dtype=int), entry_rows(matrix)
    first[matrix.indices] = owners
    links = from_entries(np.ones(owners.size), owners, first[matrix.indices], (matrix.height, matrix.height))
    blocks = breadth_first(links)[0]
    order = np.argsort(blocks, kind="stable")
    members = np.split(order, np.cumsum(np.bincount(blocks))[:-1])
    marks = np.zeros((2, matrix.height), dtype=bool)
    marks[0, dependent] = marks[1, doubtful] = True
    for rows in (members[k] for k in np.unique(blocks[doubtful])):
        check_overdue()
        if _qr_work(block := _block(matrix, rows)) <= _MOST_QR_WORK:
            marks[:, rows] = False
            for mark, found in zip(marks, _by_qr(block)):
                mark[rows[found]] = True
    return np.flatnonzero(marks[0]), np.flatnonzero(marks[1])


def _block(matrix: Csr, rows: Vector) -> Csr:
    """These rows, without the columns that they lack."""
    return selection(matrix, rows, np.flatnonzero(column_lengths(some_rows(matrix, rows))))[0]


def _qr_work(matrix: Csr) -> float:
    return float(matrix.height) * matrix.width * min(matrix.shape)


def _by_qr(matrix: Csr) -> tuple[Vector, Vector]:
    independent, doubtful = independent_columns(to_dense(matrix).T)
    return np.delete(np.arange(matrix.height), independent), doubtful
