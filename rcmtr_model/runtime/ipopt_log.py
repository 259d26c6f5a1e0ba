"""The log in Ipopt's layout, for the programs that read it. docs/ipopt.md says what each column holds here."""

from __future__ import annotations

import math
from time import thread_time

import numpy as np

from ..kernels.arrays.reductions import Vector, norm_inf
from ..options import Options
from ..problem import Problem
from ..result import Iteration, Result, Status
from .log import ITERATIONS, Log

_EXITS = {
    Status.CONVERGED: "Optimal Solution Found.",
    Status.ACCEPTABLE: "Solved To Acceptable Level.",
    Status.ITERATION_LIMIT: "Maximum Number of Iterations Exceeded.",
    Status.TIME_LIMIT: "Maximum wallclock time exceeded.",
    Status.INFEASIBLE: "Converged to a point of local infeasibility. Problem may be infeasible.",
    Status.LOCALLY_INFEASIBLE: "Converged to a point of local infeasibility. Problem may be infeasible.",
    Status.UNBOUNDED: "Iterates diverging; problem might be unbounded.",
    Status.EVALUATION_ERROR: "Invalid number in NLP function or derivative detected.",
    Status.STALLED: "Search Direction is becoming Too Small.",
    Status.USER_STOP: "Stopping optimization at current point as requested by user.",
}


def ipopt_exit(status: Status, options: Options) -> str:
    """Ipopt's words for how a solve ended."""
    by_cpu = status is Status.TIME_LIMIT and options.max_cpu_time < options.max_wall_time
    return "Maximum CPU time exceeded." if by_cpu else _EXITS[status]


class IpoptLog(Log):
    header = "iter    objective    inf_pr   inf_du lg(mu)  ||d||  lg(rg) alpha_du alpha_pr  ls"
    lines_per_header = 10  # as in Ipopt
    summary_level = 3  # as in Ipopt

    def _describe(self, problem: Problem) -> None:
        self._cpu_started = thread_time()
        # Pyomo looks for the last four words.
        self._write(f"This is Rcmtr in Ipopt's place, running with linear solver {self._options.linear_algebra}.\n")
        free, (lower, upper) = problem.lower < problem.upper, _row_limits(problem)
        variables, rows = (
            _by_side(problem.lower[free], problem.upper[free]),
            _by_side(*(each[lower < upper] for each in (lower, upper))),
        )
        counts = {
            "Total number of variables": np.count_nonzero(free),
            **{f"variables with {side} bounds": count for side, count in variables.items()},
            "Total number of equality constraints": np.count_nonzero(lower == upper),
            "Total number of inequality constraints": np.count_nonzero(lower < upper),
            **{f"inequality constraints with {side} bounds": count for side, count in rows.items()},
            "Total number of nonlinear constraints": problem.constraint_lower.size,
        }
        lines = (f"{name:{'.<' if name[0] == 'T' else '>'}53}: {count:8d}\n" for name, count in counts.items())
        self._write("".join(lines), self.summary_level)

    def _line(self, line: Iteration, violation: float) -> str:
        mu = math.log10(line.barrier) if line.barrier > 0 else -math.inf
        regularisation = f"{math.log10(line.regularisation):5.1f}" if line.regularisation > 0 else "   - "
        return (
            f"{line.number:4d}{'r' if line.phase == 'restoration' else ' '}{line.f:14.7e} {violation:7.2e} "
            f"{line.stationarity:7.2e} {mu:5.1f} {line.direction_norm:7.2e} {regularisation} "
            f"{line.dual_fraction * line.accepted:7.2e} {line.fraction * line.accepted:7.2e} {line.trials:3d}"
        )

    def _summarise(self, problem: Problem, result: Result) -> None:
        # Readers expect a table, and take a count of zero to mean that the start was the answer.
        steps = result.iterations
        if not result.history:
            self._add_line(result, 0, 0.0)
        elif result.success and steps == 0 and (move := norm_inf(result.x - problem.x0)):
            self._add_line(result, steps := 1, move)
        blocks = [_measures(result, steps), self._work(problem, result)]
        # A line that starts with a digit would be read as an iteration, so the message takes one line.
        blocks.append(f"Rcmtr: {result.status.value}. {' '.join(result.message.split())}")
        blocks.append(f"EXIT: {ipopt_exit(result.status, self._options)}")
        self._write("\n" + "\n\n".join(blocks), self.summary_level)

    def _add_line(self, result: Result, number: int, move: float) -> None:
        """For a solve that presolve ended: its start, or the one step in which the linear rows were solved."""
        point = result.f, result.stationarity, result.infeasibility, 0.0
        line = Iteration(number, *point, math.inf, math.nan, True, "presolve", number, number, move, 0.0, number)
        if self.level >= ITERATIONS:
            self.iteration(line, result.infeasibility)

    def _work(self, problem: Problem, result: Result) -> str:
        counts, times, cpu = result.counts, result.times, thread_time() - self._cpu_started
        equal = problem.constraint_lower == problem.constraint_upper
        kinds = {"equality": bool(equal.any()), "inequality": not equal.all()}
        evaluations = {
            "objective function": counts.objective,
            "objective gradient": counts.gradient,
            **{f"{kind} constraint": counts.constraints * present for kind, present in kinds.items()},
            **{f"{kind} constraint Jacobian": counts.jacobian * present for kind, present in kinds.items()},
            "Lagrangian Hessian": counts.hessian,
        }
        in_functions = cpu * times.evaluation / (times.total or 1.0)
        # Ipopt 3.14 prints the last line. Pyomo's parmest and IDAES read the two that Ipopt 3.13 printed.
        seconds = {
            "Total CPU secs in IPOPT (w/o function evaluations)": cpu - in_functions,
            "Total CPU secs in NLP function evaluations": in_functions,
            "Total seconds in IPOPT": times.total,
        }
        lines = [f"{f'Number of {name} evaluations':53}= {count}" for name, count in evaluations.items()]
        return "\n".join(lines + [f"{name:53}= {value:.6f}" for name, value in seconds.items()])


def _row_limits(problem: Problem) -> tuple[Vector, Vector]:
    return np.append(problem.row_lower, problem.constraint_lower), np.append(
        problem.row_upper, problem.constraint_upper
    )


def _by_side(lower: Vector, upper: Vector) -> dict[str, int]:
    low, high = np.isfinite(lower), np.isfinite(upper)
    sides = {"only lower": low & ~high, "lower and upper": low & high, "only upper": high & ~low}
    return {side: int(np.count_nonzero(marks)) for side, marks in sides.items()}


def _measures(result: Result, steps: int) -> str:
    """Both columns are in the model's own units."""
    measures = {
        "Objective": result.f,
        "Dual infeasibility": result.stationarity,
        "Constraint violation": result.infeasibility,
        "Variable bound violation": 0.0,  # iterates never leave the bounds
        "Complementarity": result.complementarity,
        "Overall NLP error": max(result.stationarity, result.infeasibility, result.complementarity),
    }
    lines = [f"Number of Iterations....: {steps}", "", f"{'(scaled)':>43}{'(unscaled)':>27}"]
    return "\n".join(lines + [f"{name:.<24}: {value:24.16e}  {value:24.16e}" for name, value in measures.items()])
