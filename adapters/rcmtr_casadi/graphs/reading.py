"""Reads an SX Function into the engine's `Graph`."""

from __future__ import annotations

from itertools import accumulate

import casadi as ca
import numpy as np

from rcmtr_model.adapter_api import GRAPH_OPERATIONS, LOAD, STORE, Graph, LineForms, Vector

_UNARY = "sqrt exp log sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf fabs sign floor ceil".split()
_BINARY = "pow hypot fmin fmax fmod remainder copysign".split()

_NUMBERS = [sign + size for sign in ("", "-") for size in "0 0.0 0e+0 0e-0 0.0e+0 0.0e-0 inf nan".split()]

# Each line of CasADi's listing, with 0 for each run of digits. For each: the operation, and which of its numbers are
# the two arguments. The first number is the target.
_INPUT, _OUTPUT, _FIRST_CONSTANT = range(3)
_FORMS = {
    "@0 = input[0][0];": (LOAD, 1, 2),
    "output[0][0] = @0;": (STORE, 1, 2),
    **{f"@0 = {number};": (LOAD, 0, 0) for number in _NUMBERS},
    **{f"@0 = (@0{sign}@0);": (sign, 1, 2) for sign in "* + - / < <= == !=".split()},
    **{f"@0 = {name}(@0);": (name, 1, 1) for name in _UNARY},
    **{f"@0 = {name}(@0,@0);": (name, 1, 2) for name in _BINARY},
    "@0 = sq(@0);": ("*", 1, 1),
    "@0 = (0.*@0);": ("+", 2, 2),
    "@0 = (-@0);": ("negative", 1, 1),
    "@0 = (0./@0);": ("inverse", 2, 2),
    "@0 = log0p(@0);": ("log1p", 2, 2),
    "@0 = expm0(@0);": ("expm1", 2, 2),
    "@0 = atan0(@0,@0);": ("atan2", 2, 3),
    "@0 = (!@0);": ("not", 1, 1),
    "@0 = (@0&&@0);": ("and", 1, 2),
    "@0 = (@0||@0);": ("or", 1, 2),
    "@0 = (@0?@0:0);": ("if", 1, 2),
}
_READER = LineForms(list(_FORMS))
_KINDS, _FIRSTS, _SECONDS = np.array(
    [(GRAPH_OPERATIONS.index(kind) if kind in GRAPH_OPERATIONS else kind, *rest) for kind, *rest in _FORMS.values()],
    np.int32,
).T.copy()


def read(function: ca.Function) -> tuple[Graph, Vector] | None:
    """The graph, with inputs and outputs end to end, and the constants that are its last inputs.

    None where the Function holds something else, such as a call.
    """
    # Asking CasADi for each instruction would take several times as long as its listing does.
    found = _READER.read(function.str(True).partition("Algorithm:\n")[2].strip())
    if found is None or len(found[0]) != function.n_instructions():  # CasADi does not promise to keep the form
        return None
    forms, numbers = found
    starts, kinds = np.arange(0, numbers.size, numbers.shape[1]), _KINDS.take(forms)
    targets, firsts, seconds = numbers[:, 0], *(numbers.take(starts + each.take(forms)) for each in (_FIRSTS, _SECONDS))
    inputs = np.array([0, *accumulate(map(function.nnz_in, range(function.n_in())))])
    outputs = np.array([0, *accumulate(map(function.nnz_out, range(function.n_out())))])
    loads, stores = (forms == _INPUT).nonzero()[0], (forms == _OUTPUT).nonzero()[0]
    fixed = ((kinds == LOAD) & (forms >= _FIRST_CONSTANT)).nonzero()[0]
    constants = np.array(list(map(function.instruction_constant, fixed.tolist())))  # the listing rounds them
    seconds[loads] += inputs[firsts[loads]]
    seconds[fixed] = np.arange(inputs[-1], inputs[-1] + fixed.size)
    firsts[stores] += outputs[targets[stores]]
    return Graph(np.array([kinds, targets, firsts, seconds]), inputs[-1] + fixed.size, outputs[-1]), constants
