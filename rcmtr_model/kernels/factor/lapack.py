"""SciPy's LAPACK, called directly and in place. Importing it imports SciPy, so only large matrices come here."""

from __future__ import annotations

import cython
from cython import address
from cython.cimports.rcmtr_model.kernels.views import Size, doubles, empty, places
from cython.cimports.scipy.linalg.cython_blas import daxpy, ddot, dtrsv
from cython.cimports.scipy.linalg.cython_lapack import dgemqrt, dgeqrt, dpotrf, dpstrf, dsytrf

from ..arrays.reductions import Vector

_WORK_COLUMNS = cython.declare(cython.int, 64)  # of LAPACK's workspace, so that it takes its blocked path
_BLOCK = cython.declare(cython.int, 48)  # columns in each block of reflectors; the fastest on the paper's A
_ONE = cython.declare(cython.int, 1)


@cython.cfunc
def _first(array: Vector) -> cython.p_double:
    entries = doubles(array)
    return address(entries[0])


def solve_upper(triangle: Vector, stride: cython.int, vector: Vector, transposed: bool) -> cython.int:
    order: cython.int = len(vector)
    way: cython.p_char = "T" if transposed else "N"
    dtrsv("U", way, "N", address(order), _first(triangle), address(stride), _first(vector), address(_ONE))
    return 0


def cholesky(matrix: Vector, order: cython.int) -> bool:
    first = _first(matrix)
    failure: cython.int = 0
    with cython.nogil:
        dpotrf("U", address(order), first, address(order), address(failure))
    return failure == 0


def bunch_kaufman(matrix: Vector, swaps: Vector) -> bool:
    order: cython.int = len(swaps)
    room: cython.int = _WORK_COLUMNS * order
    failure: cython.int = 0
    workspace, chosen = empty(room), places(swaps)
    first, work, pivots = _first(matrix), _first(workspace), address(chosen[0])
    with cython.nogil:
        dsytrf("L", address(order), first, address(order), pivots, work, address(room), address(failure))
    return failure == 0


def pivoted_cholesky(matrix: Vector, ranks: Vector) -> cython.int:
    """It gives the rank."""
    order: cython.int = len(ranks)
    rank: cython.int = 0
    failure: cython.int = 0
    default: float = -1.0
    workspace, chosen, size = empty(2 * order), places(ranks), address(order)
    first, work = _first(matrix), _first(workspace)
    dpstrf("L", size, first, size, address(chosen[0]), address(rank), address(default), work, address(failure))
    return rank


def qr(matrix: Vector, size: cython.int, rank: cython.int) -> Vector:
    """It gives the triangles of the blocked reflectors."""
    block: cython.int = min(rank, _BLOCK)
    failure: cython.int = 0
    result, workspace, rows, width = empty(block * rank), empty(block * rank), address(size), address(block)
    first, blocks, work = _first(matrix), _first(result), _first(workspace)
    with cython.nogil:
        dgeqrt(rows, address(rank), width, first, rows, blocks, width, work, address(failure))
    return result


def rotate(reflectors: Vector, triangles: Vector, array: Vector, count: cython.int, transposed: bool) -> cython.int:
    """Q or Q' times `count` columns, stored by rows."""
    if count == 1:
        return _reflect(reflectors, triangles, array, transposed)
    rank: cython.int = reflectors.shape[0]
    size: cython.int = reflectors.shape[1]
    block: cython.int = min(rank, _BLOCK)
    failure: cython.int = 0
    workspace, n, k, width = empty(block * count), address(size), address(rank), address(block)
    first, blocks, target, work = _first(reflectors), _first(triangles), _first(array), _first(workspace)
    # LAPACK stores by columns, and so sees the transpose of several.
    rows = address(count)
    way: cython.p_char = "N" if transposed else "T"
    dgemqrt("R", way, rows, n, k, width, first, n, blocks, width, target, rows, work, address(failure))
    return failure


def _reflect(reflectors: Vector, triangles: Vector, vector: Vector, transposed: bool) -> cython.int:
    """One reflector I - tau v v' at a time. For a single vector, LAPACK's blocks cost more to pack than to apply."""
    rank: Size = reflectors.shape[0]
    size: Size = reflectors.shape[1]
    block: Size = min(rank, _BLOCK)
    v, taus, x, one = _first(reflectors), doubles(triangles), _first(vector), address(_ONE)
    for turn in range(rank):
        j: Size = turn if transposed else rank - 1 - turn
        length: cython.int = size - j - 1
        below = v + j * size + j + 1  # v's first entry is 1, and is not stored
        weight: float = -taus[j * block + j % block] * (x[j] + ddot(address(length), below, one, x + j + 1, one))
        x[j] += weight
        daxpy(address(length), address(weight), below, one, x + j + 1, one)
    return 0
