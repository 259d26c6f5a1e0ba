"""Reads a continuous model in the scalar format that GAMS Convert writes."""

from __future__ import annotations

import math
import operator
import re
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from .cutest_problems import Traced

_WORD = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|\w+\s*\(|\w+|\*\*|\S")
_OPERATORS = {  # precedence and action; "~" is the sign
    "+": (1, operator.add),
    "-": (1, operator.sub),
    "*": (2, operator.mul),
    "/": (2, operator.truediv),
    "~": (3, operator.neg),
    "**": (4, operator.pow),
}
_OTHER_NAMES = {
    "": lambda a: a,
    "sqr": lambda a: a**2,
    "abs": ca.fabs,
    "arctan": ca.atan,
    "errorf": lambda a: 0.5 + 0.5 * ca.erf(a / math.sqrt(2)),
}


def _evaluated(text: str, symbols: dict[str, ca.SX]) -> ca.SX:
    """Dijkstra's shunting yard."""
    values: list[Any] = []
    waiting, expects_value = ["("], True

    def work_off(least: int) -> None:
        while waiting[-1] in _OPERATORS and _OPERATORS[waiting[-1]][0] >= least:
            count = 1 if waiting[-1] == "~" else 2
            values[-count:] = [_OPERATORS[waiting.pop()][1](*values[-count:])]

    for word in [*_WORD.findall(text), ")"]:
        if word.endswith("("):
            waiting.append(word)
        elif word in ",)":
            work_off(0)
            if word == ")":
                name = waiting.pop()[:-1].strip()
                count = 2 if name == "power" else 1
                values[-count:] = [(_OTHER_NAMES.get(name) or getattr(ca, name))(*values[-count:])]
        elif word not in _OPERATORS:
            values.append(symbols[word] if word in symbols else float(word))
        elif expects_value:
            waiting += ["~"] * (word == "-")
        else:
            work_off(_OPERATORS[word][0])
            waiting.append(word)
        expects_value = word in _OPERATORS or word[-1] in "(,"
    return ca.SX(values[0])


def read(path: Path) -> Traced:
    """As a minimisation. A variable without a level starts at zero, or at its bound nearest to zero."""
    lines = path.read_text(encoding="utf-8-sig", errors="replace").lower().splitlines()
    statements = " ".join(line for line in lines if not line.startswith(("*", "$"))).split(";")
    numbers: dict[str, dict[str, float]] = {}
    equations, goal = [], None
    for statement in map(str.strip, statements):
        if found := re.fullmatch(r"(\w+\s+)?variables?\s(.*)", statement):
            kind = (found[1] or "free").strip()
            if kind not in ("free", "positive", "negative"):
                raise ValueError(f"{path.name} has {kind} variables.")
            for name in re.findall(r"\w+", found[2]):
                entry = numbers.setdefault(name, {"l": 0.0, "lo": -math.inf, "up": math.inf})
                entry.update({"positive": {"lo": 0.0}, "negative": {"up": 0.0}}.get(kind, {}))
        elif found := re.fullmatch(r"\w+\s*\.\.(.*)=([egl])=(.*)", statement):
            equations.append(found.groups())
        elif (found := re.fullmatch(r"(\w+)\.(l|lo|up|fx)\s*=(.*)", statement)) and found[1] in numbers:
            numbers[found[1]].update(
                dict.fromkeys(numbers[found[1]] if found[2] == "fx" else [found[2]], float(found[3]))
            )
        else:
            goal = re.search(r"solve\s.*\s(minimizing|maximizing)\s+(\w+)", statement) or goal
    if goal is None:
        raise ValueError(f"{path.name} has no Solve statement.")
    x = ca.SX.sym("x", len(numbers))
    symbols = dict(zip(numbers, ca.vertsplit(x)))
    f = symbols[goal[2]] if goal[1] == "minimizing" else -symbols[goal[2]]
    g = ca.vertcat(*[_evaluated(left, symbols) for left, _, _ in equations])
    level, lower, upper = (np.array([entry[key] for entry in numbers.values()]) for key in ("l", "lo", "up"))
    inputs = {
        "x0": np.clip(level, lower, upper),
        "lbx": lower,
        "ubx": upper,
        "lbg": np.array([-math.inf if kind == "l" else float(right) for _, kind, right in equations]),
        "ubg": np.array([math.inf if kind == "g" else float(right) for _, kind, right in equations]),
    }
    return Traced(path.stem, ca.Function("nlp", [x, ca.SX(0, 1)], [f, g], ["x", "p"], ["f", "g"]), inputs)
