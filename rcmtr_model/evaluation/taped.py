# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The functions that a `Problem` takes, from a graph."""

from __future__ import annotations

from time import perf_counter
from typing import Any

from ..kernels.arrays.csr import Csr, with_values
from ..kernels.arrays.reductions import EMPTY, Vector, same_values
from ..kernels.arrays.vectors import copy_of, full, joined, part, scattered
from ..kernels.autodiff.graph import Graph
from ..kernels.autodiff.sweeps import Sweep
from ..kernels.autodiff.tape import Tape
from ..options import Options

_ALLOWANCE = 1e7  # terms of a Hessian's sweep, which take a tenth of a second
_FOR_EACH_NODE = 40.0  # and so many more; beyond that, products with the Hessian are the cheaper
_WIDEST = 200  # entries in an average row; CG on products beats factorising a fuller Hessian


class TapedFunctions:
    """The first of the chosen outputs is f, and the others are nonlinear rows. The graph's first inputs are x."""

    seconds: dict  # spent on each function since the caller last cleared it, by CasADi's name for it
    _first: Sweep
    _second: Sweep | None
    _is_swept: bool
    _point: Vector  # at which the first derivatives are known

    def __init__(self, graph: Graph, outputs: Vector, size: int, quadratic: bool) -> None:
        self._tape, self._quadratic = Tape(graph, outputs, 0, size), quadratic
        self._first, self._second, self._is_swept, self._point = Sweep(self._tape, 0), None, False, EMPTY
        self._first.jacobian()
        whole: Csr = self._first.matrix
        end = whole.indptr[1]
        self._slopes, self._columns = whole.data[:end], whole.indices[:end].astype(int)
        self._jacobian = Csr(whole.data[end:], whole.indices[end:], whole.indptr[1:] - end, (len(outputs) - 1, size))
        self.seconds = dict.fromkeys(("nlp_f", "nlp_g", "nlp_grad_f", "nlp_jac_g", "nlp_hess_l"), 0.0)

    def hold(self, inputs: Vector) -> None:
        """Take the parameters from a value for each input of the graph."""
        self._tape.hold(inputs)
        self._point = EMPTY

    @property
    def tape(self) -> Any:
        return self._tape

    def arguments(self, options: Options) -> dict:
        """The keyword arguments of a `Problem`."""
        names = ["objective", "gradient"]
        exact = options.hessian_approximation == "exact"
        matrix = exact and options.linear_algebra != "matrix-free" and self._has_matrix()
        if self._jacobian.height:
            names += ["constraints", "jacobian"]
            names += ["lagrangian_hessian" if matrix else "lagrangian_hessian_product"]
        elif exact:
            names += ["hessian_product", "hessian"] if matrix else ["hessian_product"]
        found: dict[str, Any] = {"quadratic": self._quadratic}
        for name in names:
            found[name] = getattr(self, name)
        return found

    def _has_matrix(self) -> bool:
        if not self._is_swept:
            sweep = Sweep(self._tape, len(self._tape.outputs))
            if sweep.hessian(_ALLOWANCE, _FOR_EACH_NODE) and len(sweep.matrix.data) <= _WIDEST * self._tape.count:
                self._second = sweep
            self._is_swept = True
        return self._second is not None

    def _timed(self, name: str, started: float, result: Any) -> Any:
        self.seconds[name] += perf_counter() - started
        return result

    def objective(self, x: Vector) -> Any:
        return self._timed("nlp_f", perf_counter(), float(self._tape.results(x)[0]))

    def constraints(self, x: Vector) -> Vector:
        return self._timed("nlp_g", perf_counter(), part(self._tape.results(x), 1, len(self._tape.outputs)))

    def _differentiate(self, x: Vector) -> None:
        if len(x) == 0 or not same_values(self._point, x):
            self._first.run(x)
            self._point = copy_of(x)

    def gradient(self, x: Vector) -> Vector:
        started: float = perf_counter()
        self._differentiate(x)
        return self._timed("nlp_grad_f", started, scattered(full(len(x), 0.0), self._columns, None, self._slopes))

    def jacobian(self, x: Vector) -> Csr:
        started: float = perf_counter()
        self._differentiate(x)
        return self._timed("nlp_jac_g", started, self._jacobian)

    def hessian(self, x: Vector) -> Csr:
        return self.lagrangian_hessian(x, 1.0, EMPTY)

    def hessian_product(self, x: Vector, vector: Vector) -> Vector:
        return self.lagrangian_hessian_product(x, 1.0, EMPTY, vector)

    def lagrangian_hessian(self, x: Vector, weight: float, multipliers: Vector) -> Csr:
        assert self._second is not None
        return self._timed("nlp_hess_l", perf_counter(), self._second.run(x, joined(full(1, weight), multipliers)))

    def lagrangian_hessian_product(self, x: Vector, weight: float, multipliers: Vector, vector: Vector) -> Vector:
        weights = joined(full(1, weight), multipliers)
        return self._timed("nlp_hess_l", perf_counter(), self._tape.hessian_product(x, weights, vector))


class TapedRows:
    """A and c of the affine outputs A(p) x + c(p). Nothing else is evaluated, so any x will do."""

    _matrix: Csr | None

    def __init__(self, graph: Graph, outputs: Vector, size: int) -> None:
        self.tape, self._origin, self._matrix = Tape(graph, outputs, 0, size), full(size, 0.0), None
        self._sweep = Sweep(self.tape, 0)
        self._sweep.jacobian()

    def at(self, inputs: Vector) -> tuple:
        """For a value of each input of the graph. An unchanged A is the same object again."""
        self.tape.hold(inputs)
        constants = self.tape.results(self._origin)
        found: Csr = self._sweep.run(self._origin)
        if self._matrix is None or not same_values(self._matrix.data, found.data):
            self._matrix = with_values(found, copy_of(found.data))
        return self._matrix, constants
