"""Builds what a part of the engine takes as arguments, so that each can be tested without a solve."""

import numpy as np

from rcmtr_model import Options, Problem
from rcmtr_model.evaluation.hessian_cache import HessianCache
from rcmtr_model.evaluation.lagrangian import Lagrangian
from rcmtr_model.evaluation.objective import Objective
from rcmtr_model.evaluation.restriction import HessianRestriction
from rcmtr_model.interior.barrier_problem import BarrierProblem, NonlinearProblem
from rcmtr_model.interior.direction import NewtonEquations, Search
from rcmtr_model.kernels.method.box import Box
from rcmtr_model.kkt.inertia_correction import InertiaCorrection
from rcmtr_model.presolve.nonlinear_form import NonlinearForm, NonlinearStructure
from rcmtr_model.presolve.reduction import Reduction
from rcmtr_model.presolve.rows import Rows
from rcmtr_model.presolve.standard_form import StandardForm, Structure
from rcmtr_model.runtime.log import Log
from rcmtr_model.runtime.monitor import Monitor
from rcmtr_model.termination.convergence import ConvergenceCheck
from rcmtr_model.time_step import LONGEST

TOL = 1e-8


def vector(*entries):
    return np.array(entries, dtype=float)


def monitor():
    return Monitor(Options(), None, Log(Options()))


class Bench:
    """A problem in standard form, with unscaled variables and nonlinear rows."""

    def __init__(self, given):
        rows, watch = Rows(given.A), monitor()
        reduction = Reduction(given, rows, TOL)
        structure = Structure(rows, reduction, "auto", keep_columns=True)
        self.form, kind = StandardForm(structure, reduction, given.x0, TOL), Objective
        if nonlinear := given.constraints is not None:
            structure = NonlinearStructure(structure, given, "auto")
            self.form, kind = NonlinearForm(structure, self.form, given), Lagrangian
        self.objective = kind(given, self.form, watch, HessianRestriction(structure))
        self.box, start = Box(self.form.lower, self.form.upper), self.objective.defined_at(self.form.start)
        self.inertia = InertiaCorrection(structure.algebra, watch, True, nonlinear)
        hessians = HessianCache(self.objective, start)
        self.check = ConvergenceCheck(self.form, self.objective, Options(), hessians, self.inertia)
        shared = self.form, self.objective, self.box, hessians, self.check.rule.limits
        self.problem = NonlinearProblem(*shared, self.inertia, None) if nonlinear else BarrierProblem(*shared)

    def iterate(self, v, y=(), z=()):
        v = vector(*v)
        return self.problem.measure(self.objective.defined_at(v), vector(*y), vector(*z), self.box.slacks(v), np.inf)

    def equations(self, iterate, problem=None):
        """Without regularisation."""
        barrier_hessian = self.box.barrier_hessian(iterate.z, iterate.bound_slacks)
        factors = self.inertia.factor((problem or self.problem).kkt_matrix(iterate, barrier_hessian, LONGEST))
        return NewtonEquations(factors, self.box, iterate, 0.0)

    def direction(self, iterate, acceptance, mu=0.0, problem=None):
        equations = self.equations(iterate, problem)
        barrier_hessian = self.box.barrier_hessian(iterate.z, iterate.bound_slacks)
        search = Search(equations, barrier_hessian, equations.toward(mu, 1e-12), 0.995)
        search.prediction = acceptance.predict(search, False)
        return search.direction(False)


def maratos():
    """Powell's example: min 2 (|x|^2 - 1) - x0 on the unit circle. The solution is (1, 0), with y = -3 / 2."""
    return Problem(
        lambda x: 2 * (x @ x - 1) - x[0],
        lambda x: 4 * x - [1, 0],
        [0.6, 0.8],
        constraints=lambda x: [x @ x],
        constraint_lower=1,
        constraint_upper=1,
        jacobian=lambda x: 2 * x[None],
        lagrangian_hessian=lambda x, weight, y: (4 * weight + 2 * y[0]) * np.eye(2),
    )
