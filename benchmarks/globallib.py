"""GlobalLib beside Ipopt, with CUTEst's check. The models are the .gms files of GAMS-dev/gamsworld."""

from __future__ import annotations

import argparse
from pathlib import Path

from . import gams
from .cutest import SOLVERS, checked_solve, print_false_claims
from .harness import Outcome, Worker, print_comparison, print_machine, print_row

LARGE = 500  # variables


def run(path: Path, name: str, limit: float) -> Outcome:
    return checked_solve(gams.read(path), name, limit)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--solvers", nargs="+", default=SOLVERS, choices=SOLVERS)
    parser.add_argument("--limit", type=float, default=15, help="seconds for each solve")
    arguments = parser.parse_args()
    print_machine()
    worker, table, large = Worker(patience=0.5), {}, {}
    print_row(["model", *(f"{name}: ms | steps" for name in arguments.solvers)], header=True)
    for path in sorted(arguments.folder.glob("*.gms")):
        table[path.stem] = row = {
            name: worker.run(4 * arguments.limit, run, path, name, arguments.limit) for name in arguments.solvers
        }
        if gams.read(path).inputs["x0"].size >= LARGE:
            large[path.stem] = row
        print_row([path.stem, *(f"{outcome.cell()} | {outcome.iterations}" for outcome in row.values())])
    worker.close()
    print_comparison(table, "All:")
    print_false_claims(table)
    print_comparison(large, f"From {LARGE} variables:")


if __name__ == "__main__":
    main()
