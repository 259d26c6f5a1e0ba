"""Runs one solver on one problem in a worker process, under a time limit, and prints comparisons."""

from __future__ import annotations

import argparse
import json
import math
import multiprocessing
import os
import platform
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from importlib.metadata import version
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import casadi as ca

import rcmtr_casadi

MANY = 5  # times a peer's steps


@dataclass
class Outcome:
    """`claimed` is the solver's word, and `verified` an independent check of its answer."""

    setup: float = math.nan
    solve: float = math.nan
    iterations: int = 0
    f: float = math.nan
    claimed: bool = False
    verified: bool = False
    megabytes: float = math.nan
    note: str = ""

    @property
    def solved(self) -> bool:
        return self.claimed and self.verified

    def cell(self) -> str:
        if math.isnan(self.solve):
            return self.note
        verdict = "" if self.solved else " inaccurate" if self.claimed else " unclaimed" if self.verified else " failed"
        return f"{1e3 * self.setup:.0f} + {1e3 * self.solve:.{2 if self.solve < 0.01 else 0}f}{verdict}"


Job = Callable[..., Outcome]
Parts = dict[str, dict[str, dict[str, tuple[Any, ...]]]]  # by part, case and solver: a job and its arguments
Table = Mapping[str, Mapping[str, Outcome]]


class Worker:
    """A process that is replaced when a job overruns, since most peers cannot be interrupted."""

    def __init__(self, patience: float = 3.0) -> None:
        """A job is repeated while it has taken less than `patience` seconds."""
        self._pool: Any = None
        self._patience = patience

    def run(self, limit: float, job: Job, *arguments: Any) -> Outcome:
        """The fastest set-up and the fastest solve of up to five runs, each with a newly built solver."""
        if self._pool is None:
            self._pool = multiprocessing.get_context("spawn").Pool(1)
            self._pool.apply(_warm_up)
        outcomes, started = [], time.perf_counter()
        while len(outcomes) < 5 and time.perf_counter() - started < self._patience:
            try:
                outcomes.append(self._pool.apply_async(job, arguments).get(limit))
            except multiprocessing.TimeoutError:
                self.close()
                return outcomes[0] if outcomes else Outcome(note=f"over {limit:g} s")
            except RuntimeError:
                return Outcome(note="error")
        fastest, setup = min(outcomes, key=lambda outcome: outcome.solve), min(outcome.setup for outcome in outcomes)
        return replace(fastest, setup=setup, megabytes=outcomes[0].megabytes)

    def close(self) -> None:
        if self._pool is not None:
            self._pool.terminate()
        self._pool = None


def _warm_up() -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    import scipy.linalg  # noqa: F401  (imports are measured by whole_scripts.py, and not here)

    x = ca.SX.sym("x")
    for name in ("rcmtr", "ipopt"):
        nlpsol(name, {"x": x, "f": x**4 + x}, 1e-6)(x0=1)


def nlpsol(name: str, nlp: dict[str, Any], tol: float, **extra: Any) -> ca.Function:
    """A quiet solver that stops at the absolute tolerance `tol`, and knows that the rows are linear."""
    if name == "rcmtr":
        return rcmtr_casadi.nlpsol("S", name, nlp, {name: {"tol": tol, **extra}})
    own: dict[str, Any] = {
        "ipopt": {
            "ipopt": {
                **dict.fromkeys(("tol", "dual_inf_tol", "constr_viol_tol", "compl_inf_tol"), tol),
                **dict.fromkeys(("jac_c_constant", "jac_d_constant", "sb"), "yes"),
                "print_level": 0,
                **extra,
            }
        },
        "uno": {"uno": {"preset": "ipopt", "logger": "SILENT", "primal_tolerance": tol, "dual_tolerance": tol}},
        "sqpmethod": {
            "qpsol": "piqp",
            **dict.fromkeys(("tol_pr", "tol_du"), tol),
            **dict.fromkeys(("print_header", "print_iteration", "print_status"), False),
        },
    }
    return ca.nlpsol("S", name, nlp, {"print_time": False, **own[name]})


def timed(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> tuple[Any, float]:
    started = time.perf_counter()
    return function(*arguments, **keywords), time.perf_counter() - started


def peak_megabytes() -> float:
    try:
        import resource
    except ImportError:
        return math.nan
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if platform.system() == "Darwin" else 2**10)


def print_row(cells: Iterable[Any], header: bool = False) -> None:
    cells = list(cells)
    print("| " + " | ".join(map(str, cells)) + " |" + ("\n" + "|---" * len(cells) + "|") * header, flush=True)


def print_machine() -> None:
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "casadi", "pyomo"))
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, {packages}. Cells: set-up + solve, in ms.\n")


def print_comparison(table: Table, title: str) -> None:
    """Each peer's solve time over Rcmtr's, on the problems that both solve."""
    print(f"\n{title}")
    for solver in dict.fromkeys(name for row in table.values() for name in row):
        runs = [row[solver] for row in table.values() if solver in row]
        wrong = sum(run.claimed and not run.verified for run in runs)
        line = f"- {solver} solves {sum(run.solved for run in runs)} of {len(runs)}; {wrong} claims fail the check"
        both = {
            problem: (row[solver], row["rcmtr"])
            for problem, row in table.items()
            if solver != "rcmtr" and all(name in row and row[name].solved for name in (solver, "rcmtr"))
        }
        ratios = {problem: peer.solve / ours.solve for problem, (peer, ours) in both.items()}
        if ratios:
            whole = geometric_mean(
                (peer.setup + peer.solve) / (ours.setup + ours.solve) for peer, ours in both.values()
            )
            steps = geometric_mean(max(peer.iterations, 1) / max(ours.iterations, 1) for peer, ours in both.values())
            least = min(ratios, key=ratios.__getitem__)
            line += f". Its time over Rcmtr's: {geometric_mean(ratios.values()):.2f} in geometric mean"
            line += f", {whole:.2f} with set-up, least {ratios[least]:.2f} ({least})"
            line += f", below 1 on {sum(ratio < 1 for ratio in ratios.values())} of {len(ratios)}"
            line += f". Its steps over Rcmtr's: {steps:.2f}"
            slow = [name for name, (peer, ours) in both.items() if ours.iterations > MANY * max(peer.iterations, 1)]
            line += f". Rcmtr takes over {MANY} times its steps on: {', '.join(slow) or 'none'}"
            only = [name for name, row in table.items() if row.get(solver, Outcome()).solved and name not in both]
            line += f". It alone solves: {', '.join(only) or 'none'}"
        print(line + ".")


def save(table: Table, path: str | None) -> None:
    if path:
        plain = {problem: {name: asdict(run) for name, run in row.items()} for problem, row in table.items()}
        Path(path).write_text(json.dumps(plain))


def run_parts(parts: Parts, description: str | None, limit: float, patience: float) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", default=list(parts), help=f"any of {', '.join(parts)}; default all")
    parser.add_argument("--solvers", nargs="+", help="default all")
    arguments = parser.parse_args()
    print_machine()
    for part in arguments.parts:
        print_row([part, "solver", "ms", "steps", "f", "peak MB"], header=True)
        table: dict[str, dict[str, Outcome]] = {case: {} for case in parts[part]}
        for case, jobs in parts[part].items():
            for name in (name for name in jobs if name in (arguments.solvers or jobs)):
                worker = Worker(patience=patience)
                table[case][name] = outcome = worker.run(limit, *jobs[name])
                worker.close()
                print_row(
                    [
                        case,
                        name,
                        outcome.cell(),
                        outcome.iterations,
                        f"{outcome.f:.7g}",
                        f"{outcome.megabytes:.0f}".replace("nan", ""),
                    ]
                )
        print_comparison(table, f"{part}:")
        print()
