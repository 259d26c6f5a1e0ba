"""CUTEst with nonlinear rows, with each variable, each row and f in a random unit.

Every answer is taken back to the problem's own units, and checked there.
"""

from __future__ import annotations

import argparse
import zlib

import casadi as ca
import numpy as np

from . import cutest_problems
from .cutest import SOLVERS, checked_solve, print_false_claims
from .cutest_problems import Traced
from .harness import Outcome, Worker, print_machine, print_row


class Units:
    """x = variables * u for the problem's own u, and likewise for the rows and f."""

    def __init__(self, traced: Traced, decades: float, seed: int) -> None:
        random = np.random.default_rng([seed, zlib.crc32(traced.name.encode())])
        sizes = traced.inputs["x0"].size, traced.inputs["lbg"].size, 1
        self.variables, self.rows, self.f = (10 ** random.uniform(-decades, decades, size) for size in sizes)
        x = ca.SX.sym("x", sizes[0])
        f, g = traced.function(x / self.variables, ca.SX(0, 1))
        function = ca.Function("nlp", [x, ca.SX(0, 1)], [self.f * f, self.rows * g], ["x", "p"], ["f", "g"])
        inputs = {
            key: value * (self.rows if key[-1] == "g" else self.variables) for key, value in traced.inputs.items()
        }
        self.posed = Traced(traced.name, function, inputs)

    def back(self, found: dict[str, ca.DM]) -> dict[str, ca.DM]:
        units = {"x": self.variables, "g": self.rows, "f": self.f}
        units |= {"lam_x": self.f / self.variables, "lam_g": self.f / self.rows}
        return {key: found[key] / unit for key, unit in units.items()}


def run(problem: str, name: str, limit: float, decades: float, seed: int) -> Outcome:
    traced = cutest_problems.load(problem)
    units = Units(traced, decades, seed)
    return checked_solve(traced, name, limit, posed=units.posed, back=units.back)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solvers", nargs="+", default=SOLVERS, choices=SOLVERS)
    parser.add_argument("--limit", type=float, default=10, help="seconds for each solve")
    parser.add_argument("--decades", type=float, default=6, help="the units lie within so many decades of 1")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    print_machine()
    worker = Worker(patience=1e-3)
    for name in given.solvers:
        print_row([name, "as given", "steps", "in random units", "steps"], header=True)
        table = {}
        for problem in cutest_problems.available("nonlinear"):
            plain = worker.run(3 * given.limit, run, problem, name, given.limit, 0, 0)
            if plain.solved:
                other = worker.run(3 * given.limit, run, problem, name, given.limit, given.decades, given.seed)
                table[problem] = {name: other}
                print_row([problem, plain.cell(), plain.iterations, other.cell(), other.iterations])
        kept = sum(row[name].solved for row in table.values())
        print(f"\n- {name} solves {kept} of the {len(table)} that it solves as given: {kept / len(table):.1%}.")
        print_false_claims(table)
    worker.close()


if __name__ == "__main__":
    main()
