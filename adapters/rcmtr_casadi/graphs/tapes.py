"""Reads an SX Function into a `Tape`, which evaluates it several times faster than CasADi does."""

from __future__ import annotations

from itertools import repeat

import casadi as ca
import numpy as np

from rcmtr_model.adapter_api import OPERATIONS, Tape, Vector

_FEWEST, _MOST = 300, 10**6  # instructions; fewer take no time to evaluate, and more over a second to read
_LEAST_RUN = 3  # operations, on average; a graph that is one long chain gains nothing

# Each line of CasADi's listing without its digits: the operation, its arguments, and how many numbers it had.
_CONSTANT, _INPUT = 0, 1
_FORMS = {
    "@ =": ("load", 1, 1),
    "@ = input[][];": ("load", 2, 3),
    "output[][] = @;": ("store", 2, 3),
    **{f"@ = (@{sign}@);": (sign, 2, 3) for sign in "*+-/"},
    **{f"@ = {name}(@);": (name, 1, 2) for name in ("sin", "cos", "tan", "exp", "log", "sqrt", "tanh", "atan")},
    "@ = sq(@);": ("*", 1, 2),
    "@ = (.*@);": ("+", 1, 3),
    "@ = (-@);": ("negative", 1, 2),
    "@ = (./@);": ("inverse", 1, 3),
    "@ = pow(@,@);": ("pow", 2, 3),
    "@ = atan(@,@);": ("atan2", 2, 4),
}
_FORM_NUMBERS = {form: k for k, form in enumerate(_FORMS)}
_TABLE = np.array([(OPERATIONS.index(name), *counts) for name, *counts in _FORMS.values()])
_WITHOUT_DIGITS = str.maketrans("", "", "0123456789")
_ONLY_DIGITS = {code: " " for code in range(128) if not chr(code).isdigit()}


def tape_of(function: ca.Function, inputs: Vector, output: Vector) -> Tape | None:
    """Of a Function with one output, and with its inputs end to end. None where CasADi should go on evaluating it."""
    count = function.n_instructions()
    if not (_FEWEST <= count <= _MOST and inputs.size):
        return None
    # Asking CasADi for each instruction would take four times as long as its listing does.
    listing = function.str(True).partition("Algorithm:\n")[2].strip()
    lines, shapes = listing.split("\n"), listing.translate(_WITHOUT_DIGITS).split("\n")
    if len(lines) != count:  # CasADi does not promise to keep the listing's form
        return None
    forms, constants = np.fromiter(map(_FORM_NUMBERS.get, shapes, repeat(_CONSTANT)), int), []
    for k in np.flatnonzero(forms == _CONSTANT).tolist():
        if function.instruction_id(k) != ca.OP_CONST:
            return None
        lines[k] = lines[k].partition("=")[0]
        constants.append(function.instruction_constant(k))  # the listing rounds them
    numbers = np.fromstring(" ".join(lines).translate(_ONLY_DIGITS), int, sep=" ")
    operations, arguments, lengths = _TABLE[forms].T
    if numbers.size != lengths.sum():
        return None
    ends = np.cumsum(lengths)
    targets, firsts, seconds = numbers[ends - lengths], numbers[ends - arguments], numbers[ends - 1]
    offsets = np.cumsum([0, *map(function.nnz_in, range(function.n_in()))])
    seconds[forms == _INPUT] += offsets[firsts[forms == _INPUT]]
    seconds[forms == _CONSTANT] = inputs.size + np.arange(len(constants))
    tape = Tape(np.array([operations, targets, firsts, seconds]), np.array(constants), inputs, output)
    return tape if _LEAST_RUN * tape.runs <= count else None
