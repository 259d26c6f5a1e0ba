"""Draws Dolan and Moré's performance profile from tables that the benchmarks saved."""

from __future__ import annotations

import argparse
import json
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from .harness import Outcome


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="+", type=Path, help="files from --save; each name is a panel's title")
    parser.add_argument("--output", default="performance_profile.png")
    arguments = parser.parse_args()
    figure = Figure(figsize=(5 * len(arguments.tables), 3.8), layout="constrained")
    colours: dict[str, str] = {}
    for axes, path in zip(figure.subplots(1, len(arguments.tables), squeeze=False)[0], arguments.tables):
        table = json.loads(path.read_text(encoding="utf-8"))
        solvers = list(next(iter(table.values())))
        runs = [[Outcome(**row[name]) for name in solvers] for row in table.values()]
        times = np.array([[run.solve if run.solved else np.inf for run in row] for row in runs])
        best = times.min(axis=1, keepdims=True)
        factors = np.logspace(0, 3, 400)
        for name, ratios in zip(solvers, (times / np.where(np.isfinite(best), best, 1.0)).T):
            colour = colours.setdefault(name, f"C{len(colours)}")
            axes.semilogx(factors, (ratios[:, None] <= factors).mean(axis=0), label=name, color=colour)
        axes.set(title=f"{path.stem} ({len(table)} problems)", xlim=(1, 1e3), ylim=(0, 1.02))
        axes.set(xlabel="within this factor of the fastest solve", ylabel="share of problems solved")
        axes.legend(loc="lower right")
    figure.savefig(arguments.output, dpi=110)


if __name__ == "__main__":
    main()
