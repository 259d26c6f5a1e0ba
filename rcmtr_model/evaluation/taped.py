# cython: boundscheck=True, nonecheck=True, wraparound=True
"""The functions that a `Problem` takes, from a graph."""

from __future__ import annotations

from time import perf_counter
from typing import Any

from ..kernels.arrays.csr import Csr, with_values
from ..kernels.arrays.reductions import EMPTY, Vector, same_values
from ..kernels.arrays.vectors import copy_of, full, joined, part, scattered
from ..kernels.autodiff.graph import Graph
from ..kernels.autodiff.steps import Steps
from ..kernels.autodiff.tape import Tape
from ..options import Options
from .derivatives import Curvature, Slopes

_WIDEST = 200  # entries in an average row; CG on products beats factorising a fuller Hessian


class TapedFunctions:
    """The first of the chosen outputs is f, and the others are nonlinear rows. The graph's first inputs are x."""

    seconds: dict  # spent on each function since the caller last cleared it, by CasADi's name for it
    _first: Steps | None
    _second: Steps | None
    _curvature: Any
    _hessian: Csr | None
    _is_swept: bool
    _point: Vector  # at which the first derivatives are known
    _seeded: Vector  # the point and the weights at which the calls' second derivatives are

    def __init__(self, graph: Graph, outputs: Vector, size: int, quadratic: bool, has_other_way: bool = False) -> None:
        """A caller that has another way to evaluate gets TooLarge long before the memory is full."""
        self._tape, self._quadratic = Tape(graph, outputs, 0, size), quadratic
        self._second, self._curvature, self._hessian, self._is_swept = None, None, None, False
        self._point, self._seeded, self._seeds = EMPTY, EMPTY, EMPTY
        self._plan, self._first = Slopes(self._tape, has_other_way), None
        self._entries, self._slopes, self._columns = EMPTY, EMPTY, EMPTY
        self._jacobian: Any = None
        self.seconds = dict.fromkeys(("nlp_f", "nlp_g", "nlp_grad_f", "nlp_jac_g", "nlp_hess_l"), 0.0)
        if not self._plan.is_long:  # otherwise it waits for a solve, whose time limits then hold
            self._record()

    def _record(self) -> None:
        whole: Csr
        whole, self._first = self._plan.steps()
        end, shape = whole.indptr[1], (whole.height - 1, whole.width)
        self._entries, self._slopes, self._columns = whole.data, whole.data[:end], whole.indices[:end].astype(int)
        self._jacobian = Csr(whole.data[end:], whole.indices[end:], whole.indptr[1:] - end, shape)

    def hold(self, inputs: Vector) -> None:
        """Take the parameters from a value for each input of the graph."""
        self._tape.hold(inputs)
        self._point, self._seeded = EMPTY, EMPTY

    @property
    def tape(self) -> Any:
        return self._tape

    def arguments(self, options: Options) -> dict:
        """The keyword arguments of a `Problem`."""
        names = ["objective", "gradient"]
        # The second derivatives of calls take time to prepare, and may be lacking.
        exact = options.hessian_approximation == "exact" and self._has_curvature()
        matrix = exact and options.linear_algebra != "matrix-free" and self._has_matrix()
        if len(self._tape.outputs) > 1:
            names += ["constraints", "jacobian"]
            names += ["lagrangian_hessian" if matrix else "lagrangian_hessian_product"] if exact else []
        elif exact:
            names += ["hessian_product", "hessian"] if matrix else ["hessian_product"]
        found: dict[str, Any] = {"quadratic": self._quadratic}
        for name in names:
            found[name] = getattr(self, name)
        return found

    def _has_curvature(self) -> bool:
        if self._curvature is None:
            self._curvature = Curvature(self._tape)
        return self._curvature.is_known

    def _has_matrix(self) -> bool:
        if not self._is_swept:
            found = self._curvature.steps(True)
            if found is not None and len(found[0].data) <= _WIDEST * self._tape.count:
                self._hessian, self._second = found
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
            if self._first is None:
                self._record()
            assert self._first is not None
            self._tape.move_to(x)
            self._tape.differentiate()
            self._first.run(EMPTY, self._entries)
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

    def _seeds_at(self, x: Vector, weights: Vector) -> Vector:
        self._tape.move_to(x)
        self._tape.differentiate()
        if not self._tape.groups:
            return weights
        key = joined(x, weights)
        if not same_values(self._seeded, key):
            self._seeds, self._seeded = self._curvature.seeds(weights).ravel(), key
        return self._seeds

    def lagrangian_hessian(self, x: Vector, weight: float, multipliers: Vector) -> Csr:
        assert self._second is not None and self._hessian is not None
        started: float = perf_counter()
        self._second.run(self._seeds_at(x, joined(full(1, weight), multipliers)), self._hessian.data)
        return self._timed("nlp_hess_l", started, self._hessian)

    def lagrangian_hessian_product(self, x: Vector, weight: float, multipliers: Vector, vector: Vector) -> Vector:
        started: float = perf_counter()
        weights = joined(full(1, weight), multipliers)
        couplings = self._seeds_at(x, weights)[len(weights) :]
        product = self._tape.hessian_product(x, weights, vector, self._curvature.pairs, couplings)
        return self._timed("nlp_hess_l", started, product)


class TapedRows:
    """A and c of the affine outputs A(p) x + c(p). Nothing else is evaluated, so any x will do."""

    _matrix: Csr | None
    _found: Csr
    _steps: Steps

    def __init__(self, graph: Graph, outputs: Vector, size: int, has_other_way: bool = False) -> None:
        self.tape, self._origin, self._matrix = Tape(graph, outputs, 0, size), full(size, 0.0), None
        self._found, self._steps = Slopes(self.tape, has_other_way).steps()

    def at(self, inputs: Vector) -> tuple:
        """For a value of each input of the graph. An unchanged A is the same object again."""
        self.tape.hold(inputs)
        constants = self.tape.results(self._origin)
        found: Csr = self._found
        self.tape.differentiate()
        self._steps.run(EMPTY, found.data)
        if self._matrix is None or not same_values(self._matrix.data, found.data):
            self._matrix = with_values(found, copy_of(found.data))
        return self._matrix, constants
