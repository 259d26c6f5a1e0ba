"""Presolve alone: what it removes, the form that it leaves, and the way back for the multipliers."""

import numpy as np
import pytest

from parts import TOL, vector
from rcmtr_model.kernels.arrays.csr import to_dense
from rcmtr_model.presolve.contradiction import Contradiction
from rcmtr_model.presolve.reduction import Reduction
from rcmtr_model.presolve.rows import Rows
from rcmtr_model.presolve.standard_form import StandardForm, Structure
from support import linear, random_problem, seeded

inf = np.inf


def reduced(problem):
    return Reduction(problem, Rows(problem.A), TOL)


def standard(problem):
    reduction = reduced(problem)
    return StandardForm(Structure(Rows(problem.A), reduction, "auto", False), reduction, problem.x0, TOL)


def test_a_row_of_one_variable_becomes_a_bound_and_gets_its_multiplier():
    reduction = reduced(linear([1, 1], [[-2, 0], [1, 1]], row_lower=[-inf, 0], row_upper=[-6, inf]))
    assert reduction.live.tolist() == [False, True] and reduction.lower.tolist() == [3, -inf]
    y, bounds = vector(0, 0), vector(-1, 0)
    reduction.restore(vector(1, 0), y, bounds)
    assert y.tolist() == [0.5, 0] and bounds.tolist() == [0, 0]


def test_a_row_that_holds_only_at_the_bounds_fixes_its_variables():
    reduction = reduced(linear([1, 1, 1], [[1, -1, 0]], row_upper=-2, lower=0, upper=2))
    assert reduction.free.tolist() == [False, False, True] and reduction.fixed_values.tolist() == [0, 2, 0]


def test_parallel_inequalities_become_one():
    reduction = reduced(linear([1, 1], [[1, 2], [-3, -6]], row_upper=[4, -3]))
    (kept,) = np.flatnonzero(reduction.live)
    assert (reduction.row_lower[kept], reduction.row_upper[kept]) == [(1, 4), (-12, -3)][kept]


def test_a_row_that_fixed_variables_empty_is_dropped():
    reduction = reduced(linear([1, 1], [[1, 0]], [2], lower=[2, -inf], upper=[2, inf]))
    assert reduction.emptied == [0] and not reduction.is_bounded


@pytest.mark.parametrize(
    ("problem", "rows", "amount"),
    [
        (linear([1, 1], [[1, 1]], row_lower=5, upper=2), (0,), 1),
        (linear([1, 1], [[1, 1], [2, 2]], row_lower=[3, -inf], row_upper=[inf, 2]), (0, 1), 2),
        (linear([1, 1], [[1, 0], [0, 1], [1, 1]], [1, 1, 5]), (0, 1, 2), 3),
    ],
)
def test_a_contradiction_names_its_rows(problem, rows, amount):
    with pytest.raises(Contradiction) as raised:
        standard(problem)
    conflict = raised.value.conflict(problem)
    assert conflict.rows == rows and conflict.amount == pytest.approx(amount)


@seeded(30)
def test_the_standard_form_has_independent_scaled_rows_and_the_same_points(seed):
    problem = random_problem(seed, bounded=seed % 2 == 0, dependent=True)
    form = standard(problem)
    structure, A = form.structure, to_dense(form.structure.csr)
    assert len(A) == (np.linalg.matrix_rank(A) if len(A) else 0) and np.abs(A).max(axis=1, initial=0) == pytest.approx(
        1
    )
    v = np.linalg.lstsq(A, form.target, rcond=None)[0]
    values = problem.A @ structure.spread(v, form.reduction.fixed_values)
    assert values[structure.equalities] == pytest.approx(form.reduction.row_lower[structure.equalities], abs=1e-9)
    assert values[structure.inequalities] == pytest.approx((v * structure.units)[len(structure.free) :], abs=1e-9)
