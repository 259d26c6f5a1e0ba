"""Reads an SX Function into the engine's `Graph`, from its printed listing."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from itertools import accumulate

import casadi as ca
import numpy as np

from rcmtr_model.adapter_api import GRAPH_OPERATIONS, LOAD, STORE, Block, Calls, Graph, LineForms, Vector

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


class Links:
    """The calls that were cut out of a Function. For each entry of its first output, this says which of all their
    arguments it is, and for each entry of its last input, which of their results."""

    def __init__(self) -> None:
        self.called, self.arguments, self.results = list[Block](), list[Vector](), list[Vector]()
        self.argument_count = self.result_count = 0

    def add(self, block: Block, times: int, arguments: Vector, results: Vector) -> None:
        """So many more calls, with the places among their own arguments and results."""
        self.called += [block] * times
        self.arguments.append(self.argument_count + arguments)
        self.results.append(self.result_count + results)
        self.argument_count += times * block.inputs
        self.result_count += times * block.outputs


def read_listing(
    function: ca.Function, links: Links, block_of: Callable[[ca.Function, int], Block]
) -> tuple[Graph, Vector] | None:
    """The graph and its constants, or None where an operation is unknown. `block_of` is told the number of calls."""
    # Asking CasADi for each instruction would take several times as long as its listing does.
    text, is_cut = function.str(True).partition("Algorithm:\n")[2].strip(), bool(links.called)
    inputs = np.array([0, *accumulate(map(function.nnz_in, range(function.n_in())))])
    outputs = np.array([0, *accumulate(map(function.nnz_out, range(function.n_out())))])
    if text.count("\n") + bool(text) != function.n_instructions():  # CasADi does not promise to keep the form
        return None
    instructions = None
    if text.startswith("[") or "\n[" in text:
        text, instructions = _without_calls(function, text.split("\n"), links, block_of)
    found = _READER.read(text)
    if found is None:
        return None
    forms, numbers = found
    starts, kinds = np.arange(0, numbers.size, numbers.shape[1]), _KINDS.take(forms)
    targets, firsts, seconds = numbers[:, 0], *(numbers.take(starts + each.take(forms)) for each in (_FIRSTS, _SECONDS))
    loads, stores = (forms == _INPUT).nonzero()[0], (forms == _OUTPUT).nonzero()[0]
    fixed = ((kinds == LOAD) & (forms >= _FIRST_CONSTANT)).nonzero()[0]
    places = (fixed if instructions is None else instructions[fixed]).tolist()
    constants = np.array(list(map(function.instruction_constant, places)))  # the listing rounds them
    seconds[loads] += inputs[firsts[loads]]
    firsts[stores] += outputs[targets[stores]]
    given, cut = inputs[-1 - is_cut], outputs[1] if is_cut else 0
    size, count, calls = given + fixed.size, outputs[-1] - cut, Calls(links.called) if links.called else None
    if calls is not None:
        arguments = count + np.concatenate(links.arguments)
        seconds[loads] = np.append(np.arange(given), size + np.concatenate(links.results))[seconds[loads]]
        firsts[stores] = np.concatenate([arguments[:cut], np.arange(count), arguments[cut:]])[firsts[stores]]
    seconds[fixed] = np.arange(given, size)
    return Graph(np.array([kinds, targets, firsts, seconds]), size, count, calls), constants


def _without_calls(
    function: ca.Function, lines: list[str], links: Links, block_of: Callable[[ca.Function, int], Block]
) -> tuple[str, Vector]:
    """The listing with each call as writes to one more output and reads of one more input; and each line's origin."""
    nodes, counts = function.instructions_sx(), np.ones(len(lines), int)
    called = {k: nodes[k].which_function() for k, line in enumerate(lines) if line.startswith("[")}
    times, functions = Counter(map(hash, called.values())), {hash(each): each for each in called.values()}
    blocks = {key: block_of(each, times[key]) for key, each in functions.items()}
    output, source, written, read = function.n_out(), function.n_in(), 0, 0
    for k, each in called.items():
        arguments, results = function.instruction_input(k), function.instruction_output(k)
        used = [j for j, register in enumerate(results) if register >= 0]
        new = [f"output[{output}][{written + j}] = @{register};" for j, register in enumerate(arguments)]
        new += [f"@{results[j]} = input[{source}][{read + i}];" for i, j in enumerate(used)]
        links.add(blocks[hash(each)], 1, np.arange(len(arguments)), np.array(used, int))
        lines[k], counts[k], written, read = "\n".join(new), len(new), written + len(arguments), read + len(used)
    return "\n".join(lines), np.arange(len(lines)).repeat(counts)
