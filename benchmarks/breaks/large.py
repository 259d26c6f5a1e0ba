"""The CPU time of the partition, beside that of reading the model, at 1e5 variables."""

from __future__ import annotations

from functools import partial
from typing import Any

import scipy.sparse.csgraph  # noqa: F401  (its import is not timed)

import rcmtr_casadi.diagnostics
import rcmtr_pyomo.diagnostics
from rcmtr_model import Options, diagnose
from rcmtr_model.causes.structure import partition
from rcmtr_model.causes.view import View
from rcmtr_model.source import Written

from ..control_models import oscillator, pyomo_batch, rocket
from .__main__ import timed

SIZE = 100_000


def measure(name: str, read: Any) -> None:
    problem, reading = timed(read)
    parting, whole = timed(lambda: partition(View(Written(problem))))[1], timed(lambda: diagnose(problem))[1]
    print(f"| {name} | {reading:.2f} | {parting:.2f} | {whole:.2f} |", flush=True)


def main() -> None:
    print("| Model | Reading, s | Partition, s | All of the diagnosis, s |\n|---|---|---|---|")
    measure("Batch reactor, Pyomo", partial(rcmtr_pyomo.diagnostics._constraints, pyomo_batch(2 * SIZE // 5), True))
    for model in (rocket, oscillator):
        options = Options(hessian_approximation="limited-memory")
        measure(
            f"{model.__name__.capitalize()}, nlpsol",
            partial(rcmtr_casadi.diagnostics._constraints, *model(SIZE), options),
        )


if __name__ == "__main__":
    main()
