"""What users do to a model that works, beside Ipopt: dust in the start, re-solves, a cost that is a variable, and more.

The models have nonlinear rows and up to 300 variables, and both solvers solve them as given. A run is lost where Ipopt
alone solves it, and slow where Rcmtr takes over 20 + 5 times Ipopt's steps.
"""

from __future__ import annotations

import argparse
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from . import control_families, control_models, cutest_problems, gams
from .cutest import checked_solve, quiet_solver
from .cutest_problems import Traced, traced
from .harness import Outcome, print_row

LARGEST = 300
LIMIT = 5.0  # seconds

Case = tuple[Traced, dict[str, Any]]  # a problem and options


def started(model: Traced, start: np.ndarray) -> Case:
    return Traced(model.name, model.function, {**model.inputs, "x0": start}), {}


def _parts(model: Traced) -> tuple[ca.SX, ca.SX, ca.SX]:
    x = ca.SX.sym("x", model.inputs["x0"].size)
    return x, *model.function(x, ca.SX(0, 1))


def dust(model: Traced, answer: np.ndarray, random: np.random.Generator) -> Case:
    return started(model, np.where(model.inputs["x0"] == 0, 1e-16, model.inputs["x0"]))


def decayed(model: Traced, answer: np.ndarray, random: np.random.Generator) -> Case:
    return started(model, 1e-12 * random.uniform(0.5, 2, answer.size) * np.where(model.inputs["x0"] < 0, -1, 1))


def from_the_answer(model: Traced, answer: np.ndarray, random: np.random.Generator) -> Case:
    return started(model, answer)


def rounded_answer(model: Traced, answer: np.ndarray, random: np.random.Generator) -> Case:
    return started(model, np.array([float(f"{value:.2g}") for value in answer.round(6)]))


def new_set_point(model: Traced, answer: np.ndarray, random: np.random.Generator) -> Case:
    (x, f, g), sizes = _parts(model), 1 + abs(answer)
    weight = 1 + abs(float(model.function(answer, [])[0]))
    tracking = weight * ca.sumsqr((x - answer) / sizes - 0.1 * random.normal(size=answer.size)) / answer.size
    return traced(model.name, {"x": x, "f": f + tracking, "g": g}, {**model.inputs, "x0": answer}), {}


def cost_as_a_variable(model: Traced, answer: np.ndarray, random: np.random.Generator) -> Case:
    (x, f, g), cost = _parts(model), ca.SX.sym("cost")
    ends = {"x0": 0, "lbx": -np.inf, "ubx": np.inf, "lbg": 0, "ubg": 0}
    inputs = {key: np.append(model.inputs[key], end) for key, end in ends.items()}
    return traced(model.name, {"x": ca.vertcat(x, cost), "f": cost, "g": ca.vertcat(g, cost - f)}, inputs), {}


def far_bounds(model: Traced, answer: np.ndarray, random: np.random.Generator) -> Case:
    far = 1e6 * (1 + abs(answer) + abs(model.inputs["x0"]))
    bounds = {"lbx": np.maximum(model.inputs["lbx"], -far), "ubx": np.minimum(model.inputs["ubx"], far)}
    return Traced(model.name, model.function, {**model.inputs, **bounds}), {}


def shuffled(model: Traced, answer: np.ndarray, random: np.random.Generator) -> Case:
    x, f, g = _parts(model)
    columns, rows = random.permutation(x.numel()), random.permutation(g.numel())
    inputs = {key: value[rows if key[-1] == "g" else columns] for key, value in model.inputs.items()}
    return traced(model.name, {"x": x[columns], "f": f, "g": g[rows]}, inputs), {}


def limited_memory(model: Traced, answer: np.ndarray, random: np.random.Generator) -> Case:
    return model, {"hessian_approximation": "limited-memory"}


HABITS: list[Callable[[Traced, np.ndarray, np.random.Generator], Case]] = [
    dust,
    decayed,
    from_the_answer,
    rounded_answer,
    new_set_point,
    cost_as_a_variable,
    far_bounds,
    shuffled,
    limited_memory,
]


def models(globallib: Path | None) -> Iterator[Traced]:
    yield from map(cutest_problems.load, cutest_problems.available("nonlinear"))
    for path in sorted(globallib.glob("*.gms")) if globallib else ():
        if path.stat().st_size < 1000 * LARGEST:
            yield gams.read(path)
    yield from (traced(name, *model(150)) for name, model in control_models.MODELS.items())


def cases(globallib: Path | None, seeds: range) -> Iterator[tuple[str, Case]]:
    for model in models(globallib):
        x, _, g = _parts(model)
        if x.numel() > LARGEST or ca.is_linear(g, x):
            continue
        if all(checked_solve(model, name, LIMIT).solved for name in ("ipopt", "rcmtr")):
            answer = quiet_solver(model.function, "ipopt", LIMIT)(**model.inputs)["x"].full().ravel()
            for habit in HABITS:
                yield habit.__name__, habit(model, answer, np.random.default_rng(zlib.crc32(model.name.encode())))
    for family in control_families.FAMILIES:
        for seed in seeds:
            for step, model in enumerate(family(np.random.default_rng(seed))):
                yield family.__name__, (Traced(f"{seed}.{step}", model.function, model.inputs), {})


def is_slow(ours: Outcome, peer: Outcome) -> bool:
    return ours.iterations > 20 + 5 * peer.iterations


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--globallib", type=Path, metavar="FOLDER")
    parser.add_argument("--seeds", type=int, nargs=2, default=[0, 30], metavar=("FIRST", "END"))
    arguments = parser.parse_args()
    table: dict[str, list[tuple[str, Outcome, Outcome]]] = {}
    for habit, (model, options) in cases(arguments.globallib, range(*arguments.seeds)):
        if (peer := checked_solve(model, "ipopt", LIMIT, **options)).solved:
            table.setdefault(habit, []).append((model.name, checked_solve(model, "rcmtr", LIMIT, **options), peer))
    print_row(["habit", "Ipopt solves", "lost", "called unbounded", "slow", "the lost"], header=True)
    for habit, runs in {**table, "All": [run for each in table.values() for run in each]}.items():
        lost = [name for name, ours, _ in runs if not ours.solved]
        unbounded = sum(ours.note == "Diverging_Iterates" for _, ours, _ in runs)
        slow = sum(ours.solved and is_slow(ours, peer) for _, ours, peer in runs)
        print_row([habit, len(runs), len(lost), unbounded, slow, " ".join(lost) * (habit != "All")])


if __name__ == "__main__":
    main()
