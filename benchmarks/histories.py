"""Shows whether a change kept the results: record the benchmarks' iteration histories before and after, and compare."""

from __future__ import annotations

import argparse
import json
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import casadi as ca
import numpy as np

import rcmtr_casadi
from rcmtr_model import Result, Status

from . import control_models, cutest_problems, models, power_flow
from .harness import timed
from .maros_meszaros import QuadraticProgram
from .paper_problems import PROBLEMS

LIMITS = {"max_iter": 400, "max_wall_time": 3}  # a history that the clock cut short is compared as far as it goes
TIMED_SECONDS = 0.05  # a solve is repeated until it has taken so long, and the fastest counts
MPC_STEPS = 40
SMALL = 30  # variables; the rarer paths are run on the CUTEst problems up to this size

Run = Callable[[], tuple[list[Result], float]]


def _single(nlp: Any, inputs: dict[str, Any], **options: Any) -> Run:
    def run() -> tuple[list[Result], float]:
        solver = rcmtr_casadi.nlpsol("S", "rcmtr", nlp, {**LIMITS, **options})
        seconds = timed(solver, **{key: ca.DM(value) for key, value in inputs.items()})[1]
        return [solver.stats()["result"]], seconds

    return run


def _closed_loop(nlp: Any, limits: dict[str, Any], state: Any, advance: Callable[[Any, ca.DM], Any]) -> Run:
    def run() -> tuple[list[Result], float]:
        solver, random = rcmtr_casadi.nlpsol("S", "rcmtr", nlp), np.random.default_rng(0)
        now, inputs, results, total = state, {key: ca.DM(value) for key, value in limits.items()}, [], 0.0
        for _ in range(MPC_STEPS):
            found, seconds = timed(solver, p=now, **inputs)
            inputs |= {"x0": found["x"], "lam_x0": found["lam_x"], "lam_g0": found["lam_g"]}
            results.append(solver.stats()["result"])
            now, total = advance(now, found["x"]) + 0.03 * random.standard_normal(4), total + seconds
        return results, total

    return run


def cutest() -> Iterator[tuple[str, Run]]:
    for group in cutest_problems.GROUPS:
        for problem in map(cutest_problems.load, cutest_problems.available(group)):
            yield problem.name, _single(problem.function, problem.inputs)


def rarer_paths() -> Iterator[tuple[str, Run]]:
    ways = {"hessian_approximation": "limited-memory", "linear_algebra": "matrix-free"}
    for group in cutest_problems.GROUPS:
        for problem in map(cutest_problems.load, cutest_problems.available(group)):
            for option, value in ways.items() if problem.inputs["x0"].size <= SMALL else ():
                yield f"{problem.name} {value}", _single(problem.function, problem.inputs, **{option: value})


def paper() -> Iterator[tuple[str, Run]]:
    for problem in PROBLEMS.values():
        nlp, b = problem.nlp(ca.MX if problem.n > 100 else ca.SX)
        for preset in ("default", "paper") if problem.n <= 100 else ("default",):
            yield f"{problem.name} {preset}", _single(nlp, {"x0": 1, "lbg": b, "ubg": b}, preset=preset)


def engineering() -> Iterator[tuple[str, Run]]:
    for name, model in control_models.MODELS.items():
        yield name, _single(*model(1000))
    for case in power_flow.CASES[:6]:
        yield case, _single(*power_flow.model(case))
    for name, (nlp, b) in {"chain": models.chain(10_000), "grid": models.grid_flow((70, 70))}.items():
        yield name, _single(nlp, {"lbg": b, "ubg": b})


def mpc() -> Iterator[tuple[str, Run]]:
    nlp, limits, advance = control_models.pendulum_mpc()
    yield "pendulum", _closed_loop(nlp, limits, ca.DM([1, 0.3, 0, 0]), lambda state, x: advance(state, x[4]))
    nlp, dynamics, inputs = models.mpc()
    for name, most in (("free inputs", np.inf), ("bounded inputs", 0.5)):
        top = np.tile([most] * 2 + [np.inf] * 4, 50)
        limits = {"lbx": -top, "ubx": top, "lbg": 0, "ubg": 0}
        yield name, _closed_loop(nlp, limits, ca.DM([2, -1, 0, 0]), lambda state, x: dynamics @ state + inputs @ x[:2])


def maros_meszaros(folder: Path) -> Iterator[tuple[str, Run]]:
    for path in sorted(folder.glob("*.mat")):
        yield path.stem, _single(*QuadraticProgram.read(path).nlp())


PARTS = {"cutest": cutest, "rarer-paths": rarer_paths, "paper": paper, "engineering": engineering, "mpc": mpc}


def _recorded(run: Run) -> dict[str, Any]:
    try:
        results, spent = run()
    except Exception as error:  # one fault must not cost the whole recording
        return {"status": f"raised {type(error).__name__}", "lines": [], "seconds": 0.0}
    times = [spent]
    while sum(times) < TIMED_SECONDS and len(times) < 5:
        times.append(run()[1])
    lines = [f"{line.f!r} {line.stationarity!r} {line.time_step!r}" for result in results for line in result.history]
    return {"status": ", ".join(sorted({each.status.value for each in results})), "lines": lines, "seconds": min(times)}


def record(arguments: argparse.Namespace) -> None:
    warnings.simplefilter("ignore")
    parts = {name: PARTS[name]() for name in arguments.parts}
    if arguments.maros_meszaros:
        parts["maros-meszaros"] = maros_meszaros(arguments.maros_meszaros)
    found = {part: {name: _recorded(run) for name, run in cases} for part, cases in parts.items()}
    arguments.file.write_text(json.dumps(found), encoding="utf-8")


def first_difference(before: dict[str, Any], after: dict[str, Any]) -> int | None:
    """The first line at which two histories part, or None."""
    parting = next((k for k, (old, new) in enumerate(zip(before["lines"], after["lines"])) if old != new), None)
    if parting is not None or Status.TIME_LIMIT.value in (before["status"], after["status"]):
        return parting
    same = before["status"] == after["status"] and len(before["lines"]) == len(after["lines"])
    return None if same else min(len(before["lines"]), len(after["lines"]))


def compare(arguments: argparse.Namespace) -> None:
    before, after = (json.loads(path.read_text(encoding="utf-8")) for path in (arguments.before, arguments.after))
    changed = 0
    for part in (part for part in before if part in after):
        pairs = {name: (old, after[part][name]) for name, old in before[part].items() if name in after[part]}
        partings = {name: line for name, pair in pairs.items() if (line := first_difference(*pair)) is not None}
        solved = [{name for name, pair in pairs.items() if pair[k]["status"] == Status.CONVERGED.value} for k in (0, 1)]
        print(f"{part}: {len(pairs) - len(partings)} of {len(pairs)} histories are the same to the last bit.")
        print(f"  Solved: {len(solved[0])} before, {len(solved[1])} after.")
        if both := [pairs[name] for name in solved[0] & solved[1]]:
            steps = geometric_mean(len(new["lines"]) / len(old["lines"]) for old, new in both)
            seconds = geometric_mean(new["seconds"] / old["seconds"] for old, new in both)
            print(f"  After over before, where both solve: steps {steps:.3f}, time {seconds:.3f}.")
        for name, line in partings.items():
            ends = [f"{each['status']} after {len(each['lines']) - 1}" for each in pairs[name]]
            print(f"  {name} parts at line {line}: {' -> '.join(ends)}")
        changed += len(partings)
    raise SystemExit(bool(changed))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)
    recording = commands.add_parser("record", help="solve the problems, and save their histories")
    recording.add_argument("file", type=Path)
    recording.add_argument("--parts", nargs="*", default=list(PARTS), choices=list(PARTS))
    recording.add_argument("--maros-meszaros", type=Path, metavar="FOLDER")
    recording.set_defaults(command=record)
    comparing = commands.add_parser("compare", help="list the histories that differ; exit with 1 if there are any")
    comparing.add_argument("before", type=Path)
    comparing.add_argument("after", type=Path)
    comparing.set_defaults(command=compare)
    arguments = parser.parse_args()
    arguments.command(arguments)


if __name__ == "__main__":
    main()
