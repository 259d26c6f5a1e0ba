"""The report is the failure's message, then the diagnosis, then the repairs. Only its text is scored, apart from the
candidates that a diagnosis lists. Pyomo's explanation runs with the `ipopt` on the PATH.
"""

from __future__ import annotations

import argparse
import contextlib
import io
import logging
import os
import re
import time
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from statistics import geometric_mean
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.iis.mis import compute_infeasibility_explanation
from pyomo.core.expr import identify_variables
from pyomo.opt import SolverResults

import rcmtr_pyomo

from .cases import BREAKS, GRIDS, MISSING, TOO_FEW, TOO_MANY, Case, in_a_control_model, in_a_flowsheet, in_a_grid
from .control import PLANTS
from .flowsheets import FLOWSHEETS

FIRST = 5
PYOMO_SECONDS, IPOPT_STEPS = 10, 500  # without these, one explanation of a small flowsheet can take minutes
_MOST_DRAWS = 40
_NAME = re.compile(r"`[^`]*` \([^)]*\)|[A-Za-z_]\w*(?:\[[^\]]*\]|\.[A-Za-z_]\w*)*")


def first_names(text: str, names: set[str]) -> set[str]:
    return set(list(dict.fromkeys(name for name in _NAME.findall(text) if name in names))[:FIRST])


def cpu_time() -> float:
    """With that of child processes."""
    return time.process_time() + sum(os.times()[2:4])


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    started = cpu_time()
    return call(), cpu_time() - started


class HurriedIpopt:
    """It fails at once after so many CPU seconds, so that the explanation ends with what it has found by then."""

    def __init__(self, seconds: float) -> None:
        self._ipopt, self._deadline = pyo.SolverFactory("ipopt"), cpu_time() + seconds

    def available(self) -> bool:
        return bool(self._ipopt.available())

    def solve(self, model: Any, tee: bool) -> Any:
        if (left := self._deadline - cpu_time()) > 0:
            with contextlib.suppress(ValueError):  # Pyomo loads no result after an error of Ipopt
                return self._ipopt.solve(model, options={"max_cpu_time": left, "max_iter": IPOPT_STEPS})
        return SolverResults()


def by_pyomo(case: Case, kind: str) -> tuple[bool, float]:
    """It never names a fixed variable, so a constraint that holds that variable counts too."""
    text, place = io.StringIO(), set(case.place)
    logger = SimpleNamespace(info=text.write)
    model, ipopt = case.model.clone(), HurriedIpopt(PYOMO_SECONDS)

    def explain() -> None:
        with contextlib.suppress(Exception):  # it raises where Ipopt fails, or finds the model feasible
            compute_infeasibility_explanation(model, ipopt, logger=logger)

    for row in model.component_data_objects(pyo.Constraint, active=True) if kind == TOO_MANY else ():
        if any(variable.name in case.place for variable in identify_variables(row.expr)):
            place.add(row.name)
    seconds = timed(explain)[1]
    return bool(place & first_names(text.getvalue(), case.names)), seconds


def score(case: Case, kind: str, with_pyomo: bool, verbose: bool) -> dict[str, Any] | None:
    (message, solving), is_open = timed(case.solve), kind in (TOO_FEW, MISSING)
    if message is None and not is_open:
        return None
    diagnosis, (repairs, repairing) = case.diagnose(), (None, 0.0) if is_open else timed(case.repair)
    report = "\n".join(str(part) for part in (message, diagnosis, repairs) if part is not None)
    listed = diagnosis.undetermined_variables if is_open else diagnosis.overdetermining_values
    found = {"told": case.rivals <= FIRST, "first": bool(case.place & first_names(report, case.names))}
    found["right"] = found["first"] or (not found["told"] and bool(case.place & set(listed)))
    if repairs is not None:
        changed = {change.name for way in repairs.ways for change in way.changes}
        found.update(mended=bool(changed), undone=bool(changed & case.place), solving=solving, repairing=repairing)
        if with_pyomo and case.model is not None:
            found["pyomo"], found["explaining"] = by_pyomo(case, kind)
    if verbose and not (found["right"] and found.get("undone", True)):
        print(f"{kind} at {sorted(case.place)[0]}:\n{report}\n", flush=True)
    return found


def breakers(names: list[str]) -> Iterator[tuple[str, Callable[..., Case | None]]]:
    for name in names:
        if name in FLOWSHEETS:
            with rcmtr_pyomo.install(as_ipopt=True), contextlib.redirect_stdout(io.StringIO()):
                model = FLOWSHEETS[name]()
            for objective in model.component_data_objects(pyo.Objective):
                objective.deactivate()
            pyo.assert_optimal_termination(pyo.SolverFactory("rcmtr").solve(model))
            yield name, partial(in_a_flowsheet, model, rough=False)
            yield f"{name}, rough start", partial(in_a_flowsheet, model, rough=True)
        else:
            yield name, partial(in_a_control_model if name in PLANTS else in_a_grid, name)


def line(title: str, scores: list[dict[str, Any]]) -> str:
    def share(key: str, among: list[dict[str, Any]]) -> str:
        among = [each for each in among if key in each]
        return f"{sum(each[key] for each in among)} of {len(among)}" if among else ""

    told, rest = ([each for each in scores if each["told"] == flag] for flag in (True, False))
    cells = (
        share("first", told),
        share("right", rest),
        share("first", rest),
        share("mended", scores),
        share("undone", scores),
    )
    return f"| {title} | {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=[*FLOWSHEETS, *PLANTS, *GRIDS])
    parser.add_argument("--cases", type=int, default=3, help="for each model and break")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--pyomo", action="store_true", help="run Pyomo's explanation on the infeasible flowsheets")
    parser.add_argument("--verbose", action="store_true", help="print each report that misses the place")
    arguments, scores = parser.parse_args(), []
    logging.disable()
    print("| | Told apart: in the first five | Others: listed | Others: in the first five | Repaired | At that place |")
    print("|---|---|---|---|---|---|")
    for name, breaker in breakers(arguments.models):
        own = []
        for kind in BREAKS:
            random = np.random.default_rng([arguments.seed, zlib.crc32(f"{name} {kind}".encode())])
            cases = filter(None, (breaker(kind, random) for _ in range(_MOST_DRAWS)))
            found = filter(None, (score(case, kind, arguments.pyomo, arguments.verbose) for case in cases))
            own += [{**each, "kind": kind} for _, each in zip(range(arguments.cases), found)]
        print(line(name, own), flush=True)
        scores += own
    for kind in BREAKS:
        print(line(kind, [each for each in scores if each["kind"] == kind]))
    print(line("All", scores))
    if both := [each for each in scores if "pyomo" in each]:
        counts = [sum(each[key] for each in both) for key in ("first", "pyomo")]
        print(f"\nOf {len(both)} infeasible flowsheets, in the first five names: Rcmtr {counts[0]}, Pyomo {counts[1]}.")
        print(f"Pyomo was cut short on {sum(each['explaining'] >= PYOMO_SECONDS for each in both)}.")
        for title, keys in (("repair's", ["repairing"]), ("the failed solve's, with its message", ["solving"])):
            ratio = geometric_mean(each["explaining"] / sum(each[key] for key in keys) for each in both)
            print(f"Pyomo's time over {title}, in geometric mean: {ratio:.1f}")


if __name__ == "__main__":
    main()
