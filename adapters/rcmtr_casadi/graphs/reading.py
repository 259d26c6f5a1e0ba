"""Reads an SX Function into the engine's `Graph`."""

from __future__ import annotations

from itertools import repeat

import casadi as ca
import numpy as np

from rcmtr_model.adapter_api import GRAPH_OPERATIONS, LOAD, STORE, Graph, Vector

_UNARY = "sqrt exp log sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf fabs sign floor ceil".split()
_BINARY = "pow hypot fmin fmax fmod remainder copysign".split()

# Each line of CasADi's listing without its digits. For each: the operation, how many numbers the line had, and which
# of those are its two arguments. The first number is the target.
_CONSTANT, _INPUT, _OUTPUT = range(3)
_FORMS = {
    "@ =": (LOAD, 1, 0, 0),
    "@ = input[][];": (LOAD, 3, 1, 2),
    "output[][] = @;": (STORE, 3, 1, 2),
    **{f"@ = (@{sign}@);": (sign, 3, 1, 2) for sign in "* + - / < <= == !=".split()},
    **{f"@ = {name}(@);": (name, 2, 1, 1) for name in _UNARY},
    **{f"@ = {name}(@,@);": (name, 3, 1, 2) for name in _BINARY},
    "@ = sq(@);": ("*", 2, 1, 1),
    "@ = (.*@);": ("+", 3, 2, 2),
    "@ = (-@);": ("negative", 2, 1, 1),
    "@ = (./@);": ("inverse", 3, 2, 2),
    "@ = logp(@);": ("log1p", 3, 2, 2),
    "@ = expm(@);": ("expm1", 3, 2, 2),
    "@ = atan(@,@);": ("atan2", 4, 2, 3),
    "@ = (!@);": ("not", 2, 1, 1),
    "@ = (@&&@);": ("and", 3, 1, 2),
    "@ = (@||@);": ("or", 3, 1, 2),
    "@ = (@?@:);": ("if", 4, 1, 2),
}
_FORM_NUMBERS = {form.encode(): k for k, form in enumerate(_FORMS)}
_TABLE = np.array(
    [(GRAPH_OPERATIONS.index(kind) if kind in GRAPH_OPERATIONS else kind, *rest) for kind, *rest in _FORMS.values()]
)
_DIGITS = b"0123456789"
_ONLY_DIGITS = bytes(code if code in _DIGITS else ord(" ") for code in range(256))


def read(function: ca.Function) -> tuple[Graph, Vector] | None:
    """The graph, with inputs and outputs end to end, and the constants that are its last inputs.

    None where the Function holds something else, such as a call.
    """
    # Asking CasADi for each instruction would take four times as long as its listing does.
    listing = function.str(True).partition("Algorithm:\n")[2].strip().encode()
    lines, shapes = listing.split(b"\n"), listing.translate(None, _DIGITS).split(b"\n")
    if len(lines) != function.n_instructions():  # CasADi does not promise to keep the listing's form
        return None
    forms, constants = np.fromiter(map(_FORM_NUMBERS.get, shapes, repeat(_CONSTANT)), int, len(shapes)), []
    for k in np.flatnonzero(forms == _CONSTANT).tolist():
        if function.instruction_id(k) != ca.OP_CONST:
            return None
        lines[k] = lines[k].partition(b"=")[0]
        constants.append(function.instruction_constant(k))  # the listing rounds them
    numbers = np.fromstring(b" ".join(lines).translate(_ONLY_DIGITS), int, sep=" ")
    kinds, lengths, first_places, second_places = _TABLE[forms].T
    if numbers.size != lengths.sum():
        return None
    starts = np.cumsum(lengths) - lengths
    targets, firsts, seconds = numbers[starts], numbers[starts + first_places], numbers[starts + second_places]
    inputs = np.cumsum([0, *map(function.nnz_in, range(function.n_in()))])
    outputs = np.cumsum([0, *map(function.nnz_out, range(function.n_out()))])
    seconds[forms == _INPUT] += inputs[firsts[forms == _INPUT]]
    seconds[forms == _CONSTANT] = inputs[-1] + np.arange(len(constants))
    firsts[forms == _OUTPUT] += outputs[targets[forms == _OUTPUT]]
    graph = Graph(np.array([kinds, targets, firsts, seconds], np.int32), inputs[-1] + len(constants), outputs[-1])
    return graph, np.array(constants)
