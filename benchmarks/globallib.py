"""GlobalLib beside Ipopt, POUNCE and Uno, with CUTEst's check. The models are the .gms files of GAMS-dev/gamsworld."""

from __future__ import annotations

import argparse
from importlib import import_module
from pathlib import Path

import casadi as ca

from . import callback_peers, cutest, gams
from .harness import Outcome, Table, Worker, print_comparison, print_machine, print_row, save, timed
from .optimality import Check

LARGE = 500  # variables
SOLVERS = [*cutest.SOLVERS, *callback_peers.PEERS]


def run(path: Path, name: str, limit: float) -> Outcome:
    """Each run reads the model anew, since CasADi keeps the patterns that it has found for a Function."""
    traced = gams.read(path)
    if name in cutest.SOLVERS:
        return cutest.checked_solve(traced, name, limit)
    import_module("pounce" if name == "pounce" else "unopy")
    solver, setup = timed(callback_peers.CallbackPeer, name, traced.function, limit)
    found, solve = timed(solver, **traced.inputs)
    verified = Check(traced.function).is_optimal(traced.inputs, {key: ca.DM(value) for key, value in found.items()})
    stats = solver.stats()
    return Outcome(
        setup, solve, stats["iter_count"], found["f"], stats["success"], verified, note=stats["return_status"]
    )


def with_best_peer(table: Table) -> Table:
    """For each model, the peer that solves it soonest with its set-up."""
    extended = {}
    for model, row in table.items():
        solved = [outcome for name, outcome in row.items() if name != "rcmtr" and outcome.solved]
        extended[model] = {
            **row,
            "the best peer": min(solved, key=lambda run: run.setup + run.solve, default=Outcome()),
        }
    return extended


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--solvers", nargs="+", default=SOLVERS, choices=SOLVERS)
    parser.add_argument("--limit", type=float, default=15, help="seconds for each solve")
    parser.add_argument(
        "--every", type=int, default=1, help="take only every so manyth model, in the order of their names"
    )
    parser.add_argument("--save", help="a JSON file for benchmarks.performance_profile")
    arguments = parser.parse_args()
    print_machine()
    worker, table, large = Worker(patience=0.5), {}, {}
    print_row(["model", *(f"{name}: ms | steps" for name in arguments.solvers)], header=True)
    for path in sorted(arguments.folder.glob("*.gms"))[:: arguments.every]:
        table[path.stem] = row = {
            name: worker.run(4 * arguments.limit, run, path, name, arguments.limit) for name in arguments.solvers
        }
        if gams.read(path).inputs["x0"].size >= LARGE:
            large[path.stem] = row
        print_row([path.stem, *(f"{outcome.cell()} | {outcome.iterations}" for outcome in row.values())])
    worker.close()
    print_comparison(with_best_peer(table), "All:")
    cutest.print_false_claims(table)
    print_comparison(with_best_peer(large), f"From {LARGE} variables:")
    save(table, arguments.save)


if __name__ == "__main__":
    main()
