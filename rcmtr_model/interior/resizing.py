# cython: boundscheck=True, nonecheck=True, wraparound=True
"""Lets the sizes of the variables and the rows follow the iterate."""

from __future__ import annotations

from math import inf

from ..evaluation.point import Point, PrimalDual, in_new_units
from ..evaluation.scaling import BAND, factors_for_rows, later_factors, resize
from ..kernels.arrays.reductions import any_not_one, least_entry, norm_inf
from ..kernels.arrays.vectors import clipped, least_of, most_of, part, product, quotient
from ..kernels.method.scaling import has_drifted
from ..kernels.thresholds import NEARLY_HELD
from ..presolve.nonlinear_form import NonlinearForm
from ..termination.convergence import ConvergenceCheck
from .barrier_problem import NonlinearProblem

_SHRINKINGS = 2  # more would chase a solution at zero


class Resizing:
    """It carries the iterate, and all that remembers a point, into the new units."""

    def __init__(self, problem: NonlinearProblem, check: ConvergenceCheck) -> None:
        self._problem, self._check = problem, check
        self._form: NonlinearForm = problem.lagrangian.form
        self._latest: Point | None = None
        self._shrinkings = 0

    def revised(self, iterate: PrimalDual, in_trouble: bool) -> PrimalDual | None:
        """The iterate in new units, or None if the old ones still serve. Sizes shrink only in trouble."""
        form, point, problem = self._form, iterate.point, self._problem
        structure = form.structure
        count, linear = len(structure.free), structure.linear_rows
        if not (in_trouble or has_drifted(structure.csr, count, linear, point.v, iterate.primal_residual, BAND)):
            return None
        if point is self._latest:
            return None
        shrink = in_trouble and self._shrinkings < _SHRINKINGS and norm_inf(iterate.primal_residual) < NEARLY_HELD
        variables = later_factors(form, point, shrink)
        variables = variables if problem.cost is None else problem.cost.sized(point, variables)
        rows = factors_for_rows(form, point, variables)
        # A variable next to its bound moves little, so its steep slope is no reason to make light of a row.
        moves = least_of(variables, part(problem.box.room(point.v), 0, count))
        rows = most_of(rows, clipped(factors_for_rows(form, point, moves), 0.0, 1.0))
        if not any_not_one(variables) and max(norm_inf(rows), 1 / least_entry(rows)) <= BAND:
            return None
        self._shrinkings += shrink
        factors = resize(form, variables, rows)
        of_bounds, self._latest = problem.box.resize(factors), in_new_units(point, factors)
        self._check.resize(factors)
        problem.resize(rows)
        problem.hessians.forget()
        z, slacks = product(iterate.z, of_bounds), quotient(iterate.bound_slacks, of_bounds)
        return problem.measure(self._latest, quotient(iterate.y, rows), z, slacks, inf)
